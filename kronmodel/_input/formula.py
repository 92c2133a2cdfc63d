"""Formulas with many responses."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._core.algebra.arrays import Array
from .._messages import listed
from .alignment import labels_at, require_unique
from .formula_inputs import Variables, mentions
from .frames import as_frame, as_pandas, is_foreign
from .recipe import describe, design_matrix, rebuild

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|.""", re.DOTALL)
_QUOTED = re.compile(r"""Q\(\s*(['"])(.*)\1\s*\)""")


def _split(text: str, separator: str) -> list[str]:
    """Split outside brackets and quotes. patsy's own parser overflows on many responses."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == separator and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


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
class _Design:
    """The matrix has NaN in the rows that are `absent` from some term."""

    matrix: pd.DataFrame
    recipe: Any
    absent: dict[str, Array]

    def require_complete(self, way_out: str) -> None:
        if terms := [term for term, mask in self.absent.items() if mask.any()]:
            rows = np.any(list(self.absent.values()), axis=0)
            raise ValueError(
                f"The formula has missing values (NaN) in {listed(terms)}: rows "
                f"{labels_at(self.matrix.index, rows)}. {way_out}"
            )


def _design_of(terms: Any, variables: Variables, rows: Array, environment: Any) -> _Design:
    """The terms, evaluated on the marked rows."""
    action, index = _Dropping(), variables.index
    # patsy holds every term to this frame's rows. Terms on the caller's frames have their own.
    frame = {} if variables.tables else pd.DataFrame(index=index if rows.all() else index[rows])
    try:
        found = design_matrix(terms, variables.at(rows), frame, len(index), environment, action)
    except patsy.PatsyError as error:
        raise ValueError(f"The formula cannot be evaluated: {error}") from None
    absent = dict(variables.unusable if rows.all() else variables.absent)
    dropped = ~rows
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
    return _Design(pd.DataFrame(values, index, recipe.column_names, copy=False), recipe, absent)


def _design(terms: Any, text: str, data: pd.DataFrame, environment: Any) -> _Design:
    """All rows are used, for the sake of lags, unless one NaN spoils a term such as center(x)."""
    variables = Variables.named_in(text, data, environment)
    everything = np.ones(len(data), dtype=bool)
    complete = ~np.any([~everything, *variables.absent.values()], axis=0)
    if complete.all() or not complete.any():
        return _design_of(terms, variables, everything, environment)
    try:
        design = _design_of(terms, variables, everything, environment)
        if design.matrix.notna().any(axis=None):
            return design
        del design
    except ValueError as error:
        if "km.limits" in str(error):  # The design must not depend on the limit.
            raise
    return _design_of(terms, variables, complete, environment)


def _response(term: str, data: pd.DataFrame, environment: Any) -> pd.Series:
    quoted = _QUOTED.fullmatch(term)
    name = quoted[2] if quoted else term
    if name in data:
        return data[name]
    design = _design(f"0 + {term}", term, data, environment)
    kinds = {factor.type for factor in design.recipe.factor_infos.values()}
    if design.matrix.shape[1] != 1 or kinds != {"numerical"}:
        raise ValueError(f"The response {listed([term])} must be one numeric column.")
    return design.matrix.iloc[:, 0]


@dataclass(frozen=True)
class Formula:
    """How to build the regressors of new data. patsy's own `recipe` is lost in saving."""

    description: dict[str, Any]
    recipe: Any = None

    @property
    def terms(self) -> dict[str, list[int]]:
        """The columns of each term."""
        found, start = {}, 0
        for codes, subterms in self.description["terms"]:
            stop = start + sum(width for *_, width in subterms)
            found[":".join(codes) or "Intercept"], start = list(range(start, stop)), stop
        return found

    def regressors(self, data: Any, environment: Any) -> pd.DataFrame:
        text, data = " + ".join(self.description["factors"]), as_pandas(data)
        if isinstance(data, pd.Series):
            is_column = data.name is not None and mentions(text, data.name)
            is_column &= not any(isinstance(v, str) and mentions(text, v) for v in data.index)
            data = data.to_frame() if is_column else data.to_frame().T.infer_objects()
        elif isinstance(data, dict) and not any(map(np.ndim, data.values())):
            data = [data]
        frame = as_frame(data, "exog")
        recipe = self.recipe or rebuild(self.description, environment)
        design = _design(recipe, text, frame, environment)
        design.require_complete("Drop or fill them.")
        return design.matrix


def subset_of(data: pd.DataFrame, subset: Any) -> pd.DataFrame:
    if subset is None:
        return data
    try:
        return data.loc[np.asarray(as_pandas(subset)) if is_foreign(subset) else subset]
    except (KeyError, IndexError, pd.errors.IndexingError) as error:
        raise ValueError(f"subset must hold labels of data, or mark its rows: {error}") from None


def evaluate(
    text: str, data: Any, subset: Any, environment: Any, missing: str
) -> tuple[pd.DataFrame, pd.DataFrame, Formula]:
    """The responses, the regressors and what is needed to build new ones."""
    sides = _split(text, "~") if isinstance(text, str) else []
    if len(sides) != 2 or not all(sides):
        raise ValueError(f"The formula must look like 'a + b + c + d ~ x', not {text!r}.")
    data = subset_of(as_frame(data, "data"), subset)
    require_unique(data.columns, "The column labels of data")
    if not len(data):
        raise ValueError("data has no rows. Check subset, or the filter that made it.")
    responses = [_response(term, data, environment) for term in _split(sides[0], "+")]
    design = _design(sides[1], sides[1], data, environment)
    if missing != "drop":
        design.require_complete(
            "Pass missing='drop' to drop them." if missing == "raise" else "Drop them."
        )
    formula = Formula(describe(design.recipe), design.recipe)
    endog = pd.concat(responses, axis=1) if responses[1:] else responses[0].copy().to_frame()
    return endog, design.matrix, formula


def environment_of(eval_env: Any) -> Any:
    """For the caller of the function that calls this."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env])
    return patsy.EvalEnvironment.capture(eval_env, reference=2)
