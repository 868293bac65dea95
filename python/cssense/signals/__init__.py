"""From the reports of all nodes to a list of signals. docs/signals.md gives the method."""
