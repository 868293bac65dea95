"""history.sqlite: what a live run has seen, for looking back."""
