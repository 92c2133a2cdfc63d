"""Regressors that vary by cell, from arrays or from a formula on a long table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array, triangle_of
from .._core.gaussian.seen import Seen
from .._core.limits import require_memory
from .._messages import listed, one_of
from .cells import Cells
from .formula import Formula, evaluate, subset_of
from .long import Wide, names_in, widen, with_columns
from .panel import Panel, read_panel
from .regressors import require_independent
from .screening import screen_cells
from .table import as_floats, as_table
from .time_order import read_time_order


def _lacking(regressors: Array, names: list[Any], missing: str) -> Array:
    """The cells, as columns of `regressors`, that are missing because a regressor is."""
    one_of("missing", missing, ("raise", "drop", "fiml"))
    if np.isinf(regressors).any():
        raise ValueError("exog has infinite values. Correct them, or make them NaN.")
    if (absent := np.isnan(regressors)).any() and missing == "raise":
        own = np.array(names, object)[absent.any(axis=1)]
        raise ValueError(
            f"exog has missing values (NaN) in {listed(own)}. Pass missing='drop' or 'fiml'."
        )
    return np.asarray(absent.any(axis=0))


def _with_regressors(panel: Panel, regressors: Array, names: list[Any]) -> Panel:
    """`regressors` has a column for each of the panel's cells."""
    assert panel.cells is not None
    if len(names) >= (seen := panel.cells.seen.count) or not names:
        raise ValueError(f"The mean needs from 1 to {seen - 1} regressors, and has {len(names)}.")
    require_independent(triangle_of(regressors.T), names)
    return replace(panel, cells=replace(panel.cells, regressors=regressors), cell_names=names)


def _require_room(cells: int, count: int) -> None:
    require_memory(
        6 * cells * count, f"{count} regressors in {cells} cells", "Use fewer regressors"
    )


def from_arrays(endog: Any, exog: Any, missing: str, pooled: bool) -> Panel:
    """`pooled` variances allow columns with very few values."""
    table = as_table(endog, "endog")
    (nobs, size), shape = table.values.shape, np.shape(exog)
    if isinstance(exog, pd.DataFrame | pd.Series) or shape[:-1] not in (
        (nobs, size),
        (nobs, *table.shape),
    ):
        raise ValueError(
            f"exog must be an array of shape ({nobs}, {size}, p), with p regressors for each cell "
            f"of endog, and has the shape {shape}. For a long table use from_formula()."
        )
    _require_room(nobs * size, shape[-1])
    regressors = as_floats(exog, "exog").reshape(nobs * size, -1).T.copy()
    count = iter(range(1, shape[-1] + 1))
    names = ["const" if (own == 1).all() else f"x{next(count)}" for own in regressors]
    if (lacking := _lacking(regressors, names, missing)).any():
        values = np.where(lacking.reshape(nobs, size), np.nan, table.values)
        endog = values.reshape(-1, *table.shape)
        endog = endog if table.index is None else pd.DataFrame(values, table.index, table.columns)
    panel = read_panel(endog, None, "n", missing, pooled)
    if panel.n_missing or panel.dropped:
        regressors = regressors[:, panel.given_places]
    return _with_regressors(panel, regressors, names)


def _thin_panel(wide: Wide, pooled: bool) -> Panel:
    """What `read_panel` gives, without the grid of all rows and columns."""
    used = np.flatnonzero(~np.isnan(wide.values[:, 0]))
    used, size = used[np.argsort(wide.rows.cells[used])], len(wide.columns)
    kept = np.bincount(wide.rows.owners[used], minlength=len(wide.rows.observations)) > 0
    rows, columns = np.divmod(wide.rows.cells[used], size)
    seen = Seen.at(int(kept.sum()), size, (np.cumsum(kept) - 1)[rows] * size + columns)
    cells, index = Cells(seen, wide.values[used, 0]), wide.rows.observations[kept]
    screen_cells(cells, index, wide.columns, pooled)
    time_order, order_doubt = read_time_order(index)
    return Panel(
        seen.nobs,
        (size,),
        [],
        cells,
        np.empty((seen.nobs, 0)),
        columns=wide.columns,
        index=index,
        kept=kept,
        dropped=len(kept) - seen.nobs,
        time_order=time_order,
        order_doubt=order_doubt,
        n_missing=seen.n_missing,
    )


def from_long_formula(
    text: str,
    data: Any,
    index: Any,
    factors: Any,
    subset: Any,
    environment: Any,
    missing: str,
    pooled: bool,
) -> tuple[Panel, Wide, Formula]:
    keys = [*names_in(index), *names_in(factors)]
    data = with_columns(data, keys)
    responses, design, formula = evaluate(
        text, data, subset, environment, "raise" if missing == "raise" else "drop"
    )
    if responses.shape[1] != 1:
        raise ValueError(
            "The formula takes one response. Stack several into one column, and name the column "
            "that tells them apart in factors."
        )
    table = subset_of(data, subset).copy(deep=False)
    table[" y"] = responses.iloc[:, 0].array
    wide = widen(table, " y", index, factors, None, missing)
    _require_room(*design.shape)
    regressors, names = design.to_numpy().T, design.columns.tolist()
    wide.values[_lacking(regressors, names, missing)] = np.nan
    given = Seen(len(wide.rows.observations), len(wide.columns), wide.rows.cells)
    if missing == "fiml" and given.is_thin:
        panel = _thin_panel(wide, pooled)
    else:
        panel = read_panel(wide.endog, None, "n", missing, pooled)
    panel = replace(panel, long_rows=wide.rows, response=str(responses.columns[0]))
    return _with_regressors(panel, regressors.take(panel.table_rows, axis=1), names), wide, formula
