"""What the data show that bears on the trust in a fit. The notes put it in words."""

from dataclasses import dataclass

import numpy as np

from .._core.algebra.arrays import Array
from .._core.algebra.kron import kron_vector
from .._core.gaussian import degeneracy
from .._core.gaussian.sample import MeanDesign, Sample
from .._core.likelihood.identification import has_open_sign
from .._core.misfit import diagnostics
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


@dataclass(frozen=True)
class Findings:
    """Each field is zero or empty unless the data show it beyond doubt, and large enough to matter.

    `volatility` is the fitted over the sample's standard deviation of the columns' mean, which is
    that of the standardised columns unless they are `in_like_units`. It is set for any poor fit.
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


def _unsorted(problem: Problem, sample: Sample) -> tuple[Array, Array, float]:
    """Residuals without what sorting puts into their order, their basis, and the size to count."""
    endog = problem.panel.endog
    assert sample.rows is not None and sample.design is not None and endog is not None
    rows = sample.rows if sample.estimated else sample.rows / np.sqrt(sample.real.diagonal)
    column = problem.sorting_column
    if column is None or sample.dof < 2 or problem.panel.n_missing:
        return rows, sample.design.basis, _LEAST_AUTOCORRELATION
    own = sample.design.regress(endog[:, [column]])[1]
    design = MeanDesign(np.hstack([sample.design.basis, own / np.linalg.norm(own)]))
    return design.regress(rows)[1], design.basis, _LEAST_IF_SORTED


def _autocorrelation(rows: Array, basis: Array, least: float, groups: Array | None) -> float:
    """Neighbours within one cluster are free to be correlated, and are left out."""
    counted = np.ones(len(rows) - 1) if groups is None else groups[1:] != groups[:-1]
    value, score = diagnostics.autocorrelation(rows, basis, counted)
    return value if abs(score) > _SIGNIFICANT and abs(value) > least else 0.0


def is_trending(problem: Problem, sample: Sample, groups: Array | None) -> bool:
    """Whether the residuals look like trends or random walks. It costs one pass over the rows."""
    rows, basis, least = _unsorted(problem, sample)
    value = _autocorrelation(rows, basis, least, groups)
    # A random walk's sample autocorrelation falls short of 1 by 5 / T on average.
    near_one = value > min(max(1 - 12 / len(rows), 0.7), 0.97)
    return value > 0 and (near_one or diagnostics.has_trend(rows))


def _serial(fit: Fit, groups: Array | None) -> float:
    """Raw columns show the autocorrelation of a common factor, and whitened ones their own."""
    rows, basis, least = _unsorted(fit.shared_mean.problem, fit.residuals.sample)
    white = fit.matrix.whiten(rows * np.sqrt(fit.matrix.diagonal))
    return max((_autocorrelation(r, basis, least, groups) for r in (rows, white)), key=abs)


def _rare_columns(problem: Problem) -> str:
    panel = problem.panel
    assert panel.endog is not None
    counts = diagnostics.off_the_bound(panel.endog)
    rare = 4 * counts <= panel.nobs
    if rare.sum() < 2:
        return ""
    rare &= counts * counts[rare].min() < _LEAST_COINCIDENCES * panel.nobs
    return labels_at(panel.columns, rare) if rare.sum() > 1 else ""


def _misfit(fit: Fit) -> tuple[float, bool]:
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
    # A dummy for each row makes the residuals collinear, which REML allows for.
    if not len(places) or (
        fit.problem.restricted and fit.problem.mean.count >= fit.problem.panel.nobs
    ):
        return ""
    expected = kron_vector([factor.root.diagonal() for factor in fit.reported.product.factors])[
        places[-1]
    ]
    return column_names(fit.problem, places) if share < 1e-3 * expected**2 else ""


def _idle_rows(problem: Problem) -> str:
    panel = problem.panel
    assert panel.endog is not None
    idle = degeneracy.idle_rows(panel.endog)
    return labels_at(panel.index, idle) if idle.sum() > max(5, 0.02 * panel.nobs) else ""


def _lone_regressor(fit: Fit, groups: Array | None) -> bool:
    basis, rows = fit.problem.mean.unit_shares()
    return degeneracy.has_lone_unit(basis, rows if groups is None else groups[rows])


def _open_signs(fit: Fit) -> str:
    seen, grid = fit.problem.mean.cells.seen, fit.problem.grid
    factors = enumerate(() if len(fit.flat) else fit.solution.product.factors)
    return listed(grid.names[j] for j, own in factors if has_open_sign(own, seen, grid.dims, j))


def findings_of(fit: Fit, groups: Array | None) -> Findings:
    """The columns of a thin panel share too few rows to show anything."""
    if fit.problem.panel.is_thin:
        return Findings(lone_regressor=_lone_regressor(fit, groups), open_signs=_open_signs(fit))
    problem, collinear = fit.shared_mean.problem, _collinear_columns(fit)
    if problem.panel.cells is None:
        return Findings(0.0, False, "", *_misfit(fit), collinear)
    return Findings(
        _serial(fit, groups),
        is_trending(problem, fit.residuals.sample, groups),
        _rare_columns(problem),
        *_misfit(fit),
        collinear,
        _idle_rows(problem),
        _lone_regressor(fit, groups),
        _open_signs(fit),
    )
