"""Uncorrelated levels."""

import numpy as np

from ..algebra.arrays import Array
from .base import Pattern


class Identity(Pattern):
    name = "identity"
    within = ("exchangeable", "ar1", "toeplitz")
    least_size = 1

    def labels(self, levels: list[str]) -> list[str]:
        return []

    def start(self, correlation: Array) -> Array:
        return np.zeros(0)

    def matrix(self, params: Array) -> Array:
        return np.eye(self.size)

    def jacobian(self, params: Array) -> Array:
        return np.zeros((0, self.size, self.size))
