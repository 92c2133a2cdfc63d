"""The statistics that test the Kronecker structure, and their Gaussian bootstrap."""

from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import Array, row_dots
from ..algebra.definite import Singular, upper_root
from ..algebra.layout import Layout, layout_of
from ..estimation.estimators import Estimate, Options, estimate
from ..estimation.weights import optimal_projection
from ..gaussian.draw import draw
from ..gaussian.matrix import KroneckerMatrix
from ..gaussian.sample import MeanDesign, Sample
from ..inference.dependence import Dependence
from ..limits import require_memory
from .robust import plain_robust_statistic


def _saturated(sample: Sample, logdet: float) -> float:
    size = sample.real.size
    logdet += float(np.log(sample.variances[:size]).sum())
    return -sample.nobs * (logdet + size * (1 + np.log(2 * np.pi))) / 2


def diagonal_loglike(sample: Sample) -> float:
    """The maximum for uncorrelated variables with free variances."""
    return _saturated(sample, float(np.log(sample.real.diagonal).sum()))


def unrestricted_loglike(sample: Sample) -> float:
    size = sample.real.size
    if sample.dof < size:
        raise ValueError(
            f"The unrestricted matrix of {size} columns is singular with only {sample.nobs} rows, "
            "so its likelihood has no maximum. Use the robust test."
        )
    require_memory(4 * size**2, f"The unrestricted {size} x {size} matrix", "Use the robust test")
    if (root := upper_root(sample.real.matrix, 1e-13)) is None:
        raise Singular(
            "The unrestricted matrix is singular, so its likelihood has no maximum.",
            "Use the robust test.",
        )
    return _saturated(sample, 2 * float(np.log(root.diagonal()).sum()))


def likelihood_ratio(sample: Sample, layout: Layout, fit: Estimate) -> float:
    return max(2 * (unrestricted_loglike(sample) - fit.matrix(sample, layout).loglike(sample)), 0.0)


def minimum_chi2(sample: Sample, layout: Layout, moments: str) -> float:
    """The paper's T g'Ŝ⁻¹g at the optimally weighted estimate."""
    if sample.dof < layout.size:
        raise ValueError(
            f"The sample matrix of {layout.size} columns is singular with only {sample.nobs} "
            "rows, so it has no logarithm. Use the robust test."
        )
    projection = optimal_projection(sample, layout, moments)
    return sample.nobs * projection.distance(sample.moments.spectrum.log)


def excess_kurtosis(sample: Sample) -> tuple[float, float]:
    """Mardia's kurtosis over its mean for normal rows, less 1; and that number's z score."""
    assert sample.rows is not None and sample.design is not None
    nobs, size = sample.rows.shape
    white = np.linalg.qr(sample.rows)[0]
    share = (1 - row_dots(sample.design.basis, sample.design.basis)) ** 2
    expected = np.sum(share) * size * (size + 2) / (sample.dof * (sample.dof + 2))
    excess = float((row_dots(white, white) ** 2).sum() / expected - 1)
    return excess, excess * np.sqrt(nobs * size * (size + 2) / 8)


@dataclass(frozen=True)
class Replication:
    """One statistic on a normal sample from `matrix`; larger is stronger evidence.

    Residuals do not depend on the true mean, so none is added. Where a statistic needs no rows,
    their moment matrix is drawn directly.
    """

    kind: str
    moments: str | None
    dependence: Dependence
    small_sample: bool
    matrix: KroneckerMatrix
    dims: tuple[int, ...]
    known: Array | None
    design: MeanDesign | None
    nobs: int
    n_regressors: int

    def _sample(self, rng: np.random.Generator) -> Sample:
        if self.design is not None:
            resid = self.design.regress(draw(self.matrix, self.nobs, rng))[1]
            return Sample.from_resid(resid, self.design, self.known)
        size = self.matrix.size
        bartlett = np.triu(rng.standard_normal((size, size)), 1)
        degrees = self.nobs - self.n_regressors - np.arange(size)
        np.fill_diagonal(bartlett, np.sqrt(rng.chisquare(degrees)))
        root = self.matrix.colour(bartlett)
        return Sample.from_matrix(
            root.T @ root / self.nobs, self.nobs, self.n_regressors, self.known
        )

    def __call__(self, seed: np.random.SeedSequence) -> float | None:
        """None if the statistic cannot be computed on this sample."""
        sample, layout = self._sample(np.random.default_rng(seed)), layout_of(self.dims)
        try:
            if self.moments is not None:
                return minimum_chi2(sample, layout, self.moments)
            fit = estimate(sample, layout, Options())
            if self.kind == "lr":
                return likelihood_ratio(sample, layout, fit)
            return plain_robust_statistic(sample, layout, fit, self.dependence, self.small_sample).z
        except ValueError:
            return None
