id: cssense_display
label: Sensing Display
category: '[Cooperative Sensing]'
flags: [python]

parameters:
- id: slots
  label: Slots Shown
  dtype: int
  default: '500'
- id: truth
  label: Truth by Slot
  dtype: raw
  default: '[]'
  hide: ${ 'none' if len(truth) else 'part' }
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  default: ''
  hide: part

inputs:
- id: decision
  domain: message
  optional: false
- id: status
  domain: message
  optional: true
- id: freest
  domain: message
  optional: true

asserts:
- ${ 2 <= slots <= 100000 }

templates:
  imports: from gnuradio import cssense
  make: |-
    cssense.display(
        slots=${slots},
        truth=${truth},
    )
    ${ gui_hint() % ('self.%s.widget()' % id) }

documentation: |-
  Shows the fused statistic against its threshold, an occupancy strip, and each node's state, SNR, samples and gain. With channels it shows a waterfall of their levels and decisions, their occupancy, and the freest. Connect it to the Fusion Center's message ports.

  Truth by Slot: in a simulation, a list of 1 and 0 that repeats, such as [1] * 40 + [0] * 60. Over the whole band it is drawn above the decisions, and the measured rates stand beside the promised ones.

  All parameters are fixed at the start, so a slider cannot change them.

file_format: 1
