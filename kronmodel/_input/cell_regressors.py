"""Regressors that vary by cell, from arrays or from a formula on a long table."""

from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array, triangle_of
from .._core.gaussian.seen import Seen, is_thin
from .._core.limits import require_memory
from .._messages import listed, one_of, shown, warn
from .aliasing import Aliasing
from .alignment import labels_at
from .cells import Cells, Listed
from .covariates import Covariates
from .formula import Formula, regressors_of, responses_of, subset_of
from .formula_habits import LAG
from .frames import is_cube
from .long import Placing, Wide, names_in, widen, with_columns
from .long_table import LongTable
from .order import ranks_of
from .panel import MISSING, Panel, read_panel
from .readings import readings_of
from .regressor_screening import warn_of_code
from .screening import screen_cells
from .table import OUTCOME, Table, as_floats, as_table
from .time_order import read_time_order
from .weights import of_grid, of_subset, of_table, require_positive, weight_column
from .wording import wording_of


def _lacking(regressors: Array, names: list[Any], missing: str) -> Array:
    """The cells, as columns of `regressors`, that are missing because a regressor is."""
    one_of("missing", missing, MISSING)
    if np.isinf(regressors).any():
        raise ValueError("exog has infinite values. Correct them, or make them NaN.")
    if (absent := np.isnan(regressors)).any() and missing == "raise":
        own = np.array(names, object)[absent.any(axis=1)]
        raise ValueError(
            f"exog has missing values (NaN) in {listed(own)}. Pass missing='fiml', which leaves "
            "those cells out, or missing='drop', which leaves their rows out."
        )
    return np.asarray(absent.any(axis=0))


def _with_regressors(
    panel: Panel, given: Listed, used: Any, others: Array, names: list[Any]
) -> Panel:
    """The panel's cells stand at `used` among those `given`, and its unused ones at `others`."""
    assert panel.cells is not None
    own, unused = given.take(used), given.take(others)
    regressors, seen = np.ascontiguousarray(own.regressors), panel.cells.seen.count
    if aliasing := names and Aliasing.of(triangle_of(regressors.T), names):
        regressors, names = regressors[aliasing.kept], aliasing.names_at(aliasing.kept)
        unused = replace(unused, regressors=aliasing.estimable(unused.regressors.T).T)
    if not 0 < len(names) < seen:
        raise ValueError(
            f"The mean needs from 1 to {seen - 1} independent regressors, and has {len(names)}."
        )
    weights = own.weights if panel.is_weighted else None
    panel = replace(
        panel,
        cells=replace(panel.cells, regressors=regressors, weights=weights),
        cell_names=names,
        aliasing=aliasing or None,
        unused=unused,
    )
    if aliasing:
        warn(aliasing.note, ValueWarning)
    _warn_of_copies(panel)
    return panel


def _require_room(cells: int, count: int) -> None:
    require_memory(
        6 * cells * count, f"{count} regressors in {cells} cells", "Use fewer regressors"
    )


def _like_cube(exog: Any, endog: Any) -> tuple[Any, list[Any]]:
    """An xarray.DataArray as an array that is aligned to `endog`, and its regressors' names."""
    if not is_cube(exog):
        return exog, []
    if is_cube(endog):
        try:
            labels = {name: endog.indexes[name] for name in endog.indexes if name in exog.indexes}
            exog = exog.sel(labels).transpose(*endog.dims, ...)
        except (KeyError, ValueError) as error:
            raise ValueError(f"exog needs the dimensions and labels of endog: {error}") from None
    return exog.to_numpy(), list(exog.indexes.get(exog.dims[-1], ()))


def _cell_labels(table: Table, marked: Array) -> str:
    rows, columns = np.nonzero(marked.reshape(table.values.shape))
    rows = rows if table.index is None else table.index[rows]
    return listed(
        zip(rows, columns if table.columns is None else table.columns[columns], strict=True)
    )


def from_arrays(endog: Any, exog: Any, missing: str, pooled: bool, weights: Any) -> Panel:
    """`pooled` variances allow columns with very few values."""
    table, exog, names = as_table(endog, "endog"), *_like_cube(exog, endog)
    (nobs, size), shape = table.values.shape, np.shape(exog)
    shapes = (nobs, size), (nobs, *table.shape), getattr(endog, "shape", None)
    if isinstance(exog, pd.DataFrame | pd.Series) or shape[:-1] not in shapes:
        raise ValueError(
            f"exog must be an array of shape ({nobs}, {size}, p), with p regressors for each cell "
            f"of endog, and has the shape {shape}. For a long table use from_formula()."
        )
    _require_room(nobs * size, shape[-1])
    regressors = as_floats(exog, "exog").reshape(nobs * size, -1).T.copy()
    count = iter(range(1, shape[-1] + 1))
    used = ~np.isnan(regressors).any(axis=0) & ~np.isnan(table.values).ravel()
    # Cells without a response may hold anything, such as the zeros of a model's own exog.
    names = names or [
        "const" if (own[used] == 1).all() else f"x{next(count)}" for own in regressors
    ]
    for name, own in zip(names, regressors, strict=True):
        warn_of_code(name, own[used], "fiml")
    if (lacking := _lacking(regressors, names, missing)).any():
        values = np.where(lacking.reshape(nobs, size), np.nan, table.values)
        endog = values.reshape(-1, *table.shape)
        endog = endog if table.index is None else pd.DataFrame(values, table.index, table.columns)
    panel = read_panel(endog, None, "n", missing, pooled)
    assert panel.kept is not None
    is_used = np.repeat(panel.kept, size) & used
    own = np.ones(nobs * size)
    if weights is not None:
        own = of_grid(weights, table).ravel()
        require_positive(np.where(is_used, own, 1.0), partial(_cell_labels, table), "cells")
    return _with_regressors(
        replace(panel, is_weighted=weights is not None),
        Listed(table.values.ravel(), regressors, own),
        slice(None) if is_used.all() else np.flatnonzero(is_used),
        np.flatnonzero(np.repeat(panel.kept, size) & ~used),
        names,
    )


