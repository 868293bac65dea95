"""The page, the status and the metrics of a live center. Only `server` and `metrics` need more than numpy."""
