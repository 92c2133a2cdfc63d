"""Each factor's pattern, on its levels in their true order and at their true distances."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.patterns import PATTERNS, Pattern
from .._messages import listed, one_of, shown, warn
from .alignment import level_at, matched
from .axis import Axis
from .grid import Grid, gives_labels, with_levels
from .long_table import LongTable
from .order import is_alphabetical, is_counting, is_sorted, warn_if_alphabetical
from .places import exponential_on
from .readings import readings_of

_WORDS = re.compile(r"[^\W\d_]+|\d+|.")
_BY_NAME = [name for name in PATTERNS if name not in ("free", "custom", "random effects")]


@dataclass(frozen=True)
class Spacing:
    """What a pattern took from its levels, in words: their order, its unit, and any doubt."""

    order: str = ""
    unit: str = ""
    doubt: str = ""

    def joined(self, other: "Spacing") -> "Spacing":
        """That of two patterns on one factor."""
        units, doubts = (
            dict.fromkeys(filter(None, own))
            for own in ((*self.unit.split("; "), other.unit), (self.doubt, other.doubt))
        )
        return Spacing(self.order or other.order, "; ".join(units), " ".join(doubts))


def _shared_words(names: Any) -> str:
    """Those at the end of all the names, or else at their start."""
    words = [_WORDS.findall(str(name)) for name in names]
    start, end = (
        [own[0] for own in takewhile(lambda own: len(set(own)) == 1, zip(*lists, strict=False))]
        for lists in (words, map(reversed, words))
    )
    return max("".join(end[::-1]).strip("_. "), "".join(start).strip("_. "), key=len)


def _parts_of(columns: pd.Index, grid: Grid, mode: int) -> pd.Index | None:
    """The times in flat names such as dbp_week4 and sbp_week4, if they hold any."""
    if len(columns) != np.prod(grid.dims) or grid.dims[mode] > 1000:
        return None
    names = np.moveaxis(grid.place(columns.to_numpy()).reshape(grid.dims), mode, 0)
    found = pd.Index([_shared_words(own.ravel()[:20]) for own in names])
    is_told = found.is_unique and any(own.has_distances for own in readings_of(found))
    return found if is_told else None


@dataclass(frozen=True)
class Labels:
    """How the user gave the levels: by the panel's `columns`, `dims`, or a long `table`."""

    columns: pd.Index | None
    dims: Any
    table: LongTable | None

    @property
    def _given(self) -> Any:
        return self.table.dims if self.table else self.dims

    def is_by_hand(self, name: Any) -> bool:
        return gives_labels(self._given, name)

    def _in_columns(self, grid: Grid, mode: int) -> Any:
        """Each level's place among the columns, if it has the same at all levels of the others."""
        places = grid.place(np.arange(np.prod(grid.dims)))
        ranks = np.moveaxis(places.reshape(grid.dims), mode, -1).reshape(-1, grid.dims[mode])
        ranks = ranks.argsort(axis=1).argsort(axis=1)
        return ranks[0] if (ranks == ranks[0]).all() else None

    def _real(self, grid: Grid, mode: int) -> pd.Index | None:
        """The levels' labels as the data have them, where the grid may only count them."""
        name, levels, columns = grid.names[mode], grid.levels[mode], with_levels(self.columns)
        if self.table and name in self.table.factors:
            own = self.table.factors[name][0]
            return own[places] if ((places := matched(own, levels)) >= 0).all() else None
        if columns is not None and columns.nlevels == 1:
            if is_counting(columns := level_at(columns, 0)):
                return None
            return columns if len(columns) == len(levels) else _parts_of(columns, grid, mode)
        return (
            None
            if columns is None or (is_counting(levels) and name not in columns.names)
            else levels
        )

    def axis(self, grid: Grid, mode: int) -> Axis:
        name, levels = grid.names[mode], grid.levels[mode]
        if self.is_by_hand(name):
            given = pd.Index(list(self._given[name]), tupleize_cols=False)
            return Axis(name, levels, "hand", matched(given, levels))
        if (labels := self._real(grid, mode)) is None:
            return Axis(name, levels, "hand", np.arange(len(levels)), is_labelled=False)
        is_off_grid = is_counting(levels) and not is_counting(labels)
        if isinstance(labels, pd.CategoricalIndex) and labels.ordered:
            return Axis(name, labels, "hand", labels.codes.astype(int))
        if self.table is None or name not in self.table.factors:
            return Axis(
                name, labels, "columns", self._in_columns(grid, mode), is_off_grid=is_off_grid
            )
        if isinstance(labels, pd.CategoricalIndex) and not is_alphabetical(labels.categories):
            return Axis(name, labels, "columns", labels.codes.astype(int))
        return Axis(name, labels, "rows", self.table.listed(name, labels))

    def warn_of_sorted_text(self, grid: Grid, patterns: tuple[Pattern, ...] = ()) -> None:
        """A pattern that depends on the order has mended it, or spoken for itself."""
        for mode, (name, levels) in enumerate(zip(grid.names, grid.levels, strict=True)):
            if not (self.is_by_hand(name) or (patterns and patterns[mode].ordered)):
                warn_if_alphabetical(levels, name)


