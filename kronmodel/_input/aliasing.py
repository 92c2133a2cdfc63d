"""Regressors that follow from earlier ones, and what can still be estimated without them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array
from .._core.algebra.spans import DEPENDENT, independent_columns
from .._messages import listed

#: A weight, or a gap in a relation, below this share of its terms is rounding.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Aliasing:
    """Among the columns with these `names`, the `dropped` are the others times `relations`."""

    names: list[Any]
    dropped: Array
    relations: Array

    @classmethod
    def of(cls, triangle: Array, names: list[Any]) -> "Aliasing | None":
        """From R of the design's QR decomposition. None if its columns are independent."""
        lengths = np.linalg.norm(triangle, axis=0)
        lengths = np.where(lengths > 0, lengths, 1.0)
        triangle = triangle / lengths
        if len(triangle) == len(names) and np.abs(triangle.diagonal()).min() >= DEPENDENT:
            return None
        if (kept := independent_columns(triangle)).all():
            return None
        weights = np.linalg.lstsq(triangle[:, kept], triangle[:, ~kept], rcond=0)[0]
        weights[np.abs(weights) < _ROUNDING] = 0.0
        return cls(names, np.flatnonzero(~kept), weights * lengths[~kept] / lengths[kept, None])

    @property
    def kept(self) -> Array:
        return np.delete(np.arange(len(self.names)), self.dropped)

    def names_at(self, places: Array) -> list[Any]:
        return [self.names[j] for j in places]

    def gaps(self, rows: Array) -> Array:
        """How far linear functions of all coefficients break each relation; 0 if they keep it."""
        own, others = rows[:, self.dropped], rows[:, self.kept]
        gaps = own - others @ self.relations
        sizes = np.abs(own) + np.abs(others) @ np.abs(self.relations)
        return np.where(np.abs(gaps) > 10 * _ROUNDING * sizes, gaps, 0.0)

    def estimable(self, rows: Array) -> Array:
        """Those functions in the kept coefficients, with NaN for one that is not estimable."""
        return np.where(self.gaps(rows).any(axis=1, keepdims=True), np.nan, rows[:, self.kept])

    @property
    def note(self) -> str:
        causes = []
        for name, weights in zip(self.names_at(self.dropped[:20]), self.relations.T, strict=False):
            others = listed(self.names_at(self.kept[weights != 0]))
            cause = f"follows from {others}" if others else "is zero in every row with an outcome"
            causes.append(f"{listed([name])} {cause}")
        if len(self.dropped) > 20:
            causes.append(f"so do {listed(self.names_at(self.dropped[20:]), 100)}")
        return (
            f"Aliased (collinear) regressors are not estimable, and were dropped: "
            f"{'; '.join(causes)}. A combination of levels may be empty, or a regressor a copy."
        ) + (
            " The coefficients that they follow from take up their effects, and so may not mean "
            "what their names say. marginal_means() gives a number only to what is estimable."
        ) * bool(self.relations.any())
