"""Regressors that vary by cell, from arrays or from a formula on a long table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array, triangle_of
from .._core.limits import require_memory
from .._messages import listed, one_of
from .formula import Formula, evaluate, subset_of
from .long import Wide, names_in, widen, with_columns
from .panel import Panel, read_panel
from .regressors import require_independent
from .table import as_floats, as_table


def _with_cells(endog: Any, cells: Array, names: list[Any], missing: str, sparse: bool) -> Panel:
    """`cells` is p x T x n. A cell whose regressors are missing is missing itself.

    `sparse` allows columns with very few values.
    """
    one_of("missing", missing, ("raise", "drop", "fiml"))
    if np.isinf(cells).any():
        raise ValueError("exog has infinite values. Correct them, or make them NaN.")
    table, lacking = as_table(endog, "endog"), np.isnan(cells).any(axis=0)
    if lacking.any():
        if missing == "raise":
            own = np.array(names, object)[np.isnan(cells).any(axis=(1, 2))]
            raise ValueError(
                f"exog has missing values (NaN) in {listed(own)}. Pass missing='drop' or 'fiml'."
            )
        values = np.where(lacking, np.nan, table.values)
        endog = values.reshape(-1, *table.shape)
        endog = endog if table.index is None else pd.DataFrame(values, table.index, table.columns)
    panel = read_panel(endog, None, "n", missing, sparse)
    assert panel.kept is not None
    cells = cells if panel.kept.all() else cells[:, panel.kept]
    cells[:, panel.absent] = 0.0
    if len(names) >= (seen := panel.nobs * panel.size - panel.n_missing) or not names:
        raise ValueError(f"The mean needs from 1 to {seen - 1} regressors, and has {len(names)}.")
    require_independent(triangle_of(cells.reshape(len(cells), -1).T), names)
    return replace(panel, cell_exog=cells, cell_names=names)


def _require_room(cells: int, count: int) -> None:
    require_memory(
        6 * cells * count, f"{count} regressors in {cells} cells", "Use fewer regressors"
    )


def from_arrays(endog: Any, exog: Any, missing: str, sparse: bool) -> Panel:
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
    cells = np.moveaxis(as_floats(exog, "exog").reshape(nobs, size, -1), 2, 0).copy()
    count = iter(range(1, shape[-1] + 1))
    names = ["const" if (own == 1).all() else f"x{next(count)}" for own in cells]
    return _with_cells(endog, cells, names, missing, sparse)


def from_long_formula(
    text: str,
    data: Any,
    index: Any,
    factors: Any,
    subset: Any,
    environment: Any,
    missing: str,
    sparse: bool,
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
    table = subset_of(data, subset)[keys]
    wide = widen(
        table.assign(**{" y": responses.iloc[:, 0].array}), " y", index, factors, None, missing
    )
    _require_room(wide.endog.size, design.shape[1])
    cells = np.zeros((design.shape[1], wide.endog.size))
    cells[:, wide.rows.cells] = design.to_numpy().T
    names = design.columns.tolist()
    del design
    panel = _with_cells(
        wide.endog, cells.reshape(len(cells), *wide.endog.shape), names, missing, sparse
    )
    return replace(panel, long_rows=wide.rows, response=str(responses.columns[0])), wide, formula
