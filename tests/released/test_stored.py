"""Files that release 0.1.0 wrote: docs/formats.md and docs/history.md."""

import hashlib
import json
import shutil
import zipfile
from pathlib import Path

import pytest

from rff_spectral_drift import DriftError, ExactSpectralDrift, Monitor, RFFSpectralDrift, load
from tests.released.client import (
    FILES,
    MONDAY,
    csv,
    holds,
    json_lines,
    lacking,
    query,
    rff_drift,
    table,
    timed,
)
from tests.released.stored import DETECTORS, one_more_row, records, verdicts

VERDICTS, HISTORY = (
    json.loads((FILES / f"{n}.json").read_text()) for n in ("detectors", "history")
)


@pytest.mark.parametrize("name", DETECTORS)
def test_a_saved_detector_gives_what_it_gave(name):
    detector = load(FILES / f"{name}.rffd")
    assert isinstance(detector, ExactSpectralDrift if name == "exact" else RFFSpectralDrift)
    detector.save("again.rffd")
    for opened in (detector, load("again.rffd")):
        for found, old in zip(verdicts(opened, DETECTORS[name][0]), VERDICTS[name], strict=True):
            # The release itself gives thresholds from 0.830 to 0.841 for the images, by processor.
            slack = 0.012 if name == "images" else 1e-3
            rounded = {k: pytest.approx(old[k], 1e-3, slack) for k in ("statistic", "threshold")}
            # Rounding can move a relabelling or two across a tie.
            assert found == old | rounded | {"p_value": pytest.approx(old["p_value"], abs=0.0045)}


def test_the_archive_and_its_checks():
    RFFSpectralDrift(table(0, 50)).save(".")
    with zipfile.ZipFile("detector.rffd") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
        whole = b"".join(f"{name}:{len(data)}:".encode() + data for name, data in members.items())
        assert archive.comment.decode() == "sha256:" + hashlib.sha256(whole).hexdigest()
    assert next(iter(members)) == "manifest.json"
    manifest = json.loads(members["manifest.json"])
    holds(manifest, format="rff-spectral-drift", kind="detector")
    assert not lacking(manifest, "version written_by content")
    assert load(".").p_val == 0.05
    Path("cut.rffd").write_bytes(Path("detector.rffd").read_bytes()[:-200])
    with pytest.raises(DriftError):
        load("cut.rffd")


@pytest.fixture
def _history():
    shutil.copytree(FILES / "history", ".", dirs_exist_ok=True)


@pytest.mark.usefixtures("_history")
def test_a_history_opens_whole():
    documents = "SELECT result, snapshot FROM results ORDER BY monitor, number, segment"
    before = query(documents)
    with Monitor.from_yaml("drift.yaml") as monitor:
        monitor.flush()
        status, page = monitor.status(), monitor.report()
    shop = status["shop"]
    holds(shop, accepted=330, tested=300, pending=30, rejected=0, windows=3, drifted_windows=2)
    holds(shop, alerts=1, alerting=True, is_drift=True, healthy=True, latest_time=MONDAY + 299)
    assert (shop.latest["drifted_columns"], set(shop.latest_segments)) == (["x"], {"a", "b"})
    for name in ("fitted", "saved"):
        holds(status[name], tested=330, pending=0, windows=3, alerting=True, healthy=True)
    assert records() == HISTORY["records"]
    for old, new in zip(before, query(documents), strict=True):
        for was, now in zip(old, new, strict=True):
            holds(json.loads(now or "{}"), **json.loads(was or "{}"))
    for event, old in zip(
        json_lines(Path("out/events.jsonl").read_text()), HISTORY["outbox"], strict=True
    ):
        holds(event, **old)
    assert not query("SELECT * FROM outbox")
    # The stored snapshots are drawn: the page has fewer plots without them.
    query("UPDATE results SET snapshot = NULL")
    assert rff_drift("report drift.yaml --out bare.html").status == 0
    assert page.count("<svg") > Path("bare.html").read_text().count("<svg")


@pytest.mark.usefixtures("_history")
def test_a_history_goes_on_where_it_stopped():
    assert rff_drift("run drift.yaml read.csv --monitor shop").status == 0  # read before
    with Path("read.csv").open("a") as grown:
        timed(table(2, 70), start=330).to_csv(grown, index=False, header=False)
    csv("clean.csv", timed(table(3, 100), start=400))
    events = json_lines(rff_drift("run drift.yaml read.csv clean.csv --monitor shop --json").out)
    # Only the 30 waiting rows are shifted in window 4. The alert is open, so none is raised.
    found = [(event["kind"], event["window"], event["is_drift"]) for event in events]
    assert found == [("result", 4, True), ("result", 5, False), ("recovery", 5, False)]
    window = "SELECT started, time, n_rows FROM results WHERE number = 4 AND segment IS NULL"
    assert query(window) == [(MONDAY + 300, MONDAY + 399, 100)]


@pytest.mark.usefixtures("_history")
def test_online_monitors_resume_with_full_windows():
    fitted, saved = one_more_row("fitted"), one_more_row("saved")
    for event in (fitted, saved):
        holds(event, kind="result", window=4, is_drift=True)
    assert saved["result"]["statistic"] == pytest.approx(HISTORY["next_statistic"], rel=1e-3)
