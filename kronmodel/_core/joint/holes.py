"""Missing cells, and their law given the cells that were seen."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import Array
from ..algebra.definite import NotDefinite
from ..limits import require_memory


@dataclass(frozen=True)
class _Batch:
    """Rows with equally many `columns`: their missing ones, or if those are more, the `seen` ones.

    Row i has the distinct set `owners[i]`, whose block of an n x n matrix is at the flat `cells`.
    """

    seen: bool
    rows: Array
    columns: Array
    owners: Array
    cells: Array


class Holes:
    def __init__(self, absent: Array) -> None:
        self.absent = absent
        self.size = absent.shape[1]
        self.counts = self.size - absent.sum(axis=1)
        smaller = np.minimum(self.counts, self.size - self.counts)
        require_memory(
            4 * float(smaller @ smaller),
            "Conditioning on the seen cells",
            "Use fewer rows or columns",
        )
        self.batches = list(self._batches())

    def _batches(self) -> Iterator[_Batch]:
        for count in np.unique(self.counts[self.counts < self.size]):
            rows, seen = np.flatnonzero(self.counts == count), bool(2 * count < self.size)
            marked = self.absent[rows] != seen
            columns = np.nonzero(marked)[1].reshape(len(rows), marked[0].sum())
            keys = np.packbits(marked, axis=1)
            keys = np.ascontiguousarray(keys).view(f"V{keys.shape[1]}").ravel()
            _, first, owners = np.unique(keys, return_index=True, return_inverse=True)
            cells = columns[first, :, None] * self.size + columns[first, None, :]
            yield _Batch(seen, rows, columns, owners, cells)

    @property
    def needs_covariance(self) -> bool:
        return any(batch.seen for batch in self.batches)


class Conditional:
    """For the missing set m and P = Σ⁻¹, the cells have the mean -(P_mm)⁻¹ P_mo e_o and the
    covariance (P_mm)⁻¹, and log det Σ_oo = log det Σ + log det P_mm.

    A mostly empty row uses K = (Σ_oo)⁻¹ instead: the mean is Σ K e, and the covariance Σ - Σ K Σ.
    """

    def __init__(
        self, holes: Holes, precision: Array, covariance: Array | None, logdet: float
    ) -> None:
        self._holes, self._precision = holes, precision
        self._covariance = precision if covariance is None else covariance
        #: log det Σ_oo of each row.
        self.logdets = np.full(len(holes.counts), logdet)
        self._inverses = []
        for batch in holes.batches:
            blocks = (self._covariance if batch.seen else precision).take(batch.cells)
            try:
                pivots = np.linalg.cholesky(blocks).diagonal(axis1=1, axis2=2)
            except np.linalg.LinAlgError:
                raise NotDefinite("The fitted matrix is singular.", "Drop levels.") from None
            own = 2 * np.log(pivots).sum(axis=1)[batch.owners]
            self.logdets[batch.rows] = own if batch.seen else own + logdet
            self._inverses.append(np.linalg.inv(blocks))

    def complete(self, resid: Array) -> Array:
        """The residuals with their conditional means in the holes."""
        filled = np.where(self._holes.absent, 0.0, resid)
        solved = filled @ self._precision
        for batch, inverses in zip(self._holes.batches, self._inverses, strict=True):
            cells = batch.rows[:, None], batch.columns
            given = (filled if batch.seen else solved)[cells]
            found = np.einsum("tik,tk->ti", inverses[batch.owners], given)
            if batch.seen:
                spread = np.zeros((len(found), self._holes.size))
                np.put_along_axis(spread, batch.columns, found, axis=1)
                filled[batch.rows] = spread @ self._covariance
            else:
                filled[cells] = -found
        return filled

    def total_covariance(self) -> Array:
        """The sum of the rows' conditional covariances, n x n."""
        size, pairs = self._holes.size, list(zip(self._holes.batches, self._inverses, strict=True))

        def scattered(seen: bool) -> Array:
            own = [(b, inverses) for b, inverses in pairs if b.seen == seen]
            cells = [np.zeros(0, int), *(b.cells.ravel() for b, _ in own)]
            values = [(i * np.bincount(b.owners)[:, None, None]).ravel() for b, i in own]
            total = np.bincount(np.concatenate(cells), np.concatenate([[], *values]), size**2)
            return total.reshape(size, size)

        if not self._holes.needs_covariance:
            return scattered(False)
        count, matrix = sum(len(b.rows) for b, _ in pairs if b.seen), self._covariance
        return scattered(False) + count * matrix - matrix @ scattered(True) @ matrix

    def variances(self) -> Array:
        """Each cell's conditional variance, which is zero where it was seen."""
        found = np.zeros(self._holes.absent.shape)
        for batch, inverses in zip(self._holes.batches, self._inverses, strict=True):
            if not batch.seen:
                own = inverses.diagonal(axis1=1, axis2=2)[batch.owners]
                found[batch.rows[:, None], batch.columns] = own
                continue
            for row, columns, owner in zip(batch.rows, batch.columns, batch.owners, strict=True):
                cross = self._covariance[columns]
                found[row] = self._covariance.diagonal() - (inverses[owner] @ cross * cross).sum(0)
        return np.where(self._holes.absent, np.maximum(found, 0), 0.0)
