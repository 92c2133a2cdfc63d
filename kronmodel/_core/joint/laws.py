"""The law of a row, as a function of its squared distance d and its number of cells m."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..algebra.arrays import Array

#: An estimated ν stays between these. The upper one cannot be told from the normal.
LEAST_NU, MOST_NU = 0.5, 1000.0


def log_density(nu: float, distances: Any, sizes: Any) -> Array:
    """Without the determinant. An infinite ν is the normal."""
    if nu == np.inf:
        return -(sizes * np.log(2 * np.pi) + distances) / 2
    constant = special.gammaln((nu + sizes) / 2) - special.gammaln(nu / 2)
    return constant - (sizes * np.log(nu * np.pi) + (nu + sizes) * np.log1p(distances / nu)) / 2


def row_weights(nu: float, distances: Array, sizes: Any) -> Array:
    return np.ones_like(distances) if nu == np.inf else (nu + sizes) / (nu + distances)


@dataclass(frozen=True)
class Law:
    """t rows with `nu` degrees of freedom, or normal ones. With None, 1 / ν is a parameter."""

    nu: float | None = np.inf

    @property
    def count(self) -> int:
        return int(self.nu is None)

    @property
    def is_normal(self) -> bool:
        return self.nu == np.inf

    def at(self, params: Array) -> float:
        return float(1 / params[0]) if self.nu is None else self.nu

    def gradient(self, params: Array, distances: Array, sizes: Any) -> Array:
        """Of the sum of `log_density` in 1 / ν."""
        if self.nu is not None:
            return np.zeros(0)
        nu = self.at(params)
        slopes = special.digamma((nu + sizes) / 2) - special.digamma(nu / 2)
        slopes = slopes + (distances - sizes) / (nu + distances) - np.log1p(distances / nu)
        return np.array([-(nu**2) * slopes.sum() / 2])

    def inverse_information(self, params: Array, size: float) -> Array:
        """Roughly, for one row: it is right as ν or the number of cells grows."""
        return 2 * (params + (size * (size + 2)) ** -0.5) ** 2
