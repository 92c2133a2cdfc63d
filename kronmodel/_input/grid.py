"""The factors' names and levels, and the place of each column on their grid."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array, Dims
from .._core.algebra.factorizations import next_composite, prime_factors, two_factor_splits
from .._messages import is_integer, listed, shown, warn
from .panel import Panel
from .table import require_unique

_DATE = re.compile(r"(19|20)\d\d[-/]?(0[1-9]|1[0-2])([-/]?[0-3]\d)?( .*)?")


@dataclass(frozen=True)
class Grid:
    """Place i of the grid holds the user's column `order[i]`, or column i if `order` is None."""

    names: list[Any]
    levels: list[pd.Index]
    order: Array | None = None

    @classmethod
    def unnamed(cls, dims: Dims, order: Array | None = None) -> "Grid":
        return cls(_default_names([None] * len(dims)), [pd.RangeIndex(d) for d in dims], order)

    @property
    def dims(self) -> Dims:
        return tuple(len(levels) for levels in self.levels)

    def place(self, values: Array) -> Array:
        """From the user's order to the grid's, along the last axis."""
        return values if self.order is None else values.take(self.order, axis=-1)

    def restore(self, values: Array) -> Array:
        """The inverse of `place`."""
        return values if self.order is None else values.take(np.argsort(self.order), axis=-1)

    def restore_square(self, matrix: Array) -> Array:
        return self.restore(self.restore(matrix).T).T


def _default_names(names: Iterable[Any]) -> list[Any]:
    names = [f"f{j + 1}" if name is None else name for j, name in enumerate(names)]
    require_unique(pd.Index([str(name) for name in names]), "The factors' names")
    return names


def _digits_as_numbers(label: Any) -> list[Any]:
    parts = re.split(r"(\d+)", str(label))
    return [[int(part) if j % 2 else part for j, part in enumerate(parts)], str(label)]


def _is_text(labels: pd.Index) -> bool:
    if isinstance(labels, pd.CategoricalIndex):
        return False
    return pd.api.types.infer_dtype(labels) in ("string", "mixed", "mixed-integer")


def natural_order(labels: pd.Index) -> pd.Index:
    """Numbers, dates and categories in their own order; text alphabetically, q2 before q10."""
    if not _is_text(labels):
        return labels.sort_values()
    return labels.take(sorted(range(len(labels)), key=lambda j: _digits_as_numbers(labels[j])))


def read_sizes(dims: Any, name: str = "dims") -> Dims:
    sizes = tuple(dims) if isinstance(dims, Iterable) else ()
    if not sizes or not all(is_integer(size) and size > 0 for size in sizes):
        raise ValueError(f"{name} must hold positive integers, such as (5, 5), not {dims!r}.")
    return tuple(int(size) for size in sizes)


def _read_dims(dims: Any) -> tuple[Grid, list[bool]]:
    """The grid that `dims` describes, and which factors it gives labels for."""
    if not isinstance(dims, Mapping):
        sizes = read_sizes(dims)
        return Grid.unnamed(sizes), [False] * len(sizes)
    labelled = [isinstance(v, Iterable) and not isinstance(v, str | set) for v in dims.values()]
    levels = [
        pd.Index(list(given), tupleize_cols=False)
        if has_labels
        else pd.RangeIndex(read_sizes([given], f"dims[{shown(name)}]")[0])
        for (name, given), has_labels in zip(dims.items(), labelled, strict=True)
    ]
    for name, labels in zip(dims, levels, strict=True):
        require_unique(labels, f"The levels of factor {shown(name)}")
    read_sizes([len(labels) for labels in levels])
    return Grid(_default_names(dims), levels), labelled


def _cells(columns: pd.MultiIndex, levels: list[pd.Index]) -> Array:
    codes = [labels.get_indexer(columns.get_level_values(j)) for j, labels in enumerate(levels)]
    return np.ravel_multi_index(codes, [len(labels) for labels in levels])


def _own_levels(columns: pd.MultiIndex) -> list[pd.Index]:
    """Text keeps the order of columns that already form a grid; all else is sorted."""
    seen = [columns.unique(j) for j in range(columns.nlevels)]
    if any(labels.hasnans for labels in seen):
        raise ValueError("The column labels hold missing values. Give every level a label.")
    in_order = _is_complete(columns) and (_cells(columns, seen) == np.arange(len(columns))).all()
    return [labels if in_order and _is_text(labels) else natural_order(labels) for labels in seen]


