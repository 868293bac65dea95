id: cssense_gate
label: Gate
category: '[Cooperative Sensing]'
flags: [python]

parameters:
- id: max_age
  label: Decisions Hold For (s)
  dtype: real
  default: '0.2'
- id: channel
  label: Channel
  dtype: raw
  default: None
  hide: ${ 'none' if channel is not None else 'part' }

inputs:
- domain: stream
  dtype: complex
- id: decision
  domain: message
  optional: false
- id: freest
  domain: message
  optional: true

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ max_age > 0 }

templates:
  imports: from gnuradio import cssense
  make: |-
    cssense.gate(
        max_age=${max_age},
        channel=${channel},
    )
  callbacks:
  - set_max_age(${max_age})
  - set_channel(${channel})

documentation: |-
  Listen before talk: passes a secondary transmitter's samples while the band is known to be idle. It puts out zeros before the first decision, and whenever the latest is occupied, unknown or too old. Smoothing never delays it, since a slot that is busy by itself also shuts it.

  Channel: the one channel to watch, by a frequency within it or by its name in quotes. None watches the whole band. If the fusion center has no such channel, the gate stays shut and warns once.

  freest: connect it to the Fusion Center's port of that name, and the gate watches whichever channel that names.

  Samples that have passed the gate still go out, so put it right before the radio.

  While running, a slider can change Decisions Hold For and Channel. All other parameters are fixed at the start.

file_format: 1
