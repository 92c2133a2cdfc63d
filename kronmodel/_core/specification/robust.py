"""A specification test that needs neither normal rows nor more rows than columns."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats

from ..algebra.arrays import Array, blocks, row_dots
from ..algebra.layout import Layout
from ..errors.covariance import Dependence
from ..estimation.estimators import Estimate
from ..estimation.weights import moment_count
from ..gaussian.sample import Sample
from ..limits import require_memory
from .kernel import KernelSums, MomentResiduals

#: With fewer independent units, too few pairs are left to estimate a variance and a skewness.
MIN_UNITS = 8
#: The check for serial dependence reads this many lags past those allowed, in this many rows.
_CHECKED_LAGS = 10
_CHECKED_ROWS = 1000
#: A smaller or negative skewness is taken as none: ν is then so large that the law is normal.
_LEAST_SKEWNESS = 1e-4
#: The most steps of conjugate gradients, and the squared relative residual that ends them.
_SOLVER_STEPS, _SOLVED = 200, 1e-20


def restrictions(sample: Sample, layout: Layout) -> int:
    """How many parameters the unrestricted matrix has beyond the model's."""
    fitted = layout.n_rho if sample.estimated else layout.n_theta
    return moment_count(layout.size, sample.estimated) - fitted


@dataclass(frozen=True)
class RobustStatistic:
    """z, the degrees of freedom ν of its reference, and a z score for serial dependence."""

    z: float
    nu: float
    units: int
    serial: float

    @property
    def pvalue(self) -> float:
        return float(stats.chi2.sf(self.nu + self.z * np.sqrt(2 * self.nu), self.nu))


class _MeanEffect:
    """The inner products m_ts that estimating the mean leaves between different rows.

    With M the residual maker, m = M diag(s) M, where s makes diag(m) the rows' squared lengths.
    """

    def __init__(self, basis: Array, lengths: Array, size: int) -> None:
        nobs, n_regressors = basis.shape
        leverage = row_dots(basis, basis)

        def diagonal_of(s: Array) -> Array:
            return (1 - 2 * leverage) * s + row_dots(basis @ ((basis.T * s) @ basis), basis)

        # Conjugate gradients, which also serve where a dummy makes the system singular.
        s, gap, direction = np.zeros(nobs), lengths, lengths
        for _ in range(_SOLVER_STEPS):
            image = diagonal_of(direction)
            step = gap @ gap / (direction @ image)
            s, old, gap = s + step * direction, gap, gap - step * image
            if gap @ gap < _SOLVED * (lengths @ lengths):
                break
            direction = gap + gap @ gap / (old @ old) * direction
        self._basis = basis
        self._loadings = basis @ ((basis.T * s) @ basis) / 2 - s[:, None] * basis
        #: Σ m_ts² over t ≠ s, and the part of it that is noise in the lengths of normal rows.
        self.square = float((s - lengths) @ lengths)
        inflation = (nobs / (nobs - n_regressors)) ** 2
        self.noise = 2 * size * inflation * float(nobs - ((1 - leverage) ** 2).sum())

    def off_diagonal(self) -> Array:
        return np.hstack([self._basis, self._loadings]) @ np.hstack([self._loadings, self._basis]).T


