"""What the data show that bears on the trust in a fit. The notes put it in words."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._core.algebra.arrays import TINY, Array
from .._core.algebra.kron import kron_vector
from .._core.gaussian import degeneracy, oddities
from .._core.gaussian.sample import MeanDesign
from .._core.likelihood.curvature import Curvature
from .._core.likelihood.identification import has_open_sign
from .._core.misfit import diagnostics
from .._core.operators.draw import draw
from .._input.alignment import labels_at
from .._messages import listed
from .causes import column_names
from .fit import Fit
from .problem import Problem

#: An autocorrelation counts from this z score and size; 0.1 adds 2% to a correlation's variance.
_SIGNIFICANT, _LEAST_AUTOCORRELATION = 3.5, 0.1
#: Sorting by a column leaves a little, where other columns depend on it other than linearly.
_LEAST_IF_SORTED = 0.3
#: Intervals of a pair of rare columns need both to be off their usual value in this many rows.
_LEAST_COINCIDENCES = 8
#: Smaller misses of the correlations, and of a volatility's ratio, get no note at any T.
_LEAST_RMSE, _LEAST_RATIO = 0.1, 1.15
#: A mean that takes more than this of the rows' common part leaves no correlations to compare with.
_MOST_TAKEN = 0.15
_DECOYS = 4
#: Errors that should be this much larger give 95% intervals that cover 91%.
_UNDERSTATED = 1.15
#: So do twice the covariance's parameters over the cells, from these: for CR2 (True) and the rest.
_CROWDED = {True: 0.2, False: 0.45}


@dataclass(frozen=True)
class Findings:
    """Each field is zero or empty unless the data show it beyond doubt, and large enough to matter.

    `volatility` is the fitted over the sample's standard deviation of the columns' mean, which is
    that of the standardised columns unless they are `in_like_units`. It is set for any poor fit.
    `understated` is the `understatement`.
    """

    autocorrelation: float = 0.0
    trending: bool = False
    rare_columns: str = ""
    volatility: float = 0.0
    in_like_units: bool = False
    collinear_columns: str = ""
    idle_rows: str = ""
    lone_regressor: bool = False
    open_signs: str = ""
    skewed_columns: str = ""
    needs_reml: bool = False
    understated: float = 0.0


def _decoys(fit: Fit) -> Iterator[Problem]:
    """The same model of independent rows from the fit. What they show, the design alone causes."""
    rng, panel = np.random.default_rng(0), fit.problem.panel
    assert panel.cells is not None
    for _ in range(_DECOYS):
        rows = fit.problem.grid.restore(draw(fit.residuals.matrix, panel.nobs, rng))
        yield fit.problem.on_panel(replace(panel, cells=panel.cells.with_errors(rows)))


def _unsorted(problem: Problem) -> tuple[Array, Array, float]:
    """Residuals without what sorting puts into their order, their basis, and the size to count.

    They are those of least squares, and centred: an offset would look like persistence.
    """
    endog, sample = problem.panel.endog, problem.real
    assert sample.rows is not None and sample.design is not None and endog is not None
    rows = sample.rows if sample.estimated else sample.rows / np.sqrt(sample.real.diagonal + TINY)
    design, column, least = sample.design, problem.sorting_column, _LEAST_AUTOCORRELATION
    if not design.spans_constant and sample.dof > 2:
        design, seen = MeanDesign(np.c_[design.basis, np.ones(len(rows))]), ~np.isnan(endog)
        seen = problem.grid.place(seen)
        rows = (rows - rows.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)) * seen
        rows = rows if design.basis.shape[1] == 1 else design.regress(rows)[1]
    if column is not None and sample.dof > 3 and not problem.panel.n_missing:
        own = design.regress(endog[:, [column]])[1]
        design = MeanDesign(np.hstack([design.basis, own / np.linalg.norm(own)]))
        rows, least = design.regress(rows)[1], _LEAST_IF_SORTED
    return rows, design.basis, least


def _measured(rows: Array, basis: Array, groups: Array | None) -> tuple[float, float]:
    """Neighbours within one cluster are free to be correlated, and are left out."""
    counted = np.ones(len(rows) - 1) if groups is None else groups[1:] != groups[:-1]
    return diagnostics.autocorrelation(rows, basis, counted)


def is_trending(problem: Problem, groups: Array | None) -> bool:
    """Whether the residuals look like trends or random walks. It costs one pass over the rows."""
    rows, basis, least = _unsorted(problem)
    value, score = _measured(rows, basis, groups)
    # A random walk's sample autocorrelation falls short of 1 by 5 / T on average.
    near_one = value > min(max(1 - 12 / len(rows), 0.7), 0.97)
    return score > _SIGNIFICANT and value > least and (near_one or diagnostics.has_trend(rows))


def _serial(fit: Fit, groups: Array | None) -> float:
    """Raw columns show the autocorrelation of a common factor, and whitened ones their own."""

    def both(problem: Problem) -> tuple[Array, float]:
        rows, basis, least = _unsorted(problem)
        white = fit.matrix.whiten(rows * np.sqrt(fit.matrix.diagonal))
        return np.array([_measured(own, basis, groups) for own in (rows, white)]).T, least

    (values, scores), least = both(fit.problem)
    found = (np.abs(scores) > _SIGNIFICANT) & (np.abs(values) > least)
    # The measure allows for shared regressors on complete rows, and for no other design.
    if found.any() and not fit.problem.moments_suffice:
        caused = np.mean([both(own)[0][0] for own in _decoys(fit)], axis=0)
        # The decoys have the fitted covariance, which may not be the true one.
        rest = np.abs(values - caused) - np.abs(caused) / 2
        found &= (rest > least) & (rest * np.abs(scores) > _SIGNIFICANT * np.abs(values))
        values = values - caused
    return float(max(values * found, key=abs))


def _skewed_columns(fit: Fit) -> str:
    """Those whose mean lies off the centre that a law with weights finds."""
    problem, residuals = fit.problem, fit.residuals
    if fit.law.is_normal or not problem.mean.count:
        return ""
    at = residuals.evaluation
    slopes = at.law.bends(at.distances, at.seen.sizes)[0] * at.distances / at.seen.sizes
    marked = diagnostics.off_centre(residuals.rows("This"), at.weights, 2 * slopes)
    return column_names(problem, np.flatnonzero(marked))


def _rare_columns(problem: Problem) -> str:
    panel = problem.panel
    assert panel.endog is not None
    counts = oddities.off_the_bound(panel.endog)
    rare = 4 * counts <= panel.nobs
    if rare.sum() < 2:
        return ""
    rare &= counts * counts[rare].min() < _LEAST_COINCIDENCES * panel.nobs
    return labels_at(panel.columns, rare) if rare.sum() > 1 else ""


def _misfit(fit: Fit) -> tuple[float, bool]:
    # Dummies for rows or small groups take out what the columns have in common.
    if fit.problem.mean.common_share > _MOST_TAKEN:
        return 0.0, False
    sample = fit.residuals.matched
    rmse = (
        fit.rmse
        if sample.real is fit.residuals.sample.real
        else fit.matrix.correlation_rmse(sample.real)
    )
    sd = np.sqrt(sample.variances * sample.real.diagonal)
    alike = bool(sd.max() < 10 * sd.min())
    weights = np.full(len(sd), 1 / sd.max()) if alike else 1 / sd
    ratio, error = diagnostics.volatility_ratio(sample, fit.matrix, weights)
    noise = diagnostics.correlation_noise(sample)
    poor = abs(np.log(ratio)) > max(np.log(_LEAST_RATIO), 4 * error) or rmse**2 > max(
        _LEAST_RMSE**2 + noise, 4 * noise
    )
    return (ratio, alike) if poor else (0.0, False)


def _collinear_columns(fit: Fit) -> str:
    """Not those that the fit expects to be so, as it may of many strongly correlated factors."""
    places, share = degeneracy.collinear_columns(fit.residuals.sample)
    if not len(places) or fit.problem.mean.has_row_dummies:
        return ""
    roots = [factor.root.diagonal() for factor in fit.reported.factors]
    expected = kron_vector(roots)[places[-1]] if roots else 1.0
    return column_names(fit.problem, places) if share < 1e-3 * expected**2 else ""


def _idle_rows(problem: Problem) -> str:
    panel = problem.panel
    assert panel.endog is not None
    idle = degeneracy.idle_rows(panel.endog)
    return labels_at(panel.index, idle) if idle.sum() > max(5, 0.02 * panel.nobs) else ""


def _lone_regressor(fit: Fit, groups: Array | None) -> bool:
    basis, rows = fit.problem.mean.unit_shares()
    # The degrees of freedom of shared regressors do not allow for a dummy of two or three rows.
    most = (
        0.33
        if fit.problem.mean.is_least_squares and groups is None and len(rows) > 20 * len(basis)
        else 0.99
    )
    return oddities.has_lone_unit(basis, rows if groups is None else groups[rows], most)


def _open_signs(fit: Fit) -> str:
    seen, grid = fit.problem.mean.cells.seen, fit.problem.grid
    factors = enumerate(() if len(fit.flat) else fit.solution.factors)
    return listed(grid.names[j] for j, own in factors if has_open_sign(own, seen, grid.dims, j))


def understatement(
    fit: Fit, is_cr2: bool, has_lone: bool, curvature: Callable[[], Curvature]
) -> float:
    """The mean's, where it matters: as seen in this sample, or by the covariance's parameters."""
    panel, own = fit.problem.panel, fit.df_model - fit.problem.other_parameters
    is_crowded = 2 * own > _CROWDED[is_cr2] * (panel.nobs * panel.size - panel.n_missing)
    if not (fit.law.is_normal and fit.converged and (is_crowded or (is_cr2 and not has_lone))):
        return 0.0
    ratio = fit.problem.mean.understatement(curvature)
    # In a balanced design the coefficients do not move with the covariance at all.
    return ratio * (ratio > (1.01 if is_crowded else _UNDERSTATED))


def findings_of(fit: Fit, groups: Array | None) -> Findings:
    """The columns of a thin panel share too few rows to show anything."""
    if fit.problem.panel.is_thin:
        return Findings(lone_regressor=_lone_regressor(fit, groups), open_signs=_open_signs(fit))
    problem, collinear = fit.shared_mean.problem, _collinear_columns(fit)
    if problem.panel.cells is None:
        return Findings(0.0, False, "", *_misfit(fit), collinear)
    return Findings(
        _serial(fit, groups),
        is_trending(fit.problem, groups),
        _rare_columns(problem),
        *_misfit(fit),
        collinear,
        _idle_rows(problem),
        _lone_regressor(fit, groups),
        _open_signs(fit),
        _skewed_columns(fit),
        fit.problem.mean.common_share > _MOST_TAKEN
        and not fit.problem.restricted
        and fit.law.is_normal,
    )
