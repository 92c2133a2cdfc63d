"""The data as a start needs them: holes are made up for, and outlying rows are damped."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..algebra.arrays import TINY, Array, Dims
from ..gaussian.seen import Seen
from ..laws import Law
from ..patterns import Pairs


class Rough:
    """`values` are flat residuals.

    Where that is cheap, `profile` gives a matrix's log-likelihood at its best scale, and the log
    of that scale's root.
    """

    def __init__(self, seen: Seen, values: Array) -> None:
        self.seen, self.values = seen, values
        self.profile: Callable[[Any], tuple[float, float]] | None = None

    @classmethod
    def under(cls, law: Law, seen: Seen, values: Array) -> "Rough":
        rough = cls(seen, values)
        if law.is_normal:
            return rough
        for _ in range(4):
            distances = seen.row_sums(values**2 / seen.of_columns(rough.variances))
            weights = law.weights(distances, seen.sizes)
            rough = cls(seen, values * seen.of_rows(np.sqrt(weights / weights.mean())))
        return rough

    @cached_property
    def variances(self) -> Array:
        """Each column's mean square."""
        return self.seen.column_sums(self.values**2) / (self.seen.column_counts + TINY) + 1e-200

    @cached_property
    def rows(self) -> Array:
        """Their cross-products are a rough covariance."""
        return self.seen.spread(self.values) / np.sqrt(self.seen.column_counts + TINY)

    def with_rows(self, rows: Array) -> "Rough":
        """The inverse of `rows`."""
        return Rough(self.seen, self.seen.gather(rows * np.sqrt(self.seen.column_counts)))

    def pairs(self, sd: Array, dims: Dims, mode: int) -> Pairs:
        """Of the values over `sd`, in the cells that differ in this factor alone."""
        seen, values = self.seen, self.values / self.seen.of_columns(sd)
        seen.require_pairs(dims[mode], 12)
        lines = seen.by_level(values, dims, mode)
        if seen.n_missing:
            marks, squares = (seen.by_level(values**power, dims, mode) for power in (0, 2))
            counts, products, squares = marks.T @ marks, lines.T @ lines, squares.T @ marks
        else:
            products = lines.T @ lines
            counts = np.broadcast_to(float(len(lines)), products.shape)
            squares = np.broadcast_to(products.diagonal()[:, None], products.shape)
        first, second = counts.nonzero()
        first, second = first[first < second].astype(int), second[first < second].astype(int)
        sums = (
            np.ravel(own[first, second]) if len(first) else np.zeros(0)
            for own in (counts, products, squares, squares.T)
        )
        return Pairs(dims[mode], first, second, *sums)
