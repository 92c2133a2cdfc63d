"""All the cells that a regression's table lists, with or without their outcomes."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .._input.alignment import labels_at, matched
from .._input.cells import Listed
from .._input.formula import response_of
from .._input.formula_context import may_mix_rows
from .._input.formula_habits import as_arithmetic
from .._input.frames import as_frame, detached
from .._input.long import Placing, with_columns
from .._input.table import OUTCOME, as_floats
from .._input.weights import of_table, require_positive
from .._messages import listed, shown
from .problem import Problem

_LEARNT = re.compile(r"\b(center|standardize|scale)\(")


@dataclass(frozen=True)
class Listing:
    """Each of the `cells` has its observation in `owners`, and its place on the grid or -1.

    `labelled` turns a value for each into what users get, and `index` labels them in messages.
    """

    cells: Listed
    owners: Array
    places: Array
    labelled: Callable[[Array], Any]
    index: pd.Index | None = None


def _of_table(problem: Problem, cells: Listed, owners: Array, places: Array, index: Any) -> Listing:
    name = problem.panel.response
    return Listing(
        cells, owners, places, lambda own: pd.Series(own, detached(index), name=name), index
    )


def _own(problem: Problem) -> Listing:
    problem.require_data()
    panel, rows = problem.panel, problem.panel.long_rows
    cells, unused = panel.cells, panel.unused
    assert cells is not None and cells.regressors is not None
    flat = np.arange(panel.nobs * panel.size) if rows is None else rows.cells
    used = cells.seen.gather(flat.reshape(panel.nobs, -1)) if rows is None else panel.table_rows
    if unused is None and len(used) < len(flat):
        raise ValueError(
            "impute needs the regressors of the missing cells, which this saved model does not "
            "hold. Pass its table, or build it again."
        )
    weights = np.ones(len(used)) if cells.weights is None else cells.weights
    own = Listed(cells.values, cells.regressors, weights)
    if unused is not None:
        parts = zip(vars(own).values(), vars(unused).values(), strict=True)
        own = Listed(*(np.concatenate(pair, axis=-1) for pair in parts))
    own = own.take(np.argsort(np.append(used, np.setdiff1d(np.arange(len(flat)), used))))
    places = np.where(flat < 0, -1, problem.grid.restore(np.arange(panel.size))[flat % panel.size])
    if rows is not None:
        return _of_table(problem, own, rows.owners, places, rows.index)
    return Listing(
        own,
        flat // panel.size,
        places,
        lambda v: panel.rows(v.reshape(panel.nobs, -1), panel.index),
    )


def _outcomes(response: str, data: pd.DataFrame, environment: Any) -> Array:
    if response not in data:
        if response.isidentifier():
            raise ValueError(
                f"rows needs the column {shown(response)}, with NaN where it is unknown."
            )
        if _LEARNT.search(response) or may_mix_rows(as_arithmetic(response)):
            raise ValueError(
                f"The response {response} may depend on the other rows of its table. Make it a "
                "column before you fit."
            )
    values = as_floats(response_of(response, data, environment), OUTCOME)
    if np.isinf(values).any():
        raise ValueError(
            f"The outcome is infinite in rows {labels_at(data.index, np.isinf(values))}."
        )
    return values


def _new(problem: Problem, given: Any, environment: Any) -> Listing:
    problem.require_data()
    panel, formula, columns = problem.panel, problem.formula, problem.panel.columns
    if formula is None or panel.long_rows is None or columns is None:
        raise ValueError(
            "A model from arrays imputes its own rows only. For new ones, pass their residuals to "
            "errors.impute()."
        )
    if panel.is_weighted and panel.weight_column is None:
        raise ValueError("New rows need their weights. Fit with weights= the name of a column.")
    index, factors = list(panel.long_rows.observations.names), list(columns.names)
    data = with_columns(
        as_frame(given, "rows"), [*index, *factors, *[panel.weight_column] * panel.is_weighted]
    )
    placing = Placing.of(data, index, factors)
    values = _outcomes(panel.response, data, formula.environment(environment))
    regressors = panel.estimable(formula.regressors(data, environment, holes=True).to_numpy()).T
    codes = np.array(
        [
            matched(columns.levels[j], labels)[own]
            for j, (labels, own) in enumerate(placing.factors.values())
        ]
    )
    on_grid = np.full(columns.levshape, -1)
    on_grid[tuple(columns.codes)] = problem.grid.restore(np.arange(panel.size))
    places = np.where(codes.min(axis=0) < 0, -1, on_grid[tuple(codes)])
    is_seen, weights = ~np.isnan(values + regressors.sum(axis=0)), np.ones(len(data))
    if (strange := is_seen & (places < 0)).any():
        raise ValueError(
            f"Rows {labels_at(data.index, strange)} have an outcome at levels of {listed(factors)} "
            "that the model lacks, so their covariance with the others is unknown. Drop them, or "
            "fit the model to a table that lists these levels."
        )
    if panel.is_weighted:
        weights = of_table(panel.weight_column, data, panel.long_rows, columns)
        require_positive(np.where(is_seen, weights, 1.0), lambda own: labels_at(data.index, own))
    cells = Listed(values, regressors, weights)
    return _of_table(problem, cells, placing.observations[1], places, data.index)


def listing_of(problem: Problem, rows: Any, environment: Any) -> Listing:
    """Those of new `rows`, or of the model's own."""
    return _own(problem) if rows is None else _new(problem, rows, environment)
