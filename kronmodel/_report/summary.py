"""The tables of a fit."""

from collections.abc import Sequence
from itertools import groupby, zip_longest
from textwrap import wrap
from typing import Any

import numpy as np

from .._core.inference.charts import Target
from .._fitting.fit import Fit
from .._fitting.reference import BellMcCaffreyReference
from .._fitting.uncertainty import Uncertainty
from .._input.pattern_levels import Spacing
from .estimates import Part, parts_of, tables_of
from .notes import notes_on
from .sum_summary import sum_tables
from .tables import WIDTH, Report, TextTable, number

_METHODS = {
    "ml": "Maximum likelihood",
    "qmle": "QMLE",
    "onestep": "One-step",
    "md": "Minimum distance",
}


def _given_variances(fit: Fit) -> str:
    return "in the factors" if (fit.scale == 1).all() else "known"


def _method_rows(fit: Fit) -> list[tuple[str, str]]:
    options, missing = fit.options, fit.problem.panel.n_missing
    rows = [("Method:", "REML" if fit.problem.restricted else _METHODS[options.method])]
    if patterns := fit.problem.specification.patterns:
        rows.append(("Patterns:", " x ".join(pattern.name for pattern in patterns)))
    if components := fit.problem.specification.components:
        rows.append(("Components:", str(len(components))))
    if fit.problem.specification.common_factors:
        rows.append(("Common factors:", str(fit.common_factors)))
    if not fit.law.is_normal:
        rows.append(("Rows:", f"{fit.law.name}({fit.law.shape:.4g})"))
    if missing:
        rows.append(("Missing cells:", str(missing)))
    if not options.iterative:
        rows.append(("Weights:", options.weighting))
    if options.method == "onestep":
        rows.append(("Information:", options.information))
    if options.unit_diagonal:
        rows.append(("Diagonals:", "fixed at 1"))
    return rows


def sizes_text(dims: Sequence[int]) -> str:
    if len(dims) <= 4:
        return " x ".join(map(str, dims))
    runs = [(size, len(list(run))) for size, run in groupby(dims)]
    return " x ".join(f"{size}^{count}" if count > 1 else str(size) for size, count in runs)


def cov_type_name(uncertainty: Uncertainty) -> str:
    if uncertainty.cov_type.is_kenward_roger:
        return "Kenward-Roger" if uncertainty.about_mean else "nonrobust"
    # By name, since a result without data keeps only that of its reference.
    is_cr2 = uncertainty.reference.name == BellMcCaffreyReference.name
    return "CR2" if is_cr2 else uncertainty.cov_type.name


def fit_rows(uncertainty: Uncertainty) -> list[tuple[str, str]]:
    fit = uncertainty.fit
    rows = [
        ("Df Model:", str(fit.df_model)),
        ("Log-Likelihood:", number(fit.llf, 3)),
        ("AIC:", number(fit.criterion("aic"), 3)),
        ("BIC:", number(fit.criterion("bic"), 3)),
    ]
    if not np.isnan(fit.listed_rmse):
        rows.append(("Correlation RMSE:", number(fit.rmse, 4)))
    return [*rows, ("Reference:", uncertainty.reference.name)]


def header_of(left: list[tuple[str, str]], right: list[tuple[str, str]], title: str) -> TextTable:
    rows = [[*a, " " + b[0], b[1]] for a, b in zip_longest(left, right, fillvalue=("", ""))]
    return TextTable(rows, None, title, "lrlr")


def _header(uncertainty: Uncertainty, title: str, yname: str | None) -> TextTable:
    fit = uncertainty.fit
    problem, panel, convergence = fit.problem, fit.problem.panel, fit.solution.convergence
    left = [
        ("Dep. Variables:", str(yname or panel.size)),
        ("Factor sizes:", sizes_text(problem.grid.dims)),
        *_method_rows(fit),
        ("Variances (D):", "estimated" if problem.estimated else _given_variances(fit)),
        ("Covariance Type:", cov_type_name(uncertainty)),
    ]
    if fit.options.iterative:
        outcome = "Yes" if convergence.converged else "No"
        left.append(("Converged:", f"{outcome} ({convergence.iterations} iterations)"))
    if fit.corrected is not None:
        left.append(("Bias correction:", "half-panel"))
    return header_of(left, [("No. Observations:", str(panel.nobs)), *fit_rows(uncertainty)], title)


def _shares(fit: Fit) -> TextTable:
    shares = (fit.matrix.loadings**2 / fit.matrix.diagonal).mean(axis=1)
    labels = [
        *(f"common{j + 1}" for j in range(len(shares))),
        "components" if fit.solution.is_sum else "Kronecker part",
    ]
    shares = np.append(shares, 1 - shares.sum())
    rows = [
        [label, f"{share:.4f}", f"{total:.4f}"]
        for label, share, total in zip(labels, shares, np.cumsum(shares), strict=True)
    ]
    return TextTable(rows, ["", "share", "cumulative"], "Mean share of a column's variance", "lrr")


def levels_table(names: Sequence[Any], spacings: Sequence[Spacing], title: str) -> list[TextTable]:
    """The order of each factor's levels and the unit of its pattern, if any has one."""
    rows = []
    for name, spacing in zip(names, spacings, strict=False):
        lines = [*wrap(spacing.order, WIDTH - len(str(name)) - 2, break_on_hyphens=False)]
        lines += [spacing.unit] * bool(spacing.unit)
        rows += [["" if j else str(name), line] for j, line in enumerate(lines)]
    return [TextTable(rows, None, title, "ll")] if rows else []


def tables_with_covariance(
    uncertainty: Uncertainty,
    first: list[Part],
    targets: Sequence[Target],
    notes: list[str],
    alpha: float,
    max_rows: int | None,
) -> list[TextTable]:
    """Those of the `first` estimates, and then all that describe the covariance."""
    fit, overview, parts = uncertainty.fit, list[TextTable](), list[Part]()
    if fit.solution.is_sum:
        overview, parts = sum_tables(uncertainty, alpha)
    else:
        parts = list(parts_of(uncertainty, targets))
    tables = tables_of([*first, *parts], notes, alpha, max_rows)
    tables[len(first) : len(first)] = overview
    if fit.common_factors:
        tables.insert(len(tables) - any(part[1] == "theta" for part in parts), _shares(fit))
    return tables


def summarize(
    uncertainty: Uncertainty,
    targets: Sequence[Target] | None,
    title: str,
    yname: str | None,
    alpha: float,
    max_rows: int | None,
) -> Report:
    """Without `targets`, all that describes the covariance."""
    notes, problem = notes_on(uncertainty), uncertainty.fit.problem
    if targets:
        tables = tables_of(list(parts_of(uncertainty, targets)), notes, alpha, max_rows)
    else:
        targets, spacings = ["rho", "patterns", "nu", "theta"], problem.specification.spacings
        tables = tables_with_covariance(uncertainty, [], targets, notes, alpha, max_rows)
        tables += levels_table(problem.grid.names, spacings, "Levels in the patterns' order")
    return Report([_header(uncertainty, title, yname), *tables], notes)
