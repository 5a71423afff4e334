"""The subclasses, the importer and the plugins, against the real alibi-detect."""

import json
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from alibi_detect.base import BaseDetector
from alibi_detect.cd import KSDrift, MMDDrift, MMDDriftOnline
from alibi_detect.cd.pytorch import preprocess_drift
from alibi_detect.saving import save_detector
from alibi_detect.utils.pytorch import GaussianRBF

import rff_spectral_drift as core
from rff_spectral_drift import DriftError, DriftWarning, InputError, Monitor
from rff_spectral_drift.adapters import alibi
from rff_spectral_drift.adapters.alibi_saved import import_detector
from rff_spectral_drift.plugins import check_detector
from rff_spectral_drift.plugins.registry import lookup
from tests.support import normal

# On matrices this small, more threads only wait for each other.
torch.set_num_threads(1)

REFERENCE, BATCH = (rows.astype(np.float32) for rows in normal(0, (150, 4), (60, 4)))
MOVED = BATCH + np.float32([0, 0, 2, 0])


@pytest.fixture
def saved(tmp_path):
    def save(detector):
        save_detector(detector, tmp_path / "saved")
        return tmp_path / "saved"

    return save


@pytest.fixture
def encode():
    torch.manual_seed(0)
    return partial(preprocess_drift, model=torch.nn.Linear(4, 3), batch_size=32)


def mmd(**options):
    return MMDDrift(REFERENCE, backend="pytorch", **options)


