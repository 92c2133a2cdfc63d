"""The tables of a fit."""

from collections.abc import Iterator, Sequence
from itertools import groupby, zip_longest
from textwrap import wrap
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array
from .._core.algebra.layout import rho_slices
from .._core.inference.charts import Target
from .._core.likelihood.curvature import NoStrictMaximum
from .._fitting.fit import Fit
from .._fitting.reference import BellMcCaffreyReference, intervals, two_sided, z_scores
from .._fitting.uncertainty import Uncertainty
from .._input.pattern_levels import Spacing
from .._messages import between, integer
from .notes import notes_on
from .tables import WIDTH, Report, TextTable, number

#: Whose entries a table shows, which ones, and its title.
Part = tuple[Uncertainty, Target, range, str]
_METHODS = {
    "ml": "Maximum likelihood",
    "qmle": "QMLE",
    "onestep": "One-step",
    "md": "Minimum distance",
}


def _method_rows(fit: Fit) -> list[tuple[str, str]]:
    options, missing = fit.options, fit.problem.panel.n_missing
    rows = [("Method:", "REML" if fit.problem.restricted else _METHODS[options.method])]
    if patterns := fit.problem.specification.patterns:
        rows.append(("Patterns:", " x ".join(pattern.name for pattern in patterns)))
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
        ("Variances (D):", "estimated" if problem.estimated else "known"),
        ("Covariance Type:", cov_type_name(uncertainty)),
    ]
    if fit.options.iterative:
        outcome = "Yes" if convergence.converged else "No"
        left.append(("Converged:", f"{outcome} ({convergence.iterations} iterations)"))
    if fit.corrected is not None:
        left.append(("Bias correction:", "half-panel"))
    return header_of(left, [("No. Observations:", str(panel.nobs)), *fit_rows(uncertainty)], title)


def degrees_text(degrees: float) -> str:
    return "inf" if degrees > 1e7 else f"{degrees:.{int(degrees < 1000)}f}"


def _number_rows(
    uncertainty: Uncertainty, target: Target, which: Array, alpha: float, with_degrees: bool
) -> list[list[str]]:
    values = uncertainty.values(target, which)
    try:
        errors, degrees = (
            uncertainty.standard_errors(target, which),
            uncertainty.degrees(target, which),
        )
    except NoStrictMaximum:
        if uncertainty.fit.converged:
            raise
        return [[number(value, 4), "none", *[""] * (4 + with_degrees)] for value in values]
    scores = z_scores(values, errors)
    ends = intervals(uncertainty.ranges(target, which), values, errors, degrees, alpha).T
    columns = values, errors, scores, two_sided(scores, degrees), *ends
    rows = [_number_row(target, *row) for row in zip(*columns, strict=True)]
    if with_degrees:
        rows = [[*row, degrees_text(own)] for row, own in zip(rows, degrees, strict=True)]
    return rows


def _number_row(
    target: Target, value: float, error: float, z: float, p: float, *ends: float
) -> list[str]:
    if np.isnan(value):
        return ["", "not identified", "", "", "", ""]
    if not error:
        return [f"{round(value, 4) + 0.0:.4f}", "fixed", "", "", "", ""]
    return [
        number(value, 4) if target == "mean" else f"{value + 0.0:.4f}",
        number(error, 4),
        *(["", ""] if target == "nu" else [f"{z:.2f}", f"{p:.3f}"]),  # No law has ν = 0.
        *(number(end, 3) if target == "mean" else f"{end:.3f}" for end in ends),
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
    panel = uncertainty.fit.problem.panel
    is_regression = target == "mean" and bool(panel.cell_names)
    numbers = _number_rows(uncertainty, target, np.array(shown), alpha, is_regression)
    estimate = "corr" if target == "rho" else "coef"
    score = "t" if uncertainty.cov_type.small_sample else "z"
    headers = ["", estimate, "std err", score, f"P>|{score}|"]
    headers += [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]", *["df"] * is_regression]
    rows = [[label, *row] for label, row in zip(labels, numbers, strict=True)]
    if is_regression and panel.aliasing:
        dropped = panel.aliasing.names_at(panel.aliasing.dropped[:limit])
        rows += [[str(name), "", "aliased", *[""] * 5] for name in dropped]
    return TextTable(rows, headers, title, "lrrrrrr")


def _shares(fit: Fit) -> TextTable:
    shares = (fit.matrix.loadings**2 / fit.matrix.diagonal).mean(axis=1)
    labels = [*(f"common{j + 1}" for j in range(len(shares))), "Kronecker part"]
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


def parts_of(uncertainty: Uncertainty, targets: Sequence[Target]) -> Iterator[Part]:
    """A factor with a pattern shows that pattern's parameters, if they are among the targets."""
    counts = uncertainty.counts
    if uncertainty.about_mean:
        yield uncertainty, "mean", range(counts["mean"]), "Coefficients"
        return
    patterned = uncertainty.pattern_places
    slices = rho_slices(uncertainty.fit.problem.grid.dims)
    for mode, (name, part) in enumerate(zip(uncertainty.names.factors, slices, strict=True)):
        if mode in patterned and "patterns" in targets:
            if len(places := patterned[mode]):
                yield (
                    uncertainty,
                    "patterns",
                    range(places[0], places[-1] + 1),
                    f"Pattern of {name}",
                )
        elif "rho" in targets and part.stop > part.start:
            yield uncertainty, "rho", range(part.start, part.stop), f"Correlations of {name}"
    if "nu" in targets and "nu" in counts:
        yield uncertainty, "nu", range(1), "Degrees of freedom"
    if "theta" in targets and not patterned:
        yield uncertainty, "theta", range(counts["theta"]), "Log parameters"


def report_of(
    header: TextTable,
    parts: list[Part],
    fit: Fit | None,
    levels: list[TextTable],
    notes: list[str],
    alpha: float,
    max_rows: int | None,
) -> Report:
    alpha, longest = between("alpha", alpha, 0, 1), max((len(part[2]) for part in parts), default=0)
    limit = longest if max_rows is None else integer("max_rows", max_rows, 1)
    tables = [_estimates(*part, alpha, limit) for part in parts]
    if fit is not None and fit.common_factors:
        tables.insert(len(tables) - any(part[1] == "theta" for part in parts), _shares(fit))
    if longest > limit:
        notes.append(
            "Long tables are cut. The rest is in rho.params, rho.bse, params and bse, or in "
            "summary(max_rows=None)."
        )
    return Report([header, *tables, *levels], notes)


def summarize(
    uncertainty: Uncertainty,
    targets: Sequence[Target] | None,
    title: str,
    yname: str | None,
    alpha: float,
    max_rows: int | None,
) -> Report:
    """Without `targets`, all that describes the covariance."""
    parts = list(parts_of(uncertainty, targets or ["rho", "patterns", "nu", "theta"]))
    header, fit = _header(uncertainty, title, yname), None if targets else uncertainty.fit
    problem, title = uncertainty.fit.problem, "Levels in the patterns' order"
    levels = levels_table(problem.grid.names, problem.specification.spacings if fit else (), title)
    return report_of(header, parts, fit, levels, notes_on(uncertainty), alpha, max_rows)
