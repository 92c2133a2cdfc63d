"""A specification test that needs neither normal rows nor more rows than columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from ..algebra.arrays import TINY, Array, blocks, row_dots
from ..gaussian.sample import MeanDesign, Sample
from ..inference.dependence import (
    Dependence,
    effective_count,
    membership,
    paired_squares,
    regressor_inflation,
    usual_lags,
)
from ..limits import fits_in_memory, require_memory
from .kernel import KernelSums, MomentResiduals
from .mean_effect import Links, MeanEffect
from .serial import chosen_lags, serial_score

#: With fewer independent units, too few pairs are left to estimate a variance and a skewness.
MIN_UNITS = 8
#: The check for serial dependence reads this many rows.
CHECKED_ROWS = 1000
#: A smaller or negative skewness is taken as none: ν is then so large that the law is normal.
_LEAST_SKEWNESS = 1e-4
#: Clusters are weighted where G* is below this share of G.
_UNEQUAL = 0.8
#: Where regressors take this share of the rows, their links are worth a T x T matrix.
_MANY_REGRESSORS = 0.05


@dataclass(frozen=True)
class RobustStatistic:
    """z, the degrees of freedom ν of its reference, and a z score for dependence past `lags`."""

    z: float
    degrees: float
    lags: int = 0
    serial: float = 0.0

    @property
    def law(self) -> str:
        is_normal = self.degrees >= 1e5
        return "N(0, 1), upper tail" if is_normal else f"standardised chi2({self.degrees:.1f})"

    @property
    def pvalue(self) -> float:
        return float(stats.chi2.sf(self.degrees + self.z * np.sqrt(2 * self.degrees), self.degrees))


def standardised(sums: KernelSums, centre: float, inflation: float) -> RobustStatistic:
    variance = 2 * sums.square
    skewness = max(8 * sums.cube / variance**1.5, _LEAST_SKEWNESS)
    return RobustStatistic((sums.total - centre) / (inflation * variance**0.5), 8 / skewness**2)


def require_units(units: Array | None, nobs: int, dof: int) -> int:
    """Their number."""
    count = nobs if units is None else int(units.max()) + 1
    if min(count, dof) < MIN_UNITS:
        raise ValueError(
            f"The robust test needs at least {MIN_UNITS} independent rows, clusters or blocks of "
            f"2 * maxlags rows, and there are {min(count, dof)}. Use more rows, or for "
            "normal rows kind='chi2' or 'lr' with bootstrap=."
        )
    return count


def first_lags(dependence: Dependence, nobs: int) -> int:
    """Those that were asked for, or under default HAC those from which `chosen_lags` starts."""
    return usual_lags(nobs) if dependence.cosines else len(dependence.lag_weights)


def units_of(groups: Array | None, lags: int, nobs: int) -> tuple[Array | None, int]:
    """Each row's unit (None: itself), and how many neighbouring units it may depend on."""
    if lags:
        count = max(nobs // (2 * lags), 1)
        return np.arange(nobs) * count // nobs, 1
    return groups, 0


def _balanced(sample: Sample, groups: Array) -> Sample:
    """The weighted least squares residuals in which every cluster counts alike.

    Otherwise the largest clusters decide the mean, and leave their own in all other residuals.
    """
    assert sample.rows is not None and sample.design is not None
    roots = np.bincount(groups)[groups, None] ** -0.5
    design = MeanDesign(sample.design.basis * roots)
    resid = design.regress(sample.rows * roots)[1]
    return Sample.from_resid(resid, design, None if sample.estimated else np.ones(resid.shape[1]))


def _by_rows(residuals: MomentResiduals, units: int | None, linked: bool, preferred: bool) -> bool:
    """Whether the T x T kernel is `preferred`, or takes less memory than sums over n² features."""
    nobs, size, order = residuals.nobs, residuals.size, residuals.n_features
    # The arrays alive at the peak of each path; 5e7 numbers are the blocks of features.
    by_rows = nobs * ((5.0 + 3 * linked) * nobs + size + residuals.n_along)
    by_features = 12.0 * order**2 if units is None else 3 * units * (units + order) + 5e7
    require_memory(
        min(by_rows, by_features) + 5 * min(nobs, CHECKED_ROWS) ** 2,
        f"The robust test on {nobs} rows of {size} columns",
        "Test on fewer rows",
    )
    return by_rows <= by_features or (preferred and fits_in_memory(2 * by_rows))


def robust_statistic(
    sample: Sample,
    residuals_of: Callable[[Sample], MomentResiduals],
    n_restrictions: int,
    dependence: Dependence,
    small_sample: bool,
) -> RobustStatistic:
    """The sum of K over pairs of independent rows, standardised.

    K is that of `MomentResiduals`, summed within units, with zeros for units that may be dependent:

        z = (ΣK - centre) / √V,   V = 2 tr K²,   ν = V³ / (8 (tr K³)²),

    so that (χ²(ν) - ν) / √(2ν) has the skewness of z. Estimating the mean adds m_ts of
    `MeanEffect` to w_t'w_s, and so share · m_ts (2 w_t'w_s - m_ts) to K_ts, where `share` is the
    part of the n² / 2 moments that the model restricts. That is taken out of K, or without a
    T x T matrix out of its sum. `centre` puts back what was only noise in m.

    With `small_sample`, unequal clusters are `_balanced`, rows that the regressors tie count as
    dependent, and √V grows by `regressor_inflation`. Cosine HAC lets the data choose the lags.
    """
    groups = dependence.groups
    if small_sample and groups is not None:
        sizes = np.bincount(groups)
        if effective_count(sizes) < _UNEQUAL * len(sizes):
            sample = _balanced(sample, groups)
    assert sample.design is not None
    residuals, basis = residuals_of(sample), sample.design.basis
    nobs, size = sample.nobs, residuals.size
    lags = first_lags(dependence, nobs)
    units = units_of(groups, lags, nobs)[0]
    count = require_units(units, nobs, sample.dof)
    linked = small_sample and sample.n_regressors > 1
    preferred = linked and sample.n_regressors > _MANY_REGRESSORS * nobs
    by_rows = _by_rows(residuals, None if units is None else count, linked, preferred)
    kernel, gram = residuals.kernel(nobs if by_rows else min(nobs, CHECKED_ROWS))
    links = Links(basis[: len(kernel)]) if linked else None

    checked = [kernel, residuals.volatility_kernel(min(nobs, CHECKED_ROWS))]
    ignored = links.near if links else None
    if dependence.cosines:
        lags = chosen_lags(checked, lags, nobs // (2 * MIN_UNITS), ignored)
    serial = serial_score(checked, lags, ignored)
    units, reach = units_of(groups, lags, nobs)

    share = 2 * n_restrictions / size**2
    if by_rows:
        sums, centre = _sums_by_rows(kernel, gram, basis, size, share, units, reach, links)
    else:
        sums, centre = _sums_by_features(residuals, basis, share, units, reach, linked)
    inflation = regressor_inflation(basis, Dependence(groups=units)) if linked else 1.0
    return replace(standardised(sums, centre, inflation), lags=lags, serial=serial)


def sums_between_units(kernel: Array, reach: int) -> KernelSums:
    for lag in range(reach + 1):
        np.fill_diagonal(kernel[lag:], 0.0)
        np.fill_diagonal(kernel[:, lag:], 0.0)
    return KernelSums.of(kernel)


def _sums_by_rows(
    kernel: Array,
    gram: Array,
    basis: Array,
    size: int,
    share: float,
    units: Array | None,
    reach: int,
    links: Links | None,
) -> tuple[KernelSums, float]:
    """The sums of K and their centre, from the T x T `kernel`, which is overwritten."""
    effect = MeanEffect(basis, gram.diagonal().copy(), size)
    centre = -share * effect.noise
    if basis.shape[1]:
        own = np.arange(len(basis)) if units is None else units
        left_out = np.abs(own[:, None] - own) <= reach
        if links:
            left_out |= links.tied
            kernel[links.tied] = 0
            centre *= links.share(left_out)
        # Dependence changes the variance of the mean, so the effect is scaled to fit.
        mean = effect.off_diagonal()
        mean[left_out] = 0
        # What is left of m may be rounding alone, which must not be scaled up.
        mean *= np.vdot(mean, gram) / max(float(np.vdot(mean, mean)), 1e-12)
        kernel -= share * mean * (2 * gram - mean)
    if units is not None:
        members = membership(units)
        kernel = members @ (members @ kernel).T
    return sums_between_units(kernel, reach), centre


def _sums_by_features(
    residuals: MomentResiduals,
    basis: Array,
    share: float,
    units: Array | None,
    reach: int,
    linked: bool,
) -> tuple[KernelSums, float]:
    """The same without a T x T matrix."""
    nobs, size, order = residuals.nobs, residuals.size, residuals.n_features
    whitened = (residuals.white(part) for part in blocks(nobs, size))
    effect = MeanEffect(basis, np.concatenate([row_dots(w, w) for w in whitened]), size)
    centre = share * (effect.square - effect.noise)
    if units is None:
        return residuals.sums_by_features(), centre
    if linked:
        total = nobs - basis.shape[1]
        within, alone = (paired_squares(basis, Dependence(groups=g)) for g in (units, None))
        centre *= (total - within) / (total - alone + TINY)
    members = membership(units)
    summed = np.zeros((members.shape[0], order))
    for part in blocks(nobs, order):
        present = np.unique(units[part])
        summed[present] += members[:, part].tocsr()[present] @ residuals.features(part)
    return sums_between_units((summed * residuals.signs) @ summed.T, reach), centre
