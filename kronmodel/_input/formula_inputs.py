"""The variables that a formula names, in the types and the row order that patsy needs."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array
from .._messages import warn
from .alignment import positions_of
from .arithmetic import widened

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
#: Quoted text, and the uses of a name as a lookup table, for a statistic or as an array.
_NOT_BY_ROW = re.compile(
    r"""'[^']*'|"[^"]*"|\.(map|replace|isin)\(\s*\w+"""
    r"|[\w.]+\.(mean|median|std|var|sum|min|max|quantile|values|to_numpy|iloc)\b"
)


def mentions(text: str, label: Any) -> bool:
    if isinstance(label, str) and label.isidentifier():
        return label in text and bool(re.search(rf"(?<!\w){re.escape(label)}(?!\w)", text))
    return "Q(" in text and (str(label) in text or "\\" in text)


def _for_patsy(column: pd.Series) -> pd.Series:
    """patsy knows numpy's types only, and takes all objects for categories."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return widened(column)
    values = column.to_numpy(object, na_value=np.nan)
    kind = pd.api.types.infer_dtype(values)
    if kind == "boolean":
        values = np.where(column.isna(), False, values).astype(bool)
    elif dtype.kind == "M":
        return pd.Series(pd.to_datetime(values), column.index, name=column.name)
    elif dtype.kind in "fiu" or kind in ("floating", "decimal", "mixed-integer-float"):
        values = values.astype(float)
    return pd.Series(values, column.index, values.dtype, column.name)


def _outside(value: Any, name: str, data: pd.DataFrame) -> Any:
    """A pandas object of the caller's, on the data's rows; None if it is about something else."""
    if not isinstance(value, pd.Series | pd.DataFrame):
        return None
    index, key = data.index, value.index.name
    positions = positions_of(index, value.index, name)
    is_lookup = key is not None and key not in index.names and key in data.columns
    if is_lookup and (positions >= 0).any() and data[key].tolist() != index.tolist():
        warn(
            f"{name} is indexed by {key!r}, but is matched to the row labels of data, and not to "
            f"that column. Make it a column, as in data[{key!r}].map({name}).",
            ValueWarning,
        )
    by_position = value.index.equals(pd.RangeIndex(len(index))) or (positions < 0).all()
    if (positions < 0).any() and len(value) == len(index) and by_position:
        warn(
            f"The index of {name} is not that of data, so it is taken by position. Give it the "
            "same index, or make it an array.",
            ValueWarning,
        )
        return value.set_axis(index)
    if (positions < 0).all():
        return None
    return value.reset_index(drop=True).reindex(positions).set_axis(index)


@dataclass(frozen=True)
class Variables:
    """Columns of the data, and the caller's Series beside them; `tables` are the caller's frames.

    `absent` marks each variable's missing rows, and `unusable` those that patsy cannot see.
    """

    index: pd.Index
    columns: dict[Any, pd.Series]
    tables: dict[str, pd.DataFrame]
    absent: dict[str, Array]
    unusable: dict[str, Array]

    @classmethod
    def named_in(cls, text: str, data: pd.DataFrame, environment: Any) -> "Variables":
        columns = {label: data[label] for label in data.columns.tolist() if mentions(text, label)}
        tables = {}
        for name in sorted(set(_NAME.findall(_NOT_BY_ROW.sub("", text))) - set(columns)):
            value = _outside(environment.namespace.get(name), name, data)
            if isinstance(value, pd.Series):
                columns[name] = value
            elif value is not None:
                tables[name] = value
        absent = {str(label): pd.isna(column.array) for label, column in columns.items()}
        unusable: dict[str, Array] = {}
        for label, column in columns.items():
            plain = _for_patsy(column)
            if plain.dtype == bool and column.hasnans:
                if re.search(rf"\b{re.escape(str(label))}\.(fillna|isna|notna)", text):
                    plain = column.astype(object)
                else:
                    unusable[str(label)] = absent[str(label)]
            columns[label] = plain
        return cls(data.index, columns, tables, absent, unusable)

    def at(self, rows: Array) -> dict[Any, Any]:
        """Copies, as the formula's functions may write to their arguments."""
        parts = self.columns | self.tables
        return {name: part.copy() if rows.all() else part[rows] for name, part in parts.items()}
