id: cssense_reporter
label: Reporter
category: '[Cooperative Sensing]'
flags: [python]

parameters:
-   id: name
    label: Node Name
    dtype: string
    default: node
-   id: endpoint
    label: Fusion Center
    dtype: string
    default: tcp://127.0.0.1:5757

inputs:
-   domain: stream
    dtype: float

outputs:
-   id: allocation
    domain: message
    optional: true

asserts:
- ${ len(name) > 0 }

templates:
    imports: from gnuradio import cssense
    make: |-
        cssense.reporter(
            name=${name},
            endpoint=${endpoint},
        )

documentation: |-
    Sends each slot's report to the fusion center over ZeroMQ. Feed it from an Energy Statistic, directly or through Amplify and Forward.

    allocation: the samples and gain that the fusion center asks for. Connect it to those two blocks.

file_format: 1
