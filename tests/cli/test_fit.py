import pytest

from rff_spectral_drift import ExactSpectralDrift, load
from tests.cli.running import CHEAP, run, written
from tests.support import shop


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(shop(0, 700), "a.csv")
    written(shop(1, 200, shift=1), "b.csv")


def test_a_saved_detector_stands_for_its_reference(capsys):
    flags = ("--p-val", 0.01, *CHEAP)
    status, out, _ = run(capsys, "fit", "a.csv", "--out", "saved", *flags)
    assert (status, out) == (0, "Saved a detector of 700 rows and 3 columns to 'saved'.\n")
    direct = run(capsys, "check", "a.csv", "b.csv", "--json", *flags)
    assert direct.status == 1
    assert run(capsys, "check", "saved", "b.csv", "--json") == direct


def test_detector_and_exclude(capsys):
    run(capsys, "fit", "b.csv", "--out", "d", "--detector", "exact_spectral", "--exclude", "wait")
    detector = load("d")
    assert isinstance(detector, ExactSpectralDrift)
    assert list(detector.x_ref) == ["amount", "store"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("check saved b.csv --p-val 0.05 --exclude wait", "Drop --p-val, --exclude"),
        ("check b.csv saved", "Pass it first"),
        ("fit saved --out other", "saved detector already"),
        ("fit a.csv --out ./a.csv", "not overwritten"),
        ("fit a.csv", "--out"),
    ],
)
def test_mistakes(capsys, arguments, message):
    run(capsys, "fit", "b.csv", "--out", "saved")
    status, out, err = run(capsys, *arguments.split())
    assert (status, out) == (2, "")
    assert message in err
