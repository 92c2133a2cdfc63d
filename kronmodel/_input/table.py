"""Arrays and frames as tables of floats."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from math import prod
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array, Dims
from .._messages import listed, shown
from .alignment import labels_at, require_unique
from .frames import as_pandas, row_labels

_DATE_KINDS = ("date", "datetime", "datetime64", "period", "time", "timedelta", "timedelta64")

#: The name of a long table's values, which cannot be dropped or moved to the index.
OUTCOME = "The outcome"


@dataclass(frozen=True)
class Table:
    """A private float64 copy. `index` and `columns` are None where the input had no labels.

    `shape` is that of one row before it was flattened.
    """

    values: Array
    index: pd.Index | None = None
    columns: pd.Index | None = None
    shape: Dims = ()

    @cached_property
    def extremes(self) -> tuple[Array, Array]:
        """Each column's least and greatest value; both are NaN if it holds one."""
        return self.values.min(axis=0), self.values.max(axis=0)

    def row_labels(self, which: Any) -> str:
        return labels_at(self.index, which)

    def column_labels(self, which: Any) -> str:
        return labels_at(self.columns, which)


def _is_real(dtype: Any) -> bool:
    return dtype.kind in "fiub"


def _fault(column: pd.Series) -> str | None:
    """What keeps a column from being numbers, and the way out."""
    present = column.dropna()
    if column.dtype.kind in "Mm" or pd.api.types.infer_dtype(present) in _DATE_KINDS:
        return "dates. Move them to the index with set_index(), or drop them"
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "categories. Drop them, or pass them as exog, where they become dummies"
    if column.dtype.kind == "c":
        return "complex numbers. Pass real ones"
    others = present[[not isinstance(value, Real | Decimal | np.bool_) for value in present]]
    if others.empty:
        return None
    words = others[pd.to_numeric(others.astype(str), errors="coerce").isna().to_numpy()]
    if words.empty:
        return (
            "numbers stored as text. Convert them with .apply(pd.to_numeric), or for dummies in "
            "exog with .astype('category')"
        )
    return (
        f"text, such as {shown(words.iloc[0])} in row {shown(words.index[0])}. Move dates and ids "
        "to the index with set_index(); if these are numbers, read the file with the right "
        "sep=, decimal=, thousands= and na_values="
    )


def _frame_values(frame: pd.DataFrame, name: str) -> Array:
    doubtful = [j for j, dtype in enumerate(frame.dtypes) if not _is_real(dtype)]
    for j in doubtful:
        if fault := _fault(frame.iloc[:, j]):
            kind = fault.split()[0]
            same = [k for k in doubtful if (_fault(frame.iloc[:, k]) or "").startswith(kind)]
            if name == OUTCOME:
                fault = (
                    f"{fault.rpartition('. Move' if kind == 'text,' else '. ')[0]}. Convert them "
                    "with pd.to_numeric(..., errors='coerce'), and pass missing='fiml'; or read "
                    "the file with the right decimal=, thousands= and na_values="
                )
            raise ValueError(
                f"{name} must be numeric, but columns {listed(frame.columns[same])} hold {fault}."
            )
    if doubtful:
        return np.where(frame.isna(), np.nan, frame.to_numpy(object)).astype(float, order="C")
    return np.array(frame.to_numpy(float, na_value=np.nan), order="C")


def as_floats(data: Any, name: str) -> Array:
    """A float64 copy of any shape, with NaN for what is missing or masked."""
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        return _frame_values(data, name)
    if isinstance(data, pd.Series) and data.dtype != float:
        return _frame_values(data.to_frame(), name)[:, 0]
    try:
        array = np.asanyarray(data)
    except ValueError:
        raise ValueError(
            f"{name} must be a rectangular array: its rows differ in length."
        ) from None
    if _is_real(array.dtype):
        return np.asarray(np.ma.filled(array.astype(float, order="C"), np.nan))
    if array.ndim == 0 or array.size == 0:
        raise ValueError(
            f"{name} must be an array or DataFrame of numbers, not {type(data).__name__}."
        )
    return _frame_values(pd.DataFrame(array.reshape(len(array), -1)), name).reshape(array.shape)


def finite(data: Any, name: str) -> Array:
    values = as_floats(data, name)
    if not np.isfinite(values).all():
        first = tuple(np.argwhere(~np.isfinite(np.atleast_1d(values)))[0])
        raise ValueError(f"{name} holds NaN or infinite values, first at position {shown(first)}.")
    return values


def as_table(given: Any, name: str) -> Table:
    """Rows by columns: a vector is one column, and further axes are flattened."""
    data = as_pandas(given)
    index = row_labels(given, data)
    if isinstance(data, pd.Series):
        data = data.to_frame("x1" if data.name is None else data.name)
    values = as_floats(data, name)
    if values.ndim == 0:
        raise ValueError(f"{name} must have one row per observation, but it is a single number.")
    shape = values.shape[1:]
    values = values.reshape(len(values), prod(shape))
    if not isinstance(data, pd.DataFrame):
        return Table(values, shape=shape)
    require_unique(data.columns, f"The column labels of {name}")
    return Table(values, index, data.columns.copy(deep=True), shape)
