"""Pictures. Only the modules that draw import matplotlib."""
