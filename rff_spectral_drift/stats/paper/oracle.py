"""The paper's oracle threshold (Theorem 1), for a known spectrum."""

import numpy as np

from rff_spectral_drift.errors import InputError
from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.pvalues import Decision

# C1 + C2 of the theorem: x g(x) <= 1 and lambda g(x) <= 1 for Tikhonov and for Showalter.
_REGULARIZER_BOUNDS = 2.0


def oracle_threshold(
    spectrum: Array, lam: float, n: int, m: int, n_features: int, level: float
) -> float:
    """The critical value gamma, for a kernel bounded by 1.

    `spectrum` holds the eigenvalues of the true covariance operator. The theorem also asks for
    many features and held-out rows, and a lambda of at most half the top eigenvalue.
    """
    ratios = spectrum / (spectrum + lam)
    n1, n2 = ratios.sum(), np.sqrt((ratios**2).sum())
    approximation = np.log(8 / level) / (lam * n_features)
    a = 4 * np.sqrt(2 * n1 * approximation) + 16 * approximation + 2 * np.sqrt(2) * n2
    return float(4 * np.sqrt(3) * _REGULARIZER_BOUNDS * a / np.sqrt(level) * (1 / n + 1 / m))


def oracle_test(
    statistic: float, spectrum: Array, lam: float, n: int, m: int, n_features: int, level: float
) -> Decision:
    """The p-value is the smallest level whose threshold the statistic reaches."""
    from scipy.optimize import brentq

    if not spectrum.size or not (np.isfinite(spectrum) & (spectrum >= 0)).all():
        raise InputError("spectrum: expected finite eigenvalues that are not negative.")

    def margin(log_level: float) -> float:
        return statistic - oracle_threshold(spectrum, lam, n, m, n_features, np.exp(log_level))

    p_value = 1.0 if margin(0) <= 0 else np.exp(brentq(margin, -700, 0))
    threshold = oracle_threshold(spectrum, lam, n, m, n_features, level)
    return Decision(float(statistic), float(p_value), threshold, np.empty(0))
