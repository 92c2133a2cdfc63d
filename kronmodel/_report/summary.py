"""The tables of a fit."""

from collections.abc import Sequence
from itertools import groupby, zip_longest

import numpy as np

from .._core.algebra.arrays import Array
from .._core.errors.covariance import Target
from .._core.estimation.estimators import Options
from .._fitting.reference import intervals, two_sided, z_scores
from .._fitting.uncertainty import Uncertainty
from .._messages import between, integer
from .notes import notes_on
from .tables import Report, TextTable, number

_METHODS = {
    "ml": "Maximum likelihood",
    "qmle": "QMLE",
    "onestep": "One-step",
    "md": "Minimum distance",
}


def _method_rows(options: Options) -> list[tuple[str, str]]:
    rows = [("Method:", _METHODS[options.method])]
    if not options.iterative:
        rows.append(("Weights:", options.weighting))
    if options.method == "onestep":
        rows.append(("Information:", options.information))
    if options.unit_diagonal:
        rows.append(("Diagonals:", "fixed at 1"))
    return rows


def _sizes(dims: Sequence[int]) -> str:
    if len(dims) <= 4:
        return " x ".join(map(str, dims))
    runs = [(size, len(list(run))) for size, run in groupby(dims)]
    return " x ".join(f"{size}^{count}" if count > 1 else str(size) for size, count in runs)


def _header(uncertainty: Uncertainty, title: str, yname: str | None) -> TextTable:
    fit = uncertainty.fit
    problem, panel, convergence = fit.problem, fit.problem.panel, fit.estimate.convergence
    left = [
        ("Dep. Variables:", str(yname or panel.size)),
        ("Factor sizes:", _sizes(problem.grid.dims)),
        *_method_rows(fit.options),
        ("Variances (D):", "estimated" if problem.estimated else "known"),
        ("Covariance Type:", uncertainty.cov_type.name),
    ]
    if fit.options.iterative:
        outcome = "Yes" if convergence.converged else "No"
        left.append(("Converged:", f"{outcome} ({convergence.iterations} iterations)"))
    if fit.corrected is not None:
        left.append(("Bias correction:", "half-panel"))
    right = [
        ("No. Observations:", str(panel.nobs)),
        ("Df Model:", str(fit.df_model)),
        ("Log-Likelihood:", number(fit.llf, 3)),
        ("AIC:", number(fit.criterion("aic"), 3)),
        ("BIC:", number(fit.criterion("bic"), 3)),
        ("Correlation RMSE:", number(fit.rmse, 4)),
        ("Reference:", uncertainty.reference.name),
    ]
    rows = [[*a, " " + b[0], b[1]] for a, b in zip_longest(left, right, fillvalue=("", ""))]
    return TextTable(rows, None, title, "lrlr")


def _number_rows(
    uncertainty: Uncertainty, target: Target, which: Array, alpha: float
) -> list[list[str]]:
    values, errors = uncertainty.values(target)[which], uncertainty.errors(target, which)
    scores, degrees = z_scores(values, errors), uncertainty.degrees(target, which)
    ends = intervals(target, values, errors, degrees, alpha).T
    columns = values, errors, scores, two_sided(scores, degrees), *ends
    return [
        [
            f"{value + 0.0:.4f}",
            number(error, 4),
            f"{z:.2f}",
            f"{p:.3f}",
            f"{low:.3f}",
            f"{high:.3f}",
        ]
        if error
        else [f"{round(value, 4) + 0.0:.4f}", "fixed", "", "", "", ""]
        for value, error, z, p, low, high in zip(*columns, strict=True)
    ]


def _estimates(
    uncertainty: Uncertainty, target: Target, positions: range, title: str, alpha: float, limit: int
) -> TextTable:
    shown = positions[:limit]
    labels = uncertainty.names.of(target, shown)
    if target == "rho":
        labels = [f"{a}, {b}" for _, a, b in uncertainty.names.cells(target, shown)]
    if len(shown) < len(positions):
        title += f" (first {len(shown)} of {len(positions)})"
    numbers = _number_rows(uncertainty, target, np.array(shown), alpha)
    estimate = "corr" if target == "rho" else "coef"
    score = "t" if uncertainty.cov_type.small_sample else "z"
    headers = ["", estimate, "std err", score, f"P>|{score}|"]
    headers += [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rows = [[label, *row] for label, row in zip(labels, numbers, strict=True)]
    return TextTable(rows, headers, title, "lrrrrrr")


def summarize(
    uncertainty: Uncertainty,
    targets: Sequence[Target],
    title: str,
    yname: str | None,
    alpha: float,
    max_rows: int | None,
) -> Report:
    alpha, counts = between("alpha", alpha, 0, 1), uncertainty.counts
    limit = counts["theta"] if max_rows is None else integer("max_rows", max_rows, 1)
    parts: list[tuple[Target, range, str]] = [
        ("rho", range(counts["rho"])[part], f"Correlations of {name}")
        for name, part in zip(
            uncertainty.names.factors, uncertainty.fit.problem.layout.rho_slices, strict=True
        )
        if part.stop > part.start
    ]
    if "theta" in targets:
        parts.append(("theta", range(counts["theta"]), "Log parameters"))
    tables = [_estimates(uncertainty, *part, alpha, limit) for part in parts]
    notes = notes_on(uncertainty)
    if any(len(positions) > limit for _, positions, _ in parts):
        notes.append(
            "Long tables are cut. The rest is in rho.params, rho.bse, params and bse, or in "
            "summary(max_rows=None)."
        )
    return Report([_header(uncertainty, title, yname), *tables], notes)
