"""The detectors under comparison. Each takes a reference and returns a function of a batch.

That function says whether it found drift. The peers need their own environment: `make peers`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Test = Callable[[Any], bool]


def ours(reference: Any, **options: Any) -> Test:
    from rff_spectral_drift import RFFSpectralDrift

    detector = RFFSpectralDrift(reference, **options)
    return lambda batch: detector.test(batch).is_drift


def exact(reference: Any) -> Test:
    from rff_spectral_drift import ExactSpectralDrift

    detector = ExactSpectralDrift(reference)
    return lambda batch: detector.test(batch).is_drift


def mmd_drift(reference: Any) -> Test:
    from alibi_detect.cd import MMDDrift

    detector = MMDDrift(reference, backend="pytorch")
    return lambda batch: bool(detector.predict(batch)["data"]["is_drift"])


def ks_drift(reference: Any) -> Test:
    from alibi_detect.cd import KSDrift

    detector = KSDrift(reference)
    return lambda batch: bool(detector.predict(batch)["data"]["is_drift"])


def fused_mmd(reference: Any, permutations: int = 199) -> Test:
    """The method of MMD-FUSE (Biggs, Schrab and Gretton), with its authors' settings.

    It takes a soft maximum of normalised MMDs over Gaussian and Laplace kernels, each at ten
    bandwidths from half the 5% quantile of the distances to twice the 95% quantile.
    """
    from scipy.spatial.distance import cdist
    from scipy.special import logsumexp

    def test(batch: Any) -> bool:
        rows, n, m = np.vstack([reference, batch]), len(reference), len(batch)
        labels = np.tile(np.arange(n + m) < n, (permutations + 1, 1))
        labels[1:] = np.random.default_rng(0).permuted(labels[1:], axis=1)
        labels, scores = labels.astype(np.float32), []
        for metric, power, rate in (("euclidean", 2, 0.5), ("cityblock", 1, 2**0.5)):
            distances = cdist(rows, rows, metric).astype(np.float32)
            low, high = np.quantile(distances[::7][distances[::7] > 0], [0.05, 0.95])
            distances **= power
            for bandwidth in np.linspace(low / 2, 2 * high, 10).tolist():
                gram = np.exp(np.maximum(distances * (-rate / bandwidth**power), -30))
                np.fill_diagonal(gram, 0)
                norm = np.sqrt(np.vdot(gram, gram))
                gram -= gram.mean()  # which the statistic ignores, and which spares float32
                np.fill_diagonal(gram, 0)
                sums = gram.sum(axis=0, dtype=np.float64)
                xx = ((labels @ gram) * labels).sum(axis=1, dtype=np.float64)
                xy = labels @ sums - xx
                yy = sums.sum() - xx - 2 * xy
                mmd = xx / (n * (n - 1)) + yy / (m * (m - 1)) - 2 * xy / (n * m)
                scores.append(mmd * (min(n, m) * (min(n, m) - 1)) ** 1.5 / norm)
        fused = logsumexp(scores, axis=0)
        return bool(np.mean(fused >= fused[0]) <= 0.05)

    return test


def boosted(reference: Any) -> Test:
    """A classifier of 60 trees learns on half the rows. A t-test compares its other scores."""
    from scipy.stats import ttest_ind
    from sklearn.ensemble import HistGradientBoostingClassifier

    def test(batch: Any) -> bool:
        rows = np.vstack([reference, batch])
        is_batch = np.arange(len(rows)) >= len(reference)
        learns = np.random.default_rng(0).random(len(rows)) < 0.5
        model = HistGradientBoostingClassifier(max_iter=60, early_stopping=False)
        scores = model.fit(rows[learns], is_batch[learns]).decision_function(rows[~learns])
        sides = scores[is_batch[~learns]], scores[~is_batch[~learns]]
        return bool(ttest_ind(*sides, equal_var=False, alternative="greater").pvalue <= 0.05)

    return test


def ctt(reference: Any) -> Test:
    """Compress Then Test: g = 2, one kernel, 39 permutations."""
    from goodpoints.ctt import ctt

    x, width = reference.astype(float), np.sqrt(2 * reference.shape[1])
    return lambda batch: bool(ctt(x, batch.astype(float), 2, lam=width).rejects)


PEERS = ("mmd_drift", "ks_drift", "ctt")
