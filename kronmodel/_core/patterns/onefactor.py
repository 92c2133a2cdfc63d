"""The correlation λ_i λ_k."""

import numpy as np

from ..algebra.arrays import Array
from .base import Pattern, Together
from .pairs import Pairs


class OneFactor(Pattern):
    name = "onefactor"
    own_variances = names_levels = True
    least_size = 3

    def labels(self, levels: list[str]) -> list[str]:
        return levels

    def bounds(self, together: Together) -> tuple[float, float]:
        return -1.0, 1.0

    def entries(self, params: Array, first: Array, second: Array) -> Array:
        return np.where(first == second, 1.0, params[first] * params[second])

    def slopes(self, params: Array, first: Array, second: Array) -> Array:
        first, second = np.broadcast_arrays(first, second)
        is_first, is_second = (np.equal.outer(range(self.size), own) for own in (first, second))
        return (is_first * params[second] + is_second * params[first]) * (first != second)

    def guesses(self, pairs: Pairs) -> list[Array]:
        """The signs are the leading eigenvector's. A loading of zero would be a flat start."""
        matrix = pairs.matrix() - np.eye(self.size)
        signs = np.where(np.linalg.eigh(matrix + 1e-9)[1][:, -1] < 0, -1, 1)
        sizes = np.abs(matrix).sum(axis=0) / np.maximum((matrix != 0).sum(axis=0), 1) + 0.01
        return [signs * np.clip(sizes / np.sqrt(sizes.mean()), 0.1, 0.95)]

    def is_definite(self, params: Array) -> bool:
        return bool((np.abs(params) >= 1).sum() < 2)

    def canonical(self, params: Array, like: Array | None) -> Array:
        return -params if (params[0] if like is None else params @ like) < 0 else params
