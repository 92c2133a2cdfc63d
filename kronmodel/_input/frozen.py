"""A user's function with the variables that it reads, as they were when it was given."""

import copy
import functools
from collections.abc import Callable, Iterator
from contextlib import suppress
from numbers import Number
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd


def cells_of(value: Any) -> float:
    """How many values plain data hold. Anything else counts as infinite."""
    if isinstance(value, np.ndarray | pd.DataFrame | pd.Series | pd.Index):
        return value.size
    if type(value) in (list, tuple, set, dict):
        parts = [*value, *value.values()] if isinstance(value, dict) else value
        return sum(map(cells_of, parts)) if len(parts) < 10**6 else np.inf
    is_plain = value is None or isinstance(value, Number | str | np.generic | pd.Timestamp)
    return 1 if is_plain else np.inf


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


class _Copier:
    """`variables` gives the data at some paths, and receives those at the others."""

    def __init__(self, variables: dict[str, Any], most_cells: float) -> None:
        self.variables, self._most_cells = variables, most_cells
        self._done: dict[int, Any] = {}

    def value(self, value: Any, path: str) -> Any:
        if path in self.variables:
            return copy.deepcopy(self.variables[path])
        if isinstance(value, FunctionType):
            return self._done.get(id(value)) or self._function(value, path)
        if isinstance(value, functools.partial):
            function, *parts = [
                self.value(own, f"{path}/{j}") for j, own in enumerate([value.func, *value.args])
            ]
            named = {key: self.value(own, f"{path}/{key}") for key, own in value.keywords.items()}
            return functools.partial(function, *parts, **named)
        if isinstance(value, MethodType):
            return MethodType(value.__func__, self.value(value.__self__, path))
        cells = cells_of(value)
        # An empty list or dict is a log or a cache, which the function must still reach.
        if 0 < cells <= self._most_cells:
            self.variables[path] = copy.deepcopy(value)
            return copy.deepcopy(value)
        if np.isinf(cells) and not isinstance(value, ModuleType | type):
            with suppress(Exception):
                own = copy.copy(value)
                if own is not value:
                    data = {k: v for k, v in vars(own).items() if np.isfinite(cells_of(v))}
                    vars(own).update({k: self.value(v, f"{path}/{k}") for k, v in data.items()})
                    return own
        return value

    def _function(self, function: Any, path: str) -> FunctionType:
        code, space = function.__code__, dict(function.__globals__)
        cells = tuple(CellType() for _ in code.co_freevars)
        own = self._done[id(function)] = FunctionType(code, space, function.__name__, None, cells)
        own.__kwdefaults__ = function.__kwdefaults__
        own.__defaults__ = tuple(
            self.value(value, f"{path}/{j}") for j, value in enumerate(function.__defaults__ or ())
        )
        for name in space.keys() & set(_names(code)):
            # The functions of other modules are taken to stay as they are.
            if getattr(space[name], "__globals__", function.__globals__) is function.__globals__:
                space[name] = self.value(space[name], f"{path}/{name}")
        for name, new, old in zip(code.co_freevars, cells, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The cell may still be empty.
                new.cell_contents = self.value(old.cell_contents, f"{path}/{name}")
        return own


def frozen(value: Any, most_cells: float, variables: Any = None) -> tuple[Any, dict[str, Any]]:
    """A copy that later changes do not reach, and the data that it holds, which can be saved.

    Given such `variables` again, the copy reads them in the place of today's. Data of more than
    `most_cells` are not copied.
    """
    copier = _Copier(dict(variables or {}), most_cells)
    return copier.value(value, ""), copier.variables


class Frozen:
    """A function's frozen copy, which equals another of the same `original`."""

    def __init__(self, original: Callable[..., Any], size: int, variables: Any = None) -> None:
        """The function may read a few matrices of this `size`."""
        self.original = original
        self._copy, self.variables = frozen(original, 4 * size**2 + 1000, variables)

    def __call__(self, *arguments: Any) -> Any:
        return self._copy(*arguments)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self.original == other.original

    def __hash__(self) -> int:
        return id(self.original)
