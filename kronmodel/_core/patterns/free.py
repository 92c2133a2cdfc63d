"""Any correlation matrix."""

from functools import cached_property

import numpy as np

from ..algebra.arrays import Array, diagonals
from ..algebra.definite import Definite
from .base import Pattern, Scorer


class Free(Pattern):
    """The parameters are the entries above the diagonal, by row."""

    name = "free"
    own_variances = zero_is_identity = True
    least_size = 1

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        first, second = np.triu_indices(self.size, 1)
        return first, second

    @property
    def count(self) -> int:
        return self.size * (self.size - 1) // 2

    def labels(self, levels: list[str]) -> list[str]:
        return []

    def _symmetric(self, entries: Array) -> Array:
        first, second = self._pairs
        matrices = np.zeros((*entries.shape[:-1], self.size, self.size))
        matrices[..., first, second] = matrices[..., second, first] = entries
        return matrices

    def start(self, correlation: Array) -> Array:
        return correlation[self._pairs]

    def matrix(self, params: Array) -> Array:
        matrix = self._symmetric(params)
        matrix.flat[:: self.size + 1] = 1.0
        return matrix

    def jacobian(self, params: Array) -> Array:
        return self._symmetric(np.eye(self.count))

    def pull(self, params: Array, gradients: Array) -> Array:
        first, second = self._pairs
        return gradients[..., first, second] + gradients[..., second, first]

    def scorer(self, params: Array, factor: Definite, own_variances: bool) -> Scorer:
        """The covariance F moves by 2 F Γ F for the gradient Γ, so no matrix has the order q."""
        matrix, (first, second) = factor.matrix, self._pairs

        def solve(by_level: Array, by_param: Array) -> tuple[Array, Array]:
            gradient = self._symmetric(by_param)
            diagonals(gradient)[:] = by_level - (gradient * matrix).sum(axis=-1)
            step = matrix @ gradient @ matrix
            sd = diagonals(step) / 2
            return sd, step[:, first, second] - params * (sd[:, first] + sd[:, second])

        return solve
