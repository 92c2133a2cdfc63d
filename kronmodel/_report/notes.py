"""What a reader of a summary should know before trusting its numbers."""

from collections.abc import Iterator
from math import prod

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.inference.dependence import captured_share
from .._core.misfit.diagnostics import may_be_persistent
from .._fitting.findings import Findings, is_trending
from .._fitting.fit import Fit
from .._fitting.uncertainty import Uncertainty
from .._input.cov_type import CovType
from .._input.time_order import unknown_order
from .._messages import warn
from .estimate_notes import boundary_doubts, confounded_doubts, estimate_doubts, estimate_notes

_TRENDS = (
    "The rows look like prices, trends or random walks, so their correlations may be spurious, and "
    "no cov_type, not even 'HAC', mends the intervals and tests. Difference them, with diff() or "
    "pct_change(), or pass the trend as exog."
)


def _range_notes(fit: Fit) -> Iterator[str]:
    """The thresholds are where coverage falls in the study that the manual reports."""
    dims, panel, options = fit.problem.grid.dims, fit.problem.panel, fit.options
    size, nobs = prod(dims), panel.nobs
    smallest = min(d for d in dims if d > 1)
    if fit.corrected is not None and options.iterative:
        return
    at = f"At n = {size} and T = {nobs}"
    if options.method == "md" and size**3 / (smallest * nobs) > 30:
        yield (
            f"{at} minimum distance is biased, and its intervals may cover too little. Use "
            "method='ml' for inference."
        )
    elif options.method == "onestep" and size / nobs > 0.2:
        yield (
            f"{at} the one-step estimator inherits the bias of minimum distance, and its "
            "intervals may cover too little. Use method='ml' for inference."
        )
    elif options.weighting == "optimal" and size**2 / nobs > 0.1:
        yield (
            f"{at} the optimal weights are noisy, and the intervals may cover too little. Use "
            "method='ml' for inference."
        )
    reach = 1.0 if options.method == "ml" else 0.5
    if options.iterative and fit.problem.estimated and size / smallest > reach * nobs:
        yield (
            f"{at} the bias of order 1/T from estimating n variances matters against the standard "
            "errors of the smallest factors, whose intervals may cover too little."
        ) + " Fit with bias_correction=True, the half-panel jackknife." * fit.problem.allows(
            "one product"
        )


def dominance_doubts(cov_type: CovType) -> Iterator[str]:
    effective, units = cov_type.effective, cov_type.units
    if effective < units / 2 and effective < (10 if cov_type.small_sample else 40):
        yield (
            f"A few clusters dominate: the {units:.0f} count as {effective:.1f} of equal size, so "
            "the intervals may cover too little and tests are unreliable. Split the largest "
            "clusters, or fit them apart."
        )


def _unit_doubts(cov_type: CovType) -> Iterator[str]:
    units = cov_type.units
    if dominated := list(dominance_doubts(cov_type)):
        yield from dominated
    elif units < (5 if cov_type.small_sample else 40):
        way_out = "Use more rows" if cov_type.small_sample else "Fit with small_sample=True"
        yield (
            f"The standard errors rest on about {units:.0f} independent rows or clusters, so the "
            f"intervals may cover too little. {way_out}."
        )


def _row_doubts(uncertainty: Uncertainty) -> Iterator[str]:
    cov_type, findings, panel = (
        uncertainty.cov_type,
        uncertainty.findings,
        uncertainty.fit.problem.panel,
    )
    found = f"(lag-one autocorrelation {findings.autocorrelation:.2f})"
    if findings.trending:
        yield _TRENDS
    elif findings.autocorrelation and (cov_type.independent or cov_type.name == "cluster"):
        yield (
            f"Neighbouring rows are correlated {found}, so the intervals may cover too little and "
            "tests reject too often. Fit with cov_type='HAC', or cluster the rows that belong "
            "together."
        )
    elif findings.autocorrelation:
        assert cov_type.dependence is not None
        # Products of two columns have the square of their autocorrelation.
        if captured_share(cov_type.dependence, findings.autocorrelation**2, panel.nobs) < 0.75:
            yield (
                f"The rows are too persistent {found} for maxlags={cov_type.keywords['maxlags']}, "
                "so the HAC intervals may cover too little. Raise maxlags, or difference the rows."
            )
    if findings.rare_columns:
        yield (
            f"Columns {findings.rare_columns} rarely leave one value, like rare 0/1 events. Few "
            "rows show two of them together, so their intervals may cover too little and "
            "correlations look significant by chance. Use more rows, or pool rows or columns."
        )
    extra = len(panel.exog_names) - 1
    if not cov_type.small_sample and extra > 0.1 * panel.nobs:
        yield (
            f"Textbook standard errors ignore the {extra} regressors, so the intervals may cover "
            "too little. Fit with small_sample=True."
        )


