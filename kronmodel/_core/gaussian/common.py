"""A Kronecker matrix with common factors beside it, used without forming it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..algebra.arrays import Array, row_dots
from .matrix import KroneckerMatrix
from .moments import MatrixMoments, Moments
from .sample import Sample


class CommonFactorMatrix(KroneckerMatrix):
    """ΛΛ' + Ψ, for the n x k `loadings` Λ and the Kronecker matrix Ψ = L L'.

    With L⁻¹Λ = U diag(σ) V', its root is L (I + U diag(√(1 + σ²) - 1) U').
    """

    def __init__(self, factors: Sequence[Array], sd: Array, loadings: Array) -> None:
        super().__init__(factors, sd)
        self.loadings = loadings
        self._own = KroneckerMatrix(factors, sd)
        self._own.factors = self.factors
        _, lengths, self._axes = np.linalg.svd(self._own.whiten(loadings.T), full_matrices=False)
        self._stretch = 1 + lengths**2

    def scaled(self, by: Array | float) -> KroneckerMatrix:
        factors = [factor.matrix for factor in self.factors]
        return CommonFactorMatrix(factors, self.sd * by, (self.loadings.T * by).T)

    def _stretched(self, rows: Array, power: float) -> Array:
        return rows + (rows @ self._axes.T * (self._stretch**power - 1)) @ self._axes

    def whiten(self, rows: Array) -> Array:
        return self._stretched(self._own.whiten(rows), -0.5)

    def colour(self, rows: Array) -> Array:
        return self._own.colour(self._stretched(rows, 0.5))

    def solve(self, rows: Array) -> Array:
        white = self._stretched(self._own.whiten(rows), -1)
        return self._apply([factor.whitener.T for factor in self.factors], white) / self.sd

    @property
    def variances(self) -> Array:
        return self.sd**2 + row_dots(self.loadings, self.loadings)

    def times(self, rows: Array) -> Array:
        return self._own.times(rows) + rows @ self.loadings @ self.loadings.T

    @cached_property
    def logdet(self) -> float:
        return self._own.logdet + float(np.log(self._stretch).sum())

    def loglike(self, sample: Sample) -> float:
        unit = np.sqrt(sample.variances)
        mean_square = sample.real.mean_square(lambda rows: self.whiten(rows * unit))
        return sample.nobs * (self._log_normalizer - mean_square / 2)

    def covariance(self) -> Array:
        matrix = self._own.covariance()
        matrix += self.loadings @ self.loadings.T
        return matrix

    def correlation(self) -> Array:
        matrix = self.scaled(self.variances**-0.5).covariance()
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def correlation_rmse(self, moments: Moments) -> float:
        """From rows Z and the fitted C = ΛΛ' + Ψ: |Z'Z|² - 2 tr(Z C Z') + |C|²."""
        if isinstance(moments, MatrixMoments):
            return super().correlation_rmse(moments)
        rows, total = moments.root / np.sqrt(moments.diagonal), np.sqrt(self.variances)
        sd, loadings = self.sd / total, self.loadings.T / total
        matrices = [factor.matrix for factor in self.factors]

        def form(matrices: list[Array], rows: Array) -> float:
            return float(np.vdot(rows, self._apply(matrices, rows)))

        gram = rows @ rows.T if len(rows) < self.size else rows.T @ rows
        cross = form(matrices, rows * sd) + ((rows @ loadings.T) ** 2).sum()
        own = form([m**2 for m in matrices], sd[None] ** 2) + 2 * form(matrices, loadings * sd)
        own += ((loadings @ loadings.T) ** 2).sum()
        squares = max((gram**2).sum() - 2 * cross + own, 0.0)
        return float(np.sqrt(squares / (self.size * (self.size - 1))))
