"""Radios: one description for all, and what each driver needs. None of this imports GNU Radio."""
