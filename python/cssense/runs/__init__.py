"""Whole runs: from a request to a replay, a node or a center, and their outputs."""
