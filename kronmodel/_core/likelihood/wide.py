"""Rows that show most of their cells: the operator solves them, less a correction for the holes."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..algebra.arrays import Array, blocks, in_blocks, unit_rows
from ..algebra.hessian import Hessian
from ..algebra.scatter import added_at
from ..gaussian.seen import Seen
from ..limits import require_memory
from .batches import Batch, batches
from .part import Part, Vectors


class Holes:
    """The missing cells of the `rows` of a panel. They lie in the `columns`."""

    def __init__(self, seen: Seen, rows: Array) -> None:
        self.rows, self.flat, self.columns = rows, None, np.arange(0)
        self.batches: list[Batch] = []
        self.is_seen: Any = True
        if seen.n_missing:
            own, flat = seen.take(rows)
            self.flat = own.spread(flat, seen.count)
            self.is_seen = self.flat < seen.count
            absent = Seen(len(rows), seen.size, np.flatnonzero(~self.is_seen))
            self.columns = np.flatnonzero(absent.column_counts)
            # Among many rows, padding costs more than further batches do.
            small = max(4, int(200 / len(rows) ** 0.5))
            self.batches = list(batches(absent, absent.sizes > 0, len(rows), min(small, 16)))
            require_memory(
                6 * len(self.columns) * seen.size,
                f"Holes in {len(self.columns)} of {seen.size} columns",
                "Fill them",
            )


class Wide(Part):
    """With P = Σ⁻¹ and the missing set m, the holes have the mean -(P_mm)⁻¹ P_mo e_o and the
    covariance (P_mm)⁻¹. So P_t = P - Z'Z for Z = (P_mm)^(-1/2) P_m, and log det Σ_oo is log det Σ +
    log det P_mm. Its vectors are u, and e with those means.
    """

    def __init__(self, matrix: Any, holes: Holes) -> None:
        self._matrix, self._holes, self.rows, self.flat = matrix, holes, holes.rows, holes.flat
        #: The rows of P at the columns that have holes.
        self._lines = matrix.solve(unit_rows(holes.columns, matrix.size))
        #: Each batch, the lines of its cells and their covariances.
        self._batches: list[tuple[Batch, Array, Array]] = []
        logdets = np.full(len(self.rows) + 1, matrix.logdet)
        for batch in holes.batches:
            lines = np.searchsorted(holes.columns, batch.cells)
            inverses, own = batch.invert(self._lines[lines[:, :, None], batch.cells[:, None, :]])
            self._batches.append((batch, lines, inverses))
            logdets[batch.rows] += own[:, None]
        self.logdets = logdets[:-1]

    def _solve(self, values: Array) -> Array:
        return self._matrix.solve(values.reshape(-1, self._matrix.size)).reshape(values.shape)

    def solve(self, values: Array) -> Vectors:
        for batch, _, inverses in self._batches:
            real = batch.rows < len(self.rows)
            solved = np.zeros((len(values), *batch.rows.shape, self._matrix.size))
            solved[:, real] = self._solve(values[:, batch.rows[real]])
            means = np.take_along_axis(solved, batch.cells[None, :, None], 3) @ inverses
            block, row, cell = np.nonzero(real[:, :, None] & batch.valid[:, None])
            values[:, batch.rows[block, row], batch.cells[block, cell]] = -means[
                :, block, row, cell
            ]
        return self._solve(values), values

    @property
    def pairs(self) -> int:
        """About how many terms of rank one the holes take off the curvature."""
        each = (own.valid.sum(axis=1) for own in self._holes.batches)
        rows = (np.minimum(own.counts, self._matrix.size) for own in self._holes.batches)
        return int(sum(h @ ((h + 1) / 2 + r) for h, r in zip(each, rows, strict=True)))

    @property
    def costs(self) -> tuple[float, float, float]:
        size, width = self._matrix.size, self._matrix.family.width
        inverses = sum(own.size * (50 + own.shape[1]) for *_, own in self._batches)
        of_row = size * (100 + 4 * sum(dims := self._matrix.family.dims))
        gradient = (len(self.rows) + len(self._lines)) * of_row + inverses + 3 * max(dims) ** 3
        return gradient, (self.pairs + 10 * size) * 4 * of_row, 12 * size * (size + width)

    @cached_property
    def _covariance(self) -> Array:
        """C, the sum of the holes' covariances, in the columns that have any."""
        shape = (len(self._lines),) * 2
        total = np.zeros(shape)
        for batch, lines, inverses in self._batches:
            weighted = inverses * batch.counts[:, None, None]
            total += added_at([lines[:, :, None], lines[:, None, :]], weighted, shape)
        return total

    def gradient(self, vectors: Vectors, traces: float) -> Array:
        """The holes add P C P to Σ u u'."""
        size = self._matrix.size
        solved, rows = (own.reshape(-1, size) for own in vectors)
        if traces and self._batches:
            solved = np.vstack([solved, traces * self._covariance @ self._lines])
            rows = np.vstack([rows, unit_rows(self._holes.columns, size)])
        if size <= 128 and len(rows) > 2 * size:
            solved, rows = rows.T @ solved, np.eye(size)
        return self._matrix.gradient(solved, rows, traces * len(self.rows))

    def _roots(self) -> Iterator[tuple[Array, Array]]:
        """The rows of a few blocks of holes at a time, and their Z, which is zero for padding."""
        for batch, lines, inverses in self._batches:
            (_, depth, count), size = batch.flat.shape, self._matrix.size
            for part in blocks(
                len(lines), 8 * (count + depth) * (size + self._matrix.family.width)
            ):
                valid = batch.valid[part, :, None]
                roots = np.linalg.cholesky(inverses[part] + ~valid * np.eye(count))
                yield batch.rows[part], roots.swapaxes(1, 2) @ self._lines[lines[part]] * valid

    def _at(self, values: Array, rows: Array) -> Array:
        """Along the last axis but one, with zeros for padding."""
        return values.take(rows, axis=-2, mode="clip") * (rows < len(self.rows))[..., None]

    def curvature(self, vectors: Vectors, out: Hessian) -> None:
        """The complete rows' curvature, less the information that the holes would have held."""
        matrix, size, solved = self._matrix, self._matrix.size, vectors[0]
        products = solved.reshape(-1, size).T @ solved.reshape(-1, size)
        products += self._lines.T @ self._covariance @ self._lines
        precision = matrix.solve(np.eye(size)) * len(self.rows)
        matrix.curvature(products - precision / 2, (products - precision) / 2, out)
        for rows, roots in self._roots():
            own = self._at(solved, rows).swapaxes(0, 1).reshape(len(rows), -1, size)
            own = np.asarray(np.linalg.qr(own, "r")) if own.shape[1] > size else own
            both = np.hstack(
                [roots * np.sqrt((rows < len(self.rows)).sum(axis=1))[:, None, None], own]
            )
            wanted = np.any(roots[:, :, None], axis=3) & np.any(both[:, None], axis=3)
            pairs = np.nonzero(np.triu(wanted))
            for part in blocks(len(pairs[0]), 16 * (size + matrix.family.width)):
                block, first, second = (at[part] for at in pairs)
                # A pair of holes counts half, and two different ones stand for both their orders.
                left = roots[block, first] * np.where(first == second, 0.5**0.5, 1)[:, None]
                out.lower(matrix.forms(left, both[block, second]))

    def forms(self, vectors: Vectors) -> Array:
        room = 8 * (self._matrix.size + self._matrix.family.width)
        return in_blocks(lambda own: self._matrix.forms(own, own), vectors[0][0], room)

    def traces(self) -> Array:
        none = np.zeros((1, self._matrix.size))
        whole = -2 * self._matrix.gradient(none, none, 1)
        if not self._batches:
            return whole
        found = np.tile(whole, (len(self.rows) + 1, 1))
        for rows, roots in self._roots():
            lines = roots.reshape(-1, self._matrix.size)
            found[rows] -= (
                self._matrix.forms(lines, lines).reshape(len(rows), 1, -1, len(whole)).sum(axis=2)
            )
        return found[:-1]

    def cross(self, left: Vectors, right: Vectors) -> Array:
        found = np.empty((len(left[0]), len(right[0]), self._matrix.family.width))
        for a, b in np.ndindex(found.shape[:2]):
            if left is right and b < a:
                found[a, b] = found[b, a]
            else:
                both = np.stack([left[0][a], right[0][b]]), np.stack([right[1][b], left[1][a]])
                found[a, b] = self.gradient(both, 0)
        return found

    def bridged(self, vectors: Vectors, directions: Array) -> Array:
        solved, found = vectors[0], np.zeros((len(vectors[0]),) * 2)
        for direction in directions:
            moved = self._matrix.slope_times(direction, solved.reshape(-1, self._matrix.size))
            moved = moved.reshape(solved.shape) * self._holes.is_seen
            own = self.solve(moved.copy())[0]
            found += own.reshape(len(own), -1) @ moved.reshape(len(own), -1).T
        return found

    def responses(self, vectors: Vectors, weights: Array) -> Array:
        solved, precision = vectors[0][0], self._matrix.solve(np.eye(self._matrix.size))
        found = np.array([self._matrix.forms(precision, own[None]) for own in weights.T @ solved])
        for rows, roots in self._roots():
            block, hole = np.nonzero(roots.any(axis=2))
            sums = self._at(weights, rows).swapaxes(1, 2) @ self._at(solved, rows)
            for out, own in zip(found, sums.swapaxes(0, 1), strict=True):
                out -= roots[block, hole].T @ self._matrix.forms(roots[block, hole], own[block])
        return found

    def precisions(self, weights: Array) -> Array:
        size = self._matrix.size
        found = weights.sum(axis=0)[:, None, None] * self._matrix.solve(np.eye(size))
        for rows, roots in self._roots():
            for out, own in zip(found, self._at(weights, rows).sum(axis=1).T, strict=True):
                out -= (roots * own[:, None, None]).reshape(-1, size).T @ roots.reshape(-1, size)
        return found

    def completed(self, vectors: Vectors) -> Array:
        return vectors[1][0]

    def variances(self) -> Array:
        found = np.zeros((len(self.rows) + 1, self._matrix.size))
        for batch, _, inverses in self._batches:
            places = [batch.rows[:, :, None], batch.cells[:, None]]
            found += added_at(places, inverses.diagonal(axis1=1, axis2=2)[:, None], found.shape)
        return found[:-1]

    def missing_covariance(self) -> Array:
        self._matrix.require_dense("fitted", 4)
        found, columns = np.zeros((self._matrix.size,) * 2), self._holes.columns
        found[np.ix_(columns, columns)] = self._covariance
        return found
