"""Normal rows: s is 1, and ν is infinite."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from ..algebra.arrays import Array
from .base import Law


class Normal(Law):
    name = "normal"
    first_nu = least_nu = most_nu = np.inf
    is_normal = True

    def log_density(self, distances: Any, sizes: Any) -> Array:
        return -(sizes * np.log(2 * np.pi) + distances) / 2

    def weights(self, distances: Array, sizes: Any) -> Array:
        return np.ones_like(distances)

    def slopes(self, distances: Array, sizes: Any) -> Array:
        return np.zeros_like(distances)

    def spread(self, distances: Array, sizes: Array) -> Array:
        return np.ones_like(distances)

    def scales(self, count: int, rng: np.random.Generator) -> Array:
        return np.ones((count, 1))

    def quantiles(self, shares: Array) -> Array:
        return np.asarray(ndtri(shares))


NORMAL = Normal(np.inf)
