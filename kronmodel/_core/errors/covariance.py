"""The covariance of θ̂ and ρ̂, offered in pieces so that the s x s matrix need never exist."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal

import numpy as np

from ..algebra.arrays import Array, in_blocks, row_dots, unit_rows
from ..algebra.tangent import Tangent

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

    def for_joint_test(self, count: int) -> "ParamCovariance":
        """The covariance for `count` restrictions at once, which may need a higher rank."""
        return self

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


class ScaledCovariance(ParamCovariance):
    """Another covariance times a number."""

    def __init__(self, plain: ParamCovariance, factor: float) -> None:
        super().__init__(plain.tangent)
        self._plain = plain
        self._factor = factor
        self.rank_bound = plain.rank_bound

    def project(self, gradients: Array) -> Array:
        return self._factor * self._plain.project(gradients)

    def project_diagonal(self, gradients: Array) -> Array:
        return self._factor * self._plain.project_diagonal(gradients)

    def variances(self, target: Target, which: Array) -> Array:
        return self._factor * self._plain.variances(target, which)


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
