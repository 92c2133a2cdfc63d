"""The p-value of several restrictions at once: the best test that they allow, and its guard."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.algebra import kron
from .._core.algebra.arrays import Array, unit_rows
from .._core.algebra.spectrum import Spectrum
from .._core.estimation.estimators import Options
from .._core.inference import one_coefficient
from .._core.inference.sandwich import Sandwich
from .._core.misfit.diagnostics import autocorrelation
from .._core.misfit.paired import paired_statistic
from .._core.patterns import PATTERNS
from .._core.patterns.free import Free
from .._input.cov_type import CovType
from .families import patterns_of
from .fit import Fit
from .reference import Outcome, Restrictions

#: The scores of a factor allow for regressors up to this share of the rows.
_MOST_REGRESSORS = 0.1
#: Fewer clusters leave too few pairs.
_LEAST_CLUSTERS = 5
#: From this allowance for skewness, the test of one coefficient gets a note.
_SKEWED = 1.25
#: So it does from these values of `spread_with_regressors`, and on fewer rows than the last.
_SOMEWHAT_UNEVEN, _UNEVEN, _FEW_ROWS = 0.3, 0.5, 5
#: From this autocorrelation, few cosine terms leave the single tests' p-values far too small.
_PERSISTENT = 0.7


class JointTest(NamedTuple):
    """A Wald statistic, its p-value, the name of its reference, and what a reader should know."""

    statistic: float
    pvalue: float
    reference: str
    note: str = ""

    @classmethod
    def of(cls, statistic: float, outcome: Outcome) -> "JointTest":
        return cls(statistic, outcome.pvalue, outcome.reference, outcome.note)


def guarded(outcome: Outcome, members: Array, is_calibrated: bool) -> Outcome:
    """No joint test hides a member: p is at most 40 √min p_i, and at most 50 q min p_i.

    By Bonferroni's inequality that adds a fiftieth to the size. A larger share would add much more
    on skewed rows, whose smallest p_i are too small. A test that `is_calibrated` has the first
    bound only, and so keeps the p-value that other programs give. So has one of two restrictions.
    A timid test can spare a fifth, and gets 5 q min p_i.
    """
    bound = 40 * np.sqrt(members.min())
    if not is_calibrated and len(members) > 2:
        bound = min(bound, (5 if outcome.is_timid else 50) * len(members) * members.min())
    if outcome.pvalue <= bound:
        return outcome
    name = f"a bound from restriction {members.argmin()}, which has p = {members.min():.2g}"
    return Outcome(float(bound), name, outcome.note)


def _lean(weights: Array, resid: Array) -> float:
    """The columns' mean skewness, which shows where the rows are too few for the joint one."""
    values = weights[:, None] * resid / np.abs(resid).max(axis=0)
    return float(np.abs(np.mean((values**3).mean(axis=0) / (values**2).mean(axis=0) ** 1.5)))


def of_one_coefficient(
    fit: Fit,
    cov_type: CovType,
    sandwich: Sandwich,
    restrictions: Restrictions,
    general: Callable[[], Outcome],
) -> Outcome | None:
    """None unless all restrictions are on one coefficient that the columns share.

    Where the rows' variance goes with the regressors, the `general` test must reject too.
    """
    cosines, mean = sandwich.dependence.cosines, fit.problem.mean
    if not (cov_type.independent or cosines > 1):
        return None
    influence = None if fit.problem.moments_suffice else sandwich.along
    if (found := mean.one_coefficient(restrictions.gradients, influence)) is None:
        return None
    (weights, resid), design = found, mean.design
    spread = one_coefficient.spread_with_regressors(weights, resid, design.exog, design.basis)
    resid = resid + np.outer(weights / (weights @ weights), restrictions.gaps)
    if cosines:
        pvalue, name, allowance = one_coefficient.dependent_rows(weights, resid, cosines)
    else:
        pvalue, name, allowance = one_coefficient.independent_rows(weights, resid, design.basis)
    note, is_timid = "", False
    if spread > _UNEVEN:
        note = (
            "The rows' variance goes with the regressors, so this test is cautious, and may miss "
            "an effect. Divide each row and its regressors by their scale, or use t_test() and "
            "adjust its p-values with statsmodels' multipletests."
        )
        if (other := general()).pvalue > pvalue:
            return other._replace(note=note)
    elif (weights @ weights) ** 2 < _FEW_ROWS * (weights**4).sum():
        note = (
            "This coefficient rests on a few rows, whose variance no sandwich can tell, so the "
            "test may reject too often. If they are like the others, use cov_type='nonrobust'."
        )
    elif spread > _SOMEWHAT_UNEVEN:
        note = (
            "The rows' variance goes somewhat with the regressors, so this test may reject up to "
            "twice as often as it should. Divide each row and its regressors by their scale."
        )
    elif len(resid) < 10 * resid.shape[1] and (allowance > _SKEWED or _lean(weights, found[1]) > 1):
        note = (
            "The rows are skewed, and few for so many restrictions, so this test may reject too "
            "often, and miss a shift towards their long tail. Test fewer columns at once, or "
            "transform them."
        )
    elif 0 < cosines < 10:
        rows = found[1] / np.linalg.norm(found[1], axis=0)
        is_timid = autocorrelation(rows, design.basis, np.ones(len(rows) - 1))[0] < _PERSISTENT
        note = (
            f"With only {cosines} cosine terms this test is cautious, and may miss an effect. For "
            "one that all columns share, use t_test() on their mean."
        )
    return Outcome(pvalue, f"small-sample {name}", note, is_timid)


