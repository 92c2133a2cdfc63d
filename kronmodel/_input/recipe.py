"""What patsy learns from the data, within the memory limit, and as values that can be saved."""

from collections import OrderedDict
from functools import lru_cache
from itertools import count, product
from math import prod
from numbers import Real
from operator import length_hint
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from patsy.categorical import CategoricalSniffer, categorical_to_int, guess_categorical
from patsy.contrasts import code_contrast_matrix

from .._core.limits import fits_in_memory, require_memory
from .regressors import require_design_fits

_parse = lru_cache(64)(patsy.ModelDesc.from_formula)
_BOX, _CATEGORICAL = type(patsy.builtins.C(None)), pd.CategoricalDtype()
_SQUARE = patsy.Treatment, patsy.Sum, patsy.Poly, patsy.Helmert, patsy.Diff


def _fits(nobs: int, width: float) -> bool:
    """Whether the columns and their contrasts can be built. The models ask for more, later."""
    return fits_in_memory(width * (4 * nobs + 2 * width))


def _spline_width(
    x: Any = None, df: Any = None, knots: Any = None, degree: Any = 3, *_: Any, **__: Any
) -> Any:
    inner = 0 if knots is None else np.size(knots)
    return df if isinstance(df, Real) else inner + (degree if isinstance(degree, Real) else 3)


def _tensor_width(*bases: Any, **_: Any) -> int:
    return prod(prod(np.shape(basis)[1:]) for basis in bases)


#: The columns that a transform will make, from its arguments.
_WIDTHS = {
    getattr(patsy, name).__patsy_stateful_transform__: width
    for name, width in [*product(("bs", "cr", "cc"), [_spline_width]), ("te", _tensor_width)]
}


def _learn(factor: Any, data: Any, environment: Any, nobs: int, held: int) -> dict[str, Any]:
    """The state of its transforms. Splines are sized first, as learning may build them."""
    state: dict[str, Any] = {"transforms": {}, "eval_code": factor.code}
    if factor.code.isidentifier() and factor.code in data:  # Spares patsy's slow tokeniser.
        known = [factor.code] if factor.code in environment.namespace else []
        if not hasattr(patsy.builtins, factor.code):
            return state | {"eval_env": environment.subset(known)}
    for step in range(factor.memorize_passes_needed(state, environment)):
        for name in state["pass_bins"][step]:
            if sizer := _WIDTHS.get(type(state["transforms"][name])):
                transforms = state["transforms"] | {name: SimpleNamespace(memorize_chunk=sizer)}
                dry = {"eval_code": state["memorize_code"][name], "transforms": transforms}
                if not _fits(nobs, width := held + max(factor.eval(state | dry, data), 0)):
                    require_design_fits(nobs, width)
        factor.memorize_chunk(state, step, data)
        factor.memorize_finish(state, step)
    return state


def _distinct(data: Any) -> tuple[Any, Any]:
    """One row for each value, and every row's place among those: patsy loops in Python."""
    if isinstance(data, pd.Series | np.ndarray | pd.Categorical) and data.ndim == 1:
        seen: dict[Any, int] = {}
        try:
            firsts = np.fromiter(map(seen.setdefault, data.tolist(), count()), int, len(data))
        except TypeError:
            return data, slice(None)
        if data.dtype != object or not (0 in seen or 1 in seen):  # patsy tells 1 from True.
            kept = np.fromiter(seen.values(), int, len(seen))
            plain = isinstance(data, pd.Series) and isinstance(data.dtype, np.dtype)
            few = list(seen) if plain and data.dtype != bool else data.take(kept)
            return few, kept.searchsorted(firsts)
    return data, slice(None)


def _on_rows(value: Any, frame: Any) -> bool:
    """Then patsy has no index to object to, and is much quicker with an array."""
    labelled = isinstance(value, pd.Series | pd.DataFrame) and isinstance(frame, pd.DataFrame)
    return labelled and value.index.equals(frame.index)


def _coded(value: Any, origin: Any, frame: Any, nobs: int, action: Any) -> tuple[Any, int]:
    """Categories, as much of a pandas Categorical as patsy reads; and their contrast's width."""
    boxed, sniffer = isinstance(value, _BOX), CategoricalSniffer(action, origin)
    data, contrast = value.data if boxed else value, getattr(value, "contrast", None)
    kind = contrast if isinstance(contrast, type) else type(contrast)
    square = contrast is None or issubclass(kind, _SQUARE)
    if square and boxed and not _fits(nobs, given := length_hint(value.levels)):
        require_design_fits(nobs, given)
    few, places = _distinct(data)
    few = patsy.builtins.C(few, contrast, value.levels) if boxed else few
    sniffer.sniff(few)
    levels = sniffer.levels_contrast()[0]
    codes = np.asarray(categorical_to_int(few, levels, action, origin))[places]
    if isinstance(data, pd.Series) and not _on_rows(data, frame):
        codes = pd.Series(codes, data.index, copy=False)
    coded = SimpleNamespace(dtype=_CATEGORICAL, categories=levels, codes=codes, contrast=contrast)
    if square:
        return coded, len(levels) - 1
    return coded, code_contrast_matrix(False, levels, contrast).matrix.shape[1]


