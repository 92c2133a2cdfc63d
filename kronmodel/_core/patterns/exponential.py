"""A correlation that decays with distance."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..algebra.arrays import Array
from ..algebra.definite import upper_root
from .base import Pattern, Together
from .pairs import Pairs


class Exponential(Pattern):
    """(1 - nugget) exp(-distance / range). The search moves the log of the range.

    With `is_matrix`, `coordinates` holds the distances themselves, which need not be Euclidean.
    """

    name = "exponential"

    def __init__(
        self, size: int, coordinates: Array, nugget: bool, is_matrix: bool = False
    ) -> None:
        super().__init__(size)
        self._coordinates, self._nugget, self._is_matrix = coordinates, nugget, is_matrix

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "coordinates": self._coordinates,
            "nugget": self._nugget,
            "is_matrix": self._is_matrix,
        }

    def labels(self, levels: list[str]) -> list[str]:
        return ["range", "nugget"][: 1 + self._nugget]

    @property
    def ranges(self) -> tuple[float, Array]:
        return 0.0, np.array([np.inf, 1.0])[: self.count]

    def _distances(self, first: Array, second: Array) -> Array:
        places = self._coordinates
        if self._is_matrix:
            return places[first, second]
        if first.shape[1:] == (1,) and second.ndim == 1:
            return cdist(places[first[:, 0]], places[second])
        return np.sqrt(sum((axis[first] - axis[second]) ** 2 for axis in places.T))

    def _span(self, first: Array, second: Array) -> tuple[float, float]:
        apart = self._distances(first, second)
        apart = apart[apart > 0] if apart.any() else np.ptp(self._coordinates, axis=0).max()
        return apart.min(), apart.max()

    def bounds(self, together: Together) -> tuple[Array, Array]:
        """From where the nearest levels correlate by 0.001 to where the farthest do by 0.9999."""
        low, high = np.log(np.multiply(self._span(*together()), [1 / 7, 1e4]))
        return np.array([low, 0.0])[: self.count], np.array([high, 0.999])[: self.count]

    def _decay(self, params: Array, first: Array, second: Array) -> tuple[Array, Array]:
        # Entries that underflow would slow every product down.
        steps = np.minimum(self._distances(first, second) * np.exp(-params[0]), 60)
        return np.exp(-steps), steps

    def entries(self, params: Array, first: Array, second: Array) -> Array:
        decay = self._decay(params, first, second)[0]
        return np.where(first == second, 1.0, decay * (1 - params[1])) if self._nugget else decay

    def slopes(self, params: Array, first: Array, second: Array) -> Array:
        decay, steps = self._decay(params, first, second)
        if not self._nugget:
            return (decay * steps)[None]
        return np.stack([decay * steps * (1 - params[1]), -decay * (first != second)])

    def guesses(self, pairs: Pairs) -> list[Any]:
        nearest, farthest = self._span(pairs.first, pairs.second)
        reaches = np.linspace(np.log(nearest / 2), np.log(20 * farthest), 12)
        nuggets = [[0.03], [0.2], [0.5], [0.8]] if self._nugget else [[]]
        if self._is_matrix:
            reaches = np.append(reaches[0] - np.log(3), reaches)
            bare = (self.matrix(np.array([reach, 0.0])) for reach in reaches)
            reaches = reaches[: max(sum(upper_root(own, 1e-8) is not None for own in bare), 1)]
        return [[[reach, *nugget] for nugget in nuggets] for reach in reaches]

    def is_definite(self, params: Array) -> bool | None:
        return None if self._is_matrix else True

    def reported(self, params: Array) -> tuple[Array, Array]:
        reach = np.exp(params[0])
        return np.append(reach, params[1:]), np.array([reach, 1.0])[: self.count]
