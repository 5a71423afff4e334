"""The HTML report on what is in the histories."""

from collections.abc import Mapping
from pathlib import Path

from rff_spectral_drift.monitoring.history import History, HistoryOptions
from rff_spectral_drift.monitoring.report import Entry

_MOST_RESULTS = 2000


def recent_entries(histories: Mapping[str, Path]) -> dict[str, list[Entry]]:
    """The latest results of each monitor. A history that does not exist is not created."""
    found: dict[str, list[Entry]] = {name: [] for name in histories}
    for name, path in histories.items():
        if path.exists():
            history = History(HistoryOptions(path=path), name)
            try:
                per_window = len(history.entries(1, snapshots=False)) or 1
                found[name] = history.entries(_MOST_RESULTS // per_window)
            finally:
                history.database.close()
    return found