def order_doubts(uncertainty: Uncertainty) -> Iterator[str]:
    cov_type, reason = uncertainty.cov_type, uncertainty.fit.problem.panel.order_doubt
    if reason and cov_type.name == "HAC" and not cov_type.independent:
        yield unknown_order(reason, "HAC")


def _degenerate_doubts(findings: Findings) -> Iterator[str]:
    if findings.collinear_columns:
        yield (
            f"Columns {findings.collinear_columns} are collinear: one is a copy or a sum of the "
            "others, which the model takes for a variable of its own. Drop it, with its level if "
            "the columns form a grid."
        )
    if findings.open_signs:
        yield (
            f"The lags of {findings.open_signs} that rows show are all even or all odd, so the "
            "data do not identify the sign of its pattern's ρ. The opposite one fits as well."
        )
    if findings.idle_rows:
        yield (
            f"Rows {findings.idle_rows} are all zero or repeat the row before, like the holidays "
            "of a filled calendar. They count as observations, which distorts variances and "
            "tests. Drop them."
        )


def _skew_notes(uncertainty: Uncertainty) -> Iterator[str]:
    if columns := uncertainty.findings.skewed_columns:
        yield (
            f"Columns {columns} are skewed. A fit with dist={uncertainty.fit.law.name!r} finds "
            "their centre, which lies towards the mode, and not their mean: intervals of the "
            "constants miss that. For means use dist='normal', whose sandwich allows for skewness."
        )


def _mean_doubts(uncertainty: Uncertainty) -> Iterator[str]:
    # A mean that all cells share is what the fit is about.
    by_cell = not uncertainty.fit.problem.mean.is_least_squares
    if uncertainty.about_mean or by_cell:
        yield from _skew_notes(uncertainty)
    if ratio := uncertainty.findings.understated:
        yield (
            "The coefficients' default errors take the covariance as known, and it rests on few "
            f"observations. Allowing for that makes some {ratio:.2f} times as large, so their "
            "intervals may cover too little. Fit with cov_kwds={'information': 'observed'}, or "
            "give the covariance fewer parameters with patterns."
            if uncertainty.cov_type.is_cr2
            else "The covariance has too many parameters for these observations, so the "
            "coefficients' intervals may cover too little. Give it fewer with patterns."
        )
    is_sandwich = uncertainty.cov_type.dependence is not None
    if (uncertainty.about_mean or by_cell) and is_sandwich and uncertainty.findings.lone_regressor:
        yield (
            "A regressor rests on one observation or cluster, or very few, like a dummy for them. "
            "No sandwich can tell the error of its coefficient, whose intervals may cover too "
            "little. For such coefficients use cov_type='nonrobust'."
        )


def _misfit_notes(uncertainty: Uncertainty) -> Iterator[str]:
    findings = uncertainty.findings
    if findings.volatility:
        way_out = "Try common_factors='bic', or pass a factor that moves all columns as exog."
        own = uncertainty.fit.problem.specification
        if uncertainty.fit.common_factors or own.patterns or own.components:
            way_out = "Try more common_factors, or wider patterns, and rank them with km.compare()."
        if not (uncertainty.fit.problem.panel.n_missing or own.components):
            way_out += " For risk, use shrunk_covariance()."
        columns = "columns" if findings.in_like_units else "standardised columns"
        yield (
            f"The model misses the sample correlations by {uncertainty.fit.rmse:.2f} (root mean "
            f"square), and gives the equal-weight mean of the {columns} {findings.volatility:.2f} "
            f"of its sample volatility. Read the factors as a summary only. {way_out}"
        )


