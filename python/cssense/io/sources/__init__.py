"""Each kind of input as a source: a few lines that feed a sensor."""
