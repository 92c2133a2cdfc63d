"""The tables of a sum of Kronecker products."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._core.inference.charts import Target
from .._core.patterns import Pattern
from .._fitting.components import effects_covariance, has_effects
from .._fitting.sum_uncertainty import OfComponent, SumUncertainty
from .._fitting.uncertainty import Uncertainty
from .estimates import Part, number_rows, parts_of, tables_of
from .notes import notes_on
from .tables import Report, TextTable, interval_headers, number

#: The random effects of a component are listed up to this many.
_MOST_EFFECTS = 6


def structure_of(patterns: Sequence[Pattern]) -> str:
    return " x ".join(own.name for own in patterns)


def _components(whole: SumUncertainty) -> list[OfComponent]:
    return [OfComponent(whole, j) for j in range(len(whole.fit.problem.specification.components))]


def _shares(whole: SumUncertainty, alpha: float) -> TextTable:
    parts, rows = _components(whole), []
    numbers = number_rows(whole, "theta", np.arange(len(parts)), alpha, False)
    for own, (share, error, _, _, *ends) in zip(parts, numbers, strict=True):
        rows.append([str(own.name), structure_of(own.patterns), share, error, *ends])
    headers = ["", "structure", "share", "std err", *interval_headers(alpha)]
    return TextTable(rows, headers, "Components, and their mean share of a column's variance", "ll")


def _effects(whole: SumUncertainty) -> Iterator[TextTable]:
    fit = whole.fit
    pairs = zip(fit.problem.specification.components, fit.solution.sum.family.summands, strict=True)
    for place, (name, own) in enumerate(pairs if has_effects(fit.problem) else ()):
        if not own.is_deficient or own.effect_count > _MOST_EFFECTS:
            continue
        if (frame := effects_covariance(fit, place)).notna().all(axis=None):
            words = [
                ", ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in frame
            ]
            rows = [
                [w, *(number(v, 4) for v in line)]
                for w, line in zip(words, frame.to_numpy(), strict=True)
            ]
            kind = "Covariance" if fit.law.is_normal else "Scatter"
            yield TextTable(rows, ["", *words], f"{name}: {kind} of the random effects", "l")


def _titled(own: OfComponent, targets: Sequence[Target]) -> Iterator[Part]:
    if "share" in targets:
        yield own, "share", range(own.counts["share"]), f"{own.name}: Share of the variance"
    for *part, title in parts_of(own, targets):
        yield *part, f"{own.name}: {title}"  # type: ignore[misc]


def sum_tables(whole: Uncertainty, alpha: float) -> tuple[list[TextTable], list[Part]]:
    """The tables of all components, and the estimates of each."""
    assert isinstance(whole, SumUncertainty)
    parts = [part for own in _components(whole) for part in _titled(own, ["rho", "patterns"])]
    parts += [(whole, "nu", range(1), "Degrees of freedom")] * ("nu" in whole.counts)
    return [_shares(whole, alpha), *_effects(whole)], parts


def summarize_component(
    own: OfComponent, targets: Sequence[Target], alpha: float, max_rows: int | None
) -> Report:
    notes = notes_on(own)
    return Report(tables_of(list(_titled(own, targets)), notes, alpha, max_rows), notes)
