"""Arrays and labels as built-in types, so that saved files outlive library internals."""

import re
import warnings
from contextlib import suppress
from datetime import datetime, timezone
from typing import Any

import numpy as np
import pandas as pd

#: The units of periods that pandas 2.2 renamed.
_UNITS = {"A": "Y", "H": "h", "T": "min", "S": "s", "L": "ms", "U": "us", "N": "ns"}
_OLD_UNITS = {new: old for old, new in _UNITS.items()}
_LABELS = (pd.Timestamp, pd.Timedelta, pd.Period, pd.Interval, np.datetime64, np.timedelta64)


def _zone(zone: Any) -> Any:
    """By its name, or as a fixed offset: the class behind a name differs between versions."""
    if zone is None or isinstance(zone, timezone):
        return zone
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    return timezone(zone.utcoffset(None)) if type(zone).__module__ == "pytz" else zone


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
        naive = index if index.tz is None else index.tz_convert(None)
        return "dates", [naive.to_numpy(), _zone(index.tz), index.freqstr]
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
    # pandas renames frequencies; the dates stand without one.
    with suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        index.freq = frequency
    return index


def _periods(ordinals: Any, name: str) -> pd.Index:
    def renamed(units: dict[str, str]) -> str:
        return re.sub(r"(?<=[\[\d])[A-Za-z]+", lambda unit: units.get(unit[0], unit[0]), name)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Old versions read 'ms' as the start of a month.
        known = _UNITS if pd.Period("2000", "Y").freqstr[0] == "Y" else _OLD_UNITS
        return pd.PeriodIndex(pd.arrays.PeriodArray(ordinals, dtype=renamed(known)))


def _plain(values: Any, dtype: str | None) -> pd.Index:
    # An Arrow type needs pyarrow, and not all of them can be named.
    with suppress(ImportError, TypeError, ValueError, NotImplementedError, NameError):
        return pd.Index(values, dtype=dtype, tupleize_cols=False)
    return pd.Index(values, tupleize_cols=False)


_INDEXES: dict[str, Any] = {
    "multi": pd.MultiIndex,
    "range": pd.RangeIndex,
    "categories": lambda *parts: pd.CategoricalIndex(pd.Categorical.from_codes(*parts)),
    "intervals": pd.IntervalIndex.from_arrays,
    "dates": _dates,
    "periods": _periods,
    "plain": _plain,
}


def encode(value: Any) -> Any:
    """Every tuple in the result is a tag followed by its parts."""
    if isinstance(value, pd.Series):
        return ("series", *map(encode, (value.to_numpy(), value.index, value.name)))
    if isinstance(value, np.ndarray) and value.dtype.char == "g":
        # patsy keeps its sums so, and long doubles differ between platforms.
        value = np.asarray(value, dtype=float)
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        return ("array", value.dtype.str, list(value.shape), value.tobytes())
    if isinstance(value, np.ndarray):
        return ("objects", encode(value.tolist()))
    if isinstance(value, _LABELS):
        return ("label", encode(pd.Index([value])))
    if value is pd.NA or value is pd.NaT:
        return ("absent", value is pd.NaT)
    if isinstance(value, datetime) and value.tzinfo is not None:
        return encode(pd.Timestamp(value))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, pd.DataFrame):
        columns = [column.to_numpy() for _, column in value.items()]
        return ("frame", *map(encode, (columns, value.index, value.columns)))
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
    if tag == "objects":
        return np.fromiter(parts[0], object, len(parts[0]))
    if tag == "label":
        return parts[0][0]
    if tag == "absent":
        return pd.NaT if parts[0] else pd.NA
    if tag == "series":
        return pd.Series(parts[0], parts[1], name=parts[2])
    if tag == "frame":
        return pd.DataFrame(dict(enumerate(parts[0]))).set_axis(parts[1]).set_axis(parts[2], axis=1)
    return tuple(parts)


class Portable:
    """For a dataclass that holds frames. Format 1 pickled its fields as they were."""

    def __getstate__(self) -> dict[str, Any]:
        return {"encoded": encode(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(decode(state["encoded"]) if "encoded" in state else state)