def of_identity(fit: Fit, cov_type: CovType, mode: int) -> Outcome | None:
    """That a factor's levels are uncorrelated, from the scores at a fit in which they are.

    Flipping a level's sign then changes nothing but these scores, so they are orthogonal to all
    others, whatever the holes and the law. None where that or the allowance for the mean fails.
    """
    problem, groups = fit.problem, cov_type.groups
    panel, dims, patterns = problem.panel, problem.grid.dims, patterns_of(problem)
    pattern, per_column = patterns[mode], problem.mean.count / panel.size
    is_alone = not (fit.common_factors or problem.padding or panel.is_thin)
    # Coefficients that the cells share also leave their errors between the levels.
    spill = (not problem.mean.is_least_squares) * per_column**2 * pattern.count**0.5
    if not is_alone or max(per_column, spill / 1.5) > _MOST_REGRESSORS * panel.nobs:
        return None
    if not (cov_type.independent or (groups is not None and cov_type.effective >= _LEAST_CLUSTERS)):
        return None
    patterns[mode] = PATTERNS["identity"](dims[mode])
    null = replace(problem.on_panel(replace(panel, variances=None)), restricted=False)
    try:
        found = Fit.search(
            null.specified(patterns=tuple(patterns), common_factors=0), Options(tol=1e-7)
        )
    except ValueError:
        return None
    if not found.converged:
        return None
    residuals = found.residuals
    white = found.solution.operator.whiten(residuals.rows("This test"))
    white *= np.sqrt(residuals.weights)[:, None]
    products, zeros = kron.mode_grams(white, white, dims, mode), np.zeros(pattern.count)
    features = pattern.pull(zeros, products)
    if not isinstance(pattern, Free):
        features /= np.sqrt((pattern.jacobian(zeros) ** 2).sum(axis=(1, 2)))
    test = paired_statistic(features, per_column, groups)
    return Outcome(test.pvalue, f"small-sample {test.law}, at the null's score z = {test.z:.3g}")


def on_log_scale(restrictions: Restrictions, matrices: list[Array]) -> Restrictions | None:
    """For restrictions that fix all correlations of the factors with these fitted `matrices`.

    The gaps become J⁻¹(h(ρ̂) - h(ρ₀)), for the entries h above the diagonal of the logarithm and
    J = ∂h/∂ρ. Those of h are much closer to normal. None unless ρ₀ is positive definite.
    """
    rows = restrictions.hypothesis.rows["rho"]
    rows = rows[:, rows.any(axis=0)]
    wanted, gaps = np.linalg.solve(rows, restrictions.hypothesis.values), []
    for matrix in matrices:
        free = Free(len(matrix))
        own, wanted = np.split(wanted, [free.count])
        parts = [np.linalg.eigh(m) for m in (matrix, free.matrix(own))]
        if min(values[0] for values, _ in parts) < 1e-10:
            return None
        fitted, null = (Spectrum(np.log(values), vectors) for values, vectors in parts)
        steps = free.matrix(unit_rows(np.arange(free.count), free.count)) - np.eye(len(matrix))
        slopes = fitted.log_derivative(steps)[:, free.above]
        gaps.append(np.linalg.solve(slopes.T, (fitted.log - null.log)[free.above]))
    return replace(
        restrictions, effects=restrictions.hypothesis.values + rows @ np.concatenate(gaps)
    )
