"""One correlation for each lag."""

import numpy as np

from ..algebra.arrays import Array
from .ar1 import AR1
from .base import Pattern, powers
from .pairs import Pairs


class Toeplitz(Pattern):
    name = "toeplitz"
    ordered = evenly_spaced = zero_is_identity = linear = True

    def labels(self, levels: list[str]) -> list[str]:
        return [str(lag) for lag in range(1, self.size)]

    def entries(self, params: Array, first: Array, second: Array) -> Array:
        return np.append(1.0, params)[np.abs(first - second)]

    def slopes(self, params: Array, first: Array, second: Array) -> Array:
        return np.equal.outer(range(1, self.size), np.abs(first - second)) * 1.0

    def guesses(self, pairs: Pairs) -> list[Array]:
        """The best AR(1) stands in for the lags that no row has."""
        safe = powers(AR1(self.size).start(pairs)[0], np.arange(1, self.size))
        means = pairs.pooled(pairs.lags - 1, self.size - 1)
        return [self.towards(np.where(means == 0, safe, means), safe)]

    def pull(self, params: Array, gradients: Array) -> Array:
        both = gradients + gradients.swapaxes(-1, -2)
        return np.stack([both.trace(lag, -2, -1) for lag in range(1, self.size)], axis=-1)
