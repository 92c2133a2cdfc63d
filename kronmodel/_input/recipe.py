"""What patsy learnt from the data, as plain values: its own objects cannot be saved."""

from collections import OrderedDict
from typing import Any

import patsy
import patsy.builtins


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