def test_nothing_but_use_imports_alibi_detect():
    script = """
import sys
import numpy as np
import rff_spectral_drift.adapters.alibi_saved
from rff_spectral_drift import RFFSpectralDrift
from rff_spectral_drift.plugins.registry import lookup
RFFSpectralDrift(np.eye(20)).test(np.eye(20))
lookup("detector", "alibi_mmd"), lookup("detector", "alibi_ks")
assert not {"alibi_detect", "torch"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("name", "options"),
    [("RFFSpectralDrift", {}), ("RFFSpectralDriftOnline", {"ert": 50, "window_size": 5})],
)
def test_the_subclasses_are_base_detectors_and_load_as_plain_ones(name, options, tmp_path):
    typed = getattr(alibi, name)(REFERENCE, **options)
    assert isinstance(typed, BaseDetector)
    typed.save(tmp_path / "detector")
    plain = core.load(tmp_path / "detector")
    assert type(plain) is getattr(core, name)
    again = type(typed).from_config(plain.get_config())
    assert typed.test(MOVED) == plain.test(MOVED) == again.test(MOVED)


def test_preprocess_drift_gives_what_the_encoder_gives(encode):
    found = alibi.RFFSpectralDrift(REFERENCE, preprocess_fn=encode).test(MOVED)
    assert found == core.RFFSpectralDrift(encode(REFERENCE)).test(encode(MOVED))
    assert found.is_drift


def test_a_live_detectors_configuration_builds_ours():
    ours = core.RFFSpectralDrift.from_config(mmd(p_val=0.1).get_config())
    assert (ours.p_val, ours.test(MOVED).drifted_columns) == (0.1, (2,))


def test_import_of_a_batch_detector_with_its_updated_reference(saved):
    old = mmd(p_val=0.02, n_permutations=200, update_x_ref={"last": 170}, data_type="tabular")
    old.predict(BATCH)
    new = import_detector(saved(old))
    np.testing.assert_array_equal(new.x_ref, np.vstack([REFERENCE, BATCH])[-170:])
    assert (new.p_val, new.n_permutations, new.meta["data_type"]) == (0.02, 200, "tabular")
    assert (new.options.update_x_ref, new.options.sigma) == ({"last": 170}, None)
    assert new.predict(MOVED)["data"]["is_drift"] == 1


def test_import_of_an_online_detector(saved):
    old = MMDDriftOnline(REFERENCE, 60, 7, backend="pytorch", n_bootstraps=200, verbose=False)
    assert import_detector(saved(old)).online
    old.predict(BATCH[0])
    with pytest.warns(DriftWarning, match="t = 0"):
        new = import_detector(saved(old))
    assert (new.ert, new.window_size, new.t) == (60, 7, 0)
    assert [new.predict(row)["data"]["is_drift"] for row in MOVED[:10]][-1] == 1


@pytest.mark.parametrize("at_init", [True, False])
def test_import_asks_for_the_encoder_and_applies_it_once(saved, encode, at_init, monkeypatch):
    folder = saved(
        mmd(preprocess_fn=encode, preprocess_at_init=at_init, configure_kernel_from_x_ref=at_init)
    )
    for name in ("torch.load", "dill.load", "pickle.load", "pickle.loads"):
        monkeypatch.setattr(name, lambda *_, **__: pytest.fail("Something was unpickled."))
    with pytest.raises(InputError, match="preprocess_fn="):
        import_detector(folder)
    new = import_detector(folder, preprocess_fn=encode)
    np.testing.assert_array_equal(new.x_ref, encode(REFERENCE))
    assert new.test(MOVED).is_drift


@pytest.mark.parametrize("in_kernel", [None, 7.0])
def test_import_keeps_the_sigma_that_was_in_force(saved, in_kernel):
    kernel = in_kernel and GaussianRBF(torch.tensor([in_kernel]))
    old = mmd(sigma=np.array([0.5, 3.0]), kernel=kernel)
    with pytest.warns(DriftWarning, match="sigma"):
        new = import_detector(saved(old))
    assert new.options.sigma == pytest.approx(old._detector.kernel.sigma.tolist())


def test_import_drops_a_sigma_that_was_never_in_force(saved):
    old = mmd(kernel=GaussianRBF(torch.tensor([7.0])))
    assert old._detector.kernel.sigma.item() < 3
    assert import_detector(saved(old)).options.sigma is None


def test_import_of_a_custom_kernel_needs_a_choice(saved):
    class Sharper(GaussianRBF):
        def forward(self, *arguments, **keywords):
            return super().forward(*arguments, **keywords) ** 2

    folder = saved(mmd(kernel=Sharper()))
    with pytest.raises(InputError, match="kernels=None"):
        import_detector(folder)
    assert import_detector(folder, kernels=None).test(MOVED).is_drift


def test_import_refuses_other_detectors(saved):
    with pytest.raises(InputError, match="'KSDrift'"):
        import_detector(saved(KSDrift(REFERENCE)))


def test_the_plugins_conform():
    check_detector(lookup("detector", "alibi_mmd"), n_permutations=40)
    check_detector(lookup("detector", "alibi_ks"))


@pytest.mark.parametrize("sigma", [None, np.array([0.5, 3.0])])
def test_alibi_mmd_answers_as_mmd_drift_and_leaves_torchs_generator_alone(sigma):
    before = torch.get_rng_state()
    found = lookup("detector", "alibi_mmd")(REFERENCE, sigma=sigma, seed=3).score(BATCH)
    assert torch.equal(before, torch.get_rng_state())
    torch.manual_seed(3)
    assert found == pytest.approx(mmd(sigma=sigma).score(BATCH), abs=1e-5)


@pytest.mark.parametrize("correction", ["bonferroni", "fdr"])
def test_alibi_ks_decides_as_ks_drift(correction):
    ours = lookup("detector", "alibi_ks")(REFERENCE, correction=correction)
    theirs = KSDrift(REFERENCE, correction=correction)
    batches = [BATCH + shift for shift in np.linspace(0, 0.6, 30)]
    verdicts = [theirs.predict(batch)["data"]["is_drift"] for batch in batches]
    assert [ours.test(batch).is_drift for batch in batches] == verdicts
    assert set(verdicts) == {0, 1}
    assert ours.test(MOVED).drifted_columns[0] == 2


@pytest.mark.parametrize("name", ["alibi_mmd", "alibi_ks"])
def test_what_alibi_detect_cannot_test_is_an_error_and_never_drift(name):
    plugin = lookup("detector", name)
    with pytest.raises(InputError, match="values in 1"):
        plugin(REFERENCE).test(BATCH * [1, np.nan, 1, 1])
    with pytest.raises(InputError, match="'store'"):
        plugin({"amount": REFERENCE[:, 0], "store": ["a", "b"] * 75})


def test_alibi_mmd_refuses_too_many_rows_and_a_distance_that_is_no_number():
    plugin = lookup("detector", "alibi_mmd")
    with pytest.raises(InputError, match="over the limit"):
        plugin(REFERENCE).test(np.zeros((10_000, 4)))
    with pytest.raises(DriftError, match="no verdict"):
        plugin(REFERENCE.astype(float) * 1e200).test(BATCH.astype(float) * 1e200)


def test_one_spec_runs_old_and_new_side_by_side(tmp_path):
    columns, types = list("abcd"), ["rff_spectral", "alibi_mmd", "alibi_ks"]
    pd.DataFrame(REFERENCE, columns=columns).to_csv(tmp_path / "train.csv", index=False)
    monitors = [
        {
            "name": name,
            "reference": "train.csv",
            "detector": {"type": name},
            "window": {"rows": 60},
            "sinks": [{"type": "jsonl", "path": f"{name}.jsonl"}],
        }
        for name in types
    ]
    (tmp_path / "spec.yaml").write_text(json.dumps({"version": 1, "monitors": monitors}))
    with Monitor.from_yaml(tmp_path / "spec.yaml") as monitor:
        monitor.observe(pd.DataFrame(MOVED, columns=columns))
    for name in types:
        assert '"is_drift":true' in (tmp_path / f"{name}.jsonl").read_text().replace(" ", "")
