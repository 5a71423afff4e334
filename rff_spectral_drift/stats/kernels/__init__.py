"""Kernel families, one to a file. `base` holds the interface."""
