"""The paper's tests and statistic as plain functions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from rff_spectral_drift.data.frame import Frame
from rff_spectral_drift.detectors.intake import conformed, infer_schema, open_sample, require_rows
from rff_spectral_drift.detectors.model import encoded
from rff_spectral_drift.detectors.options import (
    CommonOptions,
    KernelOptions,
    Level,
    Permutations,
    Seed,
    permutation_count,
)
from rff_spectral_drift.errors import InputError
from rff_spectral_drift.limits import MAX_EXACT_ROWS, MAX_TABLE_CELLS, require_at_most
from rff_spectral_drift.plugins.registry import lookup
from rff_spectral_drift.stats.arrays import Array
from rff_spectral_drift.stats.calibration import joint_test, union_test
from rff_spectral_drift.stats.kernels.base import RandomFeatureKernel
from rff_spectral_drift.stats.oracle import oracle_test
from rff_spectral_drift.stats.randomness import coin_flip_split, relabellings, stream
from rff_spectral_drift.stats.regularizers import Regularizer, showalter, tikhonov, unregularized
from rff_spectral_drift.stats.statistic import exact_statistics, feature_statistics
from rff_spectral_drift.stats.whitening import lambda_grid

_MOST_HELD_OUT = 500


@dataclass(frozen=True)
class TwoSampleResult:
    """`pvalue <= level` when `statistic > threshold`.

    With one kernel and lambda the statistic is the paper's. Over a grid it is the pooled evidence,
    or for the union rule that of the best cell. The oracle test has no null distribution.
    """

    statistic: float
    pvalue: float
    threshold: float
    null_distribution: Array


class _TestOptions(KernelOptions):
    method: Literal["rff", "exact"]
    estimator: Literal["u", "v"]
    aggregation: Literal["joint", "bonferroni"]
    n_held_out: int | None = Field(ge=2, le=MAX_EXACT_ROWS)
    n_permutations: Permutations | None
    level: Level
    seed: Seed


def two_sample_test(
    x: Any,
    y: Any,
    *,
    kernels: str | Sequence[str] = "gaussian",
    bandwidths: float | Sequence[float] | None = None,
    regularizer: str | None = "showalter",
    lambdas: float | Sequence[float] | None = None,
    n_features: int = 128,
    method: Literal["rff", "exact"] = "rff",
    estimator: Literal["u", "v"] = "u",
    aggregation: Literal["joint", "bonferroni"] = "joint",
    n_held_out: int | None = None,
    n_permutations: int | None = None,
    level: float = 0.05,
    spectrum: Sequence[float] | Array | None = None,
    seed: int = 0,
) -> TwoSampleResult:
    """Test whether x and y come from one distribution, as Mukherjee and Sriperumbudur do.

    Args:
        x, y: The samples, used in their own units.
        kernels: "gaussian", "laplace", "nystroem" or a plugin's, or several.
        bandwidths: Length scales; the paper's Gaussian h is their square. Default: from the data.
        regularizer: "showalter", "tikhonov", or None for plain MMD.
        lambdas: Default: a grid scaled to each spectrum.
        n_features: The number of frequencies, l.
        method: "exact" uses the true kernel instead of random features.
        estimator: The U-statistic or the V-statistic.
        aggregation: "joint" is one permutation test of the grid, "bonferroni" the paper's union.
        n_held_out: s, the rows that each sample gives up to estimate the covariance. Default: a
            fifth of the smaller sample, up to 500. Plain MMD holds out none.
        n_permutations: B. It is raised if it cannot reach the level.
        spectrum: The eigenvalues of the true covariance operator, for the oracle test.

    >>> rng = np.random.default_rng(0)
    >>> two_sample_test(rng.normal(size=(200, 3)), rng.laplace(size=(200, 3))).pvalue < 0.05
    True
    """
    given = locals()
    options = _TestOptions.checked({name: given[name] for name in _TestOptions.model_fields})
    g: Regularizer = lookup("regularizer", options.regularizer)
    pooled, n = _pooled_values(x, y, options)
    # Bandwidths and landmarks come from the pooled rows in random order, blind to their labels.
    sample = pooled[stream(seed, "pool").permutation(len(pooled))]
    grid = [
        (kernel, bandwidth)
        for kernel in single_kernels(options.kernels or ())
        for bandwidth in options.bandwidths or kernel.default_bandwidths(sample)
    ]
    cells = len(grid) * len(lambda_grid(np.ones(1), g, options.lambdas))
    if spectrum is not None:
        _require_oracle(options, g, cells)

    s = options.n_held_out or int(np.clip(min(n, len(pooled) - n) // 5, 2, _MOST_HELD_OUT))
    s = 0 if g is unregularized else s
    require_rows(min(n, len(pooled) - n), s + 2, "smaller sample", f" ({s} are held out)")
    first, second, z = coin_flip_split(pooled[:n], pooled[n:], s, stream(seed, "split"))
    tested, z = np.vstack([first, second]), z if s else sample[:2]

    cell_level = options.level / (cells if aggregation == "bonferroni" else 1)
    count = 0 if spectrum is not None else permutation_count(options.n_permutations, cell_level)
    advice = "RFFSpectralDrift handles any number of rows."
    work = len(tested) * max(count, 2 * options.n_features)
    require_at_most(work, MAX_TABLE_CELLS // 4, "Rows times permutations or features", advice)
    labels = relabellings(len(first), len(second), count, stream(seed, "relabellings")).astype(
        float
    )
    rng, tables = stream(seed, "features"), []
    for kernel, bandwidth in grid:
        if method == "exact":
            compute = partial(
                exact_statistics, partial(kernel.gram, bandwidth=bandwidth), tested, z
            )
        else:
            params = kernel.draw(sample, bandwidth, options.n_features, rng)
            compute = partial(
                feature_statistics, kernel.embed(tested, params), kernel.embed(z, params)
            )
        tables.append(compute(labels, g, options.lambdas, unbiased=estimator == "u"))

    table = np.hstack(tables)
    if spectrum is not None and options.lambdas:
        sizes = len(first), len(second), options.n_features
        found = oracle_test(
            table[0, 0], np.asarray(spectrum, float), options.lambdas[0], *sizes, level
        )
    else:
        found = (union_test if aggregation == "bonferroni" else joint_test)(table, options.level)
    return TwoSampleResult(found.statistic, found.p_value, found.threshold, found.null_distribution)


def spectral_statistic(
    phi_x: Any, phi_y: Any, phi_z: Any, *, regularizer: str | None, lam: float | None = None
) -> float:
    """The paper's U-statistic from the features of X, Y and the held-out Z (rows are samples)."""
    options = KernelOptions.checked({"regularizer": regularizer, "lambdas": lam})
    g = lookup("regularizer", options.regularizer)
    if g is not unregularized and len(options.lambdas or ()) != 1:
        raise InputError(f"lam: the {regularizer} regularizer needs one positive number.")
    try:
        x, y, z = matrices = [np.asarray(phi, np.float64) for phi in (phi_x, phi_y, phi_z)]
    except (TypeError, ValueError) as error:
        raise InputError(f"Expected three numeric matrices: {error}") from error
    for name, phi in zip(("phi_x", "phi_y", "phi_z"), matrices, strict=True):
        if phi.ndim != 2 or phi.shape[1:] != x.shape[1:] or not np.isfinite(phi).all():
            shapes = ", ".join(str(matrix.shape) for matrix in matrices)
            raise InputError(f"{name}: expected finite matrices of one width; got {shapes}.")
        require_rows(len(phi), 2, name)
    observed = np.repeat([[0.0, 1.0]], [len(x), len(y)], axis=1)
    return float(feature_statistics(np.vstack([x, y]), z, observed, g, options.lambdas)[0, 0])


