id: cssense_reporter
label: Reporter
category: '[Cooperative Sensing]/Sensor Parts'
flags: [python]

parameters:
- id: name
  label: Node Name
  dtype: string
  default: node
- id: endpoint
  label: Fusion Center
  dtype: string
  default: tcp://127.0.0.1:5757
- id: keys
  label: Keys Folder
  dtype: string
  default: ''
  hide: part
- id: vlen
  label: Vector Length
  dtype: int
  default: '1'
  hide: ${ 'none' if vlen > 1 else 'part' }

inputs:
- domain: stream
  dtype: float
  vlen: ${ vlen }

outputs:
- id: allocation
  domain: message
  optional: true

asserts:
- ${ len(name) > 0 }
- ${ 1 <= vlen <= 4096 }

templates:
  imports: from gnuradio import cssense
  make: |-
    cssense.reporter(
        name=${name},
        endpoint=${endpoint},
        keys=${keys},
        vlen=${vlen},
    )

documentation: |-
  Sends each slot's report to the fusion center over ZeroMQ. Feed it from an Energy Statistic, directly or through Amplify and Forward.

  Keys Folder: from cssense keygen, for a network that uses keys.

  Vector Length: the number of channels, as on the Energy Statistic.

  allocation: the samples and gain that the fusion center asks for. Connect it to those two blocks.

  All parameters are fixed at the start, so a slider cannot change them.

file_format: 1
