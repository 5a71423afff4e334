"""The package as users install it: from a wheel, from a git URL, and with a plugin."""

import json
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]


def run(*command, cwd, status=0):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder outside the checkout, with data and an environment that has only our wheel."""
    folder = tmp_path_factory.mktemp("user")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", folder, ROOT, cwd=folder)
    venv.create(folder / "env", with_pip=True)
    run(folder / "env/bin/pip", "install", "--no-compile", *folder.glob("*.whl"), cwd=folder)
    reference, same = np.random.default_rng(0).normal(size=(2, 300, 2))
    for name, values in (("reference", reference), ("same", same), ("moved", np.add(same, [0, 1]))):
        rows = pd.DataFrame(values, columns=["a", "b"])
        rows.to_csv(folder / f"{name}.csv", index=False)
        rows.to_parquet(folder / f"{name}.parquet")
        np.save(folder / f"{name}.npy", rows.to_numpy())
    return folder


def check(home, suffix):
    command = [home / "env/bin/rff-drift", "check", f"reference.{suffix}"]
    assert "No drift" in run(*command, f"same.{suffix}", cwd=home)
    found = json.loads(run(*command, f"moved.{suffix}", "--json", cwd=home, status=1))
    assert found["drifted_columns"] in (["b"], [1])


@pytest.mark.parametrize("suffix", ["csv", "parquet", "npy"])
def test_from_a_wheel(home, suffix):
    check(home, suffix)


def test_the_wheel_holds_the_reports_files(home):
    command = ["check", "reference.csv", "moved.csv", "--report", "out.html"]
    run(home / "env/bin/rff-drift", *command, cwd=home, status=1)
    assert "<style" in (home / "out.html").read_text()


LOOPS = "from rff_spectral_drift.stats.loops import loops; print(loops.__name__)"


def test_the_wheel_has_the_compiled_loops(home):
    assert run(home / "env/bin/python", "-c", LOOPS, cwd=home).endswith("._compiled\n")


def test_from_a_git_url_without_a_compiler(home, monkeypatch):
    monkeypatch.setenv("CC", "/bin/false")
    run(home / "env/bin/pip", "uninstall", "-y", "rff-spectral-drift", cwd=home)
    run(home / "env/bin/pip", "install", f"git+{ROOT.as_uri()}", cwd=home)
    assert run(home / "env/bin/python", "-c", LOOPS, cwd=home).endswith(".plain\n")
    check(home, "csv")


def test_the_example_plugin_is_used_by_name(home):
    run(home / "env/bin/pip", "install", ROOT / "examples/sphere_plugin", cwd=home)
    assert "sphere" in run(home / "env/bin/rff-drift", "plugins", cwd=home)
    script = """
import numpy as np
from rff_drift_sphere import Sphere
from rff_spectral_drift import RFFSpectralDrift, load, two_sample_test
from rff_spectral_drift.plugins import check_kernel

rng = np.random.default_rng(0)
reference, batch = (rng.normal([50, 180], 10, (rows, 2)) for rows in (1000, 200))
check_kernel(Sphere(), reference[:100])
wrapped = np.column_stack([batch[:, 0], (batch[:, 1] + 180) % 360 - 180])
RFFSpectralDrift(reference, kernels=["sphere"]).save("sphere.rffd")
detector = load("sphere.rffd")
assert not detector.test(wrapped).is_drift
assert RFFSpectralDrift(reference).test(wrapped).is_drift
assert detector.test(wrapped + [0, 8]).family == "sphere"
assert two_sample_test(reference, wrapped + [0, 8], kernels="sphere", method="exact").pvalue < 0.05
"""
    run(home / "env/bin/python", "-c", script, cwd=home)
