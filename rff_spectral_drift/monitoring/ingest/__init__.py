"""Rows on their way in: copied from the caller, then checked one by one."""
