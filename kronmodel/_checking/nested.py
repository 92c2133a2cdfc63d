"""The likelihood ratio between two fits, where one is a special case of the other."""

from typing import Any

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array, triangle_of
from .._core.gaussian.sample import MeanDesign
from .._core.inference.chi_bar import chi_bar_sf
from .._core.misfit.diagnostics import shifts_a_test
from .._core.patterns import PATTERNS, Pattern
from .._fitting.families import largest_free_factor, patterns_of, summands_of
from .._fitting.fit import Fit
from .._fitting.problem import Problem
from .._fitting.uncertainty import Uncertainty
from .._input.alignment import positions_of
from .._input.cells import Cells
from .._messages import warn
from .nested_sums import Boundary, boundary_of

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


def order_of(wanted: Any, given: Any) -> Array | None:
    """Where the `wanted` labels stand among those `given`, if that is another order of them."""
    if wanted is None or given is None or not given.is_unique or wanted.equals(given):
        return None
    positions = positions_of(wanted, given, "the data")
    return positions if (positions >= 0).all() else None


def _same_values(first: Problem, second: Problem, any_order: bool) -> bool:
    one, other = first.panel, second.panel
    if (one.nobs, one.size, one.cells is None) != (other.nobs, other.size, other.cells is None):
        return False
    labels = (one.columns, other.columns) if other.cells is None else (one.index, other.index)
    rows, columns = (
        order_of(*own) if any_order else None for own in (labels, (one.columns, other.columns))
    )
    wanted, given = (own.cells or Cells.of(own.matrix) for own in (one, other))  # type: ignore[arg-type]
    given = (given if rows is None else given.take(rows)).permuted(columns)
    pairs = (wanted.seen.places, given.seen.places), (wanted.values, given.values)
    return all(np.array_equal(*pair) for pair in pairs)  # type: ignore[arg-type]


def _nests_means(full: Problem, restricted: Problem) -> bool:
    if full.panel.cells is None:
        return full.dof == restricted.dof
    larger, smaller = full.mean.design, restricted.mean.design
    if not (full.mean.is_least_squares and restricted.mean.is_least_squares):
        larger, smaller = MeanDesign(full.mean.by_cell()), MeanDesign(restricted.mean.by_cell())
    return bool(np.abs(larger.regress(smaller.basis)[1]).max(initial=0) < 1e-8)


def require_same_data(first: Fit, second: Fit, any_order: bool) -> None:
    one, other = first.problem, second.problem
    one.require_data()
    other.require_data()
    if not _same_values(one, other, any_order):
        raise ValueError(
            "The two fits are on different data. Fit both on the same rows and columns"
            + ("." if any_order else ", in the same order.")
        )


def require_comparable(first: Fit, second: Fit, any_order: bool = False) -> None:
    """Refuse two fits whose likelihoods are not of the same thing."""
    require_same_data(first, second, any_order)
    one, other = first.problem, second.problem
    if one.restricted or other.restricted:
        same = (
            one.restricted == other.restricted
            and _nests_means(one, other)
            and _nests_means(other, one)
        )
        # The restricted likelihood also depends on how the regressors are coded.
        volumes = (np.linalg.slogdet(triangle_of(own.mean.by_cell()))[1] for own in (one, other))
        if not same or not np.isclose(*volumes):
            way_out = "Code and scale them alike, or fit" if same else "Fit"
            raise ValueError(
                "REML likelihoods are comparable only with each other, and for the same "
                f"regressors. {way_out} both with reml=False, or use km.compare(ic='cv')."
            )


def _is_same_factor(levels: Array, others: Array, pattern: Pattern) -> bool:
    """The order of the levels matters only to some patterns."""
    if pattern.name == "exchangeable":
        return _determines(levels, others) and _determines(others, levels)
    is_reversed = pattern.ordered and np.array_equal(levels.max() - levels, others)
    return np.array_equal(levels, others) or is_reversed


def _why_not_patterns(full: Fit, restricted: Fit) -> str | None:
    """Each factor of the larger model must be free, or hold one factor with a narrower pattern."""
    finer = [
        (own, p)
        for own, p in zip(_levels(restricted.problem), patterns_of(restricted.problem), strict=True)
        if p.size > 1
    ]
    for levels, pattern in zip(_levels(full.problem), patterns_of(full.problem), strict=True):
        if pattern.name == "free" or pattern.size == 1:
            continue
        inner = [p for own, p in finer if _determines(levels, own)]
        if all(p.name == "identity" for p in inner):
            inner = [PATTERNS["identity"](pattern.size)]
        elif not any(_is_same_factor(own, levels, p) for own, p in finer):
            return f"it splits or reorders a factor that has the pattern {pattern.name!r}"
        if not inner[0].is_within(pattern):
            return (
                f"the pattern {inner[0].name!r} is no special case of {pattern.name!r}, or lies on "
                "its boundary, where χ² fails"
            )
    return None


def _nests_variances(full: Fit, restricted: Fit) -> bool:
    if full.problem.estimated or restricted.problem.estimated:
        return full.problem.estimated
    assert full.problem.panel.variances is not None
    ratio = np.log(full.problem.panel.variances / restricted.problem.panel.variances)
    if full.options.unit_diagonal:
        return restricted.options.unit_diagonal and bool(np.abs(ratio).max() < 1e-10)
    # Only a factor whose levels have variances of their own can take up their part of the ratio.
    rest = ratio - ratio.mean()
    for levels, *patterns in zip(_levels(full.problem), *summands_of(full.problem), strict=True):
        if all(own.own_variances and not own.is_singular for own in patterns):
            rest = rest - (np.bincount(levels, rest) / np.bincount(levels))[levels]
    return bool(np.abs(rest).max() < 1e-10)


