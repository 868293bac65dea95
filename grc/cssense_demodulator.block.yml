id: cssense_demodulator
label: Demodulator
category: '[Cooperative Sensing]/Analog Link'
flags: [python]

parameters:
- id: endpoint
  label: Fusion Center
  dtype: string
  default: tcp://127.0.0.1:5757
- id: sample_rate
  label: Link Rate (S/s)
  dtype: real
  default: 1e6
- id: slot
  label: Slot (s)
  dtype: real
  default: '0.001'
- id: slices
  label: Slices
  dtype: int
  default: '1'
- id: timing
  label: Timing
  dtype: enum
  default: '''replay'''
  options: ['''replay''', '''live''']
  option_labels: [Replay (continuous modulators), Live (USRP with real time)]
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
- id: keys
  label: Keys Folder
  dtype: string
  default: ''
  hide: part

inputs:
- domain: stream
  dtype: complex

asserts:
- ${ sample_rate > 0 }
- ${ slot * sample_rate >= 120 * slices + 32 }
- ${ slices >= 1 }
- ${ full_scale > 0 }
- ${ delay >= 0 }

templates:
  imports: from gnuradio import cssense
  make: |-
    cssense.demodulator(
        endpoint=${endpoint},
        sample_rate=${sample_rate},
        slot=${slot},
        slices=${slices},
        timing=${timing},
        full_scale=${full_scale},
        delay=${delay},
        keys=${keys},
    )

documentation: |-
  Finds the nodes' bursts, corrects their timing, frequency and phase, and hands each report with its measured channel and noise to the fusion center, whose Link must be Analog.

  Slices: the number of nodes. Each needs 120 samples of a slot.

  Full Scale: the report, gain times energy, that drives the converter to 1. All modulators, the demodulator and the scenario need the same.

  Delay: from the end of a slot to the slot in which its report is sent. All modulators and the demodulator need the same.

  Keys Folder: from cssense keygen, for a network that uses keys.

  All parameters are fixed at the start, so a slider cannot change them.

file_format: 1
