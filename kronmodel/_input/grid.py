"""The factors' names and levels, and the place of each column on their grid."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import accumulate, islice, pairwise, product
from math import prod
from operator import mul
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array, Dims
from .._core.algebra.factorizations import next_composite, prime_factors, two_factor_splits
from .._messages import is_integer, listed, shown, warn
from .alignment import (
    level_at,
    level_order,
    lookalike_message,
    lookalikes,
    matched,
    places_in,
    require_unique,
)
from .order import is_counting, is_sorted, is_text, natural_order, warn_if_alphabetical
from .panel import Panel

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

    def with_levels(self, mode: int, turn: Array, labels: pd.Index) -> "Grid":
        """Level i of this factor becomes what level `turn[i]` is, and has the label `labels[i]`."""
        places = self.place(np.arange(prod(self.dims)))
        order = places.reshape(self.dims).take(turn, axis=mode).ravel()
        return Grid(self.names, [*self.levels[:mode], labels, *self.levels[mode + 1 :]], order)

    def restore_square(self, matrix: Array) -> Array:
        if self.order is None:
            return matrix
        inverse = np.argsort(self.order)
        return matrix[np.ix_(inverse, inverse)]


def _default_names(names: Iterable[Any]) -> list[Any]:
    names = [f"f{j + 1}" if name is None else name for j, name in enumerate(names)]
    if len(set(texts := [str(name) for name in names])) < len(names):
        require_unique(pd.Index(texts), "The factors' names")
    return names


def read_sizes(dims: Any, name: str = "dims") -> Dims:
    sizes = tuple(dims) if isinstance(dims, Iterable) else ()
    if not sizes or not all(is_integer(size) and size > 0 for size in sizes):
        raise ValueError(f"{name} must hold positive integers, such as (5, 5), not {dims!r}.")
    if max(sizes) > 2**53:
        raise ValueError(f"{name} holds the size {max(sizes)}, which no panel has.")
    return tuple(int(size) for size in sizes)


def cuts_across(own: Dims, dims: Dims) -> bool:
    """Whether `dims` reorders the sizes of the data's `own` grid, or cuts through its blocks."""
    own, dims = (tuple(size for size in sizes if size > 1) for sizes in (own, dims))
    if prod(own) != prod(dims):
        return False
    cuts = sorted({*accumulate(own, mul), *accumulate(dims, mul)})
    return any(b % a for a, b in pairwise(cuts)) or (own != dims and sorted(own) == sorted(dims))


def _read_dims(dims: Any) -> tuple[Grid, list[bool]]:
    """The grid that `dims` describes, and which factors it gives labels for."""
    if not isinstance(dims, Mapping):
        sizes = read_sizes(dims)
        return Grid.unnamed(sizes), [False] * len(sizes)
    labelled = [gives_labels(dims, name) for name in dims]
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
    codes = [places_in(labels, level_at(columns, j)) for j, labels in enumerate(levels)]
    return np.ravel_multi_index(codes, [len(labels) for labels in levels])


def _own_levels(columns: pd.MultiIndex) -> list[pd.Index]:
    """Text keeps the order of columns that already form a grid; all else is sorted."""
    seen = [level_at(columns, j).unique() for j in range(columns.nlevels)]
    if any(labels.hasnans for labels in seen):
        raise ValueError("The column labels hold missing values. Give every level a label.")
    in_order = is_complete(columns) and (_cells(columns, seen) == np.arange(len(columns))).all()
    return [labels if in_order and is_text(labels) else natural_order(labels) for labels in seen]


def _are_all_used(
    columns: pd.MultiIndex, levels: list[pd.Index], labels: pd.Index, positions: list[int]
) -> bool:
    """Whether these levels meet in some cell of the other factors, and so are meant to differ."""
    level = next(j for j, own in enumerate(levels) if own is labels)
    chosen = columns[level_at(columns, level).isin(labels[positions])]
    return not chosen.set_names([None] * columns.nlevels).droplevel(level).is_unique


def _placed(columns: pd.MultiIndex, names: list[Any], levels: list[pd.Index]) -> Grid:
    size = prod(map(len, levels))
    if size > len(columns):
        for labels in levels:
            for positions in lookalikes(labels)[:1]:
                if not _are_all_used(columns, levels, labels, positions):
                    raise ValueError(lookalike_message(labels, positions))
        present = set(columns)
        absent = islice((cell for cell in product(*levels) if cell not in present), 6)
        raise ValueError(
            f"The columns do not fill the grid of their labels: {size - len(columns)} of {size} "
            f"cells are absent, such as {listed(absent)}. Drop the levels at fault, move an id "
            "column to the index, or pass dims to take the columns by position."
        )
    order = np.argsort(_cells(columns, levels))
    return Grid(names, levels, None if (order == np.arange(size)).all() else order)


def gives_labels(dims: Any, name: Any) -> bool:
    given = dims.get(name) if isinstance(dims, Mapping) else None
    return isinstance(given, Iterable) and not isinstance(given, str | set)


def _completed(dims: Any, columns: pd.MultiIndex, names: list[Any]) -> Any:
    """A dict may set the order of some factors, and leave the others out."""
    if not isinstance(dims, Mapping) or not set(dims) < set(names):
        return dims
    if prod(_read_dims(dims)[0].dims) == len(columns):
        return dims
    sizes = (len(level_at(columns, j).unique()) for j in range(len(names)))
    return dict(zip(names, sizes, strict=True)) | dict(dims)


