"""From the reports of all nodes to a list of signals. docs/theory.md gives the method."""
