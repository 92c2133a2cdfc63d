"""A covariance matrix with Kronecker correlations, used without forming it."""

from collections.abc import Sequence
from functools import cached_property
from math import prod

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array, in_blocks, row_dots, unit_rows
from ..algebra.definite import Definite
from ..algebra.tangent import Tangent
from ..limits import require_memory
from .moments import MatrixMoments, Moments
from .sample import Sample


class KroneckerMatrix:
    """The leading `len(sd)` rows and columns of ⊗ factors, scaled by `sd` on both sides.

    The leading block of a Cholesky factor is the Cholesky factor of the leading block, so pseudo
    variables at the end of the grid need nothing but zeros in their place.
    """

    def __init__(self, factors: Sequence[Array], sd: Array) -> None:
        self.factors = [Definite(matrix) for matrix in factors]
        self.sd = sd
        self.size = len(sd)
        self.padding = prod(len(matrix) for matrix in factors) - self.size

    @classmethod
    def at(cls, tangent: Tangent, scale: Array) -> "KroneckerMatrix":
        """D^(1/2) exp(Ω(θ)) D^(1/2), for the variables that `scale` covers."""
        return cls.of(tangent.correlations, tangent.diagonal, scale)

    @classmethod
    def of(cls, correlations: Sequence[Array], diagonal: Array, scale: Array) -> "KroneckerMatrix":
        return cls(correlations, np.sqrt(scale * diagonal[: len(scale)]))

    def scaled(self, by: Array | float) -> "KroneckerMatrix":
        """The matrix of the variables times `by`."""
        return KroneckerMatrix([factor.matrix for factor in self.factors], self.sd * by)

    @property
    def variances(self) -> Array:
        return self.sd**2

    def _apply(self, matrices: list[Array], rows: Array) -> Array:
        if self.padding:
            rows = np.pad(rows, ((0, 0), (0, self.padding)))
        product = in_blocks(lambda block: kron.apply(matrices, block), rows, 8 * self.size)
        return product[:, : self.size]

    def whiten(self, rows: Array) -> Array:
        return self._apply([factor.whitener for factor in self.factors], rows / self.sd)

    def colour(self, rows: Array) -> Array:
        """The inverse of `whiten`."""
        return self._apply([factor.root for factor in self.factors], rows) * self.sd

    def solve(self, rows: Array) -> Array:
        return self._apply([f.whitener.T for f in self.factors], self.whiten(rows)) / self.sd

    def times(self, rows: Array) -> Array:
        return self._apply([factor.matrix for factor in self.factors], rows * self.sd) * self.sd

    def variance_of(self, weights: Array) -> float:
        """w'Σw."""
        return float(np.vdot(weights, self.times(weights[None])))

    @cached_property
    def logdet(self) -> float:
        pivots = kron.kron_vector([factor.root.diagonal() for factor in self.factors])
        return 2 * float(np.log(pivots[: self.size]).sum() + np.log(self.sd).sum())

    @property
    def _log_normalizer(self) -> float:
        return -(self.logdet + self.size * float(np.log(2 * np.pi))) / 2

    def logpdf(self, resid: Array) -> Array:
        white = self.whiten(resid)
        return self._log_normalizer - row_dots(white, white) / 2

    def loglike(self, sample: Sample) -> float:
        """The Gaussian log-likelihood of the sample's real variables."""
        unit = np.sqrt(sample.variances[: self.size])
        if isinstance(sample.real, MatrixMoments) and not self.padding:
            weighted = kron.kron([factor.precision for factor in self.factors]) * sample.real.matrix
            mean_square = float((unit / self.sd) @ weighted @ (unit / self.sd))
        else:
            mean_square = sample.real.mean_square(lambda rows: self.whiten(rows * unit))
        return sample.nobs * (self._log_normalizer - mean_square / 2)

    def require_dense(self, name: str, copies: int = 2) -> None:
        require_memory(
            copies * self.size**2,
            f"The {self.size} x {self.size} {name} matrix",
            "Use factors, solve(), whiten() or logpdf(), which never form it",
        )

    def correlation(self) -> Array:
        self.require_dense("correlation")
        return kron.kron([factor.matrix for factor in self.factors])[: self.size, : self.size]

    def covariance(self) -> Array:
        self.require_dense("covariance")
        return self.correlation() * np.outer(self.sd, self.sd)

    def precision(self) -> Array:
        self.require_dense("precision", copies=4)
        half = self.whiten(np.eye(self.size))
        return half @ half.T

    def correlation_rmse(self, moments: Moments) -> float:
        """Root mean square of sample minus fitted correlations, over distinct pairs."""
        sd = np.sqrt(moments.diagonal)
        if isinstance(moments, MatrixMoments):
            total = ((moments.matrix / np.outer(sd, sd) - self.correlation()) ** 2).sum()
        else:
            rows = moments.root / sd
            gram = rows @ rows.T if len(rows) < self.size else rows.T @ rows
            matrices = [factor.matrix for factor in self.factors]
            cross = (rows * self._apply(matrices, rows)).sum()
            full = self.size + self.padding
            pseudo = kron.apply(matrices, unit_rows(np.arange(self.size, full), full)) ** 2
            own = prod((m**2).sum() for m in matrices) - pseudo.sum() - pseudo[:, : self.size].sum()
            total = max((gram**2).sum() - 2 * cross + own, 0.0)
        return float(np.sqrt(total / (self.size * (self.size - 1))))
