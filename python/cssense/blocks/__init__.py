"""The GNU Radio blocks. Flowgraphs reach them with `from gnuradio import cssense`."""
