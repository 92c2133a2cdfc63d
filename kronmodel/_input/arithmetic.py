"""The operators inside a formula's terms, which must not wrap around or mean something else."""

import ast
import operator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

#: The name under which a term's code finds its `Arithmetic`.
HOOK = "_kronmodel_arithmetic_"
RANDOM_EFFECTS = (
    "Random effects and covariance structures, as in lme4 or mmrm, do not go in the formula: "
    "drop that term. The covariance within an observation is free unless you give patterns. For a "
    "random intercept, pass components={'subject': 'constant', 'noise': 'identity'} and "
    "structure='covariance'; for slopes too, km.patterns.RandomEffects in the place of 'constant'."
)
_OPERATORS = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Pow": operator.pow,
    "BitXor": operator.xor,
    "BitOr": operator.or_,
    "BitAnd": operator.and_,
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
}
_STATISTICS = {"mean", "median", "std", "var", "sum", "min", "max", "quantile", "percentile"}
_STATISTICS |= {f"nan{name}" for name in _STATISTICS} | {"average", "ptp", "norm", "amin", "amax"}


def _dtype(value: Any) -> np.dtype[Any]:
    dtype = getattr(value, "dtype", None)
    if isinstance(dtype, np.dtype):
        return dtype
    return np.dtype(type(value) if type(value) in (bool, int, float) else object)


def widened(value: Any) -> Any:
    """Small integers wrap around, unsigned ones below zero, and their logs have three digits."""
    if (dtype := _dtype(value)).kind in "iu" and dtype != np.int64 and hasattr(value, "astype"):
        return value.astype(np.int64 if np.max(np.asarray(value), initial=0) < 2**63 else float)
    return value


def _is_binary(value: Any) -> bool:
    values = np.asarray(value).ravel()
    return all(own in (0, 1) for own in pd.unique(values[~pd.isna(values)])[:3])


@dataclass
class Arithmetic:
    """`statistics` holds the value of each `x.mean()` and the like, for new rows to use too.

    `remarks` holds the warnings, each with the rows that it is about, or True for all.
    """

    statistics: dict[str, float] = field(default_factory=dict)
    remarks: dict[str, Any] = field(default_factory=dict)

    def statistic(self, text: str, value: Any) -> Any:
        if isinstance(value, float | int | np.number):
            return self.statistics.setdefault(text, np.asarray(value).item())
        return value

    def number(self, name: str, text: str, left: Any, right: Any) -> Any:
        left, right, apply = widened(left), widened(right), _OPERATORS[name]
        kinds = {_dtype(left).kind, _dtype(right).kind}
        if name == "Add" and kinds == {"b"}:
            self.remarks[
                f"In the formula, {text} adds True and False, which in Python is their 'or'. For "
                "their count, multiply the first by 1."
            ] = True
        if name in ("Mult", "Pow") and kinds <= set("if"):
            exact = apply(*(np.multiply(own, 1.0, dtype=float) for own in (left, right)))
            is_whole = kinds == {"i"} and (name == "Mult" or np.all(right >= 0))
            if not is_whole or (np.abs(exact) >= 2.0**63).any():
                return exact
        return apply(left, right)

    def bits(self, name: str, text: str, left: Any, right: Any, is_term: bool) -> Any:
        is_logical = _is_binary(left) and _is_binary(right)
        if name == "BitOr" and is_term and not (is_logical and np.ndim(left)):
            raise ValueError(f"{text} is a bitwise 'or' in Python. {RANDOM_EFFECTS}")
        if name == "BitXor" and not is_logical:
            raise ValueError(f"{text} is no power in Python. Write that as I(x ** 2).")
        if not is_logical and np.ndim(left) and np.ndim(right):
            self.remarks[
                f"In the formula, {text} works on the bits of whole numbers. For logic, compare "
                "each first, as in (a != 0) & (b != 0)."
            ] = True
        return _OPERATORS[name](left, right)

    def inverse(self, text: str, value: Any) -> Any:
        if _dtype(value).kind in "iu":
            self.remarks[
                f"In the formula, {text} flips the bits of whole numbers, and gives -1 and -2 for "
                "0 and 1. For 'not', write I(x == 0)."
            ] = True
        return ~value

    def comparison(self, name: str, text: str, left: Any, right: Any, is_split: bool) -> Any:
        if is_split:
            self.remarks[
                f"In the formula, {text} takes & and | before it compares. Put each comparison in "
                "brackets, as in (a == 1) & (b == 1)."
            ] = True
        for own in (left, right):
            if isinstance(own, pd.Series) and own.hasnans:
                self.remarks[
                    f"In the formula, {text} is {name == 'NotEq'} where its variable is missing, "
                    "and those rows are used. Drop them, or fill them first."
                ] = own.isna().to_numpy()
        return _OPERATORS[name](left, right)


def called(node: Any) -> str:
    """The name of the function, without what it belongs to."""
    return getattr(node.func, "attr", None) or getattr(node.func, "id", "")


class _Hooking(ast.NodeTransformer):
    def __init__(self, code: str, root: ast.AST) -> None:
        self._code, self._root = code.encode(), root

    def _call(self, method: str, *arguments: Any) -> ast.AST:
        parts = [own if isinstance(own, ast.expr) else ast.Constant(own) for own in arguments]
        return ast.Call(ast.Attribute(ast.Name(HOOK), method), parts, [])

    def _is_bare_logic(self, node: Any) -> bool:
        around = self._code[node.col_offset - 1 :][:1] + self._code[node.end_col_offset :][:1]
        return isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr) and around != b"()"

    def visit(self, node: Any) -> Any:
        text, name = ast.unparse(node), type(getattr(node, "op", None)).__name__
        if isinstance(node, ast.Compare):
            name = type(node.ops[0]).__name__ * (len(node.ops) == 1)
            is_split = any(map(self._is_bare_logic, [node.left, *node.comparators]))
        self.generic_visit(node)
        if isinstance(node, ast.Call) and called(node) in _STATISTICS:
            return self._call("statistic", text, node)
        if name == "Invert":
            return self._call("inverse", text, node.operand)
        if name not in _OPERATORS or isinstance(node, ast.UnaryOp):
            return node
        if isinstance(node, ast.Compare):
            return self._call("comparison", name, text, node.left, node.comparators[0], is_split)
        if name.startswith("Bit"):
            return self._call("bits", name, text, node.left, node.right, node is self._root)
        return self._call("number", name, text, node.left, node.right)


@lru_cache(256)
def hooked(code: str) -> str:
    """The same code, with each operator as a call of the `Arithmetic` named `HOOK`."""
    try:
        root = ast.parse(code, mode="eval").body
    except (SyntaxError, RecursionError):
        return code
    # Each operator becomes a bracket, of which Python's parser takes 200.
    if sum(isinstance(node, ast.BinOp) for node in ast.walk(root)) > 60:
        return code
    return ast.unparse(_Hooking(code, root).visit(root))
