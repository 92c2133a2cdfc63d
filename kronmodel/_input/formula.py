"""Formulas with many responses, on the data of a fit and on new rows."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.sm_exceptions import ValueWarning

from .._messages import integer, listed, warn
from .alignment import places_in, require_unique
from .arithmetic import Arithmetic
from .design import Design, InUse, design_of
from .formula_context import (
    capture,
    changed,
    digest,
    is_same,
    may_mix_rows,
    names_of,
    probe_rows,
    probed,
    restored,
)
from .formula_habits import as_arithmetic, check_terms
from .formula_inputs import mentions
from .frames import as_frame, as_pandas, index_as_columns, is_foreign
from .recipe import describe, rebuild
from .regressor_screening import screen_variables, warn_of_code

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


def response_of(term: str, data: pd.DataFrame, environment: Any) -> pd.Series:
    quoted = _QUOTED.fullmatch(term)
    name = quoted[2] if quoted else term
    if name in data:
        return data[name]
    design = design_of(f"0 + {as_arithmetic(term)}", term, data, environment)
    kinds = {factor.type for factor in design.recipe.factor_infos.values()}
    if design.matrix.shape[1] != 1 or kinds != {"numerical"}:
        raise ValueError(f"The response {listed([term])} must be one numeric column.")
    design.warn_of_arithmetic(term, design.complete)
    screen_variables(design.variables.columns, {}, design.complete, term, "fiml", ())
    column = design.matrix.iloc[:, 0]
    return column if as_arithmetic(term) == term else column.rename(term)


def _as_fitted(column: pd.Series, categories: pd.Index) -> pd.Series:
    """With the fit's categories, so that codes and comparisons mean what they meant."""
    codes = places_in(categories.categories, column.astype(object))
    if (codes < 0).sum() > column.isna().sum():
        return column
    return pd.Series(pd.Categorical.from_codes(codes, dtype=categories.dtype), column.index)


