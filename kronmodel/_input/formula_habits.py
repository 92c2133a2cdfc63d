"""Habits from R, lme4 and Stata that a patsy formula reads as something else, or not at all."""

import ast
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import patsy
from patsy.parse_formula import parse_formula
from statsmodels.tools.sm_exceptions import ValueWarning

from .._messages import warn
from .arithmetic import RANDOM_EFFECTS

_QUOTED = re.compile(r"""'[^']*'|"[^"]*\"""")
LAG = re.compile(r"\.(shift|diff|pct_change|cum(sum|prod|min|max)|rolling|expanding|ewm)\(")
#: What a formula that fails may hold, and what to write.
_HINTS = {
    r"\|\||\b(us|csh?|ar1h?|toeph?|adh?|sp_exp|diag)\(.*\||\([01]\b[^()]*\|": RANDOM_EFFECTS,
    r"\)\s*\^": "For all interactions of two, write (a + b) ** 2.",
    r"(?<![\w.])(as\.)?(factor|ordered)\(|(?<![\w.])ib?\d*\.[^\W\d]": "For dummies, write C(x).",
    r"(?<![\w.])relevel\(": "For another reference, write C(x, Treatment('level')).",
    r"(?<![\w.])c\.[^\W\d]": "A number needs no prefix c.",
    r"(?<![\w.])[LDF]\d*\.[^\W\d]|(?<![\w.])lag\(": "For a lag, write x.groupby(id).shift().",
    r"(?<![\w.])(log(2|10|1p)?|ln|exp|sqrt)\(": "Take functions from numpy, as in np.log(x).",
    r"(?<![\w.])(poly|ns)\(": "For a curve, write x + I(x ** 2), or cr(x, df=3) for a spline.",
    r"(?<![\w.])offset\(": "Take an offset from the response, as in I(y - x) ~ z.",
    r"(?<![\w.])ifelse\(": "For ifelse, write np.where.",
    r"(?<![\w.])cbind\(": "Join several responses with +.",
    "#": "Stata's a#b is a:b here, and a##b is a*b.",
    r"%in%": "For %in%, write x.isin([...]).",
    r"!(?!=)": "For 'not', write I(x == 0).",
    r"\b(TRUE|FALSE)\b": "Python writes True and False.",
    r"(^|[~+])\s*\.\s*($|[-+])": "There is no dot for all columns: name each.",
}


def hints(text: str, columns: Any) -> str:
    """For a formula that could not be evaluated."""
    bare = _QUOTED.sub("''", text)
    found = [hint for pattern, hint in _HINTS.items() if re.search(pattern, bare)]
    for label in columns:
        if isinstance(label, str) and label[:1].isalpha() and not label.isidentifier():
            found += [f"Write the column {label!r} as Q({label!r})."] * (label in bare)
    return "".join(f"\n{hint}" for hint in found)


def _lost_powers(node: Any) -> Iterator[str]:
    codes = [arg.token.extra if arg.type == "PYTHON_EXPR" else None for arg in node.args]
    if codes and codes[0] and (node.type == "**" or (node.type in ":*" and codes[0] == codes[-1])):
        yield codes[0]
    for arg in node.args:
        yield from _lost_powers(arg)


@lru_cache(64)
def _powers_in(terms: str) -> list[str]:
    try:
        return list(_lost_powers(parse_formula(terms).args[-1]))
    except (patsy.PatsyError, RecursionError):
        return []


def check_terms(terms: str, is_long: bool) -> None:
    """What would be fitted without an error, and is hardly what was meant."""
    bare = _QUOTED.sub("''", terms)
    for code in dict.fromkeys(_powers_in(terms) if "*" in bare or ":" in bare else ()):
        warn(
            f"In a formula, the power of {code} or its product with itself is an interaction, "
            f"which is {code} alone. For its square, write I({code} ** 2).",
            ValueWarning,
        )
    if is_long and "groupby" not in bare and LAG.search(bare):
        warn(
            "The formula takes a lag or a sum down the whole table, so it runs from one "
            "observation into the next. Group it, as in x.groupby(id).shift().",
            ValueWarning,
        )


def as_arithmetic(response: str) -> str:
    """On the left, y - base is a difference as in R, and not y without the term base."""
    try:
        root = ast.parse(response, mode="eval").body
    except SyntaxError:
        return response
    return f"I({response})" if isinstance(root, ast.BinOp | ast.UnaryOp) else response
