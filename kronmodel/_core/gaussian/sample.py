"""Residuals, standardised and padded: the data as every estimator sees them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..algebra.arrays import Array, column_dots, to_correlation
from .moments import MatrixMoments, Moments, moments_of


class MeanDesign:
    """Least squares on regressors that all columns share. `exog` has full column rank."""

    def __init__(self, exog: Array) -> None:
        self.exog = exog
        self.basis, self._triangle = np.linalg.qr(exog)
        along_constant = self.basis.sum(axis=0)
        self._constant = None
        if np.abs(self.basis @ along_constant - 1).max() < 1e-10:
            self._constant = np.linalg.solve(self._triangle, along_constant)

    @property
    def spans_constant(self) -> bool:
        return self._constant is not None

    def coefficients_of_rows(self) -> Array:
        """(X'X)⁻¹X', k x T."""
        return np.linalg.solve(self._triangle, self.basis.T)

    def regress_seen(self, endog: Array) -> tuple[Array, Array, Array]:
        """`regress` on each column's rows without NaN; and the columns that have too few."""
        seen, count = ~np.isnan(endog), self.basis.shape[1]
        resid, counts = np.where(seen, endog, 0.0), seen.sum(axis=0)
        means = resid.sum(axis=0) / counts * self.spans_constant
        resid = (resid - means) * seen
        along, unfixed = self.basis.T @ resid, counts < count + 2
        for column in np.flatnonzero(counts < len(endog)):
            own = self.basis[seen[:, column]]
            values, vectors = np.linalg.eigh(own.T @ own)
            unfixed[column] |= values[0] < 1e-10
            along[:, column] = vectors @ (along[:, column] @ vectors / np.maximum(values, 1e-10))
        resid -= self.basis @ along * seen
        coefficients = np.linalg.solve(self._triangle, along)
        if self._constant is not None:
            coefficients += np.outer(self._constant, means)
        return coefficients, resid, unfixed

    def regress(self, endog: Array) -> tuple[Array, Array]:
        """Coefficients (k x n) and residuals (T x n)."""
        coefficients = np.zeros((self.exog.shape[1], endog.shape[1]))
        if self._constant is None:
            resid = endog.copy()
        else:
            # Centring first keeps the residuals' digits when the means are large.
            means = endog.mean(axis=0)
            resid = endog - means
            coefficients += np.outer(self._constant, means)
        if self.exog.shape[1] > self.spans_constant:
            along = self.basis.T @ resid
            resid -= self.basis @ along
            coefficients += np.linalg.solve(self._triangle, along)
        return coefficients, resid


@dataclass(frozen=True)
class Sample:
    """Standardised residuals z = e / sqrt(D), with D the first-step variances.

    `rows`, `moments` and `variances` include the pseudo variables; `real` does not. In `rows`
    those of an identity block are zero, as they do not vary from sample to sample.
    """

    rows: Array | None
    moments: Moments
    real: Moments
    variances: Array
    estimated: bool
    nobs: int
    n_regressors: int
    design: MeanDesign | None = None
    identity_padding: int = 0

    @classmethod
    def of(
        cls, rows: Array, design: MeanDesign, variances: Array, estimated: bool, moments: Any = None
    ) -> "Sample":
        """By default with the rows' own moments."""
        moments = moments or moments_of(rows)
        return cls(
            rows, moments, moments, variances, estimated, len(rows), design.exog.shape[1], design
        )

    @classmethod
    def from_resid(cls, resid: Array, design: MeanDesign, known: Array | None) -> "Sample":
        """Standardises `resid` in place: by the `known` variances, or its own."""
        variances = column_dots(resid, resid) / len(resid) if known is None else known
        resid *= 1 / np.sqrt(variances)
        return cls.of(resid, design, variances, known is None)

    @classmethod
    def from_matrix(
        cls, matrix: Array, nobs: int, n_regressors: int, known: Array | None
    ) -> "Sample":
        variances = np.diag(matrix).copy() if known is None else known
        sd = np.sqrt(variances)
        moments = MatrixMoments(matrix / np.outer(sd, sd))
        return cls(None, moments, moments, variances, known is None, nobs, n_regressors)

    @property
    def dof(self) -> int:
        return self.nobs - self.n_regressors

    @property
    def padding(self) -> int:
        return self.moments.size - self.real.size

    def with_identity(self, count: int) -> "Sample":
        return replace(
            self,
            rows=None if self.rows is None else np.pad(self.rows, ((0, 0), (0, count))),
            moments=self.moments.padded(count),
            variances=np.append(self.variances, np.ones(count)),
            identity_padding=count,
        )

    def with_draws(self, draws: Array) -> "Sample":
        """Append pseudo variables, which are regressed and standardised like the real ones."""
        assert self.rows is not None and self.design is not None
        known = None if self.estimated else np.ones(draws.shape[1])
        extra = Sample.from_resid(self.design.regress(draws)[1], self.design, known)
        assert extra.rows is not None
        rows = np.hstack([self.rows, extra.rows])
        variances = np.append(self.variances, extra.variances)
        return replace(self, rows=rows, moments=moments_of(rows), variances=variances)

    def part(self, kept: Array) -> tuple["Sample", Array]:
        """The sample of the rows marked `kept`, and the other rows as its mean and D see them."""
        assert self.rows is not None and self.design is not None
        size = self.moments.size - self.identity_padding
        rows, variances = self.rows[:, :size], self.variances[:size]
        # A dummy can vanish from these rows.
        _, lengths, directions = np.linalg.svd(self.design.basis[kept], full_matrices=False)
        exog = self.design.basis @ directions[lengths > 1e-8].T
        design = MeanDesign(exog[kept])
        coefficients, resid = design.regress(rows[kept])
        if (resid.var(axis=0) < 1e-20 * self.moments.diagonal[:size]).any():
            raise ValueError("A column does not vary in the rows that are left.")
        sd = np.sqrt(variances)
        part = Sample.from_resid(resid * sd, design, None if self.estimated else variances)
        others = (rows[~kept] - exog[~kept] @ coefficients) * (sd / np.sqrt(part.variances))
        return (
            part.with_identity(self.identity_padding) if self.identity_padding else part
        ), others

    def correlation(self) -> Array:
        """The sample correlation matrix of the real variables."""
        return to_correlation(self.real.matrix)

    def random_part(self) -> Array:
        """The moment matrix with zeros for an identity block."""
        if not self.identity_padding:
            return self.moments.matrix
        return np.pad(self.real.matrix, (0, self.identity_padding))
