"""Whole runs, for the library and the command line: `sense`, `scan`, `evaluate`, replays, nodes and centers."""
