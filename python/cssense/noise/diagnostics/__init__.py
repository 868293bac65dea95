"""Diagnostics of one receiver: what its floor rests on that the data cannot settle, in words for the user."""
