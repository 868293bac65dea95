"""The files that users keep: scenarios, calibrations and results."""
