"""The user's function from parameters to a correlation matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..algebra.arrays import Array, symmetrized
from .base import Pattern
from .pairs import Pairs

_STEP = 1e-4


class Custom(Pattern):
    """The search moves the parameters over the size of their first values.

    `trace` sums up the function's matrix near those, and so shows if the function has changed.
    """

    name = "custom"

    def __init__(
        self,
        size: int,
        function: Callable[[Array], Any],
        first: Array,
        names: list[str],
        trace: Array | None = None,
    ) -> None:
        super().__init__(size)
        self._function, self._first, self._names = function, first, names
        self._units = np.where(first == 0, 1.0, np.abs(first))
        self._trace = self._traced() if trace is None else trace
        if trace is not None:
            self._require_unchanged()

    def _traced(self) -> Array:
        """A start of zeros may give the identity whatever the function is, so it steps aside."""
        start, weights = self._first / self._units, np.cos(np.arange(self.size))
        moved = start + 1e-2 / np.arange(1, len(start) + 1)
        return np.nan_to_num([self._matrix(own) @ weights for own in (start, moved)])

    def _require_unchanged(self) -> None:
        if not np.allclose(self._traced(), self._trace, rtol=1e-9, atol=1e-9):
            raise ValueError(
                "The Custom pattern's function no longer gives the matrices that it gave when the "
                "model was built. Restore it and what it reads, or build the model again."
            )

    @property
    def settings(self) -> dict[str, Any]:
        own = {"function": self._function, "first": self._first, "names": self._names}
        return own | {"trace": self._trace}

    def labels(self, levels: list[str]) -> list[str]:
        return self._names

    @property
    def ranges(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def guesses(self, pairs: Pairs) -> list[Array]:
        return [self._first / self._units]

    def entries(self, params: Array, first: Array, second: Array) -> Array:
        return self.matrix(params)[first, second]

    def slopes(self, params: Array, first: Array, second: Array) -> Array:
        return self.jacobian(params)[:, first, second]

    def _matrix(self, params: Array) -> Array:
        """NaN outside the function's domain, from which the search then steps back."""
        try:
            with np.errstate(all="ignore"):
                return np.array(self._function(params * self._units), dtype=float)
        except (ValueError, ArithmeticError):
            return np.full((self.size, self.size), np.nan)

    def matrix(self, params: Array) -> Array:
        matrix = self._matrix(params)
        if np.abs(matrix.diagonal() - 1).max() > 1e-8:
            raise ValueError(
                f"The Custom pattern's diagonal is not 1 at {params * self._units}. Its function "
                "must return a correlation matrix."
            )
        return symmetrized(matrix)

    def jacobian(self, params: Array) -> Array:
        """By differences of the fourth order."""
        self._whole(3 * self.count + 4)
        self._require_unchanged()

        def gap(step: Array) -> Array:
            return self.matrix(params + step) - self.matrix(params - step)

        steps = _STEP * np.eye(len(params))
        return np.array([8 * gap(step) - gap(2 * step) for step in steps]) / (12 * _STEP)

    def reported(self, params: Array) -> tuple[Array, Array]:
        return params * self._units, self._units
