"""Tables of estimates, with their errors and intervals."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._core.algebra.arrays import Array
from .._core.algebra.layout import rho_slices
from .._core.inference.charts import Target
from .._core.likelihood.curvature import NoStrictMaximum
from .._fitting.reference import intervals, two_sided, z_scores
from .._fitting.uncertainty import Uncertainty
from .._messages import between, integer
from .tables import TextTable, interval_headers, number

#: Whose entries a table shows, which ones, and its title.
Part = tuple[Uncertainty, Target, range, str]
#: No law has ν = 0, and a share of zero is on the boundary.
_NEVER_ZERO = ("nu", "share")


def degrees_text(degrees: float) -> str:
    return "inf" if degrees > 1e7 else f"{degrees:.{int(degrees < 1000)}f}"


def number_rows(
    uncertainty: Uncertainty, target: Target, which: Array, alpha: float, with_degrees: bool
) -> list[list[str]]:
    values, alpha = uncertainty.values(target, which), between("alpha", alpha, 0, 1)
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
    if np.isnan(error):
        return [f"{value + 0.0:.4f}", "singular", "", "", "", ""]
    if not error:
        return [f"{round(value, 4) + 0.0:.4f}", "fixed", "", "", "", ""]
    return [
        number(value, 4) if target == "mean" else f"{value + 0.0:.4f}",
        number(error, 4),
        *(["", ""] if target in _NEVER_ZERO else [f"{z:.2f}", f"{p:.3f}"]),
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
    numbers = number_rows(uncertainty, target, np.array(shown), alpha, is_regression)
    estimate = "corr" if target == "rho" else "coef"
    score = "t" if uncertainty.cov_type.small_sample else "z"
    headers = ["", estimate, "std err", score, f"P>|{score}|"]
    headers += [*interval_headers(alpha), *["df"] * is_regression]
    rows = [[label, *row] for label, row in zip(labels, numbers, strict=True)]
    if is_regression and panel.aliasing:
        dropped = panel.aliasing.names_at(panel.aliasing.dropped[:limit])
        rows += [[str(name), "", "aliased", *[""] * 5] for name in dropped]
    return TextTable(rows, headers, title, "lrrrrrr")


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


def tables_of(
    parts: list[Part], notes: list[str], alpha: float, max_rows: int | None
) -> list[TextTable]:
    """If any is cut, that is added to the `notes`."""
    alpha, longest = between("alpha", alpha, 0, 1), max((len(part[2]) for part in parts), default=0)
    limit = longest if max_rows is None else integer("max_rows", max_rows, 1)
    if longest > limit:
        notes.append("Long tables are cut. The rest is in summary(max_rows=None).")
    return [_estimates(*part, alpha, limit) for part in parts]
