"""Rows that show few cells: each is solved with its own dense block, and costs what that costs."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..algebra.arrays import Array, blocks, unit_rows
from ..algebra.hessian import Hessian
from ..algebra.scatter import added_at, summed_products
from ..operators.base import Slopes
from .batches import Batch
from .part import Part, Vectors


class Blocks(Part):
    """Its vectors are u alone, k x B x R x m."""

    flat: Array

    def __init__(self, matrix: Any, batch: Batch) -> None:
        self._matrix, self._batch, self.rows, self.flat = matrix, batch, batch.rows, batch.flat
        self._precisions, logdets = batch.invert(own := matrix.block(batch.cells))
        self.inflation = float(np.einsum("bii,bii->", own, self._precisions) / batch.valid.sum())
        self.logdets = logdets[:, None]

    def solve(self, values: Array) -> Vectors:
        return (values @ self._precisions,)

    @cached_property
    def _local_count(self) -> int:
        """How many coordinates one block depends on."""
        return sum(at.shape[1] for at, _ in self._matrix.block_slopes(self._batch.cells[:1]))

    @property
    def costs(self) -> tuple[float, float, float]:
        (count, depth, size), local = self.flat.shape, self._matrix.family.width
        local = self._local_count if local * size**2 < 1e7 else min(local, 10 * size)
        return (
            count * size**2 * (50 + size + depth),
            count * size**2 * local * (20 + size + local),
            6 * local * size**2,
        )

    def _slopes(self, room: int = 0) -> Iterator[tuple[slice, list[Slopes]]]:
        """A few blocks at a time. Each slope takes `room` more numbers."""
        cells, local = self._batch.cells, self._local_count
        for part in blocks(len(cells), 4 * local * (cells.shape[1] ** 2 + room)):
            yield part, self._matrix.block_slopes(cells[part])

    def _moments(self, vectors: Vectors, traces: float) -> Array:
        """Σ u u' - `traces` Σ P_t, for each block."""
        lines = vectors[0].swapaxes(0, 1).reshape(len(self.rows), -1, self.flat.shape[2])
        counts = traces * self._batch.counts[:, None, None]
        return lines.swapaxes(1, 2) @ lines - counts * self._precisions

    def gradient(self, vectors: Vectors, traces: float) -> Array:
        return self._matrix.block_gradient(self._batch.cells, self._moments(vectors, traces) / 2)

    def _products(self, moments: Array, weights: Array | None = None) -> Array:
        """Σ_b tr Σ_a P Σ_c M - <G, Σ_ac>."""
        width = self._matrix.family.width
        found = np.zeros((width, width))
        for part, slopes in self._slopes(self.flat.shape[2]):
            lefts = [(at, self._precisions[part, None] @ own) for at, own in slopes]
            for j, (at, own) in enumerate(slopes):
                right = at, own @ moments[part, None]
                found += summed_products(lefts[j], right, width) / 2
                found += sum(summed_products(left, right, width) for left in lefts[:j])
            if weights is not None:
                found -= self._matrix.block_bend(self._batch.cells[part], weights[part]) / 2
        return found + found.T

    def curvature(self, vectors: Vectors, out: Hessian) -> None:
        found = self._products(self._moments(vectors, 0.5), self._moments(vectors, 1) / 2)
        out.add(places := np.arange(len(found)), places, found)

    def information(self) -> Array:
        """The expected `curvature`."""
        return self._products(self._precisions * self._batch.counts[:, None, None] / 2)

    def _by_row(self, solved: Array | None) -> Array:
        """u'Σ_a u; or without u, tr P Σ_a for each block."""
        depth, size = (1, self.flat.shape[2]) if solved is None else solved.shape[1:]
        found = np.zeros((len(self.rows), depth, self._matrix.family.width))
        for part, slopes in self._slopes(depth * size):
            out, lines = found[part], None if solved is None else solved[part, None]
            for at, own in slopes:
                if lines is None:
                    sums = (own * self._precisions[part, None]).sum(axis=(2, 3))[..., None]
                else:
                    sums = (lines @ own * lines).sum(axis=3)
                places = [np.arange(len(out))[:, None, None], np.arange(depth), at[:, :, None]]
                out += added_at(places, sums, out.shape)
        return found

    def forms(self, vectors: Vectors) -> Array:
        return self._by_row(vectors[0][0])

    def traces(self) -> Array:
        return self._by_row(None)

    def cross(self, left: Vectors, right: Vectors) -> Array:
        one, other, (_, depth, size) = left[0], right[0], self.flat.shape
        found = np.zeros((self._matrix.family.width, len(other), len(one)))
        for part, slopes in self._slopes(len(other) * max(depth * size, len(one))):
            count = part.stop - part.start
            lines = other[:, part].swapaxes(0, 1).reshape(count, 1, -1, size)
            against = one[:, part].reshape(len(one), count, -1)
            for at, own in slopes:
                moved = (lines @ own).reshape(count, -1, len(other), depth * size)
                if len(at) == 1:
                    np.add.at(found, at[0], np.tensordot(moved, against, ([0, 3], [1, 2])))
                else:
                    sums = moved @ against.transpose(1, 2, 0)[:, None]
                    places = [at[:, :, None], np.arange(found[0].size)]
                    shape = len(found), found[0].size
                    found += added_at(places, sums.reshape(*at.shape, -1), shape).reshape(
                        found.shape
                    )
        return found.T

    def bridged(self, vectors: Vectors, directions: Array) -> Array:
        solved, weights = vectors[0], directions.T @ directions
        found, size = np.zeros((len(solved),) * 2), self.flat.shape[2]
        for part, slopes in self._slopes(self._local_count):
            count = part.stop - part.start
            rows = count if any(len(at) > 1 for at, _ in slopes) else 1
            at = np.hstack([np.broadcast_to(at, (rows, at.shape[1])) for at, _ in slopes])
            own = np.hstack([own for _, own in slopes])
            mixed = weights[at[:, :, None], at[:, None]] @ own.reshape(count, -1, size**2)
            middle = (own @ self._precisions[part, None] @ mixed.reshape(own.shape)).sum(axis=1)
            lines = solved[:, part]
            found += (lines @ middle).reshape(len(solved), -1) @ lines.reshape(len(solved), -1).T
        return found

    def responses(self, vectors: Vectors, weights: Array) -> Array:
        sums, cells = weights.swapaxes(1, 2) @ vectors[0][0], self._batch.cells
        found = np.zeros((sums.shape[1], self._matrix.size, self._matrix.family.width))
        for part, slopes in self._slopes(sums[0].size):
            for at, own in slopes:
                moved = sums[part, None] @ own @ self._precisions[part, None]
                places = [
                    np.arange(len(found))[:, None],
                    cells[part, None, None],
                    at[..., None, None],
                ]
                found += added_at(places, moved, found.shape)
        return found

    def precisions(self, weights: Array) -> Array:
        cells, size = self._batch.cells, self._matrix.size
        places, sums = [cells[:, :, None], cells[:, None, :]], weights.sum(axis=1).T
        return np.array(
            [added_at(places, self._precisions * s[:, None, None], (size, size)) for s in sums]
        )

    def completed(self, vectors: Vectors) -> Array:
        places = [
            np.arange(self.rows.size).reshape(*self.rows.shape, 1),
            self._batch.cells[:, None],
        ]
        solved = added_at(places, vectors[0][0], (self.rows.size, self._matrix.size))
        return self._matrix.times(solved).reshape(*self.rows.shape, -1)

    def variances(self) -> Array:
        matrix, cells = self._matrix, self._batch.cells
        found = np.empty((len(cells), 1, matrix.size))
        for part in blocks(len(cells), 4 * cells.shape[1] * matrix.size):
            lines = matrix.times(unit_rows(cells[part].ravel(), matrix.size))
            lines = lines.reshape(-1, cells.shape[1], matrix.size)
            found[part, 0] = matrix.diagonal - (self._precisions[part] @ lines * lines).sum(axis=1)
        return found

    def missing_covariance(self) -> Array:
        dense, counts = self._matrix.dense(), self._batch.counts
        return counts.sum() * dense - dense @ self.precisions(counts[:, None, None])[0] @ dense
