"""The detector on the exact kernel statistic."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.sources import Source
from rff_spectral_drift.detectors.batch import RFFSpectralDrift
from rff_spectral_drift.detectors.model import Prepared
from rff_spectral_drift.detectors.result import DriftResult
from rff_spectral_drift.detectors.two_sample import require_exact_size, single_kernels
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.stats.calibration import Decision, joint_test
from rff_spectral_drift.stats.comparison import Comparison
from rff_spectral_drift.stats.randomness import relabellings, stream
from rff_spectral_drift.stats.statistic import exact_statistics

_COVARIANCE_ROWS = 400


class ExactSpectralDrift(RFFSpectralDrift):
    """The same interface on the true kernel: for small samples, and as a yardstick.

    The verdict comes from Gram matrices, whitened on a random part of the pooled rows. The effect
    size and the columns come from random features, as in RFFSpectralDrift.
    """

    _default_kernels = ("gaussian",)

    def _configure(self, options: Mapping[str, Any]) -> None:
        super()._configure(options)
        if self.options.block_size > 1:
            raise InputError("block_size is not available here. Use RFFSpectralDrift.")
        self._kernels = single_kernels(self.options.kernels or self._default_kernels)

    def _splits(self, rows: int) -> bool:
        return False

    def _adopt(self, source: Source, seen: int) -> None:
        require_exact_size(source.n_rows, self.n_permutations)
        super()._adopt(source, seen)

    def _compare(self, source: Source) -> DriftResult:
        require_exact_size(self._reference.n_rows + source.n_rows, self.n_permutations)
        return super()._compare(source)

    def _decide(self, comparison: Comparison, prepared: Prepared, batch: Source) -> Decision:
        recipe, reference = self._recipe, self._reference.rows
        rows = prepared.model.rows(Frame.concat([reference, batch.collect()]))
        rng = stream(recipe.seed, "exact")
        fitting = rng.permutation(len(rows))[:_COVARIANCE_ROWS]
        labels = relabellings(len(reference), batch.n_rows, self.n_permutations, rng).astype(float)
        tables = []
        for kernel in self._kernels:
            x = kernel.space(rows, recipe.bandwidths is not None).astype(np.float64)
            for bandwidth in recipe.bandwidths or kernel.default_bandwidths(x[fitting]):
                gram = partial(kernel.gram, bandwidth=bandwidth)
                tables.append(
                    exact_statistics(
                        gram, x, x[fitting], labels, recipe.regularizer, recipe.lambdas
                    )
                )
        return joint_test(np.hstack(tables), self.p_val)
