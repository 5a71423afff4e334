"""Directories written by hand. integration/test_alibi.py imports ones that alibi-detect wrote."""

import numpy as np
import pytest

from rff_spectral_drift import DriftWarning, InputError, RFFSpectralDrift
from rff_spectral_drift.adapters.alibi_saved import import_detector
from tests.support import normal

REFERENCE, BATCH = normal(0, (100, 2), (40, 2))
MMD = 'name = "MMDDrift"\nx_ref = "x_ref.npy"\n'


@pytest.fixture
def saved(tmp_path):
    def write(config, reference=REFERENCE):
        (tmp_path / "config.toml").write_text(config)
        np.save(tmp_path / "x_ref.npy", reference)
        return tmp_path

    return write


def test_settings_carry_over_and_options_replace_them(saved):
    config = 'p_val = 0.1\nsigma = "None"\nn_permutations = 99\n[update_x_ref]\nlast = 50'
    detector = import_detector(saved(MMD + config), n_permutations=200)
    expected = RFFSpectralDrift(REFERENCE, p_val=0.1, n_permutations=200, update_x_ref={"last": 50})
    assert detector.options == expected.options
    assert detector.test(BATCH) == expected.test(BATCH)


def test_a_saved_sigma_is_kept_with_a_warning_unless_the_caller_decides(saved):
    folder = saved(MMD + "sigma = [1.0, 2.0]")
    with pytest.warns(DriftWarning, match="sigma=None"):
        assert import_detector(folder).options.sigma == (1, 2)
    assert import_detector(folder, sigma=None).options.sigma is None
    assert import_detector(folder, bandwidths=3).options.bandwidths == (3,)


def test_saved_texts_reach_preprocess_fn_as_a_list(saved):
    def lengths(texts):
        assert type(texts) is list
        return np.array([len(text) for text in texts])

    folder = saved(MMD + 'preprocess_fn = "f.dill"', ["a" * n for n in range(1, 30)])
    assert import_detector(folder, preprocess_fn=lengths).x_ref.max() == 29


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ('name = "KSDrift"', "'KSDrift'.*x_ref.npy"),
        ('name = "MMDDriftOnline"\nwindow_size = 5', "'ert' is required"),
        (MMD + '[preprocess_fn]\nsrc = "function.dill"', "preprocess_fn=..."),
        (MMD + '[kernel]\nsrc = "kernel/kernel.dill"', "kernels=None"),
        (MMD + 'kernel = "kernel.dill"', "kernels=None"),
        (MMD + "p_val = 7", "p_val"),
        (MMD + 'sigma = "wide"', "sigma"),
        ('name = "MMDDrift"\nx_ref = "absent.npy"', "absent.npy"),
        ('name = "MMDDrift"\nx_ref = "config.toml"', "Cannot read the reference"),
        ("name = ", "Cannot read.*config.toml"),
        pytest.param("#" * 1_000_001, "over the limit", id="huge"),
    ],
)
def test_what_cannot_carry_over_is_explained(saved, config, message):
    with pytest.raises(InputError, match=message):
        import_detector(saved(config))


def test_a_pickled_reference_is_never_loaded(saved, tmp_path):
    class LeavesAMark:
        def __reduce__(self):
            return (tmp_path / "mark").touch, ()

    with pytest.raises(InputError, match="pickled"):
        import_detector(saved(MMD, np.array([LeavesAMark()] * 20)))
    assert not (tmp_path / "mark").exists()


def test_other_directories(tmp_path):
    with pytest.raises(InputError, match="save_detector"):
        import_detector(tmp_path / "absent")
    (tmp_path / "meta.dill").touch()
    with pytest.raises(InputError, match="legacy=False"):
        import_detector(tmp_path)
