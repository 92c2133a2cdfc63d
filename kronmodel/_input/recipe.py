"""What patsy learns from the data, within the memory limit, and as values that can be saved."""

from collections import OrderedDict
from collections.abc import Callable
from functools import lru_cache
from itertools import compress, count, product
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

from .._core.algebra.arrays import Array
from .._core.limits import fits_in_memory, require_memory
from .arithmetic import HOOK, Arithmetic, hooked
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


def _without_zone_type(value: Any) -> Any:
    """patsy cannot read the type of dates with a time zone."""
    is_zoned = isinstance(getattr(value, "dtype", None), pd.DatetimeTZDtype)
    return value.astype(object) if is_zoned else value


def _on_rows(value: Any, frame: Any) -> bool:
    """Then patsy has no index to object to, and is much quicker with an array."""
    labelled = isinstance(value, pd.Series | pd.DataFrame) and isinstance(frame, pd.DataFrame)
    return labelled and value.index.equals(frame.index)


def _narrow(coded: Any, rows: Any, least: int) -> list[Any]:
    """Drop the levels that these rows lack, if so many are left. Other rows then get any level."""
    codes = np.asarray(coded.codes)
    kept = np.bincount(codes[rows] + 1, minlength=len(coded.categories) + 1)[1:] > 0
    if coded.is_fixed or kept.all() or kept.sum() < least:
        return []
    lost, coded.strays = list(compress(coded.categories, ~kept)), np.append(~kept, False)[codes]
    coded.categories = tuple(compress(coded.categories, kept))
    coded.codes = 0 * coded.codes + np.append(np.maximum(np.cumsum(kept) - 1, 0), -1)[codes]
    return lost


def _coded(value: Any, origin: Any, frame: Any, nobs: int, action: Any) -> tuple[Any, int]:
    """Categories, as much of a pandas Categorical as patsy reads; and their contrast's width."""
    boxed, sniffer = isinstance(value, _BOX), CategoricalSniffer(action, origin)
    data, contrast = value.data if boxed else value, getattr(value, "contrast", None)
    kind = contrast if isinstance(contrast, type) else type(contrast)
    square = contrast is None or issubclass(kind, _SQUARE)
    if square and boxed and not _fits(nobs, given := length_hint(value.levels)):
        require_design_fits(nobs, given)
    few, places = _distinct(_without_zone_type(data))
    few = patsy.builtins.C(few, contrast, value.levels) if boxed else few
    sniffer.sniff(few)
    levels = sniffer.levels_contrast()[0]
    codes = np.asarray(categorical_to_int(few, levels, action, origin))[places]
    if isinstance(data, pd.Series) and not _on_rows(data, frame):
        codes = pd.Series(codes, data.index, copy=False)
    coded = SimpleNamespace(dtype=_CATEGORICAL, categories=levels, codes=codes, contrast=contrast)
    # Levels that the user lists, or writes a contrast for, all stay.
    scores: Any = getattr(contrast, "matrix", getattr(contrast, "scores", contrast))
    coded.is_fixed = (boxed and value.levels is not None) or np.shape(scores)[:1] == (len(levels),)
    if isinstance(getattr(data, "dtype", None), pd.CategoricalDtype):
        _narrow(coded, slice(None), 1)
    if square:
        return coded, len(coded.categories) - 1
    return coded, code_contrast_matrix(False, coded.categories, contrast).matrix.shape[1]


class Factor(patsy.EvalFactor):
    """Gives patsy the `value` found beforehand while there is one, and then is like any other."""

    state: dict[str, Any]
    value: Any = None

    def __init__(self, code: str, origin: Any, arithmetic: Arithmetic) -> None:
        self.code, self.origin, self._arithmetic = code, origin, arithmetic

    def __repr__(self) -> str:
        return f"EvalFactor({self.code!r})"

    def _hooked(self, state: dict[str, Any]) -> dict[str, Any]:
        learning = {name: hooked(code) for name, code in state.get("memorize_code", {}).items()}
        codes = {"eval_code": hooked(state["eval_code"]), "memorize_code": learning}
        return state | codes | {"transforms": state["transforms"] | {HOOK: self._arithmetic}}

    def memorize_passes_needed(self, state: dict[str, Any], environment: Any) -> int:
        if self.value is None:
            return int(super().memorize_passes_needed(state, environment))
        state.update(self.state)
        return 0

    def memorize_chunk(self, state: dict[str, Any], step: int, data: Any) -> None:
        super().memorize_chunk(self._hooked(state), step, data)

    def plain(self, state: dict[str, Any], data: Any) -> Any:
        """The value without its marks of a category, whose levels the recipe knows already."""
        value = self.eval(state, data)
        value = value.data if isinstance(value, _BOX) else value
        is_coded = isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)
        return value.astype(object) if is_coded else _without_zone_type(value)

    def eval(self, state: dict[str, Any], data: Any) -> Any:
        return super().eval(self._hooked(state), data) if self.value is None else self.value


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


def _is_complete(value: Any) -> Array:
    if isinstance(value, SimpleNamespace):
        return np.asarray(value.codes) >= 0
    lacking = np.asarray(pd.isna(np.atleast_1d(value)))
    return np.asarray(~lacking.reshape(len(lacking), -1).any(axis=1))


