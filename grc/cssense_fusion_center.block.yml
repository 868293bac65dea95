id: cssense_fusion_center
label: Fusion Center
category: '[Cooperative Sensing]'
flags: [python]

parameters:
- id: endpoint
  label: Listen On
  dtype: string
  default: tcp://127.0.0.1:5757
- id: scenario
  label: Scenario File
  dtype: file_open
  default: ''
  hide: ${ 'none' if scenario else 'part' }
- id: budget
  label: 'Budget (0: none)'
  dtype: real
  default: '0'
- id: slot
  label: Slot (s)
  dtype: real
  default: '0.001'
  hide: ${ 'all' if scenario else 'none' }
- id: nodes
  label: Node Names
  dtype: raw
  default: '[''node'']'
  hide: ${ 'all' if scenario else 'none' }
- id: snr_db
  label: SNRs (dB)
  dtype: raw
  default: '[]'
  hide: ${ 'all' if scenario else 'none' }
- id: channel_gain
  label: Channel Gains
  dtype: raw
  default: '[]'
  hide: ${ 'all' if scenario else 'part' }
- id: false_alarm
  label: 'False Alarm (0: automatic)'
  dtype: real
  default: '0'
  hide: ${ 'all' if scenario else 'none' }
- id: prior
  label: Prior
  dtype: real
  default: '0.5'
  hide: ${ 'all' if scenario else 'part' }
- id: rule
  label: Rule
  dtype: raw
  default: '''lrt'''
  options: ['''lrt''', '''equal''', '''or''', '''and''', '''majority''']
  option_labels: [Likelihood ratio, Equal weights, Or, And, Majority]
  hide: ${ 'all' if scenario else 'none' }
- id: smoothing
  label: Smoothing
  dtype: enum
  default: '''none'''
  options: ['''none''', '''causal''', '''full''']
  option_labels: [None, Causal, Full (replays only)]
  hide: ${ 'all' if scenario else 'part' }
- id: model
  label: Model
  dtype: enum
  default: '''exact'''
  options: ['''exact''', '''gaussian''']
  option_labels: [Exact, Gaussian]
  hide: ${ 'all' if scenario else 'part' }
- id: primary
  label: Primary
  dtype: enum
  default: '''constant'''
  options: ['''constant''', '''gaussian''']
  option_labels: [Constant envelope, Gaussian]
  hide: ${ 'all' if scenario else 'part' }
- id: link
  label: Link
  dtype: enum
  default: '''digital'''
  options: ['''digital''', '''emulated''', '''analog''']
  option_labels: [Digital, Emulated, Analog]
  hide: ${ 'all' if scenario else 'part' }
- id: noise_variance
  label: Link Noise Variance
  dtype: real
  default: '1'
  hide: ${ 'all' if scenario else 'part' }
- id: fading
  label: Link Fading
  dtype: enum
  default: '''fixed'''
  options: ['''fixed''', '''rayleigh''']
  option_labels: [Fixed, Rayleigh]
  hide: ${ 'all' if scenario else 'part' }
- id: full_scale
  label: Link Full Scale (g·x)
  dtype: real
  default: '64'
  hide: ${ 'part' if 'analog' in link and not scenario else 'all' }
- id: timing
  label: Timing
  dtype: enum
  default: '''auto'''
  options: ['''auto''', '''replay''', '''live''']
  option_labels: [As the first node, Replay, Live]
  hide: part
- id: keys
  label: Keys Folder
  dtype: string
  default: ''
  hide: part
- id: insecure
  label: Open Without Keys
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: publish
  label: Publish On
  dtype: string
  default: ''
  hide: part
- id: channel_width
  label: Channel Width (Hz)
  category: Channels
  dtype: real
  default: '0'
  hide: ${ 'all' if scenario else 'none' if channel_width else 'part' }
- id: channel_origin
  label: Channel Origin (Hz)
  category: Channels
  dtype: real
  default: '0'
  hide: ${ 'all' if scenario else 'none' if channel_origin else 'part' }
- id: channels
  label: More Keys
  category: Channels
  dtype: raw
  default: '{}'
  hide: ${ 'all' if scenario else 'part' }
