"""Panels with one row per observation and cell."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .._core.limits import require_memory
from .._messages import listed
from .alignment import lookalike_message, lookalikes, require_unique
from .frames import as_frame, is_foreign
from .long_rows import LongRows
from .order import natural_order, warn_if_alphabetical
from .table import as_floats

#: A column's labels in their natural order, and the position of each row's among them.
Coded = tuple[pd.Index, Array]


def names_in(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | pd.Index) else [given]


def _coded(column: pd.Series) -> Coded:
    codes, seen = pd.factorize(column)
    if (codes < 0).any():
        raise ValueError(
            f"Column {listed([column.name])} labels the cells but is missing in rows "
            f"{listed(column.index[column.isna()])}. Drop those rows."
        )
    labels = natural_order(seen.rename(column.name))
    return labels, labels.get_indexer(seen)[codes]


def _observations(keys: list[Coded]) -> Coded:
    """The distinct observations in their natural order, and the one that each row belongs to."""
    if len(keys) == 1:
        return keys[0]
    levels, codes = zip(*keys, strict=True)
    distinct, rows = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    return pd.MultiIndex(levels, distinct.T, names=[own.name for own in levels]), rows.ravel()


@dataclass(frozen=True)
class Wide:
    """`values` has a line for each row of the table."""

    values: Array
    columns: pd.MultiIndex
    exog: Any
    dims: dict[Any, pd.Index]
    rows: LongRows

    @property
    def endog(self) -> pd.DataFrame:
        index, count = self.rows.observations, self.values.shape[1]
        _require_grid(
            4 * len(index) * len(self.columns), (len(index), *map(len, self.dims.values()))
        )
        wide = np.full((len(index) * len(self.columns) // count, count), np.nan)
        wide[self.rows.cells] = self.values
        wide = wide.reshape(len(index), -1, count).swapaxes(1, 2)
        return pd.DataFrame(wide.reshape(len(index), -1), index, self.columns)


def _require_grid(cells: int, shape: tuple[int, ...]) -> None:
    require_memory(cells, f"A panel of shape {shape}", "Check index and factors")


def with_columns(given: Any, wanted: list[Any]) -> pd.DataFrame:
    """The table, with the `wanted` levels of its index among its columns."""
    data = as_frame(given, "data")
    require_unique(data.columns, "The column labels of data")
    in_index = [name for name in data.index.names if name in wanted and name not in data]
    data = data.reset_index(in_index).set_axis(data.index) if in_index else data
    if unknown := [name for name in wanted if name not in data]:
        raise ValueError(f"data has no columns {listed(unknown)}. It has {listed(data, 12)}.")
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


def _require_each_cell_once(
    cells: Array, axes: list[pd.Index], keys: list[Coded], missing: str
) -> None:
    shape = [len(axis) for axis in axes]
    present, counts = np.unique(cells, return_counts=True)

    def labelled(first: Array, count: int) -> str:
        places = np.transpose(np.unravel_index(first[:6], shape))
        found = [tuple(axis[j] for axis, j in zip(axes, at, strict=True)) for at in places]
        return f"{count} in all, by {listed(own.name for own, _ in keys)}: {listed(found)}"

    if len(repeated := present[counts > 1]):
        raise ValueError(
            f"data has duplicate cells, {labelled(repeated, len(repeated))}. Drop or average them, "
            "or name the column that tells them apart in index or factors."
        )
    if not (count := prod(shape) - len(present)):
        return
    _refuse_lookalikes(keys)
    width = prod(shape[1:])
    complete = int((np.bincount(present // width) == width).sum())
    if missing == "raise" or (missing == "drop" and not complete):
        absent = np.setdiff1d(np.arange(min(len(present) + 6, prod(shape))), present)
        way_out = f"Pass missing='drop' to keep the {complete} complete observations."
        if not complete:
            way_out = "No observation is complete: check index and factors, or drop rare levels."
        raise ValueError(
            f"data has absent (missing) cells, {labelled(absent, count)}. {way_out} Or pass "
            "missing='fiml', which uses every cell that was seen."
        )


def widen(data: Any, values: Any, index: Any, factors: Any, exog: Any, missing: str) -> Wide:
    values, index, factors = names_in(values), names_in(index), names_in(factors)
    is_table = isinstance(exog, pd.Series | pd.DataFrame | np.ndarray) or is_foreign(exog)
    regressors = [] if exog is None or is_table else names_in(exog)
    require_unique(pd.Index([*values, *index, *factors]), "values, index and factors together")
    if not (values and index):
        raise ValueError("values and index must each name at least one column.")
    data = with_columns(data, [*values, *index, *factors, *regressors])

    keys = [_coded(data[name]) for name in (*index, *factors)]
    (observations, owners), coded = _observations(keys[: len(index)]), keys[len(index) :]
    dims = {name: labels for name, (labels, _) in zip(factors, coded, strict=True)}
    axes = [observations, *dims.values()]
    shape = tuple(map(len, axes))
    # Such a grid has no room, and its cells could not even be numbered.
    size = prod(shape) * len(values)
    if size >= 2**62:
        _require_grid(size, shape)
    cells = np.ravel_multi_index([owners, *(codes for _, codes in coded)], shape)
    _require_each_cell_once(cells, axes, keys, missing)
    _require_grid(20 * size // shape[0], shape)
    numbers = as_floats(data[values] if values[1:] else data[values[0]], "values").reshape(
        len(data), -1
    )
    for name, labels in dims.items():
        warn_if_alphabetical(labels, name)
    if len(values) > 1:
        name = "variable" if "variable" not in dims else "values"
        dims = {name: pd.Index(values), **dims}
    if not dims:
        raise ValueError("factors must name a column, or values several.")
    columns = pd.MultiIndex.from_product(list(dims.values()), names=list(dims))
    rows = LongRows(data.index.copy(deep=True), owners, observations, cells)
    exog = rows.by_observation(exog, "exog") if is_table else None
    if regressors:
        exog = rows.collapse(data[regressors], "exog")
    return Wide(numbers, columns, exog, dims, rows)
