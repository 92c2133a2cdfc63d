"""A specification test built on inner products between the rows' moment residuals.

Row t's residual is w w' - I, for its whitened residual w, less the part that lies along the model.
Under the null, residuals of different rows are uncorrelated whatever the rows' distribution.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from .arrays import Array, blocks, row_dots
from .estimators import Estimate
from .factor import Factor
from .layout import Layout, Triangle
from .limits import require_memory
from .maximize import VarianceInformation
from .sample import Sample
from .tangent import Tangent
from .weights import moment_count


def restrictions(sample: Sample, layout: Layout) -> int:
    """How many parameters the unrestricted matrix has beyond the model's."""
    fitted = layout.n_rho if sample.estimated else layout.n_theta
    return moment_count(layout.size, sample.estimated) - fitted


class MomentResiduals:
    """K_ts = <w_t w_t' - I, w_s w_s' - I> - a_t'a_s, with a_t the part along the model."""

    def __init__(self, sample: Sample, layout: Layout, fit: Estimate) -> None:
        assert sample.rows is not None
        self._tangent = tangent = Tangent(layout, fit.theta)
        self._rows = sample.rows
        self._rescale = np.exp(-fit.eta)
        self._information = None
        if sample.estimated:
            self._information = VarianceInformation([Factor(c) for c in tangent.correlations])
        self.nobs, self.size = sample.rows.shape
        self.n_along = layout.n_packed + self.size * sample.estimated

    def parts(self, which: slice) -> tuple[Array, Array]:
        """The whitened rows w, and orthonormal coordinates a."""
        tangent, layout = self._tangent, self._tangent.layout
        scaled = self._rows[which] * self._rescale
        white = tangent.whiten(scaled)
        grams = tangent.grams(white) - tangent.copies * tangent.identities.sum(axis=0)
        along = tangent.last_takes_scale(grams) / np.sqrt(tangent.copies)
        if self._information is not None:
            scores = layout.interaction(scaled * tangent.whiten_adjoint(white))
            along = np.hstack([along, np.sqrt(2) * self._information.whiten(scores)])
        return white, along

    def kernel(self) -> Array:
        white, along = np.empty((self.nobs, self.size)), np.empty((self.nobs, self.n_along))
        for part in blocks(self.nobs, 2 * self.n_along):
            white[part], along[part] = self.parts(part)
        kernel = white @ white.T
        lengths = kernel.diagonal().copy()
        kernel *= kernel
        kernel -= lengths
        kernel -= lengths[:, None] - self.size
        kernel -= along @ along.T
        return kernel


@dataclass(frozen=True)
class KernelSums:
    """The diagonal of K and the next one; with that diagonal zeroed, ΣK, tr K² and tr K³."""

    diagonal: Array
    neighbours: Array
    total: float
    square: float
    cube: float


def sums_by_rows(residuals: MomentResiduals) -> KernelSums:
    kernel = residuals.kernel()
    diagonal = kernel.diagonal().copy()
    np.fill_diagonal(kernel, 0.0)
    square, cube = np.vdot(kernel, kernel), np.vdot(kernel, kernel.T @ kernel)
    return KernelSums(diagonal, kernel.diagonal(1).copy(), kernel.sum(), square, cube)


def sums_by_moments(residuals: MomentResiduals) -> KernelSums:
    """The same without a T x T matrix, from K = F J F' with J a diagonal of signs."""
    triangle = Triangle(residuals.size)
    signs = np.repeat([1.0, -1.0], [len(triangle), residuals.n_along])
    order, nobs = len(signs), residuals.nobs
    gram, weighted_gram = np.zeros((order, order)), np.zeros((order, order))
    total, diagonal, neighbours = np.zeros(order), np.empty(nobs), np.empty(nobs - 1)
    for part in blocks(nobs, order // 2):
        # One row more, for the pair of neighbours that straddles two blocks.
        white, along = residuals.parts(slice(part.start, part.stop + 1))
        moments = white[:, triangle.first] * white[:, triangle.second] - triangle.is_diagonal
        features = np.hstack([moments * np.sqrt(triangle.multiplicity), along])
        signed = features * signs
        neighbours[part] = row_dots(signed[1:], features[:-1])
        features = features[: part.stop - part.start]
        diagonal[part] = row_dots(signed[: len(features)], features)
        total += features.sum(axis=0)
        gram += features.T @ features
        features *= np.sqrt(np.maximum(diagonal[part], 0))[:, None]
        weighted_gram += features.T @ features
    gram *= signs
    square = np.vdot(gram, gram.T) - (diagonal**2).sum()
    cube = np.vdot(gram @ gram - 3 * weighted_gram * signs, gram.T) + 2 * (diagonal**3).sum()
    return KernelSums(diagonal, neighbours, total**2 @ signs - diagonal.sum(), square, cube)


def kernel_sums(residuals: MomentResiduals) -> KernelSums:
    nobs, size = residuals.nobs, residuals.size
    by_rows = nobs * (2 * nobs + size + residuals.n_along)
    by_moments = 5 * (size * (size + 1) // 2 + residuals.n_along) ** 2
    require_memory(
        min(by_rows, by_moments), f"The robust test on {nobs} rows of {size} columns",
        "Test on fewer rows",
    )
    return sums_by_rows(residuals) if by_rows <= by_moments else sums_by_moments(residuals)
