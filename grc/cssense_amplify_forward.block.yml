id: cssense_amplify_forward
label: Amplify and Forward
category: '[Cooperative Sensing]/Sensor Parts'
flags: [python]

parameters:
- id: gain
  label: Gain
  dtype: real
  default: '1'
- id: vlen
  label: Vector Length
  dtype: int
  default: '1'
  hide: ${ 'none' if vlen > 1 else 'part' }

inputs:
- domain: stream
  dtype: float
  vlen: ${ vlen }
- id: allocation
  domain: message
  optional: true

outputs:
- domain: stream
  dtype: float
  vlen: ${ vlen }

asserts:
- ${ gain >= 0 }
- ${ 1 <= vlen <= 4096 }

templates:
  imports: from gnuradio import cssense
  make: |-
    cssense.amplify_forward(
        gain=${gain},
        vlen=${vlen},
    )
  callbacks:
  - set_gain(${gain})

documentation: |-
  Multiplies each slot's energy by a gain, and tags the stream with it. The gain matters on an emulated or analog link, where it lifts the report above the link's noise.

  Vector Length: the number of channels, as on the Energy Statistic.

  allocation: takes the Reporter's messages.

  While running, a slider can change Gain. All other parameters are fixed at the start.

file_format: 1
