"""The options that widen the model, checked: the rows' law, patterns and common factors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array
from .._core.laws import LAWS, NORMAL, Law
from .._core.patterns import PATTERNS, Pattern
from .._core.patterns.exponential import Exponential
from .._messages import between, integer, listed, one_of, shown, warn
from .alignment import aligned
from .frames import as_pandas, is_foreign
from .grid import Grid
from .order import is_text, text_ranks
from .table import finite

_BY_NAME = [name for name in PATTERNS if name not in ("free", "custom")]


@dataclass(frozen=True)
class Specification:
    """`patterns` may be empty."""

    law: Law = NORMAL
    patterns: tuple[Pattern, ...] = ()
    common_factors: int | str = 0


def positions(levels: pd.Index) -> Array | None:
    """Levels as numbers, if they are numbers or times. Dates count in days; periods in periods."""
    if isinstance(levels, pd.CategoricalIndex):
        levels = pd.Index(levels.tolist())
    kind = pd.api.types.infer_dtype(levels)
    if isinstance(levels, pd.PeriodIndex):
        return levels.asi8.astype(float)
    if kind in ("date", "datetime", "datetime64", "timedelta", "timedelta64"):
        return np.array([(level - levels[0]) / pd.Timedelta(days=1) for level in levels])
    numeric = kind in ("integer", "floating", "mixed-integer-float", "decimal")
    return np.array(levels, dtype=float) if numeric else None


def exponential_on(levels: pd.Index, name: Any, coordinates: Any, nugget: bool) -> Pattern:
    if coordinates is None and (places := positions(levels)) is None:
        raise ValueError(
            f"The levels of {shown(name)} ({listed(levels, 3)}) are no numbers or dates, so they "
            "have no distances. Pass km.patterns.Exponential(coordinates=...)."
        )
    if coordinates is not None:
        given = (
            pd.DataFrame.from_dict(coordinates, "index")
            if isinstance(coordinates, dict)
            else coordinates
        )
        given = as_pandas(given) if is_foreign(given) else aligned(given, levels, "coordinates")
        one_axis = np.ndim(given) == 1 or np.shape(given)[1:] == (1,)
        places = (
            positions(pd.Index(np.ravel(np.asarray(given, object)).tolist())) if one_axis else None
        )
        places = given if places is None else places
    places = np.atleast_1d(finite(places, "coordinates"))
    if places.ndim > 2 or len(places) != len(levels):
        raise ValueError(
            f"coordinates needs a row for each of the {len(levels)} levels of {shown(name)}, but "
            f"has shape {places.shape}."
        )
    places = places.reshape(len(levels), -1)
    shared = pd.DataFrame(places).duplicated(keep=False).to_numpy()
    if (shared.any() and not nugget) or not np.ptp(places, axis=0).any():
        raise ValueError(
            f"Levels {listed(levels[shared])} of {shown(name)} have the same coordinates, and so "
            "the correlation 1. Part them, or pass nugget=True."
        )
    if nugget and len(levels) < 3:
        raise ValueError(f"A nugget needs 3 levels or more, and {shown(name)} has {len(levels)}.")
    return Exponential(len(levels), places, nugget)


def _is_even(levels: pd.Index, places: Array) -> bool:
    """Months and years differ in length, and business days skip weekends."""
    steps = np.diff(places)
    if np.ptp(steps) <= 1e-6 * np.abs(steps).max():
        return True
    if pd.api.types.infer_dtype(levels) not in ("date", "datetime", "datetime64"):
        return False
    dates = pd.to_datetime(levels.tolist())
    months = np.diff(dates.year * 12 + dates.month)
    days = np.array(dates.date, "datetime64[D]")
    counts = months, np.busday_count(days[:-1], days[1:])
    return any(steps[0] and not np.ptp(steps) for steps in counts)


def _check_order(pattern: Pattern, levels: pd.Index, name: Any, is_given: bool) -> None:
    if not pattern.ordered or len(levels) < 3:
        return
    about = f"Pattern {pattern.name!r} depends on the order of the levels of {shown(name)}"
    if (places := positions(levels)) is not None:
        if pattern.evenly_spaced and not _is_even(levels, places):
            warn(
                f"{about} and takes them as evenly spaced, but they are not: {listed(levels)}. Use "
                "'exponential', which allows for their distances.",
                ValueWarning,
            )
        return
    ordered = isinstance(levels, pd.CategoricalIndex) and levels.ordered
    plain = pd.Index(levels.tolist(), tupleize_cols=False)
    if is_given or ordered or not is_text(plain):
        return
    ranks = text_ranks(plain)[0]
    steps = None if ranks is None else np.diff(ranks)
    is_sorted = list(map(str, plain)) == sorted(map(str, plain))
    if is_sorted if steps is None else not ((steps > 0).all() or (steps < 0).all()):
        warn(
            f"{about}, which is a guess: {listed(levels)}. Set it with "
            f"dims={{{shown(name)}: [...], ...}}, or with an ordered categorical.",
            ValueWarning,
        )


def _pattern(given: Any, levels: pd.Index, name: Any) -> Pattern:
    if given is None:
        return PATTERNS["free"](len(levels))
    if hasattr(given, "_on") and not isinstance(given, type):
        return given._on(levels, name)
    kind = PATTERNS[one_of(f"patterns[{shown(name)}]", given, _BY_NAME)]
    if len(levels) < kind.least_size:
        raise ValueError(
            f"Pattern {given!r} needs {kind.least_size} levels or more, and {shown(name)} has "
            f"{len(levels)}. Leave that factor free."
        )
    return exponential_on(levels, name, None, False) if kind is Exponential else kind(len(levels))


def _read_patterns(given: Any, grid: Grid, dims: Any) -> tuple[Pattern, ...]:
    if given is None:
        return ()
    if isinstance(given, Mapping):
        if unknown := [name for name in given if name not in grid.names]:
            raise ValueError(
                f"patterns names {listed(unknown)}, and the factors are {listed(grid.names)}."
            )
        given = [given.get(name) for name in grid.names]
    given = given if isinstance(given, list | tuple) else [given]
    if len(given) != len(grid.names):
        raise ValueError(
            f"patterns must be a dict by factor, or a list with an entry for each of "
            f"{listed(grid.names)}; None leaves a factor free."
        )
    if all(own is None for own in given):
        return ()
    found = tuple(map(_pattern, given, grid.levels, grid.names))
    for pattern, levels, name in zip(found, grid.levels, grid.names, strict=True):
        _check_order(
            pattern,
            levels,
            name,
            isinstance(dims, Mapping)
            and isinstance(dims.get(name), list | tuple | range | np.ndarray),
        )
    return found


def read_law(dist: str, nu: Any) -> Law:
    kind = LAWS[one_of("dist", dist, LAWS)]
    if not kind.is_normal:
        return kind(None if nu is None else between("nu", nu, 0, np.inf))
    if nu is not None:
        raise ValueError("nu applies only with dist='t'. Use that, or leave nu out.")
    return NORMAL


def read_specification(
    grid: Grid, dims: Any, dist: str, nu: Any, patterns: Any, common_factors: Any
) -> Specification:
    """`dims` tells which factors had their order set by hand."""
    if isinstance(common_factors, str):
        one_of("common_factors", common_factors, ("bic",))
    else:
        common_factors = integer("common_factors", common_factors or 0, 0)
    return Specification(read_law(dist, nu), _read_patterns(patterns, grid, dims), common_factors)
