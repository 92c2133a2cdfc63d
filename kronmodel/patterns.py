"""Patterns that take settings. The others are given by name, as in ``patterns={"year": "ar1"}``."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._core.algebra.arrays import triangle_of
from ._core.algebra.definite import upper_root
from ._core.patterns import PATTERNS, Pattern
from ._input.aliasing import Aliasing
from ._input.axis import Axis
from ._input.frames import as_pandas, is_foreign
from ._input.frozen import Frozen
from ._input.long_table import LongTable
from ._input.places import exponential_on, rows_by_level, warn_if_unlabelled
from ._input.table import finite
from ._messages import boolean, listed, shown

__all__ = ["Custom", "Exponential", "RandomEffects"]


def __dir__() -> list[str]:
    return __all__


@dataclass(frozen=True, eq=False)
class Exponential:
    """The correlation ``(1 - nugget) exp(-distance / range)``.

    Parameters
    ----------
    coordinates : array_like, optional
        A time, or a row of positions, for each level; distances are Euclidean. A Series, DataFrame
        or dict is aligned by label. With a long table, also its columns or their names. By default
        the levels, which must tell times: numbers, dates, or text such as "Week 4". Dates and
        durations count in days, periods in their own unit and yyyymm in months. The summary
        names the unit.
    nugget : bool
        Also estimate the share of the variance that is noise.
    distances : array_like, optional
        In the place of ``coordinates``, the distance between each two levels, such as that by road
        or on the globe: a square matrix, which is aligned by label, or what ``pdist`` gives.
    """

    coordinates: Any = None
    nugget: bool = False
    distances: Any = None

    def _on(self, axis: Axis, table: LongTable | None) -> tuple[Pattern, str, str]:
        nugget = boolean("nugget", self.nugget)
        return exponential_on(axis, table, self.coordinates, self.distances, nugget)


@dataclass(frozen=True, eq=False)
class Custom:
    """Your own function from parameters to a correlation matrix.

    Parameters
    ----------
    function : callable
        From a vector to a matrix with a unit diagonal, in the order of the levels. It must be
        smooth. Where the matrix is not positive definite, the search steps back. To save a fit,
        define it at the top level of a module. The model keeps the numbers and arrays that it
        reads from outside as they are when the model is built, and saves them.
    start : array_like
        Parameters at which the matrix is positive definite.
    names : list of str, optional
    """

    function: Callable[[Any], Any]
    start: Any
    names: Sequence[str] | None = None

    def _on(self, axis: Axis, table: LongTable | None) -> tuple[Pattern, str, str]:
        if not callable(self.function):
            raise ValueError(
                "Custom needs a function from the parameters to a correlation matrix, not "
                f"{type(self.function).__name__}. Pass one, as in lambda p: matrix ** p[0]."
            )
        start, size, name = finite(self.start, "start").ravel(), len(axis.labels), axis.name
        function = Frozen(self.function, size)
        names = [str(own) for own in (range(len(start)) if self.names is None else self.names)]
        if not len(start) or len(names) != len(start) or len(set(names)) != len(names):
            raise ValueError(
                "Custom needs one or more values in start, and a name of its own for each."
            )
        given = function(start.copy())
        if not isinstance(given, pd.DataFrame) or set(given) != set(axis.labels):
            warn_if_unlabelled(axis, table, "Custom's matrix")
        elif list(given) != list(axis.labels):
            raise ValueError(
                f"Custom's matrix must have the levels of {shown(name)} in their order: "
                f"{listed(axis.labels)}."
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
        return PATTERNS["custom"](size, function, start, names), "", ""  # type: ignore[call-arg]


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """``Z G Z'`` with G free: random coefficients, such as an intercept and a slope. Only in a sum.

    Parameters
    ----------
    design : array_like
        Z, with a row for each level and a column for each coefficient. No constant is added. A
        DataFrame or dict is aligned by label. With a long table, also its columns or their names,
        which must have one value at each level.

    Examples
    --------
    >>> import pandas as pd
    >>> import kronmodel as km
    >>> years = range(1980, 1988)
    >>> line = km.patterns.RandomEffects(pd.DataFrame({"level": 1, "slope": range(8)}, years))
    >>> parts = {"person": line, "noise": "identity"}
    >>> wages = km.datasets.load_wage_panel()["lwage"]
    >>> km.KroneckerCovariance(wages, dims={"year": years}, components=parts).fit().df_model
    12
    """

    design: Any

    def _on(self, axis: Axis, table: LongTable | None) -> tuple[Pattern, str, str]:
        given = np.asarray(as_pandas(self.design)) if is_foreign(self.design) else self.design
        frame = rows_by_level(as_pandas(given), axis, table, "design")
        if others := [name for name, kind in frame.dtypes.items() if kind.kind not in "fiub"]:
            raise ValueError(
                f"design must hold numbers, and {listed(others)} does not. Convert it, as dates to "
                "the days since the start."
            )
        design, names = finite(frame, "design"), frame.columns.tolist()
        if not names or Aliasing.of(triangle_of(design), names):
            raise ValueError(
                f"design needs one or more independent columns on the {len(design)} levels of "
                f"{shown(axis.name)}, and has {listed(names) or 'none'}. Drop those that follow "
                "from the others."
            )
        return PATTERNS["random effects"](len(design), design, names), "", ""  # type: ignore[call-arg]
