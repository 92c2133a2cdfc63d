"""Any correlation matrix."""

from functools import cached_property

import numpy as np

from ..algebra.arrays import Array, unit_rows
from .base import Pattern
from .pairs import Pairs


class Free(Pattern):
    """The parameters are the entries above the diagonal, by row."""

    name = "free"
    own_variances = zero_is_identity = linear = True
    least_size = 1

    @cached_property
    def count(self) -> int:
        return self.size * (self.size - 1) // 2

    def labels(self, levels: list[str]) -> list[str]:
        return []

    @cached_property
    def above(self) -> Array:
        """Marks the parameters in the matrix."""
        return ~np.tri(self.size, dtype=bool)

    def matrix(self, params: Array) -> Array:
        """It also takes rows of parameters."""
        matrices = np.ones((*params.shape[:-1], self.size, self.size))
        matrices[..., self.above] = matrices.swapaxes(-1, -2)[..., self.above] = params
        return matrices

    def entries(self, params: Array, first: Array, second: Array) -> Array:
        return self.matrix(params)[first, second]

    def slopes(self, params: Array, first: Array, second: Array) -> Array:
        places = self.entries(np.arange(self.count) + 2, first, second).astype(int)
        return unit_rows(places.ravel(), self.count + 2)[:, 2:].T.reshape(-1, *places.shape)

    def pull(self, params: Array, gradients: Array) -> Array:
        return gradients[..., self.above] + gradients.swapaxes(-1, -2)[..., self.above]

    def guesses(self, pairs: Pairs) -> list[Array]:
        return [self.towards(pairs.matrix()[self.above], 0.0)]
