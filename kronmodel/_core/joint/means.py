"""The mean, as a change from the first step's. Its regressors have mean square 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import Array, blocks
from .structure import Point

RowMap = Callable[[Array], Array]


@dataclass(frozen=True)
class SharedMean:
    """Each column has its own coefficients on the T x k `basis`. There may be none."""

    basis: Array
    size: int

    @property
    def count(self) -> int:
        return self.basis.shape[1] * self.size

    def part(self, rows: Array) -> "SharedMean":
        return SharedMean(self.basis[rows], self.size)

    def at(self, params: Array) -> Array:
        return self.basis @ params.reshape(-1, self.size)

    def pull(self, gradients: Array) -> Array:
        return (self.basis.T @ gradients).ravel()

    def scorer(self, point: Point) -> RowMap:
        return lambda rows: point.times(rows.reshape(-1, self.size)).reshape(rows.shape)


@dataclass(frozen=True)
class CellMean:
    """All cells share the coefficients of the p x T x n `basis`, which is zero in the holes."""

    basis: Array

    @property
    def count(self) -> int:
        return len(self.basis)

    def part(self, rows: Array) -> "CellMean":
        return CellMean(self.basis[:, rows])

    def at(self, params: Array) -> Array:
        return np.tensordot(params, self.basis, 1)

    def pull(self, gradients: Array) -> Array:
        return self.basis.reshape(self.count, -1) @ gradients.ravel()

    def scorer(self, point: Point) -> RowMap:
        count, nobs, size = self.basis.shape
        information = np.zeros((count, count))
        for part in blocks(nobs, 4 * count * size):
            own = self.basis[:, part].reshape(-1, size)
            information += own.reshape(count, -1) @ point.solve(own).reshape(count, -1).T
        inverse = np.linalg.pinv(information / nobs, 1e-14, hermitian=True)
        return lambda rows: rows @ inverse
