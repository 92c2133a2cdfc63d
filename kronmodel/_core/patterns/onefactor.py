"""The correlation λ_i λ_k."""

import numpy as np

from ..algebra.arrays import Array, diagonals
from .base import Pattern


class OneFactor(Pattern):
    name = "onefactor"
    own_variances = True
    least_size = 3

    def labels(self, levels: list[str]) -> list[str]:
        return levels

    @property
    def bounds(self) -> tuple[float, float]:
        return -1.0, 1.0

    def start(self, correlation: Array) -> Array:
        values, vectors = np.linalg.eigh(correlation)
        common = max((values[-1] - 1) * self.size / (self.size - 1), 0.1)
        return np.clip(vectors[:, -1] * np.sqrt(common), -0.98, 0.98)

    def matrix(self, params: Array) -> Array:
        return np.where(np.eye(self.size), 1.0, np.outer(params, params))

    def jacobian(self, params: Array) -> Array:
        half = np.eye(self.size)[:, :, None] * params
        diagonals(half)[:] = 0.0
        return half + half.swapaxes(1, 2)

    def canonical(self, params: Array) -> Array:
        return -params if params[0] < 0 else params
