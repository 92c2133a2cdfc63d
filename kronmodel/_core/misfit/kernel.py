"""Inner products between the rows' moment residuals, and the sums of them that a test needs.

Row t's residual is w w' - I, for its whitened residual w, less the part that lies along the model.
Under the null, residuals of independent rows are uncorrelated whatever the rows' distribution.
"""

from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import TINY, Array, blocks, row_dots, sample_by_rank
from ..algebra.definite import Definite
from ..algebra.layout import Triangle
from ..estimation.solution import Solution
from ..gaussian.sample import Sample
from ..gaussian.variance_information import variance_information

#: The variance and the skewness use this many rows, or as many as this many products allow.
_MOST_ROWS, _MOST_PRODUCTS = 20_000, 10**11


@dataclass(frozen=True)
class KernelSums:
    """ΣK, tr K² and tr K³ of a kernel whose diagonal is zero."""

    total: float
    square: float
    cube: float

    @classmethod
    def of(cls, kernel: Array) -> "KernelSums":
        cube = np.vdot(kernel, kernel.T @ kernel)
        return cls(float(kernel.sum()), float(np.vdot(kernel, kernel)), float(cube))


class MomentResiduals:
    """K_ts = <w_t w_t' - I, w_s w_s' - I> - a_t'a_s, with a_t the part along the model.

    That is K_ts = (w_t'w_s)² - |w_t|² - |w_s|² + n - a_t'a_s, T x T. In the terms of `Tangent`,
    a_t stacks the p coordinates of (G_j - c_j I) / √c_j, with the trace left to the last factor.
    With estimated D it also has the n entries √2 M^(-1/2) i_t, where i_t is the interaction part of
    the variances' score x ∘ Θ⁻¹x, and M is their `VarianceInformation`.
    """

    def __init__(self, sample: Sample, fit: Solution) -> None:
        assert sample.rows is not None
        self._tangent = tangent = fit.tangent
        self._rows = sample.rows
        self._rescale = np.exp(-fit.split.cells)
        self._information = None
        if sample.estimated:
            self._information = variance_information([Definite(c) for c in tangent.correlations])
        self.nobs, self.size = sample.rows.shape
        self.n_along = tangent.layout.n_packed + self.size * sample.estimated
        self.n_features = self.size * (self.size + 1) // 2 + self.n_along

    def white(self, which: slice | Array) -> Array:
        return self._tangent.whiten(self._rows[which] * self._rescale)

    def solved(self, which: slice | Array) -> Array:
        return self._tangent.whiten_adjoint(self.white(which))

    def _along(self, white: Array, which: slice | Array) -> Array:
        """Orthonormal coordinates of the part along the model."""
        tangent = self._tangent
        grams = tangent.grams(white) - tangent.copies * tangent.identities.sum(axis=0)
        along = tangent.last_takes_scale(grams) / np.sqrt(tangent.copies)
        if self._information is None:
            return along
        fit = self._rows[which] * self._rescale * tangent.whiten_adjoint(white)
        return np.hstack([along, np.sqrt(2) * self._information.whiten(fit)])

    def kernel(self, nobs: int) -> tuple[Array, Array]:
        """K and the matrix of w_t'w_s, for the first `nobs` rows."""
        white, along = np.empty((nobs, self.size)), np.empty((nobs, self.n_along))
        for part in blocks(nobs, 2 * self.n_along):
            white[part] = self.white(part)
            along[part] = self._along(white[part], part)
        gram = white @ white.T
        kernel = gram**2
        kernel -= gram.diagonal()
        kernel -= gram.diagonal()[:, None] - self.size
        kernel -= along @ along.T
        return kernel, gram

    def volatility_kernel(self, nobs: int) -> Array:
        """Inner products of the columns' own volatilities, relative to the row's.

        These few directions show columns with separate GARCH effects, which K hides among its n².
        """
        sizes = np.abs(self.solved(slice(nobs)))
        for axis in (0, 1):
            sizes /= sizes.mean(axis=axis, keepdims=True) + TINY
        sizes -= sizes.mean(axis=0)
        return sizes @ sizes.T

    @property
    def signs(self) -> Array:
        return np.repeat([1.0, -1.0], [self.n_features - self.n_along, self.n_along])

    def features(self, which: slice | Array) -> Array:
        """Rows F with K = F diag(signs) F'."""
        triangle, white = Triangle(self.size), self.white(which)
        features = np.empty((len(white), self.n_features))
        moments = features[:, : len(triangle)]
        np.multiply(white.take(triangle.first, 1), white.take(triangle.second, 1), out=moments)
        moments -= triangle.is_diagonal
        moments *= np.sqrt(triangle.multiplicity)
        features[:, len(triangle) :] = self._along(white, which)
        return features

    def sums_by_features(self) -> KernelSums:
        """The sums of K with its diagonal zeroed, without a T x T matrix.

        With the T x f `features` F, S = diag(signs), P = F'F S and d the diagonal of F S F':

            ΣK = 1'F S F'1 - Σd,   tr K² = tr P² - Σd²,
            tr K³ = tr P³ - 3 tr(F' diag(d) F S P) + 2 Σd³.

        The first is exact. Past `_MOST_ROWS`, the other two come from a `sample_by_rank`.
        """
        order, signs, size = self.n_features, self.signs, self.size
        moments, along, diagonal = -self.nobs * np.eye(size), 0.0, np.empty(self.nobs)
        for part in blocks(self.nobs, 8 * (size + self.n_along)):
            white = self.white(part)
            own, lengths = self._along(white, part), row_dots(white, white)
            diagonal[part] = lengths**2 - 2 * lengths + size - row_dots(own, own)
            moments, along = moments + white.T @ white, along + own.sum(axis=0)
        total = np.vdot(moments, moments) - np.vdot(along, along) - diagonal.sum()

        rows, weights = sample_by_rank(diagonal, max(_MOST_ROWS, _MOST_PRODUCTS // order**2), 4)
        diagonal = diagonal[rows] * weights
        gram, weighted_gram = np.zeros((order, order)), np.zeros((order, order))
        for part in blocks(len(rows), order // 2):
            features = self.features(rows[part])
            features *= np.sqrt(weights[part])[:, None]
            gram += features.T @ features
            features *= np.sqrt(np.maximum(diagonal[part], 0))[:, None]
            weighted_gram += features.T @ features
        gram *= signs
        square = np.vdot(gram, gram.T) - (diagonal**2).sum()
        cube = np.vdot(gram @ gram - 3 * weighted_gram * signs, gram.T) + 2 * (diagonal**3).sum()
        return KernelSums(float(total), float(square), float(cube))
