"""The ranges in which the tests of the structure hold, and what to say outside them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from .._core.algebra.arrays import TINY, Array
from .._core.estimation.weights import moment_count
from .._core.gaussian.sample import Sample
from .._core.misfit import classical
from .._core.misfit.diagnostics import shifts_a_test
from .._core.misfit.robust import RobustStatistic
from .._fitting.families import largest_free_factor
from .._fitting.uncertainty import Uncertainty
from .._input.alignment import labels_at
from .._report.notes import dominance_doubts, order_doubts

#: A row dominates from this share of the squared residuals, if that is this many times the mean.
_DOMINANT_SHARE, _DOMINANT_TIMES = 0.12, 6


def _scale_with_holes(distances: Array, sizes: Array) -> float:
    """The z score of the correlation between a row's number of cells and its length's rank."""
    ranks, sizes = stats.chi2.cdf(distances, sizes), sizes - sizes.mean()
    return float(sizes @ ranks / (np.linalg.norm(sizes) * ranks.std() + TINY))


def robust_notes(uncertainty: Uncertainty, found: RobustStatistic, bootstrap: int) -> Iterator[str]:
    cov_type, problem = uncertainty.cov_type, uncertainty.ordered.shared_mean.problem
    layout, nobs = problem.layout, problem.panel.nobs
    # Sorting puts like rows together, and changes no sum over all pairs.
    dependent = found.serial > 3.5 and problem.sorting_column is None
    dependent |= cov_type.independent and bool(uncertainty.findings.autocorrelation)
    yield from dominance_doubts(cov_type)
    yield from order_doubts(uncertainty)
    if dependent and cov_type.independent:
        yield (
            "Neighbouring rows look dependent, in level or volatility, which makes the robust "
            "test reject too often. Fit with cov_type='HAC' or 'cluster', which the test follows."
        )
    elif dependent and cov_type.name == "HAC":
        yield (
            f"Rows more than {found.lags} apart look dependent, which makes the robust test reject "
            "too often. Raise maxlags, or divide each column by its fitted volatility."
        )
    distances = uncertainty.ordered.residuals.distances
    shares = distances / distances.sum()
    if shares.max() > max(_DOMINANT_SHARE, _DOMINANT_TIMES / nobs):
        yield (
            f"Row {labels_at(problem.panel.index, shares == shares.max())} alone holds "
            f"{shares.max():.0%} of the squared whitened residuals, which makes the robust test "
            "reject too often. Check that row, and test without it too."
        )
    if problem.panel.n_missing and uncertainty.fit.problem.mean.count > 0.15 * nobs * layout.size:
        yield (
            f"With missing cells and so many regressors for {nobs} rows, the robust test may "
            "reject too often. Pass bootstrap=199, or test on complete rows."
        )
    if (
        problem.panel.n_missing
        and abs(_scale_with_holes(distances, problem.mean.cells.seen.sizes)) > 3.5
    ):
        yield (
            "Rows with more missing cells are on another scale than the rest, as when columns "
            "start late and volatility changes, which makes the robust test reject too often. "
            "Divide the rows by their volatility, or test the complete rows or columns."
        )
    largest = largest_free_factor(problem)
    if not bootstrap and largest**2 / (nobs * layout.size) > 0.1:
        yield (
            f"With a factor of size {largest} and only {nobs} rows, the robust test "
            "rejects too often. Pass bootstrap=199."
        )


def _too_large(moments: str | None, sample: Sample, df: int, excess: float) -> bool:
    """Whether n is past the range in which the test held its size in the manual's study."""
    size, nobs = sample.moments.size, sample.nobs
    if moments == "sample":
        # Heavy tails make the sample's fourth moments noisier.
        return moment_count(size, sample.estimated) ** 2 * (1 + 4 * excess) / nobs > 0.75
    if moments == "gaussian":
        return size**2 / nobs > 0.25
    # The mean of the likelihood ratio exceeds df by this many standard deviations.
    return np.sqrt(df / 2) * (sample.n_regressors + size / 3) / nobs > 0.15


def classical_notes(
    kind: str, moments: str | None, uncertainty: Uncertainty, df: int, bootstrap: int
) -> Iterator[str]:
    sample = uncertainty.fit.residuals.sample
    if not uncertainty.cov_type.independent:
        yield (
            f"kind={kind!r} assumes independent rows and ignores cov_type. Use kind='robust', "
            "which follows it."
        )
    elif uncertainty.findings.autocorrelation:
        yield (
            f"kind={kind!r} assumes independent rows, and neighbouring ones are correlated. Fit "
            "with cov_type='HAC', and use kind='robust'."
        )
    fit, panel = uncertainty.fit, uncertainty.fit.problem.panel
    if fit.solution.singular and not bootstrap:
        yield "A component is singular, where χ² rejects too often. Pass bootstrap=199."
    excess, score = fit.kurtosis_excess()
    if sample.rows is not None and not panel.n_missing and fit.law.is_normal:
        excess, score = classical.mardia_kurtosis(sample)
    excess = excess if score > 3 else 0.0
    # Two columns are seen together in fewer rows than there are.
    together = (1 - panel.n_missing / (panel.nobs * panel.size)) ** 3
    too_large = _too_large(moments, replace(sample, nobs=round(sample.nobs * together)), df, excess)
    if too_large and not bootstrap:
        way_out = "kind='robust'" if sample.rows is not None else "bootstrap=999"
        yield (
            f"At n = {sample.moments.size} and T = {sample.nobs}, kind={kind!r} rejects a true "
            f"model too often. Use {way_out}."
        )
    elif not bootstrap and kind == "diagonal" and df < 10:
        yield f"With only {df} restrictions the normal limit is poor. Use kind='chi2'."
    assumes_normal = moments != "sample" or (bootstrap and too_large)
    if assumes_normal and shifts_a_test(excess, score, df):
        yield (
            "This p-value assumes normal rows, and these have heavier tails (Mardia's z is "
            f"{score:.1f}), so it is too small. Use kind='robust', or fit with "
            "dist='t'."
        )
