"""polars and Arrow tables and xarray's arrays, as pandas objects."""

from typing import Any

import pandas as pd


def is_cube(data: Any) -> bool:
    """Whether this is an xarray.DataArray."""
    return type(data).__module__.partition(".")[0] == "xarray" and hasattr(data, "variable")


def _from_cube(cube: Any) -> Any:
    """The first dimension gives the rows, and the others the levels of the columns."""
    if not cube.ndim:
        return cube.to_numpy()
    rows, *levels = (cube.get_index(name) for name in cube.dims)
    if not levels:
        return pd.Series(cube.to_numpy(), rows, name=cube.name)
    if levels[1:]:
        flat = [own.to_flat_index() for own in levels]
        levels = [pd.MultiIndex.from_product(flat, names=cube.dims[1:])]
    return pd.DataFrame(cube.to_numpy().reshape(len(rows), -1), rows, levels[0])


def is_foreign(data: Any) -> bool:
    """Whether this is a table or a column of another library. Their rows have no labels."""
    if isinstance(data, pd.DataFrame | pd.Series | pd.Index) or is_cube(data):
        return False
    library = type(data).__module__.partition(".")[0]
    return library in ("polars", "pyarrow") or hasattr(data, "__arrow_c_stream__")


def _without_arrow(data: Any) -> Any:
    """polars converts through pyarrow, which it does not require."""
    if hasattr(data, "get_columns"):
        return pd.concat(map(_without_arrow, data.get_columns()), axis=1)
    if hasattr(data.dtype, "categories") and isinstance(data.dtype.categories, type(data)):
        levels = pd.CategoricalDtype(data.dtype.categories.to_list(), ordered=True)
        return pd.Series(data.to_list(), dtype=levels, name=data.name)
    return pd.Series(data.to_numpy() if data.dtype.is_numeric() else data.to_list(), name=data.name)


def as_pandas(data: Any) -> Any:
    """A foreign table or column, by its own conversion. Anything else is left alone."""
    if is_cube(data):
        return _from_cube(data)
    if not is_foreign(data):
        return data
    if hasattr(data, "collect"):
        data = data.collect()
    if not hasattr(data, "to_pandas"):
        import pyarrow

        data = pyarrow.table(data)
    try:
        return data.to_pandas()
    except ImportError:
        return _without_arrow(data)


def row_labels(given: Any, converted: Any) -> pd.Index | None:
    """The index that the user gave, and not the row numbers that a conversion made up."""
    if not isinstance(converted, pd.DataFrame | pd.Series):
        return None
    made_up = is_foreign(given) and isinstance(converted.index, pd.RangeIndex)
    return None if made_up else converted.index.copy(deep=True)


def as_frame(data: Any, name: str) -> pd.DataFrame:
    """A table whose columns are chosen by name."""
    try:
        return pd.DataFrame(as_pandas(data))
    except (ValueError, TypeError):
        raise ValueError(
            f"{name} must be a pandas, polars or Arrow table, not {type(data).__name__}."
        ) from None


def index_as_columns(data: pd.DataFrame, wanted: list[Any]) -> pd.DataFrame:
    """The `wanted` levels of the index become columns too."""
    names = [name for name in data.index.names if name in wanted and name not in data]
    return data.reset_index(names).set_axis(data.index) if names else data


def detached(labels: Any) -> Any:
    """Labels that their receiver may rename or overwrite."""
    return labels.copy(deep=True) if isinstance(labels, pd.Index) else labels
