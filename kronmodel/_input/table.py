"""Arrays and frames as float tables, and their alignment by label."""

from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .._messages import listed, shown

_DATE_KINDS = ("date", "datetime", "datetime64", "period", "time", "timedelta", "timedelta64")


@dataclass(frozen=True)
class Table:
    """A private float64 copy. `index` and `columns` are None where the input had no labels."""

    values: Array
    index: pd.Index | None = None
    columns: pd.Index | None = None

    def row_labels(self, which: Any) -> str:
        return labels_at(self.index, which)

    def column_labels(self, which: Any) -> str:
        return labels_at(self.columns, which)


def labels_at(labels: pd.Index | None, mask: Any) -> str:
    return listed(np.flatnonzero(mask) if labels is None else labels[mask])


def _is_real(dtype: Any) -> bool:
    return dtype.kind in "fiub"


def _fault(column: pd.Series) -> str | None:
    """What keeps a column from being numbers, and the way out."""
    present = column.dropna()
    if pd.api.types.infer_dtype(present) in _DATE_KINDS:
        return "dates. Move them to the index with set_index(), or drop them"
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "categories. Drop them, or use from_formula() for categorical regressors"
    if column.dtype.kind == "c":
        return "complex numbers. Pass real ones"
    others = present[[not isinstance(value, Real | Decimal | np.bool_) for value in present]]
    if others.empty:
        return None
    words = others[pd.to_numeric(others.astype(str), errors="coerce").isna().to_numpy()]
    if words.empty:
        return "numbers stored as text. Convert them with .apply(pd.to_numeric)"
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
            raise ValueError(
                f"{name} must be numeric, but columns {listed(frame.columns[same])} hold {fault}."
            )
    if doubtful:
        return np.where(frame.isna(), np.nan, frame.to_numpy(object)).astype(float, order="C")
    return np.array(frame.to_numpy(float, na_value=np.nan), order="C")


def as_floats(data: Any, name: str) -> Array:
    """A float64 copy of any shape, with NaN for what is missing or masked."""
    if isinstance(data, pd.DataFrame):
        return _frame_values(data, name)
    if isinstance(data, pd.Series):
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


def as_table(data: Any, name: str) -> Table:
    """Rows by columns: a vector is one column, and further axes are flattened."""
    if isinstance(data, pd.Series):
        data = data.to_frame("x1" if data.name is None else data.name)
    values = as_floats(data, name)
    if values.ndim == 0:
        raise ValueError(f"{name} must have one row per observation, but it is a single number.")
    values = values.reshape(len(values), int(np.prod(values.shape[1:])))
    if not isinstance(data, pd.DataFrame):
        return Table(values)
    require_unique(data.columns, f"The column labels of {name}")
    return Table(values, data.index.copy(), data.columns.copy())


def require_unique(labels: pd.Index, what: str) -> None:
    if not labels.is_unique:
        repeated = labels[labels.duplicated()].unique()
        raise ValueError(f"{what} hold duplicates: {listed(repeated)}. Rename or drop them.")


def positions_of(wanted: pd.Index, given: pd.Index, name: str) -> Array:
    """Where each wanted label stands among the given ones; -1 if it is absent."""
    if given.equals(wanted):
        return np.arange(len(wanted))
    require_unique(given, f"The labels of {name}, which is aligned by label,")
    if given.nlevels != wanted.nlevels:
        return given.to_flat_index().get_indexer(wanted.to_flat_index())
    if given.nlevels > 1 and None not in wanted.names and set(given.names) == set(wanted.names):
        given = given.reorder_levels(wanted.names)
    return given.get_indexer(wanted)


def aligned(data: Any, labels: pd.Index | None, name: str, axis: int = 0) -> Any:
    """A pandas object cut and ordered to `labels` along an axis. Anything else is left alone."""
    if labels is None or not isinstance(data, pd.Series | pd.DataFrame):
        return data
    positions = positions_of(labels, data.axes[axis], name)
    if (positions < 0).any():
        raise ValueError(
            f"{name} is aligned by label and lacks {labels_at(labels, positions < 0)}. Add them, "
            "or pass an array to align by position."
        )
    return data.take(positions, axis=axis)


def positive_by_column(data: Any, columns: pd.Index | None, size: int, name: str) -> Array:
    """One positive number a column, such as known variances."""
    data = pd.Series(data) if isinstance(data, dict) else data
    values = as_floats(aligned(data, columns, name), name)
    values = np.full(size, values) if values.ndim == 0 else values.ravel()
    if len(values) != size:
        raise ValueError(
            f"{name} needs one entry for each of the {size} columns, not {len(values)}."
        )
    bad = ~(np.isfinite(values) & (values > 0))
    if bad.any():
        raise ValueError(
            f"{name} must be positive and finite, but columns {labels_at(columns, bad)} have "
            f"{listed(values[bad])}."
        )
    return values
