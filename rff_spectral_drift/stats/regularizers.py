"""Spectral regularizers g: (eigenvalues, lambda) -> the weight of each eigendirection."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from rff_spectral_drift.stats.arrays import Array

Regularizer: TypeAlias = Callable[[Array, float], Array]


def tikhonov(eigenvalues: Array, lam: float) -> Array:
    """g(x) = 1 / (x + lambda)."""
    return 1 / (eigenvalues + lam)


def showalter(eigenvalues: Array, lam: float) -> Array:
    """g(x) = (1 - exp(-x / lambda)) / x, and 1 / lambda at 0."""
    ratio = np.maximum(eigenvalues / lam, 1e-300)
    return np.asarray(-np.expm1(-ratio) / ratio / lam)


def unregularized(eigenvalues: Array, lam: float) -> Array:
    """g(x) = 1: no whitening, which gives plain MMD."""
    return np.ones_like(eigenvalues)