def new_matrix(
    recipe: Any, data: Any, frame: Any, nobs: int, action: Any, lost: dict[str, list[Any]]
) -> tuple[Any, Any]:
    """patsy's matrix of a recipe on the rows of `frame`, if `nobs` rows fit; and its strays.

    Those are the rows with a level that the fit `lost`. They get any other.
    """
    strays: Any = False
    width = len(recipe.column_names)
    what = f"A mean with {width} regressors on {nobs} rows"
    held = sum(info.num_columns or 1 for info in recipe.factor_infos.values())
    require_memory(nobs * (2 * width + held), what, "Pass fewer rows at a time")
    for factor, info in recipe.factor_infos.items():
        factor.value = None
        factor.value = factor.plain(info.state, data)
        if info.type == "numerical" and np.asarray(factor.value).dtype.kind in "OU":
            raise ValueError(
                f"{factor.code} was a number in the fit, and in these rows it is text. Convert it "
                "with pd.to_numeric."
            )
        if lost.get(factor.code):
            marked = (own := pd.Series(factor.value, dtype=object)).isin(lost[factor.code])
            factor.value = np.asarray(own.mask(marked, info.categories[0]))
            strays = strays | marked.to_numpy()
    return patsy.build_design_matrices([recipe], frame, action)[0], strays


def design_matrix(
    text: str,
    data: Any,
    frame: Any,
    nobs: int,
    environment: Any,
    action: Any,
    arithmetic: Arithmetic,
    in_use: Callable[[Array], Array],
) -> tuple[Any, Any, dict[str, list[Any]]]:
    """Likewise those of a formula; and the levels that it lost, as no row `in_use` has them."""
    terms, factors, coded = _parse(text).rhs_termlist, {}, set()
    widths: dict[Any, int] = {}
    for given in dict.fromkeys(factor for term in terms for factor in term.factors):
        factor = factors[given] = Factor(given.code, given.origin, arithmetic)
        factor.state = _learn(factor, data, environment, nobs, sum(widths.values()))
        value = factor.eval(factor.state, data)
        if guess_categorical(value):
            value, widths[given] = _coded(value, factor.origin, frame, nobs, action)
            coded.add(given)
        else:
            value = value.to_numpy() if _on_rows(value, frame) else value
            widths[given] = _tensor_width(value)
        factor.value = value
    _require_terms_fit(terms, widths, coded, nobs)
    complete, lost = [_is_complete(own.value) for own in factors.values() if coded], {}
    if len(set(map(len, complete))) == 1:
        used = in_use(np.all(complete, axis=0))
        lost = {own.code: _narrow(factors[own].value, used, 2) for own in factors if own in coded}
    strays = np.any([own.value.strays for own in factors.values() if lost.get(own.code)], axis=0)
    terms = [patsy.Term([factors[factor] for factor in term.factors]) for term in terms]
    recipes = patsy.design_matrix_builders([terms], lambda: [frame], environment, action)
    return patsy.build_design_matrices(recipes, frame, action)[0], strays, lost


def _describe_factor(info: Any) -> dict[str, Any]:
    def learnt(transform: Any) -> dict[str, Any]:
        """patsy keeps some sums as Series."""
        parts = vars(transform).items()
        return {k: np.asarray(v, float) if isinstance(v, pd.Series) else v for k, v in parts}

    return {
        "kind": [info.type, info.num_columns, info.categories],
        "code": info.state["eval_code"],
        "transforms": {name: [type(t), learnt(t)] for name, t in info.state["transforms"].items()},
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


def _factor_info(code: str, description: dict[str, Any], environment: Any, own: Arithmetic) -> Any:
    transforms = {}
    for name, (kind, learnt) in description["transforms"].items():
        transforms[name] = kind()
        vars(transforms[name]).update(learnt)
    state = {"eval_code": description["code"], "transforms": transforms, "eval_env": environment}
    kind, width, categories = description["kind"]
    return patsy.FactorInfo(
        Factor(code, patsy.Origin(code, 0, len(code)), own), kind, state, width, categories
    )


def _subterm(factors: Any, codes: list[str], contrasts: dict[str, Any], width: int) -> Any:
    matrices = {factors[c]: patsy.ContrastMatrix(*parts) for c, parts in contrasts.items()}
    return patsy.SubtermInfo([factors[code] for code in codes], matrices, width)


def rebuild(description: dict[str, Any], environment: Any, arithmetic: Arithmetic) -> Any:
    """The inverse of `describe`. The formula's functions are looked up in `environment`."""
    environment = environment.with_outer_namespace(vars(patsy.builtins))
    infos = [
        _factor_info(code, known, environment, arithmetic)
        for code, known in description["factors"].items()
    ]
    factors = {info.factor.code: info.factor for info in infos}
    terms = OrderedDict(
        (patsy.Term(map(factors.get, codes)), [_subterm(factors, *parts) for parts in subterms])
        for codes, subterms in description["terms"]
    )
    return patsy.DesignInfo(description["columns"], {info.factor: info for info in infos}, terms)
