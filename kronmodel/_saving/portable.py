"""Arrays and labels as built-in types, so that saved files outlive library internals."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd


def _index_parts(index: pd.Index) -> tuple[str, list[Any]]:
    if isinstance(index, pd.MultiIndex):
        return "multi", [list(index.levels), list(index.codes)]
    if isinstance(index, pd.RangeIndex):
        return "range", [index.start, index.stop, index.step]
    if isinstance(index, pd.CategoricalIndex):
        return "categories", [index.codes, index.categories, index.ordered]
    if isinstance(index, pd.IntervalIndex):
        return "intervals", [index.left, index.right, index.closed]
    if isinstance(index, pd.DatetimeIndex):
        return "dates", [index.values, index.tz, index.freqstr]
    if isinstance(index, pd.PeriodIndex):
        return "periods", [index.asi8, index.dtype.name]
    if isinstance(index.dtype, np.dtype) and index.dtype.kind != "O":
        return "plain", [index.to_numpy(), None]
    # What pandas infers for text differs between its versions.
    return "plain", [index.tolist(), None if index.dtype.name == "str" else index.dtype.name]


def _dates(values: Any, zone: Any, frequency: str | None) -> pd.Index:
    index = pd.DatetimeIndex(values)
    if zone is not None:
        index = index.tz_localize("UTC").tz_convert(zone)
    with suppress(ValueError):  # pandas renames frequencies; the dates stand without one.
        index.freq = frequency
    return index


_INDEXES: dict[str, Any] = {
    "multi": pd.MultiIndex,
    "range": pd.RangeIndex,
    "categories": lambda *parts: pd.CategoricalIndex(pd.Categorical.from_codes(*parts)),
    "intervals": pd.IntervalIndex.from_arrays,
    "dates": _dates,
    "periods": lambda ordinals, dtype: pd.PeriodIndex(pd.arrays.PeriodArray(ordinals, dtype=dtype)),
    "plain": lambda values, dtype: pd.Index(values, dtype=dtype, tupleize_cols=False),
}


def encode(value: Any) -> Any:
    """Every tuple in the result is a tag followed by its parts."""
    if isinstance(value, pd.Series) or (isinstance(value, np.ndarray) and value.dtype.char == "g"):
        # patsy keeps its sums so, and long doubles differ between platforms.
        value = np.asarray(value, dtype=float)
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return ("array", value.dtype.str, list(value.shape), value.tobytes())
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, pd.Index):
        kind, parts = _index_parts(value)
        return ("index", kind, encode(parts), encode(list(value.names)))
    if isinstance(value, tuple):
        return ("tuple", *map(encode, value))
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    return value


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    if isinstance(value, dict):
        return {key: decode(item) for key, item in value.items()}
    if not isinstance(value, tuple):
        return value
    tag, *parts = value[0], *map(decode, value[1:])
    if tag == "array":
        return np.frombuffer(parts[2], parts[0]).reshape(parts[1]).copy()
    if tag == "index":
        return _INDEXES[parts[0]](*parts[1]).set_names(parts[2])
    return tuple(parts)
