"""The covariance of θ̂ and ρ̂, offered in pieces so that the s x s matrix need never exist."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..algebra.arrays import Array, blocks, column_dots, in_blocks, row_dots, unit_rows
from ..algebra.tangent import Tangent
from ..limits import require_memory

Target = Literal["theta", "rho"]


class ParamCovariance(ABC):
    """C, the covariance of θ̂. Rows of `gradients` are linear functions of θ."""

    #: The highest rank that the amount of data allows.
    rank_bound: float = np.inf

    def __init__(self, tangent: Tangent) -> None:
        self.tangent = tangent

    @abstractmethod
    def project(self, gradients: Array) -> Array:
        """R C R'."""

    @abstractmethod
    def project_diagonal(self, gradients: Array) -> Array:
        """The diagonal of R C R'."""

    def count(self, target: Target) -> int:
        return self.tangent.layout.n_theta if target == "theta" else self.tangent.layout.n_rho

    def in_theta(self, target: Target, rows: Array) -> Array:
        """Gradients in θ of linear functions of the target."""
        if target == "theta":
            return rows
        return in_blocks(self.tangent.rho_in_theta, rows, 4 * self.tangent.layout.n_packed)

    def variances(self, target: Target, which: Array) -> Array:
        """The variances of the entries `which` of θ̂ or ρ̂."""

        def some(positions: Array) -> Array:
            rows = unit_rows(positions, self.count(target))
            return self.project_diagonal(self.in_theta(target, rows))

        return in_blocks(some, which, 4 * self.tangent.layout.n_packed)


class OperatorCovariance(ParamCovariance):
    """A covariance known through the map from R to R C."""

    def __init__(self, tangent: Tangent, times: Callable[[Array], Array]) -> None:
        super().__init__(tangent)
        self._times = times

    def project(self, gradients: Array) -> Array:
        return self._times(gradients) @ gradients.T

    def project_diagonal(self, gradients: Array) -> Array:
        return row_dots(self._times(gradients), gradients)


@dataclass(frozen=True)
class Dependence:
    """Which pairs of rows may be correlated: `lag_weights` from lag 1 on, or `groups`."""

    lag_weights: tuple[float, ...] = ()
    groups: Array | None = None
    correction: float = 1.0


class Sandwich(ParamCovariance):
    """A weighted outer product of `values`, whose rows add up to the error of θ̂."""

    def __init__(self, tangent: Tangent, values: Array, dependence: Dependence) -> None:
        super().__init__(tangent)
        if dependence.groups is not None:
            sums = np.zeros((dependence.groups.max() + 1, values.shape[1]))
            np.add.at(sums, dependence.groups, values)
            values = sums
        self._values = values
        self._dependence = dependence
        self.rank_bound = len(values) - 1

    def _meat(self, values: Array, dot: Callable[[Array, Array], Array]) -> Array:
        meat = dot(values, values)
        for lag, weight in enumerate(self._dependence.lag_weights, start=1):
            lagged = dot(values[lag:], values[:-lag])
            meat += weight * (lagged + lagged.T)
        return meat * self._dependence.correction

    def project(self, gradients: Array) -> Array:
        return self._meat(self._values @ gradients.T, lambda a, b: a.T @ b)

    def project_diagonal(self, gradients: Array) -> Array:
        return self._meat(self._values @ gradients.T, column_dots)

    def variances(self, target: Target, which: Array) -> Array:
        tangent = self.tangent
        if 4 * len(which) < min(len(self._values), self.count(target)):
            return super().variances(target, which)
        values = self._values
        if target == "rho":
            values = in_blocks(
                lambda block: tangent.to_rho(tangent.from_theta(block)),
                values,
                2 * tangent.layout.n_packed,
            )
        return self._meat(values, column_dots)[which]


def centred_influence(influence: Callable[[Array], Array], rows: Array, n_theta: int) -> Array:
    """Influence values over T, which add up to the first-order error of θ̂."""
    require_memory(
        2 * len(rows) * n_theta,
        f"The influence of {len(rows)} rows on {n_theta} parameters",
        "Use cov_type='nonrobust'",
    )
    values = influence(rows)
    values -= values.mean(axis=0)
    values /= len(rows)
    return values


def gaussian_influence(influence: Callable[[Array], Array], root: Array, n_theta: int) -> Array:
    """Rows whose outer product is the covariance of a quadratic `influence` of N(0, R'R) draws.

    For z = Σ e_i r_i with independent standard normal e_i, the coefficients of e_i² and e_i e_k
    are found by polarisation. The cost grows with n², so this serves where nothing faster does.
    """
    first, second = np.triu_indices(len(root), 1)
    require_memory(
        2 * len(first) * n_theta,
        "The Gaussian covariance of a padded likelihood fit",
        "Use cov_type='HC0' on a model made from rows",
    )
    squares = influence(root)
    out = np.empty((len(first) + len(root), n_theta))
    out[len(first) :] = np.sqrt(2) * squares
    for part in blocks(len(first), n_theta + root.shape[1]):
        i, k = first[part], second[part]
        out[part] = influence(root[i] + root[k]) - squares[i] - squares[k]
    return out


class StoredCovariance(OperatorCovariance):
    """What is kept of a covariance when the data are removed."""

    def __init__(
        self, tangent: Tangent, kept: dict[Target, Array], matrix: Array | None, rank_bound: float
    ) -> None:
        def times(gradients: Array) -> Array:
            if matrix is None:
                raise ValueError(
                    f"The data were removed, and with {len(tangent.theta)} parameters only the "
                    "standard errors were kept. Run tests before remove_data(), or fit again."
                )
            return gradients @ matrix

        super().__init__(tangent, times)
        self.kept = kept
        self.matrix = matrix
        self.rank_bound = rank_bound

    def variances(self, target: Target, which: Array) -> Array:
        return self.kept[target][which]
