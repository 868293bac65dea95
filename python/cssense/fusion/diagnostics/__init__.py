"""Faults that show only between receivers: spurs, offsets in time and frequency, and shared noise."""
