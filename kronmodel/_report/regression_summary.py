"""The tables of a regression, and of its least-squares means."""

from dataclasses import replace
from itertools import product

import numpy as np

from .._fitting.families import patterns_of
from .._fitting.fit import Fit, information_criterion
from .._fitting.linear_functions import LinearFunctions
from .._fitting.marginal import Margins
from .._fitting.multiplicity import Multiplicity
from .._fitting.reference import z_scores
from .._fitting.uncertainty import Uncertainty
from .._input.pattern_levels import Spacing, in_words
from .._messages import integer
from .estimates import degrees_text, parts_of
from .notes import doubts_of, notes_on
from .summary import (
    cov_type_name,
    fit_rows,
    header_of,
    levels_table,
    sizes_text,
    tables_with_covariance,
)
from .tables import Report, TextTable, interval_headers, number


def _structure_rows(fit: Fit) -> list[tuple[str, str]]:
    problem = fit.problem
    patterns, components = patterns_of(problem), problem.specification.components
    names = ["unstructured" if own.name == "free" else own.name for own in patterns]
    by_level = [
        str(n) for n, own in zip(problem.grid.names, patterns, strict=True) if own.own_variances
    ]
    variances = f"by {', '.join(by_level)}" if by_level else "one for all"
    if problem.estimated:
        variances = "by cell" if len(patterns) > 1 else f"by {problem.grid.names[0]}"
    rows = [("Structure:", names[0]), *(("", f"x {name}") for name in names[1:])]
    rows.append(("Variances:", variances))
    if components:
        rows = [("Structure:", f"sum of {len(components)}")] + rows[-1:] * problem.estimated
    if problem.specification.common_factors:
        rows.append(("Common factors:", str(fit.common_factors)))
    if not fit.law.is_normal:
        rows.append(("Rows:", f"{fit.law.name}({fit.law.shape:.4g})"))
    if problem.panel.is_weighted:
        column = problem.panel.weight_column
        rows.append(("Weights:", "given" if column is None else str(column)))
    return rows


def _header(mean: Uncertainty, title: str, yname: str) -> TextTable:
    fit, panel = mean.fit, mean.fit.problem.panel
    ended = fit.solution.convergence
    left = [
        ("Dep. Variable:", yname),
        ("Method:", "REML" if fit.problem.restricted else "ML"),
        ("Factor sizes:", sizes_text(fit.problem.grid.dims)),
        *_structure_rows(fit),
        ("Covariance Type:", cov_type_name(mean)),
        ("Converged:", f"{'Yes' if ended.converged else 'No'} ({ended.iterations} iterations)"),
    ]
    right = [
        ("No. Subjects:", str(panel.nobs)),
        ("No. Observations:", str(panel.nobs * panel.size - panel.n_missing)),
        *[("Missing cells:", str(panel.n_missing))] * bool(panel.n_missing),
        *fit_rows(mean),
    ]
    return header_of(left, right, title)


def _criteria_note(fit: Fit) -> str:
    count, nobs = fit.df_model - fit.problem.mean.count, fit.problem.panel.nobs
    aic, bic = (information_criterion(name, fit.llf, count, nobs) for name in ("aic", "bic"))
    return (
        f"AIC and BIC count {count} covariance parameters and {fit.problem.mean.count} "
        f"coefficients. Under REML, mmrm and SAS count only the former, and give {number(aic, 3)} "
        f"and {number(bic, 3)}. Either way, they rank only fits with the same mean."
    )


def summarize_regression(
    mean: Uncertainty,
    of_covariance: Uncertainty,
    title: str,
    yname: str,
    alpha: float,
    max_rows: int | None,
) -> Report:
    fit, grid = mean.fit, mean.fit.problem.grid
    spacings = [
        own if own.order else replace(own, order=in_words(levels))
        for own, levels in zip(
            fit.problem.specification.spacings or [Spacing()] * len(grid.dims),
            grid.levels,
            strict=True,
        )
    ]
    levels = levels_table(grid.names, spacings, "Levels, in order")
    notes = notes_on(of_covariance) + [_criteria_note(fit)] * fit.problem.restricted
    first = list(parts_of(mean, ["mean"]))
    tables = tables_with_covariance(
        of_covariance, first, ["rho", "patterns", "nu"], notes, alpha, max_rows
    )
    return Report([_header(mean, title, yname), *tables, *levels], notes)


def _margin_row(value: float, error: float, degrees: float, p: float, half: float) -> list[str]:
    if np.isnan(value):
        return ["", "not estimable", *[""] * 5]
    if not error:
        return [number(value, 4), "fixed", *[""] * 5]
    score = z_scores(np.array(value), np.array(error))
    ends = (number(value + sign * half * error, 3) for sign in (-1, 1))
    return [
        number(value, 4),
        number(error, 4),
        degrees_text(degrees),
        f"{score:.2f}",
        f"{p:.4f}",
        *ends,
    ]


def summarize_margins(
    functions: LinearFunctions,
    margins: Margins,
    multiplicity: Multiplicity,
    alpha: float,
    max_rows: int | None,
) -> Report:
    fit, count = functions.fit, len(margins.rows)
    limit = count if max_rows is None else integer("max_rows", max_rows, 1)
    columns = functions.values("mean"), functions.standard_errors("mean"), functions.degrees("mean")
    halves = multiplicity.quantiles(alpha)
    numbers = zip(*columns, multiplicity.pvalues, halves, strict=True)
    labels = product(*map(margins.words, margins.levels))
    rows = [[*own, *_margin_row(*rest)] for own, rest in zip(labels, numbers, strict=True)][:limit]
    score = "t" if functions.cov_type.small_sample else "z"
    headers = [*map(str, margins.levels), "estimate", "std err", "df", score, f"P>|{score}|"]
    headers += interval_headers(alpha)
    title = "Differences of least-squares means" if margins.differences else "Least-squares means"
    title += f" of {fit.problem.panel.response}" + f" (first {limit} of {count})" * (limit < count)
    notes = [
        *margins.remarks,
        f"Covariance type: {cov_type_name(functions)}. Reference: {functions.reference.name}.",
    ]
    if margins.adjustment:
        rest = [str(name) for name in margins.levels if name != list(margins.differences)[-1]]
        notes.append(
            multiplicity.description + f", within each {' and '.join(rest)}" * bool(rest) + "."
        )
    notes += [*filter(None, [fit.convergence_note, fit.variance_note]), *doubts_of(functions)]
    return Report([TextTable(rows, headers, title, "l" * len(margins.levels))], notes)