def _from_multiindex(columns: pd.MultiIndex, dims: Any) -> Grid:
    names = _default_names(columns.names)
    dims = _completed(dims, columns, names)
    if isinstance(dims, Mapping) and len(dims) == len(names):
        turn = level_order(list(dims), names)
        columns = pd.MultiIndex.from_arrays([level_at(columns, j) for j in turn])
        names = [names[j] for j in turn]
    levels = _own_levels(columns)
    given, labelled = (None, []) if dims is None else _read_dims(dims)
    if given is None:
        return _placed(columns, names, levels)
    sizes = tuple(len(labels) for labels in levels)
    if given.dims != sizes and not (isinstance(dims, Mapping) and names == given.names):
        if sorted(given.dims) == sorted(sizes) or cuts_across(sizes, given.dims):
            warn(
                f"The column labels form a grid of sizes {sizes}, and dims={given.dims} cuts "
                "across it. To reorder the factors, pass dims as a dict of their names.",
                ValueWarning,
            )
        if not is_complete(columns):
            return given
        for name, labels in zip(names, levels, strict=True):
            warn_if_alphabetical(labels, name)
        return Grid(given.names, given.levels, _placed(columns, names, levels).order)
    for j, (wanted, found) in enumerate(zip(given.levels, levels, strict=True)):
        if len(wanted) != len(found) or (labelled[j] and set(wanted) != set(found)):
            raise ValueError(
                f"dims gives factor {shown(given.names[j])} the {len(wanted)} levels "
                f"{listed(wanted)}, but the columns have {listed(found)}. Make them agree, or "
                "leave dims out."
            )
        levels[j] = wanted if labelled[j] else found
    return _placed(columns, given.names if isinstance(dims, Mapping) else names, levels)


def is_complete(labels: pd.Index | None) -> bool:
    """Whether the labels have several levels, and hold every combination of them."""
    if not isinstance(labels, pd.MultiIndex) or labels.nlevels < 2:
        return False
    return prod(len(np.unique(labels.codes[j])) for j in range(labels.nlevels)) == len(labels)


def _why_transposed(panel: Panel) -> str | None:
    if panel.columns is None or panel.index is None:
        return None
    axes = panel.columns, panel.index
    if [all(_DATE.fullmatch(str(v)) for v in axis[:5]) for axis in axes] == [True, False]:
        return "The columns of endog are dates and its rows are not"
    if panel.nobs < panel.size and is_complete(panel.index):
        return "The rows of endog form a grid and its many columns do not"
    return None


def dims_for_search(panel: Panel) -> Dims | None:
    """A search needs no grid, but keeps the labels of one that the columns bring."""
    ragged = (
        panel.columns is not None and panel.columns.nlevels > 1 and not is_complete(panel.columns)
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
    if panel.size == 2:
        raise ValueError("2 columns form no grid. For their plain correlation, pass dims=(2,).")
    size = next_composite(panel.size)
    if size > panel.size and not padded:
        raise ValueError(
            f"n = {panel.size} is prime, so the columns form no grid. For an unstructured matrix, "
            f"pass dims=({panel.size},). For a product, drop a column, or pass pad='identity' to "
            f"add pseudo variables, as in dims={two_factor_splits(size)[0]}."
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


def with_levels(columns: pd.Index | None) -> pd.Index | None:
    """Tuples that fill a grid are a MultiIndex that was flattened."""
    if columns is None or isinstance(columns, pd.MultiIndex) or not isinstance(columns[0], tuple):
        return columns
    if not all(isinstance(label, tuple) and len(label) == len(columns[0]) for label in columns):
        return columns
    levelled = pd.MultiIndex.from_tuples(list(columns))
    return levelled if is_complete(levelled) else columns


def _by_position(dims: Any, panel: Panel, padded: bool) -> Grid:
    grid, labelled = _read_dims(_default_dims(panel, padded) if dims is None else dims)
    if len(panel.shape) > 1 and cuts_across(panel.shape, grid.dims):
        warn(
            f"Each row of endog has the shape {panel.shape}, and dims={grid.dims} cuts across it. "
            "To reorder the factors, transpose the array.",
            ValueWarning,
        )
    if labelled != [True] or panel.columns is None or len(panel.columns) != grid.dims[0]:
        return grid
    own = level_at(panel.columns, 0) if panel.columns.nlevels == 1 else panel.columns
    if ((order := matched(own, grid.levels[0])) >= 0).all():
        return Grid(grid.names, grid.levels, None if is_sorted(order) else order)
    if ((order >= 0) & (order != np.arange(len(order)))).any() and not is_counting(own):
        warn(
            f"dims gives the levels {listed(grid.levels[0])}, and the data have {listed(own)}. As "
            "they differ, the data are renamed by position and not reordered. Make them agree.",
            ValueWarning,
        )
    return grid


def read_grid(dims: Any, panel: Panel, padded: bool) -> Grid:
    columns = with_levels(panel.columns)
    if columns is not None and columns.nlevels > 1:
        grid = _from_multiindex(columns, dims)
    else:
        grid = _by_position(dims, panel, padded)
    require_fit(grid.dims, panel, padded)
    return grid
