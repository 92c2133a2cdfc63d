"""An operator's matrix in the data's units, as the results use it."""

from functools import cached_property

import numpy as np

from ..algebra.arrays import Array, RowMap, unit_rows
from ..gaussian.moments import MatrixMoments, Moments
from ..gaussian.sample import Sample
from .base import Matrix, with_diagonal


class Rescaled(Matrix):
    """The first `len(unit)` variables of `inner`, each multiplied by its `unit`.

    The leading block of a Cholesky factor is the Cholesky factor of the leading block, so pseudo
    variables at the end of the grid need nothing but zeros in their place.
    """

    def __init__(self, inner: Matrix, unit: Array) -> None:
        self.inner, self.unit, self.size = inner, unit, len(unit)
        self.is_structured, self._padding = inner.is_structured, inner.size - len(unit)

    def scaled(self, by: Array | float) -> "Rescaled":
        """The matrix of the variables times `by`."""
        return Rescaled(self.inner, self.unit * by)

    def _leading(self, function: RowMap, rows: Array) -> Array:
        if not self._padding:
            return function(rows)
        return function(np.pad(rows, ((0, 0), (0, self._padding))))[:, : self.size]

    @cached_property
    def _pseudo(self) -> tuple[Array, Array]:
        """With P the whole inverse, P_pp and P_pr for the pseudo and the real variables."""
        lines = self.inner.solve(unit_rows(np.arange(self.size, self.inner.size), self.inner.size))
        return lines[:, self.size :], lines[:, : self.size]

    def block(self, cells: Array) -> Array:
        unit = self.unit[cells]
        return self.inner.block(cells) * unit[:, :, None] * unit[:, None, :]

    def dense(self) -> Array:
        self.require_dense("covariance")
        matrix = self.inner.dense()[: self.size, : self.size]
        matrix *= np.outer(self.unit, self.unit)
        return matrix

    @property
    def diagonal(self) -> Array:
        return self.inner.diagonal[: self.size] * self.unit**2

    @property
    def loadings(self) -> Array:
        return self.inner.loadings[:, : self.size] * self.unit

    @property
    def logdet(self) -> float:
        lost = np.linalg.slogdet(self._pseudo[0])[1] if self._padding else 0.0
        return self.inner.logdet + float(lost + 2 * np.log(self.unit).sum())

    def times(self, rows: Array) -> Array:
        return self._leading(self.inner.times, rows * self.unit) * self.unit

    def solve(self, rows: Array) -> Array:
        solved = self._leading(self.inner.solve, rows := rows / self.unit)
        if self._padding:
            corner, lines = self._pseudo
            solved = solved - rows @ lines.T @ np.linalg.solve(corner, lines)
        return solved / self.unit

    def whiten(self, rows: Array) -> Array:
        return self._leading(self.inner.whiten, rows / self.unit)

    def colour(self, rows: Array) -> Array:
        return self._leading(self.inner.colour, rows) * self.unit

    def correlation(self) -> Array:
        self.require_dense("correlation")
        return with_diagonal(self.scaled(self.diagonal**-0.5).dense(), 1.0)

    def precision(self) -> Array:
        self.require_dense("precision", copies=4)
        half = self.whiten(np.eye(self.size))
        return half @ half.T

    def loglike(self, sample: Sample) -> float:
        """The Gaussian log-likelihood of the sample's real variables."""
        sd = np.sqrt(sample.variances[: self.size])
        if isinstance(sample.real, MatrixMoments) and not self._padding:
            mean_square = self.inner.trace_with(sample.real.matrix, sd / self.unit)
        else:
            mean_square = sample.real.mean_square(lambda rows: self.whiten(rows * sd))
        return -sample.nobs * (self.logdet + self.size * float(np.log(2 * np.pi)) + mean_square) / 2

    def correlation_rmse(self, moments: Moments) -> float:
        """Root mean square of sample minus fitted correlations C, over distinct pairs.

        From rows Z their sum of squares is |Z'Z|² - 2 tr(Z C Z') + |C|².
        """
        sd = np.sqrt(moments.diagonal)
        if isinstance(moments, MatrixMoments):
            total = ((moments.matrix / np.outer(sd, sd) - self.correlation()) ** 2).sum()
        else:
            rows, fitted = moments.root / sd, self.scaled(self.diagonal**-0.5)
            gram = rows @ rows.T if len(rows) < self.size else rows.T @ rows
            own = self.inner.square_sum(np.pad(fitted.unit**2, (0, self._padding)))
            total = max((gram**2).sum() - 2 * np.vdot(rows, fitted.times(rows)) + own, 0.0)
        return float(np.sqrt(total / (self.size * (self.size - 1))))
