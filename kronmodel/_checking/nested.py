"""The likelihood ratio between two fits, where one is a special case of the other."""

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array
from .._core.gaussian.diagnostics import kurtosis_excess
from .._fitting.fit import Fit
from .._fitting.problem import Problem
from .._fitting.uncertainty import Uncertainty
from .._messages import warn

_AUTOCORRELATED = (
    "assumes independent rows, and neighbouring ones are correlated. Difference any trends, and "
    "fit with cov_type='HAC'"
)


def _levels(problem: Problem) -> list[Array]:
    """For each factor, the level of each of the user's columns."""
    grid = problem.grid
    return list(grid.restore(np.indices(grid.dims).reshape(len(grid.dims), -1)))


def _determines(coarse: Array, fine: Array) -> bool:
    return len(np.unique(coarse * (fine.max() + 1) + fine)) == coarse.max() + 1


def _require_same_data(full: Problem, restricted: Problem) -> None:
    for problem in (full, restricted):
        problem.require_unpadded("compare_lr_test")
    same = full.real.nobs == restricted.real.nobs and all(
        np.array_equal(getattr(full.panel, name), getattr(restricted.panel, name))
        for name in ("endog", "matrix")
    )
    if not same:
        raise ValueError(
            "The two fits are on different data. Fit both on the same rows and columns, in the "
            "same order."
        )


def _nests_means(full: Problem, restricted: Problem) -> bool:
    if full.real.design is None or restricted.real.design is None:
        return full.real.n_regressors == restricted.real.n_regressors
    left_over = full.real.design.regress(restricted.real.design.basis)[1]
    return bool(np.abs(left_over).max(initial=0) < 1e-8)


def _nests_variances(full: Fit, restricted: Fit) -> bool:
    if full.problem.estimated or restricted.problem.estimated:
        return full.problem.estimated
    assert full.problem.panel.variances is not None
    ratio = np.log(full.problem.panel.variances / restricted.problem.panel.variances)
    if full.options.unit_diagonal:
        return restricted.options.unit_diagonal and bool(np.abs(ratio).max() < 1e-10)
    return bool(
        np.abs(full.problem.layout.interaction(full.problem.grid.place(ratio))).max() < 1e-10
    )


def _why_not_nested(full: Fit, restricted: Fit) -> str | None:
    coarse = _levels(full.problem)
    if not all(any(_determines(c, fine) for c in coarse) for fine in _levels(restricted.problem)):
        return (
            f"the factors {restricted.problem.grid.dims} are no split of the factors "
            f"{full.problem.grid.dims}"
        )
    if not _nests_variances(full, restricted):
        return "its variances are not a special case of this fit's"
    if not _nests_means(full.problem, restricted.problem):
        return "its regressors are not among this fit's"
    return "both are the same model" if full.df_model <= restricted.df_model else None


def _heavy_tailed(fit: Fit, df: int) -> bool:
    """Whether the kurtosis of the whitened rows is enough to shift the test."""
    sample = fit.problem.real
    if sample.rows is None:
        return False
    excess, score = kurtosis_excess(fit.matrix.whiten(fit.problem.resid("")))
    return bool(score > 3 and excess * np.sqrt(df / 2) > 0.2)


def compare_lr(larger: Uncertainty, smaller: Uncertainty) -> tuple[float, float, int]:
    full, restricted = larger.fit, smaller.fit
    _require_same_data(full.problem, restricted.problem)
    for fit in (full, restricted):
        if not fit.is_maximum:
            raise ValueError(
                f"A likelihood ratio needs maxima, and method={fit.options.method!r} gives none "
                "here. Fit both models with method='ml'."
            )
        fit.warn_unless_sound()
    if reason := _why_not_nested(full, restricted):
        advice = "Compare their bic instead."
        if _why_not_nested(restricted, full) is None:
            advice = "Call compare_lr_test on the larger model, and pass the smaller."
        raise ValueError(f"The restricted fit is not nested in this one: {reason}. {advice}")

    df, sample = full.df_model - restricted.df_model, full.problem.real
    largest = max(full.problem.grid.dims)
    # The statistic's mean exceeds df by about this many standard deviations.
    shift = (
        np.sqrt(df / 2) * (sample.n_regressors + largest**2 / (3 * sample.real.size)) / sample.nobs
    )
    independent = larger.cov_type.independent and smaller.cov_type.independent
    for applies, fault in (
        (not independent, "assumes independent rows and ignores cov_type"),
        (independent and larger.findings.autocorrelation, _AUTOCORRELATED),
        (shift > 0.2, f"rejects too often with {df} restrictions and only {sample.nobs} rows"),
        (
            _heavy_tailed(full, df),
            "assumes normal rows from the larger model, and these have heavier tails",
        ),
    ):
        if applies:
            warn(
                f"The likelihood ratio {fault}. Use overid_test() on the smaller model, or "
                "wald_test().",
                ValueWarning,
            )
    statistic = max(2 * (full.llf - restricted.llf), 0.0)
    return statistic, float(stats.chi2.sf(statistic, df)), df
