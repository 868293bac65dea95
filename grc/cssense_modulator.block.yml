id: cssense_modulator
label: Modulator
category: '[Cooperative Sensing]/Analog Link'
flags: [python]

parameters:
- id: sample_rate
  label: Link Rate (S/s)
  dtype: real
  default: 1e6
- id: slot
  label: Slot (s)
  dtype: real
  default: '0.001'
- id: slice
  label: Slice
  dtype: int
  default: '0'
- id: slices
  label: Slices
  dtype: int
  default: '1'
- id: continuous
  label: Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Timed bursts (USRP), Continuous (simulation)]
- id: full_scale
  label: Full Scale
  dtype: real
  default: '64'
  hide: part
- id: delay
  label: Delay (s)
  dtype: real
  default: '0.1'
  hide: part

inputs:
- domain: stream
  dtype: float

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ sample_rate > 0 }
- ${ slot * sample_rate >= 120 * slices + 32 }
- ${ 0 <= slice < slices }
- ${ slices >= 1 }
- ${ full_scale > 0 }
- ${ delay >= 0 }

templates:
  imports: from gnuradio import cssense
  make: |-
    cssense.modulator(
        sample_rate=${sample_rate},
        slot=${slot},
        slice=${slice},
        slices=${slices},
        continuous=${continuous},
        full_scale=${full_scale},
        delay=${delay},
    )

documentation: |-
  Turns each report into a short burst in this node's slice of a slot: a pilot, and the report as an amplitude. Feed it from a Sensor's report output.

  Slice: this node's place among the fusion center's nodes, counted from 0.

  Slices: the number of nodes. Each needs 120 samples of a slot.

  Full Scale: the report, gain times energy, that drives the converter to 1. All modulators, the demodulator and the scenario need the same.

  Delay: from the end of a slot to the slot in which its report is sent. All modulators and the demodulator need the same.

  All parameters are fixed at the start, so a slider cannot change them.

file_format: 1
