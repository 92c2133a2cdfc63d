"""The tables of a fit."""

from collections.abc import Iterator, Sequence
from itertools import groupby, zip_longest
from textwrap import wrap

import numpy as np

from .._core.algebra.arrays import Array
from .._core.algebra.layout import rho_slices
from .._core.inference.charts import Target
from .._core.likelihood.curvature import NoStrictMaximum
from .._fitting.fit import Fit
from .._fitting.reference import BellMcCaffreyReference, intervals, two_sided, z_scores
from .._fitting.uncertainty import Uncertainty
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


def _sizes(dims: Sequence[int]) -> str:
    if len(dims) <= 4:
        return " x ".join(map(str, dims))
    runs = [(size, len(list(run))) for size, run in groupby(dims)]
    return " x ".join(f"{size}^{count}" if count > 1 else str(size) for size, count in runs)


def _header(uncertainty: Uncertainty, title: str, yname: str | None) -> TextTable:
    fit = uncertainty.fit
    problem, panel, convergence = fit.problem, fit.problem.panel, fit.solution.convergence
    # By name, since a result without data keeps only that of its reference.
    is_cr2 = uncertainty.reference.name == BellMcCaffreyReference.name
    left = [
        ("Dep. Variables:", str(yname or panel.size)),
        ("Factor sizes:", _sizes(problem.grid.dims)),
        *_method_rows(fit),
        ("Variances (D):", "estimated" if problem.estimated else "known"),
        ("Covariance Type:", "CR2" if is_cr2 else uncertainty.cov_type.name),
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
    ]
    if not np.isnan(fit.listed_rmse):
        right.append(("Correlation RMSE:", number(fit.rmse, 4)))
    right.append(("Reference:", uncertainty.reference.name))
    rows = [[*a, " " + b[0], b[1]] for a, b in zip_longest(left, right, fillvalue=("", ""))]
    return TextTable(rows, None, title, "lrlr")


def _number_rows(
    uncertainty: Uncertainty, target: Target, which: Array, alpha: float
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
        return [[number(value, 4), "none", "", "", "", ""] for value in values]
    scores = z_scores(values, errors)
    ends = intervals(uncertainty.ranges(target, which), values, errors, degrees, alpha).T
    columns = values, errors, scores, two_sided(scores, degrees), *ends
    return [_number_row(target, *row) for row in zip(*columns, strict=True)]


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
    numbers = _number_rows(uncertainty, target, np.array(shown), alpha)
    estimate = "corr" if target == "rho" else "coef"
    score = "t" if uncertainty.cov_type.small_sample else "z"
    headers = ["", estimate, "std err", score, f"P>|{score}|"]
    headers += [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rows = [[label, *row] for label, row in zip(labels, numbers, strict=True)]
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


def _levels(fit: Fit) -> Iterator[TextTable]:
    """The order and the unit that the patterns took from their levels."""
    own, rows = fit.problem.specification, []
    for name, _, spacing in zip(fit.problem.grid.names, own.patterns, own.spacings, strict=False):
        lines = [*wrap(spacing.order, WIDTH - len(str(name)) - 2, break_on_hyphens=False)]
        lines += [spacing.unit] * bool(spacing.unit)
        rows += [["" if j else str(name), line] for j, line in enumerate(lines)]
    if rows:
        yield TextTable(rows, None, "Levels in the patterns' order", "ll")


def _parts(uncertainty: Uncertainty, targets: Sequence[Target]) -> Iterator[Part]:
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


def _report(
    header: TextTable,
    parts: list[Part],
    fit: Fit | None,
    notes: list[str],
    alpha: float,
    max_rows: int | None,
) -> Report:
    alpha, longest = between("alpha", alpha, 0, 1), max((len(part[2]) for part in parts), default=0)
    limit = longest if max_rows is None else integer("max_rows", max_rows, 1)
    tables = [_estimates(*part, alpha, limit) for part in parts]
    if fit is not None and fit.common_factors:
        tables.insert(len(tables) - any(part[1] == "theta" for part in parts), _shares(fit))
    tables += [] if fit is None else _levels(fit)
    if longest > limit:
        notes.append(
            "Long tables are cut. The rest is in rho.params, rho.bse, params and bse, or in "
            "summary(max_rows=None)."
        )
    return Report([header, *tables], notes)


def summarize(
    uncertainty: Uncertainty,
    targets: Sequence[Target] | None,
    title: str,
    yname: str | None,
    alpha: float,
    max_rows: int | None,
) -> Report:
    """Without `targets`, all that describes the covariance."""
    parts = list(_parts(uncertainty, targets or ["rho", "patterns", "nu", "theta"]))
    header, fit = _header(uncertainty, title, yname), None if targets else uncertainty.fit
    return _report(header, parts, fit, notes_on(uncertainty), alpha, max_rows)


def summarize_regression(
    mean: Uncertainty,
    of_covariance: Uncertainty,
    title: str,
    yname: str,
    alpha: float,
    max_rows: int | None,
) -> Report:
    parts = [*_parts(mean, ["mean"]), *_parts(of_covariance, ["rho", "patterns", "nu"])]
    return _report(
        _header(mean, title, yname), parts, mean.fit, notes_on(of_covariance), alpha, max_rows
    )
