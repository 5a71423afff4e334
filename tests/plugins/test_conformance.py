from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ks_2samp

from rff_spectral_drift import DriftDetector, DriftResult, ExactSpectralDrift, RFFSpectralDrift
from rff_spectral_drift.errors import PluginError
from rff_spectral_drift.plugins import check_detector, check_kernel, check_regularizer
from rff_spectral_drift.plugins.registry import installed, lookup
from rff_spectral_drift.stats.kernels.fourier import Gaussian


class OneColumn(DriftDetector):
    class Options(DriftDetector.Options):
        column: int = 0

    def prepare(self, reference):
        self.values = np.asarray(reference)[:, self.options.column]

    def compare(self, batch):
        found = ks_2samp(self.values, np.asarray(batch)[:, self.options.column])
        return DriftResult(
            is_drift=found.pvalue <= self.p_val, p_value=found.pvalue, statistic=found.statistic
        )


@pytest.mark.parametrize("name", installed().entries["kernel"])
def test_built_in_kernels_conform(name):
    is_for_few_columns = name in ("harmonics", "bumps")
    sample = np.random.default_rng(0).normal(size=(200, 2)) if is_for_few_columns else None
    check_kernel(lookup("kernel", name), sample)


@pytest.mark.parametrize("name", installed().entries["regularizer"])
def test_built_in_regularizers_conform(name):
    check_regularizer(lookup("regularizer", name))


@pytest.mark.parametrize("kind", [RFFSpectralDrift, ExactSpectralDrift])
def test_built_in_detectors_conform(kind):
    check_detector(kind, n_features=8, n_permutations=39)


def test_two_methods_make_a_whole_detector():
    check_detector(OneColumn, column=2)
    assert OneColumn(np.arange(50)).predict(np.arange(50) + 40)["data"]["is_drift"] == 1


def test_a_jumpy_detector_fails():
    class Jumpy(OneColumn):
        def compare(self, batch):
            result = super().compare(batch)
            return replace(result, is_drift=result.p_value < 0.5)

    with pytest.raises(PluginError, match="false alarms"):
        check_detector(Jumpy)


def test_faulty_kernels_fail():
    class Peeking(Gaussian):
        def transform(self, x, params):
            return super().transform(x - x.mean(axis=0), params)

    class Mismatched(Gaussian):
        def gram(self, x, y, bandwidth):
            return super().gram(x, y, bandwidth / 2)

    for kernel, message in ((Peeking(), "each row alone"), (Mismatched(), "miss its `gram`")):
        with pytest.raises(PluginError, match=message):
            check_kernel(kernel)


def test_a_regularizer_that_vanishes_at_zero_fails():
    with pytest.raises(PluginError, match="positive"):
        check_regularizer(lambda x, lam: x / (x + lam) ** 2)
