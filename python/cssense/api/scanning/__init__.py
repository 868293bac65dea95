"""`scan`: from recordings or radios to a list of signals."""
