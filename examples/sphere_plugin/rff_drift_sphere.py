"""The von Mises-Fisher kernel on the sphere, for rows of (latitude, longitude) in degrees.

Longitudes 179 and -179 are neighbours here, and all longitudes meet at a pole.
"""

import numpy as np
from numpy.random import RandomState
from numpy.typing import NDArray

from rff_spectral_drift import InputError
from rff_spectral_drift.plugins import RandomFeatureKernel, hookimpl

Array = NDArray[np.float64]


def unit_vectors(degrees: Array) -> Array:
    if degrees.shape[1] != 2:
        raise InputError("The sphere kernel needs two complete columns: latitude and longitude.")
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


class Sphere(RandomFeatureKernel):
    """exp((u.v - 1) / bandwidth^2) for unit vectors u and v. The bandwidth is in radians."""

    description = "a change in where on the globe the rows lie"
    rescale = False

    def draw(
        self, sample: Array, bandwidth: float, n_features: int, rng: RandomState
    ) -> dict[str, Array]:
        # u.v - 1 is minus half the squared chord, so plane waves through the globe will do.
        return {"waves": rng.normal(size=(3, n_features)) / bandwidth}

    def transform(self, x: Array, params: dict[str, Array]) -> Array:
        angles = unit_vectors(x) @ params["waves"]
        return np.hstack([np.cos(angles), np.sin(angles)]) / np.sqrt(angles.shape[1])

    def gram(self, x: Array, y: Array, bandwidth: float) -> Array:
        return np.exp((unit_vectors(x) @ unit_vectors(y).T - 1) / bandwidth**2)

    def distances(self, sample: Array) -> Array:
        points = unit_vectors(sample)
        return np.arccos(np.clip(points @ points.T, -1, 1))


@hookimpl
def register_kernels() -> dict[str, type[Sphere]]:
    return {"sphere": Sphere}
