"""Uncorrelated levels."""

from typing import ClassVar

import numpy as np

from ..algebra.arrays import Array
from .base import Pattern
from .pairs import Pairs


class Identity(Pattern):
    name = "identity"
    within: ClassVar[tuple[str, ...]] = ("diagonal",)
    linear = True
    least_size = 1

    def labels(self, levels: list[str]) -> list[str]:
        return []

    def entries(self, params: Array, first: Array, second: Array) -> Array:
        return (first == second) * 1.0

    def slopes(self, params: Array, first: Array, second: Array) -> Array:
        return np.zeros((0, *np.broadcast(first, second).shape))

    def guesses(self, pairs: Pairs) -> list[Array]:
        return [np.zeros(0)]

    def is_definite(self, params: Array) -> bool:
        return True
