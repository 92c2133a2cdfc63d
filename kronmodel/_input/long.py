"""Panels with one row per observation and cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .._core.limits import require_memory
from .._messages import listed
from .grid import natural_order
from .table import as_floats, require_unique


def _names(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple | pd.Index) else [given]


def _coded(column: pd.Series) -> tuple[pd.Index, Array]:
    if column.isna().any():
        raise ValueError(
            f"Column {listed([column.name])} labels the cells but is missing in rows "
            f"{listed(column.index[column.isna()])}. Drop those rows."
        )
    labels = natural_order(pd.Index(column.unique(), name=column.name))
    return labels, labels.get_indexer(column)


def _observations(keys: pd.DataFrame) -> tuple[pd.Index, Array]:
    """The distinct observations in their natural order, and the one that each row belongs to."""
    levels, codes = zip(*(_coded(keys[name]) for name in keys), strict=True)
    if len(levels) == 1:
        return levels[0], codes[0]
    distinct, rows = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    return pd.MultiIndex(levels, distinct.T, names=list(keys)), rows.ravel()


@dataclass(frozen=True)
class Wide:
    endog: pd.DataFrame
    exog: Any
    dims: dict[Any, pd.Index]


def _regressors(data: pd.DataFrame, index: pd.Index, rows: Array) -> pd.DataFrame:
    values = pd.DataFrame(as_floats(data, "exog"), columns=data.columns).groupby(rows)
    varying = (values.max() > values.min()).set_axis(index)
    if varying.any(axis=None):
        raise ValueError(
            f"Regressors {listed(data.columns[varying.any()])} differ between the cells of "
            f"observations {listed(index[varying.any(axis=1)])}. All cells share their "
            "regressors: remove cell-specific effects first, and pass the residuals."
        )
    return values.first().set_axis(index)


def widen(data: Any, values: Any, index: Any, factors: Any, exog: Any, missing: str) -> Wide:
    if not isinstance(data, pd.DataFrame):
        raise ValueError(f"data must be a DataFrame, not {type(data).__name__}.")
    values, index, factors = _names(values), _names(index), _names(factors)
    by_name = exog is not None and not isinstance(exog, pd.Series | pd.DataFrame | np.ndarray)
    roles = [*values, *index, *factors]
    wanted = [*roles, *(_names(exog) if by_name else [])]
    require_unique(pd.Index(roles), "values, index and factors together")
    require_unique(data.columns, "The column labels of data")
    in_index = [name for name in data.index.names if name in wanted and name not in data]
    data = data.reset_index(in_index) if in_index else data
    if unknown := [name for name in wanted if name not in data]:
        raise ValueError(f"data has no columns {listed(unknown)}. It has {listed(data, 12)}.")

    observations, rows = _observations(data[index])
    coded = [_coded(data[name]) for name in factors]
    dims = {labels.name: labels for labels, _ in coded}
    shape = [len(observations), *map(len, dims.values())]
    require_memory(
        np.prod(shape, dtype=float) * len(values),
        f"A panel of shape {tuple(shape)}",
        "Check index and factors",
    )
    cells = np.ravel_multi_index([rows, *(codes for _, codes in coded)], shape)
    counts = np.bincount(cells, minlength=np.prod(shape)).reshape(shape)

    def labelled(mask: Array) -> str:
        axes = [observations, *dims.values()]
        found = [tuple(a[j] for a, j in zip(axes, at, strict=True)) for at in np.argwhere(mask)[:6]]
        return f"{mask.sum()} in all, by {listed([*index, *factors])}: {listed(found)}"

    if (counts > 1).any():
        raise ValueError(
            f"data has duplicate cells, {labelled(counts > 1)}. Drop or average them, or name "
            "the column that tells them apart in index or factors."
        )
    if (counts == 0).any() and missing != "drop":
        raise ValueError(
            f"data has absent (missing) cells, {labelled(counts == 0)}. Pass missing='drop' to "
            "drop the incomplete observations."
        )
    wide: Array = np.full((counts.size, len(values)), np.nan)
    wide[cells] = as_floats(data[values], "values")
    wide = wide.reshape(len(observations), -1, len(values)).swapaxes(1, 2)
    if len(values) > 1:
        name = "variable" if "variable" not in dims else "values"
        dims = {name: pd.Index(values), **dims}
    columns = pd.MultiIndex.from_product(list(dims.values()), names=list(dims))
    if by_name:
        exog = _regressors(data[_names(exog)], observations, rows)
    endog = pd.DataFrame(wide.reshape(len(observations), -1), observations, columns)
    return Wide(endog, exog, dims)
