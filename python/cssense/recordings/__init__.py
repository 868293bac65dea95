"""IQ files: every format behind one `Recording`, and simulated ones."""
