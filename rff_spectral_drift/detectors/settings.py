"""From options to the objects that `stats` works with."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace

from rff_spectral_drift.detectors.options import KernelOptions
from rff_spectral_drift.plugins.registry import lookup
from rff_spectral_drift.stats.defaults import TUNING, Tuning
from rff_spectral_drift.stats.settings import Settings


def settings_for(
    options: KernelOptions, seed: int = 0, default: Iterable[str] = (), tuning: Tuning = TUNING
) -> Settings:
    """`default` names the kernels, unless the options do. Bandwidths alone ask for the Gaussian."""
    bandwidths = options.bandwidths or getattr(options, "sigma", None)
    chosen = options.kernels or (("gaussian",) if bandwidths else default)
    g = lookup("regularizer", options.regularizer)
    settings = Settings({}, {}, options.n_features, bandwidths, g, options.lambdas, seed, tuning)
    for name in chosen:
        settings = with_kernel(settings, name)
    return settings


def with_kernel(settings: Settings, name: str, *, votes: bool = True) -> Settings:
    """Add a kernel family if it is absent. One that does not vote only serves the explanation."""
    kernel = lookup("kernel", name)
    if settings.tuning != TUNING:
        kernel = copy(kernel)
        vars(kernel)["tuning"] = settings.tuning
    weights = {name: settings.tuning.weights.get(name, kernel.weight) * votes, **settings.weights}
    return replace(settings, kernels={**settings.kernels, name: kernel}, weights=weights)