@dataclass(frozen=True)
class Formula:
    """How to build the regressors of new data. The outside names that it `held` are not saved."""

    description: dict[str, Any]
    held: dict[str, Any] | None = None

    @classmethod
    def of(cls, design: Design, data: pd.DataFrame, environment: Any) -> "Formula":
        own = describe(design.recipe)
        held, context = capture(list(own["factors"]), data, environment)
        columns = {name: part for name, part in design.variables.columns.items() if name in data}
        own |= {"context": context, "statistics": design.arithmetic.statistics}
        own |= {"variables": list(columns), "rows": len(data), "probes": {}}
        own["categories"] = [
            pd.CategoricalIndex([], dtype=part.dtype, name=name)
            for name, part in columns.items()
            if isinstance(part.dtype, pd.CategoricalDtype)
        ]
        found = cls(own, held)
        own["relative"] = found._relative(design, environment)
        if own["relative"]:
            own["digest"] = digest(data, own["variables"])
        if context["functions"] and design.complete.any():
            own["probe"] = probe_rows(columns)
            codes = [code for code in own["factors"] if names_of(code) & set(context["functions"])]
            first, second = (found._probed(codes, own["probe"], environment) for _ in range(2))
            # A term with random draws has nothing to be held to.
            own["probes"] = {
                k: v for k, v in first.items() if v is not None and is_same(v, second[k])
            }
        return found

    @property
    def terms(self) -> dict[str, list[int]]:
        """The columns of each term."""
        found, start = {}, 0
        for codes, subterms in self.description["terms"]:
            stop = start + sum(width for *_, width in subterms)
            found[":".join(codes) or "Intercept"], start = list(range(start, stop)), stop
        return found

    @property
    def unportable(self) -> list[str]:
        """The terms whose values in a row need the other rows, or arrays from outside the table."""
        own = self.description
        saved = {name for part in own["context"].values() for name in part}
        arrays = {n for n, v in (self.held or {}).items() if not isinstance(v, pd.Series)} - saved
        plain = [code for code in own["factors"] if not may_mix_rows(code)]
        return [*own["relative"], *(code for code in plain if names_of(code) & arrays)]

    def environment(self, outer: Any) -> Any:
        held = (
            restored(self.description.get("context", {}), outer) if self.held is None else self.held
        )
        return patsy.EvalEnvironment([held, outer.namespace])

    def _like_the_fit(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame.copy(deep=False)
        for own in self.description.get("categories", ()):
            if own.name in frame:
                frame[own.name] = _as_fitted(frame[own.name], own).array
        return frame

    def _probed(self, codes: Iterable[str], rows: Any, environment: Any) -> dict[str, Any]:
        own, rows = self.description, self._like_the_fit(rows)
        recipe = rebuild(own, self.environment(environment), Arithmetic(dict(own["statistics"])))
        return {
            factor.code: probed(partial(factor.plain, info.state, rows.copy()), len(rows))
            for factor, info in recipe.factor_infos.items()
            if factor.code in codes
        }

    def _relative(self, design: Design, environment: Any) -> list[str]:
        """The terms that give a few rows other values when the rest are not there."""
        if not (codes := list(filter(may_mix_rows, self.description["factors"]))):
            return []
        rows = pd.DataFrame({k: v.array for k, v in design.variables.columns.items()})
        rows = rows[design.complete] if len(rows) else rows
        whole, found = self._probed(codes, rows, environment), set()
        for few in (np.arange(len(rows))[-3:], np.arange(len(rows))[len(rows) // 2 :][:1]):
            part = self._probed(codes, rows.take(few), environment)
            found |= {
                c for c in codes if whole[c] is not None and not is_same(whole[c][few], part[c])
            }
        return sorted(found)

    def _table(self, data: Any, text: str) -> pd.DataFrame:
        if isinstance(data := as_pandas(data), pd.Series):
            is_column = data.name is not None and mentions(text, data.name)
            is_column &= not any(isinstance(v, str) and mentions(text, v) for v in data.index)
            data = data.to_frame() if is_column else data.to_frame().T.infer_objects()
        elif isinstance(data, dict) and not any(map(np.ndim, data.values())):
            data = [data]
        frame = as_frame(data, "exog")
        named = [name for name in frame.index.names if name is not None and mentions(text, name)]
        return self._like_the_fit(index_as_columns(frame, named))

    def _is_the_fits(self, frame: pd.DataFrame) -> bool:
        """Results of earlier releases know only the number of rows."""
        own = self.description
        return len(frame) == own.get("rows") and (
            "digest" not in own or own["digest"] == digest(frame, own["variables"])
        )

    def regressors(self, data: Any, environment: Any, holes: bool = False) -> pd.DataFrame:
        """A row is NaN if it has a level that a regression lost; with `holes`, or lacks a term."""
        own, text = self.description, " + ".join(self.description["factors"])
        frame, context = self._table(data, text), own.get("context", {})
        absent = [name for name in own.get("variables", ()) if name not in frame]
        if absent := [n for n in absent if not isinstance(environment.namespace.get(n), pd.Series)]:
            raise ValueError(
                f"The formula needs {listed(absent)}, and exog has {listed(frame, 12)}."
            )
        if probes := own.get("probes"):
            for code, values in self._probed(probes, own["probe"], environment).items():
                if not is_same(probes[code], values):
                    raise changed(code, context["functions"])
        if own.get("relative") and not self._is_the_fits(frame):
            warn(
                f"In the formula, {listed(own['relative'])} depends on the other rows, and is "
                "found anew among these, so it may differ from the fit's. Make it a column of the "
                "table before you fit.",
                ValueWarning,
            )
        fixed = patsy.EvalEnvironment(
            [dict.fromkeys(context.get("values", ())), environment.namespace]
        )
        design = design_of(own, text, frame, self.environment(environment), beside=fixed)
        if not holes:
            design.require_complete("Drop or fill them.")
        for name, column in design.variables.columns.items():
            if column.dtype.kind in "if" and len(column) > 2:
                warn_of_code(name, column.to_numpy(), None, text)
        if design.strays.any():
            design.matrix.loc[design.strays] = np.nan
        return design.matrix


def subset_of(data: pd.DataFrame, subset: Any) -> pd.DataFrame:
    if subset is None:
        return data
    try:
        return data.loc[np.asarray(as_pandas(subset)) if is_foreign(subset) else subset]
    except (KeyError, IndexError, pd.errors.IndexingError) as error:
        raise ValueError(f"subset must hold labels of data, or mark its rows: {error}") from None


def responses_of(text: str, data: pd.DataFrame, environment: Any) -> tuple[pd.DataFrame, str]:
    """The formula's left side on the table, and the text of its right side."""
    sides = _split(text, "~") if isinstance(text, str) else []
    if len(sides) != 2 or not all(sides):
        raise ValueError(f"The formula must look like 'a + b + c + d ~ x', not {text!r}.")
    require_unique(data.columns, "The column labels of data")
    if not len(data):
        raise ValueError("data has no rows. Check subset, or the filter that made it.")
    found = [response_of(term, data, environment) for term in _split(sides[0], "+")]
    return pd.concat(found, axis=1) if found[1:] else found[0].copy().to_frame(), sides[1]


def regressors_of(
    terms: str,
    data: pd.DataFrame,
    environment: Any,
    in_use: InUse,
    index: Sequence[Any] = (),
    factors: Sequence[Any] = (),
) -> tuple[Design, Formula]:
    """A long table's `index` and `factors` have been screened as such."""
    keys = [*index, *factors]
    check_terms(terms, bool(keys))
    design = design_of(terms, terms, data, environment, in_use)
    used, infos = in_use(design.complete), design.recipe.factor_infos
    design.warn_of_arithmetic(terms, used)
    # The constructor of a wide model refuses the codes that stand in its design.
    screen_variables(
        design.variables.columns,
        {factor.code: info.categories for factor, info in infos.items()},
        used,
        terms,
        "fiml" if keys else "drop",
        keys or design.matrix.columns,
    )
    for code, levels in design.lost.items():
        if levels and not any(mentions(code, key) for key in factors):
            warn(
                f"No row in use has the levels {listed(levels)} of {code}, so they get no "
                "coefficient.",
                ValueWarning,
            )
    formula = Formula.of(design, data, environment)
    formula.description["lost"] = design.lost if keys else {}
    return design, formula


def evaluate(
    text: str, data: Any, subset: Any, environment: Any, missing: str
) -> tuple[pd.DataFrame, pd.DataFrame, Formula]:
    """A wide table's responses and regressors, and what is needed to build new ones."""
    data = subset_of(as_frame(data, "data"), subset)
    endog, terms = responses_of(text, data, environment)
    seen = endog.notna().to_numpy()
    seen = seen.all(axis=1) if missing == "drop" else seen.any(axis=1)
    design, formula = regressors_of(terms, data, environment, lambda rows: rows & seen)
    if missing != "drop":
        design.require_complete(
            "Pass missing='drop' to drop them." if missing == "raise" else "Drop them."
        )
    return endog, design.matrix, formula


def environment_of(eval_env: Any) -> Any:
    """For the caller of the function that calls this."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env])
    if not isinstance(eval_env, patsy.EvalEnvironment):
        eval_env = integer("eval_env", eval_env, -1)
    return patsy.EvalEnvironment.capture(eval_env, reference=2)
