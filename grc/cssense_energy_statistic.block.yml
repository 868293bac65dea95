id: cssense_energy_statistic
label: Energy Statistic
category: '[Cooperative Sensing]/Sensor Parts'
flags: [python]

parameters:
- id: sample_rate
  label: Sample Rate (S/s)
  dtype: real
  default: samp_rate
- id: slot
  label: Slot (s)
  dtype: real
  default: '0.001'
- id: timing
  label: Timing
  dtype: enum
  default: '''replay'''
  options: ['''replay''', '''live''']
  option_labels: ['Replay (files, simulations)', Live (radios)]
- id: samples
  label: 'Samples (0: all)'
  dtype: int
  default: '0'
- id: noise_power
  label: 'Noise Power (0: find)'
  dtype: real
  default: '0'
  hide: part
- id: calibration
  label: Calibration File
  dtype: file_open
  default: ''
  hide: part
- id: lasting_rise
  label: A Lasting Rise Is
  dtype: enum
  default: '''signal'''
  options: ['''signal''', '''noise''']
  option_labels: [A signal, The new floor]
  hide: part
- id: rise_hold
  label: Rise Hold (s)
  dtype: real
  default: '10'
  hide: part
- id: follow_floor
  label: Follow Floor
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: band_offset
  label: Pick Offset (Hz)
  dtype: real
  default: '0'
  hide: part
- id: bandwidth
  label: 'Pick Width (Hz, 0: all)'
  dtype: real
  default: '0'
  hide: part
- id: channel_width
  label: Channel Width (Hz)
  category: Channels
  dtype: real
  default: '0'
  hide: ${ 'none' if channel_width else 'part' }
- id: span
  label: Span (Hz)
  category: Channels
  dtype: raw
  default: None
  hide: ${ 'none' if span else 'part' }
- id: channel_origin
  label: Channel Origin (Hz)
  category: Channels
  dtype: real
  default: '0'
  hide: ${ 'none' if channel_origin else 'part' }
- id: channels
  label: More Keys
  category: Channels
  dtype: raw
  default: '{}'
  hide: part
- id: frequency
  label: Tuned Frequency (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if frequency else 'part' }
- id: settling
  label: Settling (s)
  dtype: real
  default: '0.1'
  hide: part
- id: full_scale_dbm
  label: Full Scale (dBm)
  category: Channels
  dtype: raw
  default: None
  hide: part
- id: vlen
  label: Vector Length
  category: Channels
  dtype: int
  default: '1'
  hide: ${ 'none' if vlen > 1 else 'part' }

inputs:
- domain: stream
  dtype: complex
- id: allocation
  domain: message
  optional: true
- id: freq
  domain: message
  optional: true
- id: find_floor
  domain: message
  optional: true

outputs:
- domain: stream
  dtype: float
  vlen: ${ vlen }

asserts:
- ${ sample_rate > 0 }
- ${ slot * sample_rate >= 1 }
- ${ 0 <= samples <= slot * sample_rate + 1e-6 }
- ${ noise_power >= 0 }
- ${ rise_hold > 0 }
- ${ not (calibration and noise_power) }
- ${ abs(band_offset) + bandwidth / 2 <= sample_rate / 2 }
- ${ bandwidth >= 0 }
- ${ 0 <= channel_width <= sample_rate }
- ${ not (channel_width and (bandwidth or calibration)) }
- ${ span is None or span[0] < span[1] }
- ${ isinstance(channels, dict) and not {'width', 'span', 'origin'} & set(channels) }
- ${ frequency >= 0 }
- ${ settling >= 0 }
- ${ vlen >= 1 }

templates:
  imports: from gnuradio import cssense
  make: |-
    cssense.energy_statistic(
        sample_rate=${sample_rate},
        slot=${slot},
        timing=${timing},
        samples=(${samples}) or None,
        noise_power=(${noise_power}) or None,
        calibration=${calibration},
        lasting_rise=${lasting_rise},
        rise_hold=${rise_hold},
        follow_floor=${follow_floor},
        band_offset=${band_offset},
        bandwidth=(${bandwidth}) or None,
        channels={k: v for k, v in dict(width=${channel_width}, span=${span}, origin=${channel_origin}, **${channels}).items() if v},
        frequency=(${frequency}) or None,
        settling=${settling},
        full_scale_dbm=${full_scale_dbm},
        vlen=${vlen},
    )
  callbacks:
  - set_samples((${samples}) or None)
  - set_frequency((${frequency}) or None)
  - set_settling(${settling})

documentation: |-
  Measures the energy in each slot, in units of the noise: about 1 in an idle band. Gives one float per slot, NaN where the slot is void or the node rests.

  Slot: the time from one measurement to the next. All nodes and the fusion center need the same.

  Timing: Replay counts slots from the first sample and loses none. Live places them on the fusion center's clock, or on the radio's real time, and never holds the radio up.

  Samples: how many at the start of each slot are measured. A change takes effect in the next slot.

  Noise Power: of white noise over the whole band, with full scale at 1. With 0 and no calibration, the noise is found in the first 256 slots or so.

  Calibration File: from cssense calibrate, in place of Noise Power.

  A Lasting Rise Is: what to make of a level that rises, looks like noise and stays for Rise Hold. It may be a wide signal or a change of gain. As a signal it is warned of as doubtful.

  Follow Floor: follow the drift of a floor that was found or calibrated. A Noise Power is never followed.

  Pick Offset and Width: measure only this part of the band, for example away from the DC spike.

  Channel Width: senses every channel of a grid this wide, in place of the whole band, which 0 takes. A slot should then hold 50 times Sample Rate / Channel Width samples or more.

  Span: the lowest and the highest frequency, such as (446.0e6, 446.2e6). None takes all that is sampled.

  Channel Origin: the centre of any one channel, which shifts the grid.

  More Keys: the other keys of a scenario's [channels], such as {'named': [('calling', 446.00625e6, 12.5e3)], 'ignore': [(446.09e6, 446.11e6)]}.

  Tuned Frequency: the radio's. With 0, the channels' frequencies count from the centre. To retune or sweep, give the source and this block one variable, or send both the same freq message. An rx_freq tag works too, but many sources send none. Each tuning has its own channels and its own floor. A Noise Power holds for every tuning, and a calibration only for the first.

  Settling: the time that is dropped after each retune, while old samples drain and the tuner locks. A dongle behind a stock source needs about 300,000 samples.

  find_floor: any message there has the floor found afresh, as it must be after a change of the radio's gain.

  Full Scale: the power of a full-scale signal, which puts the channels' levels in dBm. With None they are in dBFS.

  Vector Length: the number of channels, for the output. If it is wrong, the flowgraph stops at once and tells the right one. After a retune, fewer channels are padded with NaN, and of more the outermost are lost.

  allocation: takes the Reporter's messages.

  While running, a slider can change Samples, Tuned Frequency and Settling. All other parameters are fixed at the start.

file_format: 1
