id: cssense_amplify_forward
label: Amplify and Forward
category: '[Cooperative Sensing]/Sensor Parts'
flags: [python]

parameters:
- id: gain
  label: Gain
  dtype: real
  default: '1'

inputs:
- domain: stream
  dtype: float
- id: allocation
  domain: message
  optional: true

outputs:
- domain: stream
  dtype: float

asserts:
- ${ gain >= 0 }

templates:
  imports: from gnuradio import cssense
  make: |-
    cssense.amplify_forward(
        gain=${gain},
    )
  callbacks:
  - set_gain(${gain})

documentation: |-
  Multiplies each slot's energy by a gain, and tags the stream with it. The gain matters on an emulated or analog link, where it lifts the report above the link's noise.

  allocation: takes the Reporter's messages.

file_format: 1