def _has_same_weights(first: Problem, second: Problem) -> bool:
    """But for a factor, which the variances take up."""
    one, other = (getattr(own.panel.cells, "weights", None) for own in (first, second))
    ratios = np.divide(1.0 if one is None else one, 1.0 if other is None else other)
    return bool(np.ptp(np.log(ratios)) < 1e-10)


def _boundary(full: Fit, restricted: Fit) -> Boundary | None:
    """None where one is a sum, and its summands are not among the other's."""
    if not (full.solution.is_sum or restricted.solution.is_sum):
        return Boundary()
    if not full.solution.is_sum and [p.name for p in patterns_of(full.problem)] == ["free"]:
        return Boundary()
    pairs = list(zip(_levels(full.problem), _levels(restricted.problem), strict=False))
    if full.problem.grid.dims != restricted.problem.grid.dims or not all(
        _determines(*own) for own in pairs
    ):
        return None
    return boundary_of(full, restricted, [b[np.unique(a, return_index=True)[1]] for a, b in pairs])


def _why_not_nested(full: Fit, restricted: Fit) -> str | None:
    coarse = _levels(full.problem)
    if not all(any(_determines(c, fine) for c in coarse) for fine in _levels(restricted.problem)):
        return (
            f"the factors {restricted.problem.grid.dims} are no split of the factors "
            f"{full.problem.grid.dims}"
        )
    if _boundary(full, restricted) is None:
        return "as far as can be checked, its components are not among this fit's"
    is_sum = full.solution.is_sum or restricted.solution.is_sum
    if not is_sum and (reason := _why_not_patterns(full, restricted)):
        return reason
    wider, narrower = (fit.problem.specification.law for fit in (full, restricted))
    if wider != narrower and not (wider.count and wider.name == narrower.name):
        return "its distribution is no special case of this fit's, or is the normal on its boundary"
    if not _nests_variances(full, restricted):
        return "its variances are not a special case of this fit's"
    if not _has_same_weights(full.problem, restricted.problem):
        return "its weights are not this fit's"
    if not _nests_means(full.problem, restricted.problem):
        return "its regressors are not among this fit's"
    return "both are the same model" if full.df_model <= restricted.df_model else None


def twice_the_gain(larger: float, restricted: Fit) -> float:
    """Twice the gain of the `larger` model's log-likelihood, which only rounding makes negative."""
    gain = larger - restricted.llf
    if gain < -1e-3 - 1e-10 * abs(larger):
        raise ValueError(
            f"The restricted log-likelihood is the higher, by {-gain:.3g}. So the larger model "
            "cannot reach the restricted fit, or its search stopped short or at a local maximum. "
            "Fit it with a smaller tol or a higher maxiter, or rank both with km.compare()."
        )
    return max(2 * gain, 0.0)


def _pvalue(statistic: float, df: int, full: Fit, restricted: Fit) -> float:
    boundary = _boundary(full, restricted)
    assert boundary is not None
    free = df - sum(order * (order + 1) // 2 for order in boundary.orders)
    is_confounded = full.solution.identified and full.solution.identified.confounded
    if boundary.orders and (is_confounded or free < 0):
        raise ValueError(
            "The larger model's components are not all identified, so the likelihood ratio has no "
            "known distribution. Rank the fits with km.compare()."
        )
    if boundary.is_irregular:
        warn(
            "Without that component, its other parameters have no meaning. Each gets a degree of "
            "freedom, so the p-value is approximate.",
            ValueWarning,
        )
    if restricted.solution.singular:
        warn(
            "A component of the restricted fit is singular, so the p-value is approximate.",
            ValueWarning,
        )
    if boundary.orders:
        return chi_bar_sf(statistic, free, boundary.orders)
    return float(stats.chi2.sf(statistic, df))


def compare_lr(larger: Uncertainty, smaller: Uncertainty) -> tuple[float, float, int]:
    full, restricted = larger.fit, smaller.fit
    for fit in (full, restricted):
        fit.problem.require_unpadded("compare_lr_test")
    require_comparable(full, restricted)
    if full.common_factors != restricted.common_factors:
        raise ValueError(
            "The likelihood ratio is not χ² for the number of common factors, as the loadings "
            "of a needless one are not identified. Use km.compare(), or overid_test() of each."
        )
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

    statistic = twice_the_gain(full.llf, restricted)
    df, panel = full.df_model - restricted.df_model, full.problem.panel
    largest = largest_free_factor(full.problem)
    # The statistic's mean exceeds df by about this many standard deviations.
    shift = np.sqrt(df / 2) * (len(panel.exog_names) + largest**2 / (3 * panel.size)) / panel.nobs
    independent = larger.cov_type.independent and smaller.cov_type.independent
    for applies, fault in (
        (not independent, "assumes independent rows and ignores cov_type"),
        (independent and larger.findings.autocorrelation, _AUTOCORRELATED),
        (shift > 0.2, f"rejects too often with {df} restrictions and only {panel.nobs} rows"),
        (
            shifts_a_test(*full.kurtosis_excess(), df),
            "assumes normal rows from the larger model, and these have heavier tails (try "
            "dist='t')",
        ),
    ):
        if applies:
            warn(
                f"The likelihood ratio {fault}. Use overid_test() on the smaller model, or "
                + ("km.compare(ic='cv')." if full.solution.is_sum else "wald_test()."),
                ValueWarning,
            )
    return statistic, _pvalue(statistic, df, full, restricted), df
