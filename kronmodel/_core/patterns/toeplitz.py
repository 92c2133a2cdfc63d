"""One correlation for each lag."""

import numpy as np

from ..algebra.arrays import Array
from .base import Pattern, lag_means, lags


class Toeplitz(Pattern):
    name = "toeplitz"
    ordered = evenly_spaced = zero_is_identity = True

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._lags = lags(size)

    def labels(self, levels: list[str]) -> list[str]:
        return [str(lag) for lag in range(1, self.size)]

    def start(self, correlation: Array) -> Array:
        """The taper keeps the matrix positive definite."""
        return lag_means(correlation) * (1 - np.arange(1, self.size) / self.size)

    def matrix(self, params: Array) -> Array:
        return np.append(1.0, params)[self._lags]

    def jacobian(self, params: Array) -> Array:
        return np.eye(self.size)[1:, self._lags]

    def pull(self, params: Array, gradients: Array) -> Array:
        if gradients.ndim > 2:
            return super().pull(params, gradients)
        return np.bincount(self._lags.ravel(), gradients.ravel())[1:]
