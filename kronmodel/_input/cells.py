"""The values of the cells that were seen, which take no room for the others."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array
from .._core.gaussian.seen import Seen


@dataclass(frozen=True)
class Cells:
    """`values` is flat, and `regressors` holds a flat row for each one that varies by cell.

    A cell's variance is divided by its entry of `weights`.
    """

    seen: Seen
    values: Array
    regressors: Array | None = None
    weights: Array | None = None

    @classmethod
    def of(cls, rows: Array, has_holes: bool = True) -> "Cells":
        """From T x n values with NaN in the holes."""
        seen = Seen.of(rows) if has_holes else Seen(*rows.shape)
        return cls(seen, seen.gather(rows))

    @cached_property
    def rows(self) -> Array:
        """The inverse of `of`."""
        return self.seen.spread(self.values, np.nan)

    def _at(self, seen: Seen, flat: Any) -> "Cells":
        parts = self.regressors, self.weights
        return Cells(seen, self.values[flat], *(p if p is None else p[..., flat] for p in parts))

    def at_weight_one(self) -> "Cells":
        """The values and the regressors, times the roots of their weights."""
        if self.weights is None:
            return self
        roots = np.sqrt(self.weights)
        return Cells(self.seen, self.values * roots, self.regressors * roots)

    def with_errors(self, rows: Array) -> "Cells":
        """With these T x n errors of weight one for their values."""
        values = self.seen.gather(rows)
        return replace(self, values=values if self.weights is None else values / self.weights**0.5)

    def take(self, rows: Array) -> "Cells":
        return self._at(*self.seen.take(rows))

    def permuted(self, order: Array | None) -> "Cells":
        """Column i becomes what column `order[i]` is."""
        if order is not None and not self.seen.n_missing and self.regressors is None:
            return Cells(self.seen, self.rows.take(order, axis=1).ravel())
        return self._at(*self.seen.permuted(order))


@dataclass(frozen=True)
class Listed:
    """Cells as a table lists them. NaN marks what one lacks, and a mean that is not estimable."""

    values: Array
    regressors: Array
    weights: Array

    def take(self, places: Array) -> "Listed":
        return Listed(self.values[places], self.regressors[:, places], self.weights[places])
