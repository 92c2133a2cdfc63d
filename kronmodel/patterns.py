"""Patterns that take settings. The others are given by name, as in ``patterns={"year": "ar1"}``."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._core.algebra.definite import upper_root
from ._core.patterns import PATTERNS, Pattern
from ._input.specification import exponential_on
from ._input.table import finite
from ._messages import boolean, shown

__all__ = ["Custom", "Exponential"]


def __dir__() -> list[str]:
    return __all__


@dataclass(frozen=True, eq=False)
class Exponential:
    """The correlation ``(1 - nugget) exp(-distance / range)``.

    Parameters
    ----------
    coordinates : array_like, optional
        A time, or a row of positions, for each level; distances are Euclidean. A Series, DataFrame
        or dict is aligned by label. By default the levels, which must be numbers or dates. Dates
        and durations count in days.
    nugget : bool
        Also estimate the share of the variance that is noise.
    """

    coordinates: Any = None
    nugget: bool = False

    def _on(self, levels: pd.Index, name: Any) -> Pattern:
        return exponential_on(levels, name, self.coordinates, boolean("nugget", self.nugget))


@dataclass(frozen=True, eq=False)
class Custom:
    """Your own function from parameters to a correlation matrix.

    Parameters
    ----------
    function : callable
        From a vector to a matrix with a unit diagonal, in the order of the levels. It must be
        smooth. Where the matrix is not positive definite, the search steps back. To save a fit,
        define it at the top level of a module.
    start : array_like
        Parameters at which the matrix is positive definite.
    names : list of str, optional
    """

    function: Callable[[Any], Any]
    start: Any
    names: Sequence[str] | None = None

    def _on(self, levels: pd.Index, name: Any) -> Pattern:
        start, size = finite(self.start, "start").ravel(), len(levels)
        names = [str(own) for own in (range(len(start)) if self.names is None else self.names)]
        if not len(start) or len(names) != len(start) or len(set(names)) != len(names):
            raise ValueError(
                "Custom needs one or more values in start, and a name of its own for each."
            )
        given = self.function(start.copy())
        if (
            isinstance(given, pd.DataFrame)
            and set(given) == set(levels)
            and list(given) != list(levels)
        ):
            raise ValueError(
                f"Custom's matrix must have the levels of {shown(name)} in their order."
            )
        matrix = finite(given, "Custom's matrix at start")
        if (
            matrix.shape != (size, size)
            or np.abs(matrix - matrix.T).max() > 1e-8
            or np.abs(matrix.diagonal() - 1).max() > 1e-8
            or upper_root(matrix, 1e-12) is None
        ):
            raise ValueError(
                f"At start, Custom's function must return a positive definite {size} x {size} "
                f"correlation matrix for factor {shown(name)}. It gave the shape {matrix.shape}."
            )
        return PATTERNS["custom"](size, self.function, start, names)  # type: ignore[call-arg]
