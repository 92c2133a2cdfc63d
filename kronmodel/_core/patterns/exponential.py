"""A correlation that decays with distance."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..algebra.arrays import Array
from .base import Pattern


class Exponential(Pattern):
    """(1 - nugget) exp(-distance / range). The search moves the log of the range."""

    name = "exponential"

    def __init__(self, size: int, coordinates: Array, nugget: bool) -> None:
        super().__init__(size)
        self._coordinates, self._nugget = coordinates, nugget
        self._distances = cdist(coordinates, coordinates)
        self._nearest = self._distances[self._distances > 0].min()

    @property
    def settings(self) -> dict[str, Any]:
        return {"coordinates": self._coordinates, "nugget": self._nugget}

    def labels(self, levels: list[str]) -> list[str]:
        return ["range", "nugget"][: 1 + self._nugget]

    @property
    def ranges(self) -> tuple[float, Array]:
        return 0.0, np.array([np.inf, 1.0])[: self.count]

    @property
    def bounds(self) -> tuple[Array, Array]:
        """From where the nearest levels correlate by 0.001 to where the farthest do by 0.9999."""
        low, high = np.log([self._nearest / 7, 1e4 * self._distances.max()])
        return np.array([low, 0.0])[: self.count], np.array([high, 0.999])[: self.count]

    def start(self, correlation: Array) -> Array:
        """From each level's correlation with its nearest neighbour."""
        apart = np.where(self._distances > 0, self._distances, np.inf)
        pairs = np.arange(self.size), apart.argmin(axis=1)
        near = np.clip(correlation[pairs].mean() / (1 - 0.1 * self._nugget), 0.1, 0.99)
        return np.array([np.log(-apart[pairs].mean() / np.log(near)), 0.1])[: self.count]

    def _decay(self, params: Array) -> Array:
        # Entries that underflow would slow every product down.
        decay = np.exp(np.maximum(self._distances * -np.exp(-params[0]), -60))
        np.fill_diagonal(decay, 0.0)
        return decay

    def matrix(self, params: Array) -> Array:
        matrix = self._decay(params) * (1 - params[1:].sum())
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def jacobian(self, params: Array) -> Array:
        decay = self._decay(params)
        slope = decay * self._distances * (np.exp(-params[0]) * (1 - params[1:].sum()))
        return np.stack([slope, -decay]) if self._nugget else slope[None]

    def reported(self, params: Array) -> tuple[Array, Array]:
        reach = np.exp(params[0])
        return np.append(reach, params[1:]), np.array([reach, 1.0])[: self.count]
