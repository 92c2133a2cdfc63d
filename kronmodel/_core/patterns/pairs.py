"""What the rows show of two levels of a factor at once, from which a pattern takes its start."""

from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import TINY, Array

#: A choice among starts needs no more pairs than this.
_ENOUGH = 20_000


@dataclass(frozen=True)
class Pairs:
    """Levels `first` < `second`, with the sums of x y, x² and y² over their `counts` values."""

    size: int
    first: Array
    second: Array
    counts: Array
    products: Array
    first_squares: Array
    second_squares: Array

    @classmethod
    def of(cls, correlation: Array) -> "Pairs":
        first, second = np.triu_indices(len(correlation), 1)
        ones = np.ones(len(first))
        return cls(len(correlation), first, second, ones, correlation[first, second], ones, ones)

    @property
    def lags(self) -> Array:
        return self.second - self.first

    def thinned(self) -> "Pairs":
        step = len(self.first) // _ENOUGH + 1
        return Pairs(self.size, *(own[::step] for own in list(vars(self).values())[1:]))

    def pooled(self, groups: Array, count: int) -> Array:
        """The correlation within each group of pairs, which is zero in an empty one."""
        sums = (self.products, self.first_squares, self.second_squares)
        products, first, second = (np.bincount(groups, own, count) for own in sums)
        return products / (np.sqrt(first) * np.sqrt(second) + TINY)

    def matrix(self) -> Array:
        half = self.pooled(self.first * self.size + self.second, self.size**2)
        half = half.reshape(self.size, -1)
        return half + half.T + np.eye(self.size)

    def loss(self, correlations: Array) -> float:
        """Minus twice the sum of the pairs' normal log-likelihoods."""
        rest = np.maximum(1 - correlations**2, 1e-12)
        squares = self.first_squares + self.second_squares - 2 * correlations * self.products
        return float((self.counts * np.log(rest) + squares / rest).sum())
