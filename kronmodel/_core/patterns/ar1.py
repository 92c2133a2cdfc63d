"""The correlation ρ^h at lag h."""

import numpy as np

from ..algebra.arrays import Array
from .base import Pattern, decays, powers
from .pairs import Pairs


class AR1(Pattern):
    name = "ar1"
    within = ("antedependence", "arma11", "toeplitz")
    ordered = evenly_spaced = zero_is_identity = True

    def entries(self, params: Array, first: Array, second: Array) -> Array:
        return powers(params[0], np.abs(first - second))

    def slopes(self, params: Array, first: Array, second: Array) -> Array:
        lags = np.abs(first - second)
        return (lags * powers(params[0], np.abs(lags - 1)))[None]

    def guesses(self, pairs: Pairs) -> Array:
        return decays(pairs.lags)

    def is_definite(self, params: Array) -> bool:
        return bool(abs(params[0]) < 1)
