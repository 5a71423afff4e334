"""The detector on the exact kernel statistic."""

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.data.opening import as_source
from rff_spectral_drift.data.sliced import Sliced
from rff_spectral_drift.data.sources import Source
from rff_spectral_drift.detectors.batch import RFFSpectralDrift
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.result import DriftResult
from rff_spectral_drift.stats.defaults import Tuning
from rff_spectral_drift.stats.engine import fit_reference, score_batch
from rff_spectral_drift.stats.paper.exact import bandwidth_kernels, exact_test, require_exact_size


class ExactSpectralDrift(RFFSpectralDrift):
    """The same test on the true kernel: for small samples, and as a yardstick.

    The verdict comes from Gram matrices, whitened on a random part of the pooled rows. The effect
    size and the columns come from random features, as in RFFSpectralDrift.

    Args:
        x_ref: The reference. With a batch it may have up to 6,000 rows.
        **options: Those of RFFSpectralDrift, except `block_size` and `groups`. Each of `kernels`
            must have a bandwidth, and the default is "gaussian".

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> ExactSpectralDrift(rng.normal(size=(100, 2))).test(rng.normal(1, 1, (50, 2))).is_drift
    True
    """

    takes_sources = True
    _tests_text = False

    def prepare(self, reference: Source | Frame) -> None:
        """Check the options and the size. All other work depends on the batch."""
        source = as_source(reference)
        if self.options.block_size > 1 or self.options.groups is not None:
            raise InputError("block_size and groups are not available here. Use RFFSpectralDrift.")
        bandwidth_kernels(self._settings)
        require_exact_size(source.n_rows, self.n_permutations)
        super().prepare(source)

    def compare(self, batch: Source | Frame) -> DriftResult:
        """Test rows that have the reference's tested columns. `test` takes rows in any form."""
        source, reference, settings = as_source(batch), self.kept_reference.rows, self._settings
        require_exact_size(len(reference) + source.n_rows, self.n_permutations)
        fitted = fit_reference(Sliced(reference), settings, pool_with=source)
        rows = fitted.features.rows(Frame.concat([reference, source.collect()]))
        decision = exact_test(rows, len(reference), settings)
        return score_batch(fitted, source, settings, lambda _: decision)

    def _default_kernels(self, tuning: Tuning) -> tuple[str, ...]:
        return ("gaussian",)

    def _holds_out(self, n_rows: int) -> bool:
        return False
