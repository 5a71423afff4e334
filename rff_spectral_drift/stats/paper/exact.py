"""The exact detector's verdict: the paper's test on Gram matrices of the true kernels."""

from functools import partial

import numpy as np

from rff_spectral_drift.errors import InputError
from rff_spectral_drift.limits import MAX_EXACT_ROWS, MAX_TABLE_VALUES, require_at_most
from rff_spectral_drift.stats.kernels.base import RandomFeatureKernel
from rff_spectral_drift.stats.paper.statistic import exact_statistics
from rff_spectral_drift.stats.pvalues import Decision, joint_test
from rff_spectral_drift.stats.randomness import relabellings, stream
from rff_spectral_drift.stats.scaler import Rows
from rff_spectral_drift.stats.settings import Settings


def exact_test(rows: Rows, n: int, settings: Settings) -> Decision:
    """The first `n` rows against the rest, whitened on a random part of all of them."""
    rng, tables = stream(settings.seed, "exact"), []
    fitting = rng.permutation(len(rows))[: settings.tuning.most_exact_whitening]
    labels = relabellings(n, len(rows) - n, settings.n_permutations, rng).astype(float)
    for kernel in bandwidth_kernels(settings):
        x = kernel.space(rows, settings.bandwidths is not None).astype(np.float64)
        for bandwidth in settings.bandwidths or kernel.default_bandwidths(x[fitting]):
            gram = partial(kernel.gram, bandwidth=bandwidth)
            tables.append(exact_statistics(gram, x, x[fitting], labels, settings))
    return joint_test(np.hstack(tables), settings.level, settings.tuning.temperature)


def bandwidth_kernels(settings: Settings) -> list[RandomFeatureKernel]:
    """The kernels with a say in the verdict. In the paper's tests each must have a bandwidth."""
    kernels = []
    for name, kernel in settings.kernels.items():
        if isinstance(kernel, RandomFeatureKernel):
            kernels.append(kernel)
        elif settings.weights[name]:
            raise InputError(f"kernels: {name!r} has no bandwidth. Use it with RFFSpectralDrift.")
    return kernels


def require_exact_size(rows: int, n_permutations: int) -> None:
    """Refuse samples whose Gram matrices would not fit in memory."""
    advice = "Use RFFSpectralDrift, whose cost grows only in proportion to the rows."
    require_at_most(rows, MAX_EXACT_ROWS, "Rows for the exact statistic", advice)
    require_at_most(rows * n_permutations, MAX_TABLE_VALUES // 4, "Rows times permutations", advice)
