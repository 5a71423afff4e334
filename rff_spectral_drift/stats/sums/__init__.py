"""Rows to feature sums by bin. This is the only part of `stats` that starts threads."""
