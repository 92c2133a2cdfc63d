"""Panels with one row per observation and cell."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array
from .._core.limits import require_memory
from .._messages import listed, one_of, shown, warn
from .alignment import labels_at, lookalike_message, lookalikes, require_unique
from .frames import as_frame, index_as_columns, is_foreign
from .long_rows import LongRows
from .long_table import Coded, LongTable, Widened
from .order import natural_places
from .panel import MISSING
from .table import OUTCOME, as_floats

_FIML = "missing='fiml', which uses every cell that was seen"


def names_in(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | pd.Index) else [given]


def _coded(column: pd.Series) -> Coded:
    codes, seen = pd.factorize(column)
    if (codes < 0).any():
        raise ValueError(
            f"Column {listed([column.name])} labels the cells but is missing in rows "
            f"{listed(column.index[column.isna()])}. Drop those rows."
        )
    order = natural_places(seen)
    return seen.take(order).rename(column.name), np.argsort(order)[codes]


def _observations(keys: list[Coded]) -> Coded:
    """The distinct observations in their natural order, and the one that each row belongs to."""
    if len(keys) == 1:
        return keys[0]
    levels, codes = zip(*keys, strict=True)
    distinct, rows = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    return pd.MultiIndex(levels, distinct.T, names=[own.name for own in levels]), rows.ravel()


def _require_grid(cells: int, shape: tuple[int, ...]) -> None:
    require_memory(cells, f"A panel of shape {shape}", "Check index and factors")


@dataclass(frozen=True)
class Wide:
    """`values` has a line for each row of the table. `dims` is for the model's constructor."""

    values: Array
    columns: pd.MultiIndex
    dims: Any
    table: LongTable

    @property
    def endog(self) -> Widened:
        rows, count = self.table.rows, self.values.shape[1]
        index, used = rows.observations, rows.cells >= 0
        _require_grid(4 * len(index) * len(self.columns), (len(index), *self.columns.levshape))
        wide = np.full((len(index) * len(self.columns) // count, count), np.nan)
        wide[rows.cells[used]] = self.values[used]
        wide = wide.reshape(len(index), -1, count).swapaxes(1, 2)
        frame = Widened(wide.reshape(len(index), -1), index, self.columns)
        frame.table = self.table
        return frame


def with_columns(given: Any, wanted: list[Any]) -> pd.DataFrame:
    """The table, with the `wanted` levels of its index among its columns."""
    data = as_frame(given, "data")
    require_unique(data.columns, "The column labels of data")
    data = index_as_columns(data, wanted)
    if unknown := [name for name in wanted if name not in data]:
        bare = {str(name).strip().lower() for name in data}
        hint = " Mind case and spaces." * (str(unknown[0]).strip().lower() in bare)
        if data.shape[1] == 1 or "unnamed: 1" in bare:
            hint = " If it came from a file, check sep= and skiprows=."
        raise ValueError(f"data has no columns {listed(unknown)}. It has {listed(data, 12)}.{hint}")
    if data.empty:
        raise ValueError("data has no rows. Check the filter or the merge that made it.")
    return data


def _refuse_lookalikes(keys: list[Coded]) -> None:
    """Labels that look alike, and never share the rest of a cell, were meant to be one."""
    for j, (labels, codes) in enumerate(keys):
        for positions in lookalikes(labels)[:20] if labels.dtype.kind not in "fiubMm" else ():
            rest = pd.DataFrame({k: own for k, (_, own) in enumerate(keys) if k != j})
            if not rest[np.isin(codes, positions)].duplicated().any():
                raise ValueError(lookalike_message(labels, positions))


@dataclass(frozen=True)
class Placing:
    """Each row's observation and levels. `keys` are the columns of index, then of factors."""

    data: pd.DataFrame
    keys: list[Coded]
    observations: Coded
    factors: dict[Any, Coded]

    @classmethod
    def of(cls, data: pd.DataFrame, index: list[Any], factors: list[Any]) -> "Placing":
        keys = [_coded(data[name]) for name in (*index, *factors)]
        own = dict(zip(factors, keys[len(index) :], strict=True))
        found = cls(data, keys, _observations(keys[: len(index)]), own)
        shape = tuple(len(labels) for labels, _ in found.axes)
        # Such a grid has no room, and its cells could not even be numbered.
        if prod(shape) >= 2**58:
            _require_grid(prod(shape), shape)
        present, counts = np.unique(_cells(found.axes), return_counts=True)
        if len(repeated := present[counts > 1]):
            raise ValueError(
                f"data has duplicate cells, {found.named(found.axes, repeated, len(repeated))}. "
                "Drop or average them, or name the column that tells them apart in index or "
                "factors."
            )
        if len(present) < prod(shape):
            _refuse_lookalikes(keys)
        return found

    @property
    def axes(self) -> list[Coded]:
        return [self.observations, *self.factors.values()]

    def named(self, axes: list[Coded], cells: Array, count: int) -> str:
        places = np.transpose(np.unravel_index(cells[:6], [len(labels) for labels, _ in axes]))
        found = [tuple(axis[j] for (axis, _), j in zip(axes, at, strict=True)) for at in places]
        return f"{count} in all, by {listed(own.name for own, _ in self.keys)}: {listed(found)}"

    def narrowed(self, usable: Array) -> list[Coded]:
        """The axes without the levels that have no usable row. Their rows get the code -1."""
        found = [self.observations]
        for labels, codes in self.factors.values():
            kept = np.bincount(codes[usable], minlength=len(labels)) > 0
            own = labels[kept], np.where(kept, np.cumsum(kept) - 1, -1)[codes]
            found.append((labels, codes) if kept.all() else own)
        return found

    def in_use(self, usable: Array, missing: str) -> Array:
        """Those of the usable rows that a fit keeps."""
        if missing != "drop":
            return usable
        (_, owners), *factors = self.narrowed(usable)
        counts = np.bincount(owners, usable)
        return usable & (counts == prod(len(labels) for labels, _ in factors))[owners]


def _cells(axes: list[Coded]) -> Array:
    codes = np.array([own for _, own in axes])
    cells = np.ravel_multi_index(tuple(codes), [len(labels) for labels, _ in axes], mode="clip")
    return np.where(codes.min(axis=0) < 0, -1, cells)


def _lacking_in(lacking: dict[str, Array], rows: Any) -> str:
    """The variables that all these rows lack, or else that some do."""
    for test in (np.all, np.any):
        if names := [name for name, mask in lacking.items() if test(mask[rows])]:
            return listed(names)
    return ""


def _require_allowed(
    placing: Placing, axes: list[Coded], lacking: dict[str, Array], missing: str
) -> None:
    """Refuse holes, unless `missing` deals with them. Only what leads to a fit is advised."""
    is_lacking, cells = np.any(list(lacking.values()), axis=0), _cells(axes)
    size, levels = prod(len(labels) for labels, _ in axes), [len(own) for own, _ in axes[1:]]
    if missing == "fiml" or (not is_lacking.any() and len(cells) == size):
        return
    complete = int(placing.in_use(~is_lacking, "drop").sum()) // prod(levels)
    if missing == "drop" and complete > 2:
        return
    if is_lacking.any() and (missing == "raise" or (cells >= 0).sum() == size):
        names = listed(name for name, mask in lacking.items() if mask.any())
        found = f"missing values (NaN) in {names}: rows {labels_at(placing.data.index, is_lacking)}"
    else:
        present = cells[(cells >= 0) & ~is_lacking]
        absent = np.setdiff1d(np.arange(min(len(present) + 6, size)), present)
        found = f"absent (missing) cells, {placing.named(axes, absent, size - len(present))}"
    if complete > max(levels, default=1) + 1:
        way_out = f"Pass missing='drop' to keep the {complete} complete observations. Or pass"
    else:
        count = f"Only {complete} observations are" if complete else "No observation is"
        way_out = f"{count} complete. Check index and factors, or pass"
    raise ValueError(f"data has {found}. {way_out} {_FIML}.")


def _warn_of_empty_levels(placing: Placing, axes: list[Coded], lacking: dict[str, Array]) -> None:
    for (name, (labels, codes)), (_, own) in zip(placing.factors.items(), axes[1:], strict=True):
        if (empty := own < 0).any():
            warn(
                f"Where {shown(name)} is {listed(labels[np.unique(codes[empty])])}, every row "
                f"lacks {_lacking_in(lacking, empty)}, so the model leaves those rows and levels "
                "out.",
                ValueWarning,
            )


def _product(levels: dict[Any, pd.Index]) -> pd.MultiIndex:
    """`from_product`, whose sorting takes as long as a small fit, where there is none to do."""
    own = list(levels.values())
    if not all(v.is_monotonic_increasing and not isinstance(v, pd.CategoricalIndex) for v in own):
        return pd.MultiIndex.from_product(own, names=list(levels))
    codes = np.indices([len(labels) for labels in own]).reshape(len(own), -1)
    return pd.MultiIndex(own, codes, names=list(levels), verify_integrity=False)


def widen(
    placing: Placing,
    outcomes: pd.DataFrame,
    missing: str,
    dims: Any,
    lacking: dict[str, Array] | None = None,
    keeps_levels: bool = False,
) -> Wide:
    """`lacking` marks the rows in which each regressor is missing.

    A level without any usable row is left out, unless the model `keeps_levels`.
    """
    one_of("missing", missing, MISSING)
    names, values = outcomes.columns.tolist(), as_floats(outcomes, OUTCOME)
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"{listed(outcomes.columns[infinite.any(axis=0)])} is infinite in rows "
            f"{labels_at(outcomes.index, infinite.any(axis=1))}. Correct it, or make it NaN."
        )
    own_holes = dict(zip(map(str, names), np.isnan(values).T, strict=True))
    for mask in (lacking or {}).values():
        values[mask] = np.nan
    lacking = own_holes | (lacking or {})
    if not (usable := ~np.isnan(values).all(axis=1)).any() or np.isnan(values).all(axis=0).any():
        raise ValueError(
            f"No row of data can be used, as they lack {_lacking_in(lacking, slice(None))}. "
            "Leave out what is empty."
        )
    axes = placing.axes if keeps_levels else placing.narrowed(np.asarray(usable))
    _require_allowed(placing, axes, lacking, missing)
    _warn_of_empty_levels(placing, axes, lacking)
    (observations, owners), shape = axes[0], tuple(len(labels) for labels, _ in axes)
    _require_grid(20 * prod(shape[1:]) * len(names), shape)
    own = {name: labels for name, (labels, _) in zip(placing.factors, axes[1:], strict=True)}
    if names[1:]:
        own = {"variable" if "variable" not in own else "values": pd.Index(names), **own}
    if not own:
        raise ValueError("factors must name a column, or values several.")
    if prod(map(len, own.values())) < 2 or len(observations) < 2:
        raise ValueError(
            f"A model needs 2 or more levels of {listed(own)} and of {listed(observations.names)}, "
            f"and data has outcomes for {prod(shape[1:])} and {shape[0]}. Check index and factors."
        )
    columns = _product(own)
    rows = LongRows(placing.data.index.copy(deep=True), owners, observations, _cells(axes))
    table = LongTable(placing.data, rows, placing.factors, ", ".join(map(str, names)), dims)
    return Wide(values, columns, table.resolved_dims(own), table)


def from_columns(
    data: Any, values: Any, index: Any, factors: Any, exog: Any, missing: str, dims: Any
) -> tuple[Wide, Any]:
    """The panel, and the regressors of its observations."""
    values, index, factors = names_in(values), names_in(index), names_in(factors)
    is_table = isinstance(exog, pd.Series | pd.DataFrame | np.ndarray) or is_foreign(exog)
    regressors = [] if exog is None or is_table else names_in(exog)
    require_unique(pd.Index([*values, *index, *factors]), "values, index and factors together")
    if not (values and index):
        raise ValueError("values and index must each name at least one column.")
    data = with_columns(data, [*values, *index, *factors, *regressors])
    wide = widen(Placing.of(data, index, factors), data[values], missing, dims)
    rows = wide.table.rows
    if regressors:
        return wide, rows.collapse(data[regressors], "exog")
    return wide, rows.by_observation(exog, "exog") if is_table else None
