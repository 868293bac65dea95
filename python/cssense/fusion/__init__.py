"""Fusion: aligns the reports, and combines them into decisions."""
