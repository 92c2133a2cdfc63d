"""The mean as the likelihood sees it: a change X β from the first step's, in the seen cells.

X has orthogonal columns, whose squares add up to about T. W holds each row's weight.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import Array, RowMap
from ..gaussian.seen import Seen
from ..operators.base import Matrix
from .stacked import Solved, Stacked


@dataclass(frozen=True)
class Regressors(ABC):
    seen: Seen
    basis: Array

    @property
    @abstractmethod
    def count(self) -> int:
        """The length of β."""

    @abstractmethod
    def take(self, seen: Seen, rows: Array, flat: Array) -> "Regressors":
        """Those of some rows, which are `seen` and have their cells at `flat`."""

    @abstractmethod
    def at(self, params: Array) -> Array:
        """X β."""

    @abstractmethod
    def pull(self, values: Array) -> Array:
        """X'v."""

    @abstractmethod
    def pull_rows(self, values: Array) -> Array:
        """Each row's part of X'v."""

    @abstractmethod
    def information(self, stacked: Stacked, weights: Array) -> Array:
        """X'W V⁻¹X."""

    @abstractmethod
    def cross(self, stacked: Stacked, solved: Solved) -> Array:
        """X'V⁻¹V_a u."""

    def scorer(self, matrix: Matrix, stacked: Stacked, exact: bool) -> RowMap:
        """The inverse information of a row; unless `exact`, that of a complete one will do."""
        information = self.information(stacked, np.ones(self.seen.nobs)) / self.seen.nobs
        inverse = np.linalg.inv(information + np.diag(1e-13 * information.diagonal() + 1e-100))
        return lambda rows: rows @ inverse


class SharedRegressors(Regressors):
    """Each column has its own coefficients on the T x k `basis`. There may be none."""

    @property
    def count(self) -> int:
        return self.basis.shape[1] * self.seen.size

    def take(self, seen: Seen, rows: Array, flat: Array) -> Regressors:
        return SharedRegressors(seen, self.basis[rows])

    def at(self, params: Array) -> Array:
        return self.seen.gather(self.basis @ params.reshape(-1, self.seen.size))

    def pull(self, values: Array) -> Array:
        return (self.basis.T @ self.seen.spread(values)).ravel()

    def pull_rows(self, values: Array) -> Array:
        return (self.basis[:, :, None] * self.seen.spread(values)[:, None]).reshape(
            len(self.basis), -1
        )

    def information(self, stacked: Stacked, weights: Array) -> Array:
        rows = [stacked.precisions(self.basis * (own * weights)[:, None]) for own in self.basis.T]
        return np.array(rows).swapaxes(1, 2).reshape(self.count, self.count)

    def cross(self, stacked: Stacked, solved: Solved) -> Array:
        return stacked.responses(solved, self.basis).reshape(self.count, -1)

    def scorer(self, matrix: Matrix, stacked: Stacked, exact: bool) -> RowMap:
        if exact:
            return super().scorer(matrix, stacked, exact)
        return lambda rows: matrix.times(rows.reshape(-1, matrix.size)).reshape(rows.shape)


class CellRegressors(Regressors):
    """All cells share the coefficients of the p flat vectors of `basis`."""

    @property
    def count(self) -> int:
        return len(self.basis)

    def take(self, seen: Seen, rows: Array, flat: Array) -> Regressors:
        return CellRegressors(seen, self.basis[:, flat])

    def at(self, params: Array) -> Array:
        return params @ self.basis

    def pull(self, values: Array) -> Array:
        return self.basis @ values

    def pull_rows(self, values: Array) -> Array:
        return np.column_stack([self.seen.row_sums(own * values) for own in self.basis])

    def information(self, stacked: Stacked, weights: Array) -> Array:
        solved = stacked.solve(self.basis).flat
        solved *= self.seen.of_rows(weights)
        return solved @ self.basis.T

    def cross(self, stacked: Stacked, solved: Solved) -> Array:
        return stacked.cross(stacked.solve(self.basis), solved)[:, 0]
