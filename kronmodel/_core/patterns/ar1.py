"""The correlation ρ^h at lag h."""

import numpy as np

from ..algebra.arrays import Array
from .base import Pattern, lags


class AR1(Pattern):
    name = "ar1"
    within = ("arma11", "toeplitz")
    ordered = evenly_spaced = zero_is_identity = True

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._lags, self._steps = lags(size), np.arange(size)

    def start(self, correlation: Array) -> Array:
        return np.array([correlation.diagonal(1).mean()])

    def matrix(self, params: Array) -> Array:
        return (params[0] ** self._steps)[self._lags]

    def jacobian(self, params: Array) -> Array:
        return (self._steps * params[0] ** np.abs(self._steps - 1))[self._lags][None]
