"""From options to the objects that `stats` works with."""

from rff_spectral_drift.detectors.options import AlibiOptions
from rff_spectral_drift.plugins.registry import lookup
from rff_spectral_drift.stats.plan import Recipe

DEFAULT_KERNELS = (
    "gaussian",
    "nystroem",
    "whitened",
    "linear",
    "ranks",
    "level",
    "spread",
    "neighbourhoods",
    "pairs",
    "columns",
)


def recipe_for(
    options: AlibiOptions, seed: int, default: tuple[str, ...], silent: tuple[str, ...] = ()
) -> Recipe:
    """Bandwidths without kernels ask for the Gaussian kernel alone.

    The `silent` families are fitted even if not chosen, but then have no say in the verdict.
    """
    bandwidths = options.bandwidths or options.sigma
    chosen = options.kernels or (("gaussian",) if bandwidths else default)
    kernels = {name: lookup("kernel", name) for name in (*chosen, *silent)}
    return Recipe(
        kernels=kernels,
        weights={name: kernel.weight * (name in chosen) for name, kernel in kernels.items()},
        n_features=options.n_features,
        bandwidths=bandwidths,
        regularizer=lookup("regularizer", options.regularizer),
        lambdas=options.lambdas,
        seed=seed,
    )
