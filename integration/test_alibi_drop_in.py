"""One script, run with alibi-detect and again with only the import and the class names changed."""

import json
import subprocess
import sys

import pytest

SCRIPT = """
import json, sys, zlib
from functools import partial

import numpy as np
import torch
from alibi_detect.cd import MMDDrift, MMDDriftOnline
from alibi_detect.cd.pytorch import preprocess_drift

torch.manual_seed(0)
torch.set_num_threads(1)
rng = np.random.default_rng(0)
forms, facts = {}, {}


def form(value):
    if isinstance(value, dict):
        return [[key, form(item)] for key, item in value.items()]
    if isinstance(value, (tuple, list)):
        return [type(value).__name__, *map(form, value)]
    if isinstance(value, np.ndarray):
        return ["ndarray", str(value.dtype), value.shape]
    return f"{type(value).__module__}.{type(value).__name__}"


def table(rows, shift=0):
    return rng.normal(shift, 1, (rows, 4)).astype(np.float32)


def images(rows, shift=0):
    return rng.normal(shift, 1, (rows, 3, 8, 8)).astype(np.float32)


def texts(rows, shift=0):
    words = [f"word{number}" for number in range(20 * shift, 20 * shift + 20)]
    return [" ".join(rng.choice(words, 12)) for _ in range(rows)]


def count_words(batch):
    places = [[zlib.crc32(word.encode()) % 16 for word in text.split()] for text in batch]
    return np.array([np.bincount(row, minlength=16) for row in places], np.float32)


layers = torch.nn.Conv2d(3, 4, 3), torch.nn.ReLU(), torch.nn.Flatten(), torch.nn.Linear(144, 6)
encode = partial(preprocess_drift, model=torch.nn.Sequential(*layers).eval(), batch_size=32)
cases = {
    "table": (table, {}),
    "sigma": (table, {"sigma": np.array([1.0, 2.0]), "device": "cpu"}),
    "pixels": (images, {"input_shape": (3, 8, 8), "data_type": "image"}),
    "encoder": (images, {"preprocess_fn": encode}),
    "texts": (texts, {"preprocess_fn": count_words, "data_type": "text"}),
}


def predict_from_config(detector, x):
    config = dict(detector.get_config())
    del config["name"]
    result = type(detector).from_config(config).predict(x)
    # The one key that we lack, as docs/guides/migration.md says.
    result["meta"].pop("version_warning", None)
    return result


for name, (draw, options) in cases.items():
    reference, moved = draw(200), draw(60, 3)
    cd = MMDDrift(reference, backend="pytorch", p_val=0.05, n_permutations=100, **options)
    flags = [(p_val, distance) for p_val in (True, False) for distance in (True, False)]
    results = [cd.predict(moved, *flag) for flag in flags]
    forms[f"batch {name}"] = form([results, cd.score(moved), predict_from_config(cd, moved)])
    facts[f"batch {name} finds drift"] = results[0]["data"]["is_drift"] == 1
    facts[f"batch {name} passes its reference"] = cd.predict(reference)["data"]["is_drift"] == 0

    ert = 50.0 if name == "sigma" else 50
    cd = MMDDriftOnline(
        reference, ert, 8, backend="pytorch", n_bootstraps=300, verbose=False, **options
    )
    seen = [cd.t, cd.test_stats, cd.thresholds]
    results = [cd.predict(row) for row in moved[:12]]
    seen += [results, cd.predict(moved[12], return_test_stat=False), cd.test_stats, cd.thresholds]
    facts[f"online {name} finds drift"] = results[-1]["data"]["is_drift"] == 1
    facts[f"online {name} counts"] = [r["data"]["time"] for r in results] == list(range(1, 13))
    facts[f"online {name} records"] = (
        cd.test_stats[11] == results[11]["data"]["test_stat"]
        and cd.thresholds[11] == results[11]["data"]["threshold"]
    )
    cd.save_state(f"{sys.argv[1]}/{name}")
    score = cd.score(moved[13])
    cd.reset_state()
    facts[f"online {name} resets"] = (cd.t, len(cd.test_stats), len(cd.thresholds)) == (0, 0, 0)
    cd.load_state(f"{sys.argv[1]}/{name}")
    facts[f"online {name} resumes"] = cd.t == 13 and abs(cd.score(moved[13]) - score) < 1e-4
    forms[f"online {name}"] = form([*seen, score, predict_from_config(cd, moved[0])])

for rule in ("last", "reservoir_sampling"):
    cd = MMDDrift(table(100), backend="pytorch", update_x_ref={rule: 120})
    moved = table(50, 3)
    forms[rule] = form([cd.predict(moved), cd.get_config()["x_ref"].shape])
    kept = cd.get_config()["x_ref"]
    facts[f"{rule} updates"] = len(kept) == 120 and bool(np.isin(moved, kept).any())

print(json.dumps({"forms": forms, "facts": {key: bool(fact) for key, fact in facts.items()}}))
"""
THEIR_IMPORT = "from alibi_detect.cd import MMDDrift,"


def run(script, folder):
    command = [sys.executable, "-c", script, str(folder)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.fixture(scope="module")
def theirs(tmp_path_factory):
    return run(SCRIPT, tmp_path_factory.mktemp("theirs"))


@pytest.mark.parametrize("module", ["rff_spectral_drift", "rff_spectral_drift.adapters.alibi"])
def test_results_have_the_same_keys_order_and_types(theirs, module, tmp_path):
    assert THEIR_IMPORT in SCRIPT
    script = SCRIPT.replace(THEIR_IMPORT, f"from {module} import MMDDrift,")
    ours = run(script.replace("MMDDrift", "RFFSpectralDrift"), tmp_path)
    assert list(ours["forms"]) == list(theirs["forms"])
    for name, form in theirs["forms"].items():
        assert ours["forms"][name] == form, name
    for facts in (theirs["facts"], ours["facts"]):
        assert [name for name, holds in facts.items() if not holds] == []
