"""One monitor's bounded buffer, and the thread that empties it."""

import threading
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import Any

from rff_spectral_drift.data.buffer import WindowBuffer
from rff_spectral_drift.data.sources import chunk_rows
from rff_spectral_drift.monitoring.evaluate.alerts import AlertState
from rff_spectral_drift.monitoring.forking import at_fork, unforked
from rff_spectral_drift.monitoring.ingest.checks import cut
from rff_spectral_drift.monitoring.pipeline import Pipeline
from rff_spectral_drift.monitoring.problems import described
from rff_spectral_drift.monitoring.status import MonitorStatus
from rff_spectral_drift.monitoring.store.history import Totals
from rff_spectral_drift.report import Entry

_AS_STORED = ("tested", "windows", "drifted_windows", "failed_windows", "alerts", "test_seconds")
_BUFFER_ROWS = 100_000
# The thread polls, because waking it would cost the caller more than the copy does.
_TICK_SECONDS = 0.1


class Worker:
    def __init__(self, pipeline: Pipeline) -> None:
        self.pipeline = pipeline
        default = min(_BUFFER_ROWS, chunk_rows(pipeline.checks.width))
        self._capacity = pipeline.spec.buffer_rows or default
        self._closed = False
        self._totals, self._latest = Totals(), (0, list[Entry]())
        self._reset()
        self._refresh()
        at_fork(self, in_child=Worker._reset)

    def _reset(self) -> None:
        """In a forked child, the buffered rows and unsaved counts remain the parent's."""
        self._lock = threading.Lock()  # only ever held for a few assignments
        self._working = threading.Lock()
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None
        self._batches: list[Any] = []
        self._pieces: deque[list[Any]] = deque()
        self._held = 0  # rows in those two
        self._unsaved: Counter[str] = Counter()  # rows that never entered them
        self._refusal: str | None = None

    def start(self) -> None:
        with self._lock:
            if self._thread is not None or self._closed:
                return
            self._thread = threading.Thread(target=self._run, name="rff-drift monitor", daemon=True)
        self._thread.start()
        for dispatcher in self.pipeline.dispatchers:
            dispatcher.wake()

    def offer(self, copy: Any) -> bool:
        batch = self.pipeline.checks.as_rows(copy)
        count = len(batch)
        with self._lock:
            # An empty buffer takes a batch of any size: its copy has been made already.
            fits = not self._closed and (not self._held or self._held + count <= self._capacity)
            if not fits:
                self._unsaved["shed"] += count
            elif count:
                self._batches.append(batch)
                self._held += count
        if self._thread is None:
            self.start()
        return fits

    def refuse(self, count: int, reason: str) -> None:
        with self._lock:
            self._unsaved["rejected"] += count
            self._refusal = reason
        self.start()

    def drain(self) -> None:
        """Store the buffered rows and test the complete windows. On a failure they stay put."""
        problems = self.pipeline.problems
        with self._working:
            try:
                self._drain()
            except Exception as error:
                problems.report("history", described(error))
            else:
                problems.clear("history")

    def stop(self) -> None:
        """Take no more rows, and end the thread after its present round."""
        with self._lock:
            self._closed = True
        self._stop.set()
        if self._thread is not None and self._thread.is_alive():
            self._thread.join()

    def status(self) -> MonitorStatus:
        with self._lock:
            totals, held, unsaved = self._totals, self._held, self._unsaved.copy()
        entries, problems = self._latest[1], self.pipeline.problems
        current = {part: text for part, text in problems.current.copy().items() if part != "test"}
        return MonitorStatus(
            accepted=totals.accepted + held + unsaved.total(),
            **{name: getattr(totals, name) for name in _AS_STORED},
            pending=totals.tail - totals.head + held,
            rejected=totals.rejected + unsaved["rejected"],
            shed=totals.shed + unsaved["shed"],
            latest=entries[0].result if entries else None,
            latest_segments={str(entry.segment): entry.result for entry in entries[1:]},
            latest_time=entries[0].time if entries else None,
            alerting=AlertState.loads(totals.alert_state).alerting,
            undelivered={
                dispatcher.name: dispatcher.undelivered for dispatcher in self.pipeline.dispatchers
            },
            problems=current | ({"test": totals.failure} if totals.failure else {}),
            failures=problems.counts.copy(),
            last_rejection=self._refusal or problems.last_rejection,
        )

    def _run(self) -> None:
        while not self._stop.wait(_TICK_SECONDS):
            self.drain()

    def _drain(self) -> None:
        with self._lock:
            batches, self._batches = self._batches, []
            refusal, self._refusal = self._refusal, None
        if refusal:
            self.pipeline.problems.rejected(refusal)
        self._pieces.extend(_pieces(batches, self.pipeline.piece_rows))
        del batches
        while self._pieces:
            self._store(self._pieces[0])
            self._pieces.popleft()
            self._advance(clock=False)
        if self._unsaved:
            self._store([])
        self._advance(clock=True)

    def _store(self, piece: list[Any]) -> None:
        count = sum(map(len, piece))
        with unforked():
            rows, rejected, reason = self.pipeline.checks.admit(piece, time.time())
        with self._lock:
            unsaved = self._unsaved.copy()
        counts = unsaved + Counter(accepted=count + unsaved.total(), rejected=rejected)
        totals = self.pipeline.history.append(rows, counts)
        with self._lock:
            self._totals = totals
            self._held -= count
            self._unsaved -= unsaved
        if reason:
            self.pipeline.problems.rejected(reason)

    def _advance(self, *, clock: bool) -> None:
        for _ in self.pipeline.advance(clock=clock):
            self._refresh()
        self._refresh()

    def _refresh(self) -> None:
        history = self.pipeline.history
        totals = history.totals()
        if totals.windows != self._latest[0]:
            self._latest = totals.windows, history.entries(1, snapshots=False)
        self._totals = totals


def _pieces(batches: Iterable[Any], size: int) -> Iterator[list[Any]]:
    """The same rows, in lists of batches that hold about `size` rows together."""
    buffer = WindowBuffer[Any]()
    for batch in batches:
        for start in range(0, len(batch), size):
            part = batch if len(batch) <= size else cut(batch, slice(start, start + size))
            if piece := buffer.add(part, len(part), size):
                yield piece
    if buffer.waiting:
        yield buffer.waiting
