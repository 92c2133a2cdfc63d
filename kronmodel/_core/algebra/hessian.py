"""A symmetric matrix that is built from blocks and from terms of low rank."""

from typing import Any

import numpy as np

from .arrays import Array


class Hessian:
    """Only the `rows` of the `kept` coordinates are held, in all columns.

    The block of those `apart` is a known `diagonal`, less what `lower` takes off. That is kept as
    further rows U, since H - U'U is the Schur complement in [[H, U'], [U, I]].
    """

    def __init__(self, width: int, apart: Any = (), diagonal: Any = ()) -> None:
        self.apart, self.diagonal = np.array(apart, dtype=int), np.array(diagonal)
        self.kept = np.delete(np.arange(width), self.apart)
        self.rows, self._lowered = np.zeros((len(self.kept), width)), list[Array]()

    def holds(self, places: Array) -> bool:
        return not len(places) or places[0] not in self.apart

    def add(self, first: Array, second: Array, block: Array, mirrored: bool = False) -> None:
        """Add a block at these places; if `mirrored`, its transpose too."""
        kept = np.isin(first, self.apart, invert=True) if len(self.apart) else slice(None)
        self.rows[_at(np.searchsorted(self.kept, first[kept]), second)] += block[kept]
        if mirrored:
            self.add(second, first, block.T)

    def lower(self, rows: Array) -> None:
        """Take off U'U, for rows U in the leading coordinates."""
        if len(self.apart):
            self._lowered.append(np.pad(rows, ((0, 0), (0, self.rows.shape[1] - rows.shape[1]))))
        else:
            self.rows[: rows.shape[1], : rows.shape[1]] -= rows.T @ rows

    def bordered(self) -> tuple[Array, Array]:
        """The square matrix of the kept coordinates and of U's, and its block with those apart."""
        if not len(self.apart):
            return self.rows, self.rows[:, :0]
        rows, count = np.vstack([self.rows, *self._lowered]), len(self.kept)
        square = np.eye(len(rows))
        square[:, :count] = rows[:, self.kept]
        square[:count, count:] = square[count:, :count].T
        return square, rows.take(self.apart, axis=1)


def _at(*places: Array) -> tuple[Any, ...]:
    """Runs of places become slices, which are quicker."""
    if all(len(own) and own[-1] - own[0] == len(own) - 1 for own in places):
        return tuple(slice(own[0], own[-1] + 1) for own in places)
    return np.ix_(*places)