def single_kernels(names: Iterable[str]) -> list[RandomFeatureKernel]:
    kernels = {name: lookup("kernel", name) for name in names}
    for name, kernel in kernels.items():
        if not isinstance(kernel, RandomFeatureKernel):
            raise InputError(f"kernels: {name!r} has no bandwidth. Use it with RFFSpectralDrift.")
    return list(kernels.values())


def require_exact_size(rows: int, n_permutations: int) -> None:
    advice = "Use RFFSpectralDrift, whose cost grows only in proportion to the rows."
    require_at_most(rows, MAX_EXACT_ROWS, "Rows for the exact statistic", advice)
    require_at_most(rows * n_permutations, MAX_TABLE_CELLS // 4, "Rows times permutations", advice)


def _pooled_values(x: Any, y: Any, options: _TestOptions) -> tuple[Array, int]:
    """Both samples as one float64 matrix, and the size of the first."""
    sources = open_sample(x), open_sample(y)
    for source in sources:
        require_rows(source.n_rows, 2, "smaller sample")
    if options.method == "exact":
        require_exact_size(sum(source.n_rows for source in sources), 0)
    schema = infer_schema(sources[0], CommonOptions())
    pooled = Frame.concat([conformed(source, schema).collect() for source in sources])
    if pooled.labels or not np.isfinite(pooled.numbers).all():
        return encoded(pooled, options.seed)[1].values, sources[0].n_rows
    return pooled.numbers.astype(np.float64), sources[0].n_rows


def _require_oracle(options: _TestOptions, g: Regularizer, cells: int) -> None:
    paper = g in (showalter, tikhonov) and (options.method, options.estimator) == ("rff", "u")
    if cells > 1 or not options.lambdas or not paper:
        raise InputError(
            "spectrum: the oracle test needs one kernel, one bandwidth, one lambda, the Showalter "
            "or Tikhonov regularizer, and the U-statistic on random features."
        )
