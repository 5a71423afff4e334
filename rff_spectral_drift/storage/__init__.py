"""Saved files: the archive, the stored names of each format version, and migrations."""
