"""The GNU Radio blocks. Flowgraphs reach them with `from gnuradio import cssense`.

GNU Radio hangs on an exception in `work()`, so blocks check their arguments in the constructor, and wrap the rest in
`guarded`. It crashes when a connected block is collected, so keep a reference to each. `pmt.to_pmt` refuses tuples of
more than ten items. A message that a block can give names a setting in words, and its option only in brackets.
"""
