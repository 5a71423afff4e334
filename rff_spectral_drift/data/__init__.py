"""Frames, arrays and files to one encoded matrix with a schema."""