def _thin_panel(wide: Wide, pooled: bool) -> Panel:
    """What `read_panel` gives, without the grid of all rows and columns."""
    used, table = np.flatnonzero(~np.isnan(wide.values[:, 0])), wide.table.rows
    used, size = used[np.argsort(table.cells[used])], len(wide.columns)
    kept = np.bincount(table.owners[used], minlength=len(table.observations)) > 0
    rows, columns = np.divmod(table.cells[used], size)
    seen = Seen.at(int(kept.sum()), size, (np.cumsum(kept) - 1)[rows] * size + columns)
    cells, index = Cells(seen, wide.values[used, 0]), table.observations[kept]
    screen_cells(cells, wording_of(wide.columns, wide.table.response), pooled)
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
        long_rows=table,
        response=wide.table.response,
        is_long=True,
    )


def _warn_of_copies(panel: Panel) -> None:
    """A baseline may be a regressor or an outcome, but not both."""
    cells = panel.cells
    assert cells is not None and cells.regressors is not None
    counts = cells.seen.column_counts
    for name, same in zip(panel.cell_names, cells.regressors == cells.values, strict=True):
        if same.sum() <= 5:
            continue
        copied = (cells.seen.column_sums(same * 1.0) == counts) & (counts > 5)
        if copied.any():
            warn(
                f"Regressor {shown(name)} repeats {panel.wording.columns(copied)}, as a baseline "
                "does that is still among the outcomes. That biases the fit, or leaves it no "
                f"maximum. {panel.wording.way_out(copied)}",
                ValueWarning,
            )


def _row_steps(table: LongTable, name: Any) -> Array:
    """By how many levels each row follows the one before; a single -1 if they have no one order."""
    levels = table.factors[name][0]
    if isinstance(levels, pd.CategoricalIndex) and levels.ordered:
        ranks = np.arange(len(levels))
    elif readings := [own for own in readings_of(levels) if own.is_sure and own.unit]:
        ranks = ranks_of(readings[0].keys)
    else:
        is_in_order = len(table.factors) > 1 or table.listed(name, levels) is not None
        return np.array([1 if is_in_order else -1])
    before, after = table.steps(name)
    return ranks[after] - ranks[before]


def _warn_of_lags(text: str, table: LongTable, has_own_times: bool) -> None:
    """A grouped lag takes the row before, which is the level before only in a sorted table."""
    for name in table.factors:
        steps = _row_steps(table, name)
        is_backwards = (steps < 0).any() and not ("(-" in text and (steps < 0).all())
        if is_backwards or ((np.abs(steps) > 1).any() and not has_own_times):
            warn(
                f"The formula's lag takes the row before, and that is not always the {name} "
                "before: the rows are in another order, or some are absent. Sort them in time, and "
                "add the absent ones with NaN.",
                ValueWarning,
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
    dims: Any,
    weights: Any,
) -> tuple[Panel, Wide, Formula]:
    index, factors = names_in(index), names_in(factors)
    if not (index and factors) or len({*index, *factors}) < len(index) + len(factors):
        raise ValueError("index and factors must each name one or more columns, and none twice.")
    data = with_columns(data, [*index, *factors])
    data, weights = subset_of(data, subset), of_subset(weights, data, subset)
    responses, terms = responses_of(text, data, environment)
    if responses.shape[1] != 1:
        raise ValueError(
            "The formula takes one response. Stack several into one column, and name the column "
            "that tells them apart in factors."
        )
    placing, seen = Placing.of(data, index, factors), responses.iloc[:, 0].notna().to_numpy()
    design, formula = regressors_of(
        terms, data, environment, lambda rows: placing.in_use(rows & seen, missing), index, factors
    )
    _require_room(*design.matrix.shape)
    regressors, names = design.matrix.to_numpy().T, design.matrix.columns.tolist()
    if (infinite := np.isinf(regressors) & seen).any():
        raise ValueError(
            f"The formula's {labels_at(design.matrix.columns, infinite.any(axis=1))} is infinite "
            f"in rows {labels_at(data.index, infinite.any(axis=0))}. Correct or drop those rows."
        )
    size = prod(len(labels) for labels, _ in placing.factors.values())
    thin = missing == "fiml" and is_thin(len(placing.observations[0]), size, len(data))
    wide = widen(placing, responses, missing, dims, design.absent, thin and pooled)
    if "groupby" in text and LAG.search(text):
        _warn_of_lags(text, wide.table, thin)
    panel = (
        _thin_panel(wide, pooled) if thin else read_panel(wide.endog, None, "n", missing, pooled)
    )
    used, is_used, own = panel.table_rows, np.zeros(len(data), dtype=bool), np.ones(len(data))
    is_used[used] = True
    if weights is not None:
        own = of_table(weights, data, wide.table.rows, wide.columns)
        require_positive(np.where(is_used, own, 1.0), partial(labels_at, data.index))
        panel = replace(panel, is_weighted=True, weight_column=weight_column(weights, data))
    if design.strays.any():
        regressors = np.where(design.strays, np.nan, regressors)
    panel = replace(panel, covariates=Covariates.of(design, is_used, formula.unportable))
    given = Listed(as_floats(responses, OUTCOME)[:, 0], regressors, own)
    return _with_regressors(panel, given, used, np.flatnonzero(~is_used), names), wide, formula
