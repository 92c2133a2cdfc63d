"""First-order ante-dependence: ρ_j between neighbours, and ρ_j ⋯ ρ_(k-1) between levels j < k."""

from itertools import pairwise

import numpy as np

from ..algebra.arrays import Array
from .ar1 import AR1
from .base import Pattern
from .pairs import Pairs


class Antedependence(Pattern):
    name = "antedependence"
    ordered = zero_is_identity = names_levels = True

    def labels(self, levels: list[str]) -> list[str]:
        return [f"{first},{second}" for first, second in pairwise(levels)]

    def _products(self, params: Array) -> Array:
        """The matrix, with zeros below its diagonal."""
        first, second = self._whole(4)
        return np.triu(np.where(first < second, np.append(1.0, params), 1.0).cumprod(axis=1))

    def entries(self, params: Array, first: Array, second: Array) -> Array:
        return self._products(params)[np.minimum(first, second), np.maximum(first, second)]

    def slopes(self, params: Array, first: Array, second: Array) -> Array:
        products = self._products(params)
        return products.T[:-1, np.minimum(first, second)] * products[1:, np.maximum(first, second)]

    def guesses(self, pairs: Pairs) -> list[Array]:
        """The best AR(1) stands in for the neighbours that no row has both of."""
        own = pairs.pooled(np.where(pairs.lags == 1, pairs.second, 0), self.size)[1:]
        return [np.where(own == 0, AR1(self.size).start(pairs), 0.95 * own)]

    def is_definite(self, params: Array) -> bool:
        return bool(np.abs(params).max() < 1)
