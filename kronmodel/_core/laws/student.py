"""Student's t: ν / s² is χ² with ν degrees of freedom, and given a row (ν + d) / s² has ν + m."""

from typing import Any

import numpy as np
from scipy import special

from ..algebra.arrays import Array
from .base import Law

#: Beyond this ν rounding spoils the slope in 1 / ν more than taking its limit does.
_NEAR_NORMAL = 1e6


def _log_gamma_ratio(a: float, h: Any) -> Array:
    """log(Γ(a + h) / (Γ(a) a^h)), by Stirling's series where the two logs would cancel."""
    if a < 1e3:
        return special.gammaln(a + h) - special.gammaln(a) - h * np.log(a)
    return (a + h - 0.5) * np.log1p(h / a) - h - h / a / (a + h) / 12


class Student(Law):
    name = "t"
    first_nu, least_nu, most_nu = 6.0, 0.5, 1000.0
    nu_for_variance = 2.0

    def log_density(self, distances: Any, sizes: Any) -> Array:
        nu = self.shape
        spread = sizes * np.log(2 * np.pi) + (nu + sizes) * np.log1p(distances / nu)
        return _log_gamma_ratio(nu / 2, sizes / 2) - spread / 2

    def weights(self, distances: Array, sizes: Any) -> Array:
        return (self.shape + sizes) / (self.shape + distances)

    def slopes(self, distances: Array, sizes: Any) -> Array:
        nu = self.shape
        if nu > _NEAR_NORMAL:
            return ((distances - sizes) ** 2 - 2 * sizes) / 4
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

    def quantiles(self, shares: Array) -> Array:
        return np.asarray(special.stdtrit(self.shape, shares))
