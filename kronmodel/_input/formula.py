"""Formulas with many responses."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._messages import listed
from .recipe import describe, rebuild
from .table import require_unique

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


def _design(terms: Any, data: pd.DataFrame, environment: Any) -> tuple[pd.DataFrame, Any]:
    """The design matrix, with NaN in the rows that patsy finds incomplete, and its recipe."""
    plain = data.reset_index(drop=True)
    for name, dtype in data.dtypes.items():
        # patsy knows numpy's types only.
        if not isinstance(dtype, np.dtype | pd.CategoricalDtype) and dtype.kind != "M":
            kind = float if dtype.kind in "fiu" else object
            plain[name] = pd.Series(data[name].to_numpy(kind, na_value=np.nan), dtype=kind)
    try:
        matrix = patsy.dmatrix(terms, plain, environment, return_type="dataframe")
    except patsy.PatsyError as error:
        raise ValueError(f"The formula cannot be evaluated: {error}") from None
    return matrix.reindex(plain.index).set_axis(data.index), matrix.design_info


def _response(term: str, data: pd.DataFrame, environment: Any) -> pd.Series:
    quoted = _QUOTED.fullmatch(term)
    name = quoted[2] if quoted else term
    if name in data:
        return data[name]
    matrix, recipe = _design(f"0 + {term}", data, environment)
    if matrix.shape[1] != 1 or any(f.type != "numerical" for f in recipe.factor_infos.values()):
        raise ValueError(f"The response {listed([term])} must be one numeric column.")
    return matrix.iloc[:, 0]


@dataclass(frozen=True)
class Formula:
    """How to build the regressors of new data. patsy's own `recipe` is lost in saving."""

    description: dict[str, Any]
    recipe: Any = None

    def regressors(self, data: Any, environment: Any) -> pd.DataFrame:
        data = data.to_frame().T.infer_objects() if isinstance(data, pd.Series) else data
        recipe = self.recipe or rebuild(self.description, environment)
        return _design(recipe, pd.DataFrame(data), environment)[0]


def evaluate(text: str, data: Any, environment: Any) -> tuple[pd.DataFrame, pd.DataFrame, Formula]:
    """The responses, the regressors and what is needed to build new ones."""
    sides = _split(text, "~") if isinstance(text, str) else []
    if len(sides) != 2 or not all(sides):
        raise ValueError(f"The formula must look like 'a + b + c + d ~ x', not {text!r}.")
    data = pd.DataFrame(data)
    require_unique(data.columns, "The column labels of data")
    responses = [_response(term, data, environment) for term in _split(sides[0], "+")]
    used = data[[name for name in data if isinstance(name, str) and name in sides[1]]]
    exog, recipe = _design(sides[1], used, environment)
    return pd.concat(responses, axis=1), exog, Formula(describe(recipe), recipe)
