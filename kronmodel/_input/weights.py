"""The weights of a regression's cells: each one's variance is divided by its own."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .._messages import listed, shown
from .alignment import aligned, labels_at, level_at, positions_of, same_labels
from .formula import subset_of
from .frames import as_pandas, row_labels
from .long_rows import LongRows
from .table import Table, as_floats, as_table


def weight_column(given: Any, data: pd.DataFrame) -> Any:
    """The label of the table's column that the weights are, if they are one."""
    if isinstance(given, pd.Series):
        return given.name if given.name in data and given.equals(data[given.name]) else None
    if not isinstance(given, str):
        return given if isinstance(given, Hashable) and given in data else None
    if given not in data:
        raise ValueError(f"weights names {shown(given)}, and data has {listed(data, 12)}.")
    return given


def _numbers(column: pd.Series) -> Array:
    if column.dtype.kind not in "fiub":
        numbers = pd.to_numeric(column.astype(object), errors="coerce")
        if column.dtype.kind in "Mmc" or (numbers.isna() & column.notna()).any():
            raise ValueError(
                f"weights must be real numbers, and holds {listed(column.dropna(), 3)}."
            )
        column = numbers
    return as_floats(column, "weights")


def of_grid(given: Any, like: Table) -> Array:
    """T x n. A frame is aligned to the labels of the table that it is `like`."""
    shape = like.values.shape
    if isinstance(given, str) or np.ndim(given) < 2:
        raise ValueError(
            f"weights needs one number for each cell, {shape[0]} x {shape[1]}, and has the shape "
            f"{np.shape(given)}. A column's name or a Series serves only with from_formula()."
        )
    if isinstance(frame := as_pandas(given), pd.DataFrame):
        index = None if row_labels(given, frame) is None else like.index
        given = aligned(aligned(frame, index, "weights"), like.columns, "weights", axis=1)
    own = as_table(given, "weights")
    is_turned = len(own.shape) == len(like.shape) and own.shape != like.shape
    if own.values.shape != shape or is_turned:
        raise ValueError(
            f"weights needs the shape of the outcomes, {(shape[0], *like.shape)}, and has "
            f"{(len(own.values), *own.shape)}."
        )
    return own.values


def of_subset(given: Any, data: pd.DataFrame, subset: Any) -> Any:
    """Weights that go by the rows of the whole table follow them into the subset."""
    if subset is None or np.shape(own := as_pandas(given)) not in ((len(data),), (len(data), 1)):
        return given
    if (index := row_labels(given, own)) is not None and not same_labels(data.index, index):
        return given
    column = pd.DataFrame(own).iloc[:, 0].set_axis(data.index)
    return subset_of(column, subset)


def of_table(given: Any, data: pd.DataFrame, rows: LongRows, columns: pd.Index) -> Array:
    """One for each row of a long table, whose panel has these `columns`."""
    if (name := weight_column(given, data)) is not None:
        return _numbers(data[name])
    if np.ndim(given) > 1 and np.shape(given)[1:] != (1,):
        like = np.empty((len(rows.observations), len(columns)))
        labels = columns if columns.nlevels > 1 else level_at(columns, 0)
        whole = of_grid(given, Table(like, rows.observations, labels, (len(columns),)))
        return np.append(whole, np.nan)[rows.cells]
    own = as_pandas(given)
    own = own.iloc[:, 0] if isinstance(own, pd.DataFrame) else own
    if isinstance(own, pd.Series) and row_labels(given, own) is not None:
        if same_labels(data.index, own.index):
            return _numbers(own)
        positions = positions_of(data.index, own.index, "weights")
        if (positions < 0).any() or not data.index.is_unique:
            raise ValueError(
                "weights is aligned to the rows of data by its index, which lacks "
                f"{labels_at(data.index, positions < 0) or 'their repeated labels'}. Make it a "
                "column of data, and pass that column's name."
            )
        return _numbers(own)[positions]
    if np.ndim(own) == 0 or len(own) != len(data):
        raise ValueError(
            f"weights needs a column's name, or a number for each of the {len(data)} rows of data, "
            f"and has the shape {np.shape(own)}."
        )
    return _numbers(pd.Series(np.ravel(own)))


def require_positive(weights: Array, labels: Any, what: str = "rows") -> None:
    """`labels` gives the words for those that a mask marks."""
    for fault, marked, way_out in (
        ("missing (NaN)", np.isnan(weights), "Fill them in, or make those outcomes NaN"),
        ("zero", weights == 0, "To leave those out, make their outcomes NaN"),
        ("negative", weights < 0, "Correct them"),
        ("infinite", np.isinf(weights), "Correct them"),
    ):
        if marked.any():
            raise ValueError(
                f"weights is {fault} in {what} {labels(marked)}. A weight divides its cell's "
                f"variance, so it must be positive and finite. {way_out}."
            )
