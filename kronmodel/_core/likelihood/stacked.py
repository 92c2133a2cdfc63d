"""V, the block diagonal covariance of all the cells that were seen."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..algebra.arrays import Array
from ..algebra.hessian import Hessian
from ..gaussian.seen import Seen
from ..limits import require_memory
from ..operators.base import Matrix
from .batches import batches
from .blocks import Blocks
from .part import Part, Vectors
from .wide import Holes, Wide

#: Few blocks of up to this many columns are quicker than two parts, and batch REML's work better.
_FEW_COLUMNS, _FEW_ENTRIES = 32, 10_000
_DEEPEST = 256


def _total(parts: Iterable[Array]) -> Array:
    """Without a copy of a lone part."""
    return reduce(np.add, parts)


class Arrangement:
    """Which rows are solved in which way, if each is to solve about so many `vectors`."""

    def __init__(self, seen: Seen, is_structured: bool, vectors: int = 1) -> None:
        self.seen, self.holes, everything = seen, None, np.ones(seen.nobs, dtype=bool)
        if not is_structured or (seen.size <= _FEW_COLUMNS and (seen.n_missing or vectors > 1)):
            self.batches = list(batches(seen, everything, _DEEPEST))
            entries = sum(own.cells.size * own.cells.shape[1] for own in self.batches)
            if not is_structured or entries < vectors * seen.count + _FEW_ENTRIES:
                return
        in_blocks = 2 * seen.sizes < seen.size
        self.batches = list(batches(seen, in_blocks, _DEEPEST)) if in_blocks.any() else []
        if not in_blocks.all():
            self.holes = Holes(seen, np.flatnonzero(~in_blocks))


@dataclass(frozen=True)
class Solved:
    """k flat vectors times V⁻¹, as each of the `parts` keeps them."""

    seen: Seen
    parts: list[Part]
    vectors: list[Vectors]

    @cached_property
    def flat(self) -> Array:
        if self.parts[0].flat is None:
            return self.seen.gather(self.vectors[0][0])
        found = np.empty((len(self.vectors[0][0]), self.seen.count + 1))
        for part, own in zip(self.parts, self.vectors, strict=True):
            found[:, part.flat] = own[0]
        return found[:, :-1]

    def mixed(self, matrix: Array) -> "Solved":
        """Linear combinations of the vectors."""
        found = [
            tuple((matrix @ a.reshape(len(a), -1)).reshape(-1, *a.shape[1:]) for a in own)
            for own in self.vectors
        ]
        return Solved(self.seen, self.parts, found)

    def scaled(self, by_row: Array) -> "Solved":
        scales = [np.append(by_row, 0.0)[part.rows, None] for part in self.parts]
        found = [tuple(a * s for a in own) for own, s in zip(self.vectors, scales, strict=True)]
        return Solved(self.seen, self.parts, found)

    def joined(self, other: "Solved") -> "Solved":
        pairs = zip(self.vectors, other.vectors, strict=True)
        found = [tuple(map(np.concatenate, zip(*own, strict=True))) for own in pairs]
        return Solved(self.seen, self.parts, found)


class Stacked:
    """Its methods are those of `Part`, over all rows."""

    def __init__(self, matrix: Matrix, arrangement: Arrangement) -> None:
        self.seen = arrangement.seen
        self.blocks = [Blocks(matrix, batch) for batch in arrangement.batches]
        self.parts: list[Part] = list(self.blocks)
        if arrangement.holes:
            self.parts.append(Wide(matrix, arrangement.holes))

    @property
    def is_all_blocks(self) -> bool:
        return len(self.blocks) == len(self.parts)

    @property
    def costs(self) -> Array:
        return np.sum([part.costs for part in self.parts], axis=0)

    def _by_row(self, values: Iterable[Array], *shape: int) -> Array:
        if shape:
            what = f"{shape[0]} numbers for each of {self.seen.nobs} rows"
            require_memory(3 * self.seen.nobs * shape[0], what, "Use fewer rows or levels")
        found = np.zeros((self.seen.nobs + 1, *shape))
        for part, own in zip(self.parts, values, strict=True):
            found[part.rows] = own
        return found[:-1]

    def _of_parts(self, by_row: Array) -> list[Array]:
        padded = np.vstack([by_row, np.zeros(by_row.shape[1])])
        return [padded[part.rows] for part in self.parts]

    def _each(self, *solved: Solved) -> Iterable[Any]:
        return zip(self.parts, *(own.vectors for own in solved), strict=True)

    @cached_property
    def logdets(self) -> Array:
        return self._by_row(part.logdets for part in self.parts)

    def solve(self, values: Array) -> Solved:
        """Of k flat vectors."""
        if self.parts[0].flat is None:
            return Solved(self.seen, self.parts, [self.parts[0].solve(self.seen.spread(values))])
        padded = np.hstack([values, np.zeros((len(values), 1))])
        return Solved(self.seen, self.parts, [p.solve(padded.take(p.flat, 1)) for p in self.parts])  # type: ignore[arg-type]

    def gradient(self, solved: Solved) -> Array:
        return _total(part.gradient(own, 1.0) for part, own in self._each(solved))

    def curvature(self, solved: Solved, out: Hessian) -> None:
        for part, own in self._each(solved):
            part.curvature(own, out)

    def information(self) -> Array:
        """Of the rows that are solved in blocks."""
        return _total(part.information() for part in self.blocks)

    def forms(self, solved: Solved, width: int) -> Array:
        return self._by_row((part.forms(own) for part, own in self._each(solved)), width)

    def traces(self, width: int) -> Array:
        return self._by_row((part.traces() for part in self.parts), width)

    def cross(self, left: Solved, right: Solved) -> Array:
        return _total(part.cross(one, other) for part, one, other in self._each(left, right))

    def bridged(self, solved: Solved, directions: Array) -> Array:
        return _total(part.bridged(own, directions) for part, own in self._each(solved))

    def responses(self, solved: Solved, weights: Array) -> Array:
        pairs = zip(self._each(solved), self._of_parts(weights), strict=True)
        return _total(part.responses(own, scales) for (part, own), scales in pairs)

    def precisions(self, weights: Array) -> Array:
        pairs = zip(self.parts, self._of_parts(weights), strict=True)
        return _total(part.precisions(scales) for part, scales in pairs)

    def completed(self, solved: Solved) -> Array:
        return self._by_row((p.completed(own) for p, own in self._each(solved)), self.seen.size)

    def variances(self) -> Array:
        return self._by_row((part.variances() for part in self.parts), self.seen.size)

    def missing_covariance(self) -> Array:
        return _total(part.missing_covariance() for part in self.parts)
