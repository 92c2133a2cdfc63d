"""Student's t: ν / s² is χ² with ν degrees of freedom, and given a row (ν + d) / s² has ν + m."""

from typing import Any

import numpy as np
from scipy import special

from ..algebra.arrays import Array
from .base import Law


class Student(Law):
    name = "t"
    first_nu, least_nu, most_nu = 6.0, 0.5, 1000.0
    nu_for_variance = 2.0

    def log_density(self, distances: Any, sizes: Any) -> Array:
        nu = self.shape
        constant = special.gammaln((nu + sizes) / 2) - special.gammaln(nu / 2)
        return constant - (sizes * np.log(nu * np.pi) + (nu + sizes) * np.log1p(distances / nu)) / 2

    def weights(self, distances: Array, sizes: Any) -> Array:
        return (self.shape + sizes) / (self.shape + distances)

    def slopes(self, distances: Array, sizes: Any) -> Array:
        nu = self.shape
        slopes = special.digamma((nu + sizes) / 2) - special.digamma(nu / 2)
        slopes = slopes + (distances - sizes) / (nu + distances) - np.log1p(distances / nu)
        return -(nu**2) * slopes / 2

    def spread(self, distances: Array, sizes: Array) -> Array:
        spare, found = self.shape + sizes - 2, np.full(len(distances), np.inf)
        return np.divide(self.shape + distances, spare, out=found, where=spare > 0)

    def scales(self, count: int, rng: np.random.Generator) -> Array:
        return np.sqrt(self.shape / rng.chisquare(self.shape, (count, 1)))

    def scale_share(self, size: float) -> float:
        return 1 / (1 + (size + 2) / self.shape)
