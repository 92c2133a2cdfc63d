"""The paper's statistic, and the likelihoods that a fit is set against."""

import numpy as np

from ..algebra.arrays import row_dots
from ..algebra.definite import Singular, upper_root
from ..algebra.layout import Layout
from ..estimation.weights import optimal_projection
from ..gaussian.sample import Sample
from ..limits import require_memory


def _saturated(sample: Sample, logdet: float) -> float:
    size = sample.real.size
    logdet += float(np.log(sample.variances[:size]).sum())
    return -sample.nobs * (logdet + size * (1 + np.log(2 * np.pi))) / 2


def diagonal_loglike(sample: Sample) -> float:
    """The maximum for uncorrelated variables with free variances."""
    return _saturated(sample, float(np.log(sample.real.diagonal).sum()))


def unrestricted_loglike(sample: Sample) -> float:
    size = sample.real.size
    require_memory(4 * size**2, f"The unrestricted {size} x {size} matrix", "Use the robust test")
    if (root := upper_root(sample.real.matrix, 1e-13)) is None:
        raise Singular(
            "The unrestricted matrix is singular, so its likelihood has no maximum.",
            "Use the robust test.",
        )
    return _saturated(sample, 2 * float(np.log(root.diagonal()).sum()))


def minimum_chi2(sample: Sample, layout: Layout, moments: str) -> float:
    """The paper's T g'Ŝ⁻¹g at the optimally weighted estimate."""
    if sample.dof < layout.size:
        raise ValueError(
            f"The sample matrix of {layout.size} columns is singular with only {sample.nobs} "
            "rows, so it has no logarithm. Use the robust test."
        )
    projection = optimal_projection(sample, layout, moments)
    return sample.nobs * projection.distance(sample.moments.spectrum.log)


def mardia_kurtosis(sample: Sample) -> tuple[float, float]:
    """Mardia's kurtosis over its mean for normal rows, less 1; and that number's z score."""
    assert sample.rows is not None and sample.design is not None
    nobs, size = sample.rows.shape
    white = np.linalg.qr(sample.rows)[0]
    share = (1 - row_dots(sample.design.basis, sample.design.basis)) ** 2
    expected = np.sum(share) * size * (size + 2) / (sample.dof * (sample.dof + 2))
    excess = float((row_dots(white, white) ** 2).sum() / expected - 1)
    return excess, excess * np.sqrt(nobs * size * (size + 2) / 8)
