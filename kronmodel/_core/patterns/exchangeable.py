"""One correlation for every pair of levels."""

import numpy as np

from ..algebra.arrays import Array
from .base import Pattern


class Exchangeable(Pattern):
    name = "exchangeable"
    within = ("toeplitz", "onefactor")
    zero_is_identity = True

    @property
    def ranges(self) -> tuple[float, float]:
        return -1 / (self.size - 1), 1.0

    def start(self, correlation: Array) -> Array:
        return np.array([(correlation.sum() / self.size - 1) / (self.size - 1)])

    def matrix(self, params: Array) -> Array:
        return np.where(np.eye(self.size), 1.0, params[0])

    def jacobian(self, params: Array) -> Array:
        return 1 - np.eye(self.size)[None]
