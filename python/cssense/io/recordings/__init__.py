"""IQ files: every format behind one `Recording`."""
