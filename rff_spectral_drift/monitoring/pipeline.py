"""One monitor, without threads of its own: rows into history, windows out of it."""

import time
from collections.abc import Iterator
from typing import Any

from rff_spectral_drift.data.sources import chunk_rows
from rff_spectral_drift.errors import DriftError
from rff_spectral_drift.monitoring.evaluate.alerts import AlertState
from rff_spectral_drift.monitoring.evaluate.events import event, verdict
from rff_spectral_drift.monitoring.evaluate.fitting import fit
from rff_spectral_drift.monitoring.evaluate.windows import Cutter, fewest_rows
from rff_spectral_drift.monitoring.forking import unforked
from rff_spectral_drift.monitoring.problems import Problems, described
from rff_spectral_drift.monitoring.sinks.dispatcher import Dispatcher
from rff_spectral_drift.monitoring.spec import Blueprint
from rff_spectral_drift.monitoring.store.history import History, Outcome, Totals
from rff_spectral_drift.monitoring.store.pending import PendingRows
from rff_spectral_drift.report import Entry


class Pipeline:
    """Building it reads the reference and writes nothing. `open` begins to use the history."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.spec, self.name = blueprint.spec, blueprint.spec.name
        self.history = History(blueprint.history, self.name)
        try:
            self.checks, self.detectors = fit(blueprint)
            self.cutter = Cutter.of(self.spec.window, self.detectors.whole)
        except DriftError as error:
            raise type(error)(f"{blueprint.origin}: monitor {self.name!r}: {error}") from error
        #: How many rows are checked and stored at a time.
        self.piece_rows = min(max(self.cutter.rows, 256), 8192, chunk_rows(self.checks.width))
        self.problems = Problems(self.name)
        self.dispatchers = [
            Dispatcher(d, self.history, self.problems) for d in blueprint.destinations
        ]
        self._subscriptions = {d.name: d.options.events for d in blueprint.destinations}
        self._unended: tuple[int, int] | None = None

    def open(self) -> None:
        if count := self.history.adopt(self.checks.layout):
            self.problems.rejected(f"{count:,} rows were waiting when the spec's columns changed.")

    def advance(self, *, clock: bool = True, finish: bool = False) -> Iterator[Outcome]:
        """Test each window that is complete now. With `finish`, the part-filled one counts too.

        A test runs outside any transaction. If two processes test one window, one result is kept.
        """
        totals = self.history.totals()
        tail = totals.tail
        while totals.head < tail and (count := self._window_rows(totals, clock, finish)):
            outcome = self._outcome(totals, count)
            if outcome and self.history.record(totals.head, outcome, self._subscriptions):
                if outcome.failure:
                    self.problems.report("test", outcome.failure)
                for dispatcher in self.dispatchers:
                    dispatcher.wake()
                yield outcome
            totals = self.history.totals()

    def close(self) -> None:
        for dispatcher in self.dispatchers:
            dispatcher.stop()
        self.history.database.close()

    def _window_rows(self, totals: Totals, clock: bool, finish: bool) -> int | None:
        cutter, head = self.cutter, totals.head
        count = min(totals.tail - head, cutter.rows)
        if cutter.by_column and self._unended != (head, count):
            if end := cutter.by_times(self.history.times(head, count)):
                return end
            self._unended = head, count
        if count == cutter.rows or (finish and count >= fewest_rows(self.detectors.whole)):
            return count
        if clock and cutter.max_age and count >= cutter.min_rows:
            arrivals = self.history.times(head, 1)
            if len(arrivals) and cutter.by_age(arrivals[0], time.time()):
                return count
        return None

    def _outcome(self, totals: Totals, count: int) -> Outcome | None:
        """None if another process has taken the window meanwhile."""
        chunks = self.history.stored(totals.head, count)
        state = self.history.detector_state() if self.detectors.whole.online else None
        if self.history.totals().head != totals.head:
            return None
        begun = time.perf_counter()
        try:
            with unforked():
                rows = PendingRows.concat([PendingRows.loads(*chunk[1:]) for chunk in chunks])
                skipped = totals.head - chunks[0][0]
                rows = rows.take(slice(skipped, skipped + count))
                self.detectors.set_state(state)
                entries = self.detectors.test(rows, float(rows.times[-1]))
                state = self.detectors.get_state()
        except Exception as error:
            return self._failed(totals, count, described(error), time.perf_counter() - begun)
        is_drift = any(entry.result["is_drift"] for entry in entries)
        alert_state, events = self._announce(totals, entries, is_drift)
        started, seconds = float(rows.times[0]), time.perf_counter() - begun
        return Outcome(count, started, seconds, alert_state, events, entries, is_drift, state)

    def _announce(
        self, totals: Totals, entries: list[Entry], is_drift: bool
    ) -> tuple[str, list[dict[str, Any]]]:
        when = entries[0].time
        state, news = AlertState.loads(totals.alert_state).after(self.spec.alert, is_drift, when)
        texts = {"result": verdict(entries)}
        if news == "alert":
            recent = f" {state.recent.count('1')} of the last {len(state.recent)} windows drifted."
            texts[news] = texts["result"] + recent * (len(state.recent) > 1)
        elif news == "recovery":
            texts[news] = f"No drift in the last {state.quiet} window{'s' * (state.quiet > 1)}."
        number = totals.windows + 1
        events = [event(k, self.name, when, text, number, entries) for k, text in texts.items()]
        return state.dumps(), events

    def _failed(self, totals: Totals, count: int, failure: str, seconds: float) -> Outcome:
        """The window is given up, since keeping it would block every later one."""
        now, text = time.time(), f"A window of {count:,} rows could not be tested. {failure}"
        events = [] if totals.failure else [event("error", self.name, now, text)]
        return Outcome(count, now, seconds, totals.alert_state, events, failure=text)


def open_pipelines(blueprints: list[Blueprint]) -> tuple[list[Pipeline], dict[str, str]]:
    """Those that start, and why the others do not. If none starts, the first error is raised."""
    pipelines, errors = [], {}
    for blueprint in blueprints:
        try:
            pipeline = Pipeline(blueprint)
            pipeline.open()
            pipelines.append(pipeline)
        except Exception as error:
            errors[blueprint.spec.name] = error
    if not pipelines:
        raise next(iter(errors.values()))
    return pipelines, {name: described(error) for name, error in errors.items()}


def deliver(pipelines: list[Pipeline]) -> None:
    """Give every sink a round at its undelivered events, side by side, and wait for them."""
    dispatchers = [dispatcher for pipeline in pipelines for dispatcher in pipeline.dispatchers]
    for dispatcher in dispatchers:
        dispatcher.wake(insist=True)
    for dispatcher in dispatchers:
        dispatcher.wait()
