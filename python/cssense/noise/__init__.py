"""The receiver model: from powers to a floor, a gain and a scatter. `estimator` is the way in.

EM finds the fit next to its start, so conventions settle which level is the floor:

- A signal: a step up; peaks above a level that keeps coming back; smooth change that alters the spectrum or the
  envelope; a step that two nodes see at once; a modulated block on the centre that has edges; a steady tone.
- The receiver's: other smooth change; a gain that SigMF states; an AGC's recovery; a fall of all quiet channels at
  once, if there are eight; a line or 1/f noise on the centre.
- The floor: gaps of 50 samples between packets; a lower level that lasts, comes back often, lies 2.5 dB down or has
  another spectrum. Any other lower level is a dip of the gain.
"""
