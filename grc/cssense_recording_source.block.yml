id: cssense_recording_source
label: Recording Source
category: '[Cooperative Sensing]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: ''
- id: format
  label: Raw Format
  dtype: enum
  default: None
  options: [None, '''cu8''', '''cs8''', '''cu16''', '''cs16''', '''sc16q11''', '''cs32''', '''cf32''', '''cf64''']
  option_labels: [From the name, cu8, cs8, cu16, cs16, sc16q11, cs32, cf32, cf64]
  hide: part
- id: channel
  label: Channel
  dtype: int
  default: '0'
  hide: part
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']

outputs:
- domain: stream
  dtype: complex

asserts:
- ${ channel >= 0 }

templates:
  imports: from gnuradio import cssense
  make: |-
    cssense.recording_source(
        path=${path},
        format=${format},
        channel=${channel},
        repeat=${repeat},
    )

documentation: |-
  Plays a raw, SigMF, WAV, SDRangel or file-meta recording as complex samples scaled to 1. Gaps between captures come out as NaN. It does not throttle.

  All parameters are fixed at the start, so a slider cannot change them.

file_format: 1