def in_words(labels: pd.Index) -> str:
    parts = [labels] if len(labels) <= 16 else [labels[:8], labels[-3:]]
    return ", ..., ".join(", ".join(map(str, own.astype(str))) for own in parts)


def is_ordered(given: Any) -> bool:
    """Whether this names a pattern that may put the levels in another order."""
    return isinstance(given, str) and given in PATTERNS and PATTERNS[given].ordered


def _named(given: Any, axis: Axis, what: str) -> type[Pattern]:
    kind = PATTERNS[one_of(f"{what}[{shown(axis.name)}]", given, _BY_NAME)]
    if len(axis.labels) < kind.least_size:
        raise ValueError(
            f"Pattern {given!r} needs {kind.least_size} levels or more, and {shown(axis.name)} has "
            f"{len(axis.labels)}. Leave that factor free."
        )
    return kind


def pattern_on(
    given: Any, grid: Grid, mode: int, labels: Labels, what: str
) -> tuple[Grid, Pattern, Spacing]:
    if given is None:
        return grid, PATTERNS["free"](grid.dims[mode]), Spacing()
    axis, levels = labels.axis(grid, mode), grid.levels[mode]
    if hasattr(given, "_on") and not isinstance(given, type):
        pattern, unit, doubt = given._on(axis, labels.table)
    elif (kind := _named(given, axis, what)).name == "exponential":
        pattern, unit, doubt = exponential_on(axis, labels.table)
    elif not kind.ordered:
        return grid, kind(len(levels)), Spacing()
    else:
        pattern, order = kind(len(levels)), axis.order
        unit, doubt = (
            f"a lag is {axis.step}" * kind.evenly_spaced,
            axis.lag_doubt(kind.evenly_spaced),
        )
        if not is_sorted(order):
            axis = axis.take(order)
            grid = grid.with_levels(mode, order, axis.labels if axis.is_off_grid else levels[order])
    if doubt:
        warn(doubt := f"Pattern {pattern.name!r} depends on {doubt}", ValueWarning)
    return grid, pattern, Spacing(in_words(axis.labels), unit, doubt)


def by_factor(given: Any, grid: Grid, what: str) -> list[Any]:
    """The entry of each factor, from the argument that is named `what`."""
    if isinstance(given, Mapping):
        if unknown := [name for name in given if name not in grid.names]:
            raise ValueError(
                f"{what} names {listed(unknown)}, and the factors are {listed(grid.names)}."
            )
        given = [given.get(name) for name in grid.names]
    elif given is None:
        given = [None] * len(grid.names)
    given = given if isinstance(given, list | tuple) else [given]
    if len(given) != len(grid.names):
        raise ValueError(
            f"{what} must be a dict by factor, or a list with an entry for each of "
            f"{listed(grid.names)}; None leaves a factor free."
        )
    return list(given)


def read_patterns(
    given: Any, grid: Grid, labels: Labels
) -> tuple[Grid, tuple[Pattern, ...], tuple[Spacing, ...]]:
    """The grid comes back with the levels in the order that the patterns need."""
    given, found = by_factor(given, grid, "patterns"), []
    for mode, own in enumerate(given if any(own is not None for own in given) else ()):
        grid, pattern, spacing = pattern_on(own, grid, mode, labels, "patterns")
        if pattern.is_singular:
            raise ValueError(
                f"The pattern {pattern.name!r} is singular, so it stands only in a sum. Pass it in "
                "components, beside noise with the pattern 'identity'."
            )
        found.append((pattern, spacing))
    patterns, spacings = zip(*found, strict=True) if found else ((), ())
    labels.warn_of_sorted_text(grid, patterns)
    return grid, patterns, spacings