class _Factor(patsy.EvalFactor):
    """Gives patsy the `value` found beforehand while there is one, and then is like any other."""

    def __init__(self, factor: Any, state: dict[str, Any], value: Any) -> None:
        self.code, self.origin, self.state, self.value = factor.code, factor.origin, state, value

    def __repr__(self) -> str:
        return f"EvalFactor({self.code!r})"

    def memorize_passes_needed(self, state: dict[str, Any], environment: Any) -> int:
        state.update(self.state)
        return 0

    def eval(self, state: dict[str, Any], data: Any) -> Any:
        return super().eval(state, data) if self.value is None else self.value


def _require_terms_fit(terms: Any, widths: dict[Any, int], coded: set[Any], nobs: int) -> None:
    """Each term spans itself with any of its categories left out; patsy codes each part once."""
    spans = [prod(widths[f] + (f in coded) for f in term.factors) for term in terms]
    if _fits(nobs, sum(spans)):
        return
    choices = ([(f, None) if f in coded else (f,) for f in term.factors] for term in terms)
    parts = (frozenset(part) - {None} for own in choices for part in product(*own))
    if not _fits(nobs, max(spans)) or not _fits(
        nobs, sum(prod(map(widths.__getitem__, part)) for part in set(parts))
    ):
        require_design_fits(nobs, sum(spans))


def design_matrix(
    terms: Any, data: Any, frame: Any, nobs: int, environment: Any, action: Any
) -> Any:
    """patsy's matrix of a formula or a recipe, on the rows of `frame`, if `nobs` rows fit."""
    if not isinstance(terms, str):
        width = len(terms.column_names)
        what = f"A mean with {width} regressors on {nobs} rows"
        held = sum(info.num_columns or 1 for info in terms.factor_infos.values())
        require_memory(nobs * (2 * width + held), what, "Pass fewer rows at a time")
        data = pd.DataFrame(data, frame.index) if isinstance(frame, pd.DataFrame) else data
        return patsy.build_design_matrices([terms], data, action)[0]
    terms, factors, coded = _parse(terms).rhs_termlist, {}, set()
    widths: dict[Any, int] = {}
    for factor in dict.fromkeys(factor for term in terms for factor in term.factors):
        state = _learn(factor, data, environment, nobs, sum(widths.values()))
        value = factor.eval(state, data)
        if guess_categorical(value):
            value, widths[factor] = _coded(value, factor.origin, frame, nobs, action)
            coded.add(factor)
        else:
            value = value.to_numpy() if _on_rows(value, frame) else value
            widths[factor] = _tensor_width(value)
        factors[factor] = _Factor(factor, state, value)
    _require_terms_fit(terms, widths, coded, nobs)
    terms = [patsy.Term([factors[factor] for factor in term.factors]) for term in terms]
    recipes = patsy.design_matrix_builders([terms], lambda: [frame], environment, action)
    matrix = patsy.build_design_matrices(recipes, frame, action)[0]
    for factor in factors.values():
        factor.value = None
    return matrix


def _describe_factor(info: Any) -> dict[str, Any]:
    return {
        "kind": [info.type, info.num_columns, info.categories],
        "code": info.state["eval_code"],
        "transforms": {name: [type(t), vars(t)] for name, t in info.state["transforms"].items()},
    }


def _describe_subterm(subterm: Any) -> list[Any]:
    contrasts = {
        f.code: [c.matrix, c.column_suffixes] for f, c in subterm.contrast_matrices.items()
    }
    return [[factor.code for factor in subterm.factors], contrasts, subterm.num_columns]


def describe(recipe: Any) -> dict[str, Any]:
    return {
        "columns": recipe.column_names,
        "factors": {f.code: _describe_factor(info) for f, info in recipe.factor_infos.items()},
        "terms": [
            [[factor.code for factor in term.factors], list(map(_describe_subterm, subterms))]
            for term, subterms in recipe.term_codings.items()
        ],
    }


def _factor_info(code: str, description: dict[str, Any], environment: Any) -> Any:
    transforms = {}
    for name, (kind, learnt) in description["transforms"].items():
        transforms[name] = kind()
        vars(transforms[name]).update(learnt)
    state = {"eval_code": description["code"], "transforms": transforms, "eval_env": environment}
    kind, width, categories = description["kind"]
    return patsy.FactorInfo(patsy.EvalFactor(code), kind, state, width, categories)


def _subterm(codes: list[str], contrasts: dict[str, Any], width: int) -> Any:
    matrices = {patsy.EvalFactor(c): patsy.ContrastMatrix(*parts) for c, parts in contrasts.items()}
    return patsy.SubtermInfo([patsy.EvalFactor(code) for code in codes], matrices, width)


def rebuild(description: dict[str, Any], environment: Any) -> Any:
    """The inverse of `describe`. The formula's functions are looked up in `environment`."""
    environment = environment.with_outer_namespace(vars(patsy.builtins))
    infos = [_factor_info(c, known, environment) for c, known in description["factors"].items()]
    terms = OrderedDict(
        (patsy.Term(map(patsy.EvalFactor, codes)), [_subterm(*parts) for parts in subterms])
        for codes, subterms in description["terms"]
    )
    return patsy.DesignInfo(description["columns"], {info.factor: info for info in infos}, terms)
