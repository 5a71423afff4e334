"""The history: one SQLite file that holds a monitor's rows, results and state."""
