"""The correlation γ ρ^(h - 1) at lag h."""

import numpy as np
from scipy.linalg import lapack

from ..algebra.arrays import Array
from .base import Pattern, Together, decays, powers
from .pairs import Pairs


class ARMA11(Pattern):
    name = "arma11"
    within = ("toeplitz",)
    ordered = evenly_spaced = True
    least_size = 3

    def labels(self, levels: list[str]) -> list[str]:
        return ["gamma", "rho"]

    def bounds(self, together: Together) -> tuple[Array, Array]:
        return np.array([-np.inf, -1.0]), np.array([np.inf, 1.0])

    def entries(self, params: Array, first: Array, second: Array) -> Array:
        lags = np.abs(first - second)
        return np.where(lags, params[0] * powers(params[1], np.abs(lags - 1)), 1.0)

    def slopes(self, params: Array, first: Array, second: Array) -> Array:
        (gamma, rho), steps = params, np.abs(first - second) - 1
        by_rho = gamma * steps * powers(rho, np.abs(steps - 1))
        return np.stack([powers(rho, np.abs(steps)), by_rho]) * (steps >= 0)

    def guesses(self, pairs: Pairs) -> list[list[Array]]:
        gammas = (0.9, 0.7, 0.45, 0.2, 0.05, -0.05, -0.2, -0.45, -0.7, -0.9)
        found = [[np.array([gamma, rho]) for gamma in (rho, *gammas)] for rho in decays(pairs.lags)]
        return [list(filter(self.is_definite, own)) for own in found]

    def is_definite(self, params: Array) -> bool:
        """x_i - ρ x_(i-1) has a tridiagonal covariance."""
        gamma, rho = params
        diagonal = np.append(1.0, np.full(self.size - 1, 1 + rho**2 - 2 * rho * gamma))
        return not lapack.dpttrf(diagonal, np.full(self.size - 1, gamma - rho))[2]
