"""What a formula takes from outside its data, kept as it was at the fit."""

import ast
import importlib
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from .._messages import listed
from .arithmetic import called
from .frozen import cells_of, frozen

#: No more than this of a frame or of what a function reads is kept, as that may be the data.
_FEW, _MANY = 1000, 100_000
_PROBE_ROWS = 33
_BY_ROW = {*patsy.builtins.__all__, "log", "exp", "sqrt", "abs"}


@lru_cache(256)
def names_of(code: str) -> frozenset[str]:
    return frozenset(node.id for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Name))


def may_mix_rows(code: str) -> bool:
    """Whether a term's value in one row may depend on other rows, unless it is a lag."""
    if code.isidentifier() or any(word in code for word in (".shift(", ".diff(")):
        return False
    nodes = list(ast.walk(ast.parse(code)))
    calls = {called(node) for node in nodes if isinstance(node, ast.Call)}
    return bool(calls - _BY_ROW) or any(isinstance(node, ast.Subscript) for node in nodes)


def _is_column(value: Any, rows: int) -> bool:
    if isinstance(value, list):
        return len(value) == rows
    return isinstance(value, np.ndarray | pd.Series | pd.DataFrame) and value.shape[:1] == (rows,)


def capture(
    codes: list[str], data: pd.DataFrame, environment: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The outside names as frozen objects, and what can be saved of them."""
    names = {name for code in codes if code not in data for name in names_of(code)}
    held, saved = {}, {"modules": {}, "values": {}, "functions": {}}  # type: ignore[var-annotated]
    for name in sorted(n for n in names if n not in data and n in environment.namespace):
        value = environment.namespace[name]
        if isinstance(value, ModuleType):
            held[name], saved["modules"][name] = value, value.__name__
        elif _is_column(value, len(data)):
            held[name] = value
        elif cells_of(value) <= (_FEW if isinstance(value, pd.DataFrame) else _MANY):
            held[name] = saved["values"][name] = frozen(value, _MANY)[0]
        else:
            held[name], saved["functions"][name] = frozen(value, _FEW)
    return held, saved


def restored(saved: dict[str, Any], environment: Any) -> dict[str, Any]:
    """A loaded formula finds its functions in the `environment`, and gives them their variables."""
    held = dict(saved.get("values", {}))
    for name, path in saved.get("modules", {}).items():
        with suppress(ImportError):
            held[name] = importlib.import_module(path)
    for name, variables in saved.get("functions", {}).items():
        if name in environment.namespace:
            held[name] = frozen(environment.namespace[name], _FEW, variables)[0]
    return held


def probe_rows(columns: dict[Any, pd.Series]) -> pd.DataFrame:
    """Values from the range of each variable, which together are no row of the data."""
    found = {}
    for j, (name, column) in enumerate(columns.items()):
        own = column.dropna()
        own = own.sort_values() if own.dtype.kind in "if" else own.drop_duplicates()
        places = np.roll(np.linspace(0, len(own) - 1, _PROBE_ROWS).round().astype(int), 7 * j)
        found[name] = own.take(places).reset_index(drop=True)
    return pd.DataFrame(found)


def digest(data: pd.DataFrame, names: list[Any]) -> int:
    """Tells these columns from others, whatever the order of the rows."""
    columns = data[[name for name in names if name in data]].astype(str)
    return int(pd.util.hash_pandas_object(columns, index=False).sum()) if columns.size else 0


def probed(evaluate: Callable[[], Any], count: int) -> Any:
    """A term's values on so many rows; None if it has none."""
    with suppress(Exception), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values = np.asarray(evaluate())
        if len(values) == count:
            return values.astype(float if values.dtype.kind in "fiub" else str)
    return None


def is_same(first: Any, second: Any) -> bool:
    if second is None or first.shape != second.shape or first.dtype.kind != second.dtype.kind:
        return False
    if first.dtype.kind == "f":
        return bool(np.allclose(first, second, rtol=1e-9, atol=1e-300, equal_nan=True))
    return bool((first == second).all())


def changed(code: str, functions: Any) -> ValueError:
    return ValueError(
        f"The term {code} no longer gives what it gave in the fit: "
        f"{listed(sorted(names_of(code) & set(functions)))} is absent here, or has changed. Define "
        "it as it was, or pass the regressors themselves with transform=False."
    )
