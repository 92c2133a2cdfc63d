"""Warnings, and the checks and lists that error messages share."""

import inspect
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    internal = ("kronmodel", "functools")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in internal:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def shown(label: Any) -> str:
    if isinstance(label, tuple):
        return f"({', '.join(map(shown, label))})"
    return repr(str(label)) if isinstance(label, str) else str(label)


def listed(labels: Iterable[Any], limit: int = 6) -> str:
    """The first few labels, and a count of the rest."""
    labels = list(labels)
    rest = f" and {len(labels) - limit} more" if len(labels) > limit else ""
    return ", ".join(map(shown, labels[:limit])) + rest


def one_of(name: str, value: Any, valid: Collection[Any]) -> Any:
    if not (value is None or isinstance(value, str)) or value not in valid:
        raise ValueError(f"Unknown {name}={value!r}. Use one of {listed(valid, len(valid))}.")
    return value


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def integer(name: str, value: Any, minimum: int) -> int:
    # statsmodels counts rows in floats.
    whole = is_integer(value) or (isinstance(value, float) and value.is_integer())
    if not whole or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, not {value!r}.")
    return int(value)


def boolean(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def switch(name: str, value: Any) -> bool:
    """A `boolean` that takes 0, 1 and None too, but no text: "no" would count as true."""
    return boolean(name, value if isinstance(value, str) else bool(value))


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"seed must be an integer of at least 0 or a numpy Generator, not {seed!r}."
        ) from None


def between(name: str, value: Any, low: float, high: float) -> float:
    if not isinstance(value, Real) or not low < float(value) < high:
        bounds = f"above {low:g}" if high == np.inf else f"strictly between {low:g} and {high:g}"
        raise ValueError(f"{name} must be a finite number {bounds}, not {value!r}.")
    return float(value)


def missing_extra(package: str, extra: str) -> ImportError:
    return ImportError(
        f"This needs {package}: run `pip install {package}`, or install kronmodel with its "
        f"'{extra}' extra."
    )


def announce(operations: float, what: str, instead: str) -> None:
    """Warn before work that takes about half a minute or more, at 2e10 operations a second."""
    if operations > 5e11:
        warn(
            f"{what} takes about {operations:.0e} operations, which may be minutes. {instead}.",
            RuntimeWarning,
        )
