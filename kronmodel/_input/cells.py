"""The values of the cells that were seen, which take no room for the others."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array
from .._core.gaussian.seen import Seen


@dataclass(frozen=True)
class Cells:
    """`values` is flat, and `regressors` holds a flat row for each one that varies by cell."""

    seen: Seen
    values: Array
    regressors: Array | None = None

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
        return Cells(
            seen, self.values[flat], None if self.regressors is None else self.regressors[:, flat]
        )

    def take(self, rows: Array) -> "Cells":
        return self._at(*self.seen.take(rows))

    def permuted(self, order: Array | None) -> "Cells":
        """Column i becomes what column `order[i]` is."""
        if order is not None and not self.seen.n_missing and self.regressors is None:
            return Cells(self.seen, self.rows.take(order, axis=1).ravel())
        return self._at(*self.seen.permuted(order))