def _placed(columns: pd.MultiIndex, names: list[Any], levels: list[pd.Index]) -> Grid:
    size = prod(map(len, levels))
    if size > len(columns):
        present = set(columns)
        absent = islice((cell for cell in product(*levels) if cell not in present), 6)
        raise ValueError(
            f"The columns do not fill the grid of their labels: {size - len(columns)} of {size} "
            f"cells are absent, such as {listed(absent)}. Drop the levels at fault, move an id "
            "column to the index, or pass dims to take the columns by position."
        )
    order = np.argsort(_cells(columns, levels))
    return Grid(names, levels, None if (order == np.arange(size)).all() else order)


def _from_multiindex(columns: pd.MultiIndex, dims: Any) -> Grid:
    names = _default_names(columns.names)
    if isinstance(dims, Mapping) and set(dims) == set(names):
        columns = columns.reorder_levels([names.index(name) for name in dims])
        names = list(dims)
    levels = _own_levels(columns)
    if dims is None:
        return _placed(columns, names, levels)
    given, labelled = _read_dims(dims)
    sizes = tuple(len(labels) for labels in levels)
    if given.dims != sizes and not (isinstance(dims, Mapping) and names == given.names):
        if sorted(given.dims) == sorted(sizes):
            warn(
                f"The column labels form a grid of sizes {sizes}, and dims={given.dims} cuts "
                "across it. To reorder the factors, pass dims as a dict of their names.",
                ValueWarning,
            )
        order = _placed(columns, names, levels).order if _is_complete(columns) else None
        return Grid(given.names, given.levels, order)
    for j, (wanted, found) in enumerate(zip(given.levels, levels, strict=True)):
        if len(wanted) != len(found) or (labelled[j] and set(wanted) != set(found)):
            raise ValueError(
                f"dims gives factor {shown(given.names[j])} the {len(wanted)} levels "
                f"{listed(wanted)}, but the columns have {listed(found)}. Make them agree, or "
                "leave dims out."
            )
        levels[j] = wanted if labelled[j] else found
    return _placed(columns, given.names if isinstance(dims, Mapping) else names, levels)


def _is_complete(labels: pd.Index | None) -> bool:
    """Whether the labels have several levels, and hold every combination of them."""
    if labels is None or labels.nlevels < 2:
        return False
    return prod(len(labels.unique(j)) for j in range(labels.nlevels)) == len(labels)


def _why_transposed(panel: Panel) -> str | None:
    if panel.columns is None or panel.index is None:
        return None
    axes = panel.columns, panel.index
    if [all(_DATE.fullmatch(str(v)) for v in axis[:5]) for axis in axes] == [True, False]:
        return "The columns of endog are dates and its rows are not"
    if panel.nobs < panel.size and _is_complete(panel.index):
        return "The rows of endog form a grid and its many columns do not"
    return None


def dims_for_search(panel: Panel) -> Dims | None:
    """A search needs no grid, but keeps the labels of one that the columns bring."""
    ragged = (
        panel.columns is not None and panel.columns.nlevels > 1 and not _is_complete(panel.columns)
    )
    return (panel.size,) if ragged or panel.size < 4 else None


def _default_dims(panel: Panel, padded: bool) -> Dims:
    if len(panel.shape) > 1:
        return panel.shape
    if reason := _why_transposed(panel):
        raise ValueError(
            f"{reason}, so it looks transposed. Pass endog.T, with one row per observation; or "
            "pass dims if the columns are the variables."
        )
    size = next_composite(panel.size)
    if size > panel.size and not padded:
        raise ValueError(
            f"n = {panel.size} is prime, so the columns form no grid. Pass pad='identity' to add "
            f"pseudo variables, as in dims={two_factor_splits(size)[0]}, or drop a column."
        )
    return prime_factors(size)


def require_fit(dims: Dims, panel: Panel, padded: bool) -> None:
    """Refuse sizes whose product is not n, or with padding is below it."""
    size, cells = panel.size, prod(dims)
    if cells == size or (padded and cells > size):
        return
    splits = two_factor_splits(size)
    advice = f"Sizes that do: {listed(splits, 8)}." if splits else f"{size} is prime."
    if cells > size or not splits:
        advice += " With pad='identity' the product may exceed n."
    if cells == panel.nobs + panel.dropped and panel.matrix is None:
        advice += f" There are {cells} rows: if the data are transposed, pass endog.T."
    elif cells == size - 1:
        advice += " If one column is a date or an id, move it to the index."
    raise ValueError(f"dims={dims} multiply to {cells}, not to the {size} columns. {advice}")


def read_grid(dims: Any, panel: Panel, padded: bool) -> Grid:
    if isinstance(panel.columns, pd.MultiIndex) and panel.columns.nlevels > 1:
        grid = _from_multiindex(panel.columns, dims)
    else:
        grid = _read_dims(_default_dims(panel, padded) if dims is None else dims)[0]
    require_fit(grid.dims, panel, padded)
    return grid
