"""The correlation γ ρ^(h - 1) at lag h."""

import numpy as np

from ..algebra.arrays import TINY, Array
from ..algebra.definite import upper_root
from .base import Pattern, lag_means, lags


class ARMA11(Pattern):
    name = "arma11"
    within = ("toeplitz",)
    ordered = evenly_spaced = True
    least_size = 3

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._lags, self._powers = lags(size), np.arange(size - 1)

    def labels(self, levels: list[str]) -> list[str]:
        return ["gamma", "rho"]

    @property
    def bounds(self) -> tuple[Array, Array]:
        return np.array([-np.inf, -1.0]), np.array([np.inf, 1.0])

    def start(self, correlation: Array) -> Array:
        first, second = lag_means(correlation)[:2]
        params = np.array([first, np.clip(second / (first + TINY), -0.9, 0.9)])
        return params if upper_root(self.matrix(params), 1e-3) is not None else np.full(2, first)

    def matrix(self, params: Array) -> Array:
        return np.append(1.0, params[0] * params[1] ** self._powers)[self._lags]

    def jacobian(self, params: Array) -> Array:
        (gamma, rho), powers = params, self._powers
        slopes = [rho**powers, gamma * powers * rho ** np.abs(powers - 1)]
        return np.pad(slopes, ((0, 0), (1, 0)))[:, self._lags]
