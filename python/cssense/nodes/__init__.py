"""A node: one loop, and a source for each kind of input."""