- id: steady_tones
  label: A Lone Steady Tone Is
  category: Channels
  dtype: enum
  default: '''spur'''
  options: ['''spur''', '''signal''']
  option_labels: [That node's spur, A signal]
  hide: ${ 'all' if scenario else 'part' }
- id: signals
  label: Signal Keys
  category: Channels
  dtype: raw
  default: '{}'
  hide: ${ 'all' if scenario else 'part' }
- id: budget_channel
  label: Budget Is For
  category: Channels
  dtype: raw
  default: None
  hide: ${ 'none' if budget_channel is not None else 'part' }

outputs:
- domain: stream
  dtype: float
  label: statistic
  optional: true
- domain: stream
  dtype: float
  label: threshold
  optional: true
- domain: stream
  dtype: float
  label: occupied
  optional: true
- id: decision
  domain: message
  optional: true
- id: status
  domain: message
  optional: true
- id: freest
  domain: message
  optional: true
- id: signal
  domain: message
  optional: true

asserts:
- ${ budget >= 0 }
- ${ slot > 0 }
- ${ len(snr_db) in (0, len(nodes)) }
- ${ len(channel_gain) in (0, len(nodes)) }
- ${ 0 <= false_alarm < 1 }
- ${ 0 < prior < 1 }
- ${ rule in ('lrt', 'equal', 'or', 'and', 'majority') }
- ${ noise_variance >= 0 }
- ${ channel_width >= 0 }
- ${ isinstance(channels, dict) and not {'width', 'origin'} & set(channels) }
- ${ bool(scenario) or not (budget and channel_width) or budget_channel is not None }

templates:
  imports: |-
    from gnuradio import blocks
    from gnuradio import cssense
  make: |-
    cssense.fusion_center(
        endpoint=${endpoint},
        scenario=${scenario},
        budget=(${budget}) or None,
        slot=${slot},
        nodes=${nodes},
        snr_db=${snr_db},
        channel_gain=${channel_gain},
        false_alarm=(${false_alarm}) or None,
        prior=${prior},
        rule=${rule},
        smoothing=${smoothing},
        steady_tones=${steady_tones},
        signals=${signals},
        model=${model},
        primary=${primary},
        link=${link},
        noise_variance=${noise_variance},
        fading=${fading},
        full_scale=${full_scale},
        timing=${timing},
        keys=${keys},
        insecure=${insecure},
        publish=${publish},
        channels={k: v for k, v in dict(width=${channel_width}, origin=${channel_origin}, **${channels}).items() if v},
        budget_channel=${budget_channel},
    )
    self.connect(self.${id}, blocks.null_sink(4))  # so that it runs even if nothing else is connected
  callbacks:
  - set_budget((${budget}) or None)
  - set_false_alarm((${false_alarm}) or None)
  - set_rule(${rule})

documentation: |-
  Collects the nodes' reports over ZeroMQ, decides whether the band is in use, and tells the nodes how many samples and how much gain to spend.

  Scenario File: replaces the parameters from Slot to Link Fading and the channels, and offers more.

  Budget: the cost per slot, in samples plus transmit power, that the optimizer shares out. A change makes it plan again. With 0, the scenario's goal holds, or else each node keeps its own samples and gain.

  Rule: choose one, or type the name of a variable, such as a QT GUI Chooser of the strings lrt, equal, or, and, majority.

  Node Names: a replay waits for exactly these, and says after five seconds which are missing. A live network also takes others.

  SNRs: one per node, or none. Without them they are learned, and a false-alarm rate is held: 1% unless you set another.

  Keys Folder: from cssense keygen, for a network that uses keys.

  Open Without Keys: allows listening beyond loopback without them.

  Publish On: an endpoint at which other programs get the decisions.

  Channel Width, Channel Origin and More Keys: as on the sensors. A node on another grid is refused, and named channels get their names here. Each sensor sets its own span.

  A Lone Steady Tone Is: what to make of an unmodulated tone that never stops at one node, where the others hear none. As a spur, it is left out and named in a warning.

  Budget Is For: a node has one number of samples and one gain for all channels, so a budget is planned for one of them. Give its frequency, or its name in quotes.

  signal: a dict when a call starts and when it ends, of event (start or end), id, start_time, end_time, frequency, bandwidth, snr_db, level_db, nodes, suspect and call. A receiver's own spurs and mirrors start nothing. Signal Keys chooses the signals, as in {'min_snr': 10, 'hang': 2}.

  freest: with channels, a dict of freq, name and occupancy whenever the freest channel changes. It retunes a stock source or sink through its command port.

  decision: a dict per slot of slot, time, statistic, threshold, occupied (nil if unknown) and nodes; by node of names, samples and gain; and over the whole band of energies, and the promised false_alarm and miss. With channels, those tell whether any is busy, and it also has channels, busy and level_db. status: each node's name, state, snr_db, snr_deviation_db, samples and gain. The streams have a float per slot, with a slot tag at the start and after any that a slow sink missed. Any of the outputs may be connected, or none.

  While running, a slider can change Budget, False Alarm and Rule. All other parameters are fixed at the start.

file_format: 1
