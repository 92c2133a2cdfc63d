"""What a reader of a summary should know before trusting its numbers."""

from collections.abc import Iterator

import numpy as np

from .._fitting.fit import Fit
from .._fitting.uncertainty import Uncertainty


def _range_notes(fit: Fit) -> Iterator[str]:
    """The thresholds are where coverage falls in the study that the manual reports."""
    layout, panel, options = fit.problem.layout, fit.problem.panel, fit.options
    size, nobs = layout.size, panel.nobs
    smallest = min(d for d in layout.dims if d > 1)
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
            "errors of the smallest factors, whose intervals may cover too little. Centre them "
            "on the half-panel jackknife, as the manual shows."
        )


def _covariance_notes(uncertainty: Uncertainty) -> Iterator[str]:
    cov_type, fit = uncertainty.cov_type, uncertainty.fit
    if cov_type.name == "nonrobust":
        yield "Standard errors assume independent normal rows."
    if cov_type.description:
        yield cov_type.description
    if cov_type.units < 40:
        yield (
            f"The standard errors rest on about {cov_type.units:.0f} independent rows or "
            "clusters, so the intervals may cover too little."
        )
    approximate = uncertainty.wants_observed and not uncertainty.observed
    if approximate or (fit.options.method == "onestep" and cov_type.name != "nonrobust"):
        way_out = "cov_kwds={'information': 'observed'}" if approximate else "method='ml'"
        yield (
            "The sandwich uses the expected information, so it is approximate unless the "
            f"Kronecker model is true. The exact one comes with {way_out}."
        )


def _data_notes(fit: Fit) -> Iterator[str]:
    problem, panel = fit.problem, fit.problem.panel
    if panel.dropped:
        rows = (
            "1 row with missing values was"
            if panel.dropped == 1
            else (f"{panel.dropped} rows with missing values were")
        )
        yield f"{rows} dropped."
    if problem.padding:
        yield (
            f"Padding (pad={problem.pad!r}) adds {problem.padding} pseudo variable"
            f"{'s' * (problem.padding > 1)}, and pulls the correlations towards zero. The "
            f"likelihood and the matrices are those of the {panel.size} real variables."
        )
        log_variances = np.log(fit.tangent.diagonal)
        if not problem.estimated and np.abs(log_variances).max() > np.log(10):
            yield (
                "Pseudo variables have variance 1, far from that of the real ones over D. Rescale "
                "the data, or let KroneckerCorrelation estimate the variances."
            )


def notes_on(uncertainty: Uncertainty) -> list[str]:
    fit = uncertainty.fit
    first = [fit.convergence_note] if fit.convergence_note else []
    return [*first, *_range_notes(fit), *_covariance_notes(uncertainty), *_data_notes(fit)]
