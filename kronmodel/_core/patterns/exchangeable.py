"""One correlation for every pair of levels."""

import numpy as np

from ..algebra.arrays import Array
from .base import Pattern, Together
from .pairs import Pairs


class Exchangeable(Pattern):
    name = "exchangeable"
    within = ("toeplitz", "onefactor")
    zero_is_identity = linear = True

    @property
    def ranges(self) -> tuple[float, float]:
        return -1 / (self.size - 1), 1.0

    def bounds(self, together: Together) -> tuple[float, float]:
        """Rows that each show a few of the levels may prefer less than all of them allow."""
        is_whole = 2 * len(together()[0]) == self.size * (self.size - 1)
        return -np.inf if is_whole else 0.9999 * self.ranges[0], np.inf

    def entries(self, params: Array, first: Array, second: Array) -> Array:
        return np.where(first == second, 1.0, params[0])

    def slopes(self, params: Array, first: Array, second: Array) -> Array:
        return (first != second)[None] * 1.0

    def guesses(self, pairs: Pairs) -> Array:
        return 0.98 * np.clip(pairs.pooled(0 * pairs.first, 1), *self.ranges)

    def is_definite(self, params: Array) -> bool:
        return bool(self.ranges[0] < params[0] < 1)