def _units(dependence: Dependence, nobs: int) -> tuple[Array | None, int]:
    """Each row's unit (None: itself), and how many neighbouring units it may depend on."""
    if dependence.lag_weights:
        count = max(nobs // (2 * len(dependence.lag_weights)), 1)
        return np.arange(nobs) * count // nobs, 1
    return dependence.groups, 0


def _serial_score(kernel: Array, allowed: int) -> float:
    """How far K between near rows exceeds K between all rows, past the `allowed` lags.

    It is Σv / √(Σv²) for v = K_t,t+h - mean K, the larger of that at the first lag and at all.
    """
    nobs = len(kernel)
    mean = (kernel.sum() - kernel.trace()) / (nobs * (nobs - 1))
    lags = range(allowed + 1, min(3 * allowed + _CHECKED_LAGS, nobs // 4) + 1)
    near = [kernel.diagonal(lag) - mean for lag in lags]
    if not near or not near[0].any():
        return 0.0
    return max(float(v.sum() / np.sqrt(v @ v)) for v in (near[0], np.concatenate(near)))


def _by_rows(residuals: MomentResiduals, units: int | None) -> bool:
    """Whether the T x T kernel takes less memory than sums over the n² features."""
    nobs, size, order = residuals.nobs, residuals.size, residuals.n_features
    # The arrays alive at the peak of each path; 5e7 numbers are the blocks of features.
    by_rows = nobs * (5.0 * nobs + size + residuals.n_along)
    by_features = 12.0 * order**2 if units is None else 3 * units * (units + order) + 5e7
    require_memory(
        min(by_rows, by_features),
        f"The robust test on {nobs} rows of {size} columns",
        "Test on fewer rows",
    )
    return by_rows <= by_features


def robust_statistic(
    sample: Sample, layout: Layout, fit: Estimate, dependence: Dependence
) -> RobustStatistic:
    """The sum of K over pairs of independent rows, standardised. `fit` is the joint maximum.

    K is that of `MomentResiduals`, summed within units, with zeros for units that may be dependent:

        z = (ΣK - centre) / √V,   V = 2 tr K²,   ν = V³ / (8 (tr K³)²),

    so that (χ²(ν) - ν) / √(2ν) has the skewness of z. Estimating the mean adds m_ts of
    `_MeanEffect` to w_t'w_s, and so share · m_ts (2 w_t'w_s - m_ts) to K_ts, where `share` is the
    part of the n² / 2 moments that the model restricts. That is taken out of K, or without a
    T x T matrix out of its sum. `centre` puts back what was only noise in m.
    """
    assert sample.design is not None
    residuals = MomentResiduals(sample, layout, fit)
    nobs, size, order = sample.nobs, layout.size, residuals.n_features
    units, reach = _units(dependence, nobs)
    count = nobs if units is None else int(units.max()) + 1
    if min(count, sample.dof) < MIN_UNITS:
        raise ValueError(
            f"The robust test needs at least {MIN_UNITS} independent rows, clusters or blocks of "
            f"2 * maxlags rows, and there are {min(count, sample.dof)}. Use more rows, or for "
            "normal rows kind='chi2' or 'lr' with bootstrap=."
        )
    by_rows = _by_rows(residuals, None if units is None else count)
    share = 2 * restrictions(sample, layout) / size**2
    kernel, gram = residuals.kernel(nobs if by_rows else min(nobs, _CHECKED_ROWS))
    volatility = residuals.volatility_kernel(min(nobs, _CHECKED_ROWS))
    serial = max(_serial_score(k, len(dependence.lag_weights)) for k in (kernel, volatility))
    if units is not None:
        members = sparse.csc_matrix((np.ones(nobs), (units, np.arange(nobs))))

    if by_rows:
        effect = _MeanEffect(sample.design.basis, gram.diagonal().copy(), size)
        if sample.n_regressors:
            # Dependence changes the variance of the mean, so the effect is scaled to fit.
            mean = effect.off_diagonal()
            own = np.arange(nobs) if units is None else units
            mean[np.abs(own[:, None] - own) <= reach] = 0
            mean *= np.vdot(mean, gram) / (np.vdot(mean, mean) or 1.0)
            kernel -= share * mean * (2 * gram - mean)
        centre = -share * effect.noise
        if units is not None:
            kernel = members @ (members @ kernel).T
    else:
        whitened = (residuals.white(part) for part in blocks(nobs, size))
        lengths = np.concatenate([row_dots(white, white) for white in whitened])
        effect = _MeanEffect(sample.design.basis, lengths, size)
        centre = share * (effect.square - effect.noise)
        if units is not None:
            summed = np.zeros((count, order))
            for part in blocks(nobs, order):
                present = np.unique(units[part])
                summed[present] += members[:, part].tocsr()[present] @ residuals.features(part)
            kernel = (summed * residuals.signs) @ summed.T

    if units is None and not by_rows:
        sums = residuals.sums_by_features()
    else:
        for lag in range(reach + 1):
            np.fill_diagonal(kernel[lag:], 0.0)
            np.fill_diagonal(kernel[:, lag:], 0.0)
        sums = KernelSums.of(kernel)
    variance = 2 * sums.square
    skewness = max(8 * sums.cube / variance**1.5, _LEAST_SKEWNESS)
    return RobustStatistic((sums.total - centre) / variance**0.5, 8 / skewness**2, count, serial)
