id: cssense_gate
label: Gate
category: '[Cooperative Sensing]'
flags: [python]

parameters:
- id: max_age
  label: Decisions Hold For (s)
  dtype: real
  default: '0.2'

inputs:
- domain: stream
  dtype: complex
- id: decision
  domain: message
  optional: false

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
    )
  callbacks:
  - set_max_age(${max_age})

documentation: |-
  Listen before talk: passes a secondary transmitter's samples while the band is known to be idle. It puts out zeros before the first decision, and whenever the latest is occupied, unknown or too old.

  Samples that have passed the gate still go out, so put it right before the radio.

file_format: 1