def _covariance_notes(uncertainty: Uncertainty) -> Iterator[str]:
    cov_type, fit = uncertainty.cov_type, uncertainty.fit
    if cov_type.dependence is None:
        yield f"Standard errors assume independent {fit.law.name} rows."
    if uncertainty.findings.needs_reml:
        yield (
            "The mean has dummies for single observations or small groups, so maximum likelihood "
            "underrates what an observation's cells have in common. Fit with reml=True."
        )
    if cov_type.description:
        yield cov_type.description
    if uncertainty.about_mean:
        return
    approximate = uncertainty.wants_observed and not uncertainty.observed
    if approximate or (fit.options.method == "onestep" and cov_type.dependence is not None):
        way_out = "cov_kwds={'information': 'observed'}" if approximate else "method='ml'"
        yield (
            "The sandwich uses the expected information, so it is approximate unless the "
            f"Kronecker model is true. The exact one comes with {way_out}."
        )


def _data_notes(fit: Fit) -> Iterator[str]:
    problem, panel = fit.problem, fit.problem.panel
    yield from filter(None, (spacing.doubt for spacing in problem.specification.spacings))
    if panel.aliasing:
        yield panel.aliasing.note
    if panel.is_weighted:
        yield "A cell's variance is divided by its weight. The covariance is that at weight 1."
    rows = "subjects" if panel.cell_names else panel.wording.rows
    if panel.dropped == 1:
        yield f"1 {rows[:-1]} with missing values was dropped."
    elif panel.dropped:
        yield f"{panel.dropped} {rows} with missing values were dropped."
    if problem.padding:
        yield (
            f"Padding (pad={problem.pad!r}) adds {problem.padding} pseudo variable"
            f"{'s' * (problem.padding > 1)}, and pulls the correlations towards zero. The "
            f"likelihood and the matrices are those of the {panel.size} real variables."
        )
        log_variances = np.log(fit.reported.tangent.diagonal)
        if not problem.estimated and np.abs(log_variances).max() > np.log(10):
            yield (
                "Pseudo variables have variance 1, far from that of the real ones over D. Rescale "
                "the data, or let KroneckerCorrelation estimate the variances."
            )


def doubts_of(uncertainty: Uncertainty) -> list[str]:
    fit, cov_type = uncertainty.fit, uncertainty.cov_type
    return [
        *_degenerate_doubts(uncertainty.findings),
        *order_doubts(uncertainty),
        *_row_doubts(uncertainty),
        *estimate_doubts(uncertainty),
        *boundary_doubts(uncertainty),
        *_mean_doubts(uncertainty),
        *(() if uncertainty.about_mean else _range_notes(fit)),
        *_unit_doubts(cov_type),
    ]


def notes_on(uncertainty: Uncertainty) -> list[str]:
    fit = uncertainty.fit
    doubts = doubts_of(uncertainty)
    return [
        *filter(None, [fit.convergence_note, fit.variance_note]),
        *doubts,
        *(note for note in _skew_notes(uncertainty) if note not in doubts),
        *_misfit_notes(uncertainty),
        *_covariance_notes(uncertainty),
        *estimate_notes(uncertainty),
        *_data_notes(fit),
    ]


def _warn_once(uncertainty: Uncertainty, note: str) -> None:
    if note not in uncertainty.warned:
        uncertainty.warned.add(note)
        warn(note, ValueWarning)


def warn_of_doubts(uncertainty: Uncertainty) -> None:
    """Give the notes that call intervals or tests unreliable as warnings, once for each result."""
    for note in doubts_of(uncertainty):
        _warn_once(uncertainty, note)


def warn_of_components(uncertainty: Uncertainty) -> None:
    for note in confounded_doubts(uncertainty):
        _warn_once(uncertainty, note)


def warn_of_estimates(uncertainty: Uncertainty) -> None:
    """Trends and the like spoil the estimates, so they do not wait for inference."""
    for note in estimate_doubts(uncertainty):
        _warn_once(uncertainty, note)
    fit = uncertainty.ordered
    panel, mean = fit.problem.panel, fit.problem.mean
    if (
        panel.cells is None
        or panel.is_thin
        or not may_be_persistent(mean.cells.seen.spread(mean.values))
    ):
        return
    if is_trending(fit.problem, uncertainty.cov_type.groups):
        _warn_once(uncertainty, _TRENDS)
