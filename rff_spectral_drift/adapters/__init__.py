"""One file per host library. Each imports its host, so none is imported here."""
