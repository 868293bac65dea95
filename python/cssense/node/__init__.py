"""A node: from samples to reports. `sensor` is the way in."""
