"""Whole runs, put together from the core and the other adapters."""
