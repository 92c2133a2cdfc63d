"""The general search's start for wide free factors: the sweep, on weighted or completed moments.

A sweep costs a small part of a gradient. Where few rows have holes it reaches the maximum itself.
"""

from dataclasses import replace

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array
from ..algebra.definite import Definite, Singular
from ..algebra.layout import layout_of
from ..gaussian.moments import MatrixMoments, moments_of
from ..likelihood.likelihood import Likelihood
from ..likelihood.regressors import SharedRegressors
from ..likelihood.stacked import Stacked
from ..operators.base import Matrix
from ..operators.kronecker import Kronecker, KroneckerFamily
from .solution import Convergence
from .sweep import default_start, maximize

#: It pays from this many columns, and needs this share of complete rows.
_WIDE, _MOSTLY_COMPLETE = 40, 0.9
_ROUGH, _MOST_SWEEPS = 1e-2, 200


class _Swept(Matrix):
    """A sweep's covariance, on the inverses that the sweep has made."""

    def __init__(self, factors: list[Definite], eta: Array) -> None:
        self._factors, self._sd, self.size = factors, np.exp(eta), len(eta)

    def block(self, cells: Array) -> Array:
        return Kronecker.of([own.matrix for own in self._factors], np.log(self._sd)).block(cells)

    @property
    def logdet(self) -> float:
        """η has no main effects, and so adds nothing."""
        return self.size * sum(own.logdet / len(own.matrix) for own in self._factors)

    def solve(self, rows: Array) -> Array:
        return kron.apply([own.precision for own in self._factors], rows / self._sd) / self._sd


class _Completed(MatrixMoments):
    """The EM algorithm's moments, about its `mean`. Only the rows with holes are ever solved."""

    def __init__(self, likelihood: Likelihood, complete: Array, rows: Array, own: Array) -> None:
        super().__init__(own)
        self._holed, self._nobs = likelihood.take(np.flatnonzero(~complete)), len(complete)
        self._along = likelihood.regressors.basis[complete].T @ rows
        self._fixed, self._filled = own * complete.mean(), np.inf
        self.mean, self.entropy = np.zeros_like(self._along), -1e100

    def settle(self, factors: list[Definite], eta: Array) -> float:
        holed, basis, matrix = self._holed, self._holed.regressors.basis, _Swept(factors, eta)
        stacked = Stacked(matrix, holed.arrangement)
        solved = stacked.solve((holed.values - holed.regressors.at(self.mean))[None])
        before, self._filled = self._filled, stacked.completed(solved) + basis @ self.mean
        self.mean = (self._along + basis.T @ self._filled) / self._nobs
        self._matrix = stacked.missing_covariance()
        self._matrix += np.vstack([self._filled, -self._nobs * self.mean]).T @ np.vstack(
            [self._filled, self.mean]
        )
        self._matrix /= self._nobs
        self._matrix += self._fixed
        self.entropy = (matrix.logdet - stacked.logdets).sum() / (self._nobs * self.size)
        return float(np.abs(self._filled - before).max() / self._nobs)


def swept(likelihood: Likelihood, maxiter: int, tol: float) -> tuple[list[Array], Convergence]:
    """A start, if this way to one serves; and whether it is the maximum already."""
    seen, family, none = likelihood.seen, likelihood.family, Convergence(False)
    complete = seen.sizes == seen.size
    if not (isinstance(family, KroneckerFamily) and family.extra == sum(family.dims) and maxiter):
        return [], none
    if seen.size < _WIDE or complete.mean() < _MOSTLY_COMPLETE:
        return [], none
    rows = seen.spread(likelihood.rough.values)[complete]
    moments, is_shared = moments_of(rows), isinstance(likelihood.regressors, SharedRegressors)
    if (
        seen.n_missing
        and is_shared
        and likelihood.law.is_normal
        and isinstance(moments, MatrixMoments)
    ):
        moments = _Completed(likelihood, complete, rows, moments.matrix)
    try:
        best, ended = maximize(
            moments,
            layout_of(family.dims),
            default_start(moments, family.dims),
            free_variances=family.scales.is_free,
            unit_diagonal=False,
            maxiter=min(maxiter, _MOST_SWEEPS),
            tol=tol if isinstance(moments, _Completed) else _ROUGH,
        )
    except Singular:
        return [], none
    own = Kronecker.of([factor.matrix for factor in best.factors], best.eta)
    start = np.append(family.scales.near(own.diagonal, np.ones(own.size)), own.params[own.size :])
    if isinstance(moments, _Completed):
        return [np.append(start, moments.mean)], ended
    return [start], replace(ended, converged=False)
