"""The columns that a formula's terms give on a table, with NaN where a term is missing."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array
from .._core.limits import OverMemoryLimit
from .._messages import listed, warn
from .alignment import labels_at
from .arithmetic import Arithmetic
from .formula_context import names_of
from .formula_habits import LAG, hints
from .formula_inputs import Variables
from .recipe import design_matrix, new_matrix, rebuild

_MINDS_HOLES = re.compile(r"isna|isnull|notna|notnull|fill|nan_to_num|shift|groupby|interpolate")
#: From the rows in which all terms are there to those that the fit will use.
InUse = Callable[[Array], Array]


class _Dropping(patsy.NAAction):
    """Drops incomplete rows as usual, and keeps for each term which those were."""

    def __init__(self) -> None:
        super().__init__()
        self.absent: dict[str, Array] = {}

    def handle_NA(self, values: Any, is_NAs: Any, origins: Any) -> Any:
        for mask, origin in zip(is_NAs, origins, strict=True):
            term = origin.relevant_code() if origin else f"term {len(self.absent) + 1}"
            self.absent[term] = self.absent.get(term, False) | np.asarray(mask)
        return super().handle_NA(values, is_NAs, origins) if np.any(is_NAs) else values


@dataclass(frozen=True)
class Design:
    """The matrix has NaN in the rows that are `absent` from some term.

    `lost` holds each term's levels that only rows out of use have. The `strays` have such a level,
    and their rows of the matrix mean nothing.
    """

    matrix: pd.DataFrame
    recipe: Any
    absent: dict[str, Array]
    variables: Variables
    arithmetic: Arithmetic
    lost: dict[str, list[Any]]
    strays: Array

    @property
    def complete(self) -> Array:
        return ~np.any([np.zeros(len(self.matrix), bool), *self.absent.values()], axis=0)

    def require_complete(self, way_out: str) -> None:
        if terms := [term for term, mask in self.absent.items() if mask.any()]:
            raise ValueError(
                f"The formula has missing values (NaN) in {listed(terms)}: rows "
                f"{labels_at(self.matrix.index, ~self.complete)}. {way_out}"
            )

    def warn_of_arithmetic(self, text: str, used: Array) -> None:
        remarks = dict(self.arithmetic.remarks)
        codes = [factor.code for factor in self.recipe.factor_infos]
        for name, rows in self.variables.absent.items():
            is_new = rows[used].any() and not any(name in own for own in self.arithmetic.statistics)
            if is_new and not remarks and any(name in names_of(code) for code in codes):
                remarks[
                    f"The formula gives a value where {name} is missing, and those rows are used. "
                    "Drop them, or fill them first."
                ] = rows
        for remark, rows in remarks.items():
            is_hit = rows is True or (len(rows) == len(used) and rows[used].any())
            if is_hit and (rows is True or not _MINDS_HOLES.search(text)):
                warn(remark, ValueWarning)


def _design_of(
    terms: Any, variables: Variables, rows: Array, environment: Any, in_use: InUse
) -> Design:
    """The terms, evaluated on the marked rows."""
    action, index, data = _Dropping(), variables.index, variables.at(rows)
    absent, dropped = dict(variables.unusable if rows.all() else variables.absent), ~rows
    # patsy holds every term to this frame's rows. Terms on the caller's frames have their own.
    frame = {} if variables.tables else pd.DataFrame(index=index if rows.all() else index[rows])

    def used(complete: Array) -> Any:
        if len(complete) != rows.sum():  # patsy will name the term of another length.
            return slice(None)
        marked = rows.copy()
        marked[rows] = complete
        return in_use(marked & ~np.any([~rows, *absent.values()], axis=0))[rows]

    if isinstance(terms, str):
        arithmetic = Arithmetic()
        found, own_strays, lost = design_matrix(
            terms, data, frame, len(index), environment, action, arithmetic, used
        )
    else:
        arithmetic = Arithmetic(dict(terms.get("statistics", {})))
        recipe = rebuild(terms, environment, arithmetic)
        lost = terms.get("lost", {})
        found, own_strays = new_matrix(recipe, data, frame, len(index), action, lost)
    strays = np.zeros(len(index), dtype=bool)
    strays[rows] = own_strays
    for term, mask in action.absent.items():
        marked = np.zeros(len(index), dtype=bool)
        marked[rows] = mask
        absent[term], dropped = absent.get(term, False) | marked, dropped | marked
    values, recipe = np.asarray(found), found.design_info
    if dropped.any():
        values = np.full((len(index), found.shape[1]), np.nan)
        values[~dropped] = found
    for mask in absent.values():
        values[mask] = np.nan
    matrix = pd.DataFrame(values, index, recipe.column_names, copy=False)
    return Design(matrix, recipe, absent, variables, arithmetic, lost, strays)


def _on_best_rows(
    terms: Any, text: str, variables: Variables, environment: Any, in_use: InUse
) -> Design:
    """All rows are used, for the sake of lags, unless one NaN spoils a term such as center(x)."""
    everything = np.ones(len(variables.index), dtype=bool)
    complete = ~np.any([~everything, *variables.absent.values()], axis=0)
    if complete.all() or not complete.any():
        return _design_of(terms, variables, everything, environment, in_use)
    try:
        design = _design_of(terms, variables, everything, environment, in_use)
        if design.matrix.notna().any(axis=None):
            return design
        del design
    except OverMemoryLimit:  # The design must not depend on the limit.
        raise
    except (ValueError, patsy.PatsyError):
        pass
    design = _design_of(terms, variables, complete, environment, in_use)
    if LAG.search(text):
        warn(
            "A term such as center() or bs() has a variable with missing values, so those rows are "
            "left out first, and the formula's lag or sum skips them. Make that a column of the "
            "table.",
            ValueWarning,
        )
    return design


def design_of(
    terms: Any,
    text: str,
    data: pd.DataFrame,
    environment: Any,
    in_use: InUse = np.asarray,
    beside: Any = None,
) -> Design:
    """`terms` is the `text`, or the description of its recipe. Series are sought `beside` data."""
    variables = Variables.named_in(text, data, beside or environment)
    try:
        return _on_best_rows(terms, text, variables, environment, in_use)
    except (patsy.PatsyError, SyntaxError) as error:
        hint = hints(text, data.columns)
        if "specified level" in str(error):
            hint += "\nNo row in use has that level. Take one with outcomes for the reference."
        raise ValueError(f"The formula cannot be evaluated: {error}{hint}") from None
