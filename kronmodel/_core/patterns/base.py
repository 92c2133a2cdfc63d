"""A correlation matrix as a function of parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ..algebra.arrays import Array
from ..algebra.definite import Definite
from ..limits import require_memory

#: From rows of gradients in the levels' log standard deviations and in the parameters, to steps.
Scorer = Callable[[Array, Array], tuple[Array, Array]]
PATTERNS: dict[str, type["Pattern"]] = {}
#: Keeps the step finite for a parameter that has no effect here.
_RIDGE = 1e-9


class Pattern(ABC):
    """A subclass is known by its `name` as soon as its file exists."""

    name: ClassVar[str]
    #: The patterns of which this is a special case that a χ² test can tell: not on their boundary.
    within: ClassVar[tuple[str, ...]] = ()
    #: Whether the order of the levels matters, and whether their steps must be equal too.
    ordered: ClassVar[bool] = False
    evenly_spaced: ClassVar[bool] = False
    #: Whether each level keeps a variance of its own where D is known.
    own_variances: ClassVar[bool] = False
    #: Whether parameters of zero give the identity, and are still identified there.
    zero_is_identity: ClassVar[bool] = False
    least_size: ClassVar[int] = 2

    def __init_subclass__(cls) -> None:
        PATTERNS[cls.name] = cls

    def __init__(self, size: int) -> None:
        self.size = size

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor's arguments after the size, for saving."""
        return {}

    def same_as(self, other: "Pattern") -> bool:
        pairs = zip(self.settings.values(), other.settings.values(), strict=False)
        return (self.name, self.size) == (other.name, other.size) and all(
            np.array_equal(*p) for p in pairs
        )

    def labels(self, levels: list[str]) -> list[str]:
        """What stands in brackets in each parameter's name."""
        return [""]

    @property
    def count(self) -> int:
        return len(self.labels([""] * self.size))

    @property
    def ranges(self) -> tuple[Any, Any]:
        """The ends of the range of what is `reported`."""
        return -1.0, 1.0

    @property
    def bounds(self) -> tuple[Any, Any]:
        """Where the search may stop. It also keeps the matrix positive definite."""
        return -np.inf, np.inf

    @abstractmethod
    def start(self, correlation: Array) -> Array:
        """Parameters of a positive definite matrix near this estimate."""

    @abstractmethod
    def matrix(self, params: Array) -> Array:
        """The correlation matrix."""

    @abstractmethod
    def jacobian(self, params: Array) -> Array:
        """Its derivative in each parameter, q x d x d."""

    def canonical(self, params: Array) -> Array:
        """The one that is reported among parameters with the same matrix."""
        return params

    def reported(self, params: Array) -> tuple[Array, Array]:
        """What users see of each parameter, and its slope."""
        return params, np.ones(len(params))

    def pull(self, params: Array, gradients: Array) -> Array:
        """Gradients in the parameters, from gradients in the symmetric matrix."""
        flat = gradients.reshape(*gradients.shape[:-2], self.size**2)
        return flat @ self.jacobian(params).reshape(len(params), self.size**2).T

    def scorer(self, params: Array, factor: Definite, own_variances: bool) -> Scorer:
        """Solves with the information of one normal vector with covariance S R S, which is

            log S, log S:  I + R ∘ R⁻¹
            log S, a:      diag(R⁻¹ R_a)
            a, b:          tr(R⁻¹ R_a R⁻¹ R_b) / 2,

        for the derivatives R_a. Without `own_variances` the levels have one log S between them.
        """
        size, count = self.size, len(params)
        require_memory(
            (3 * count + 4) * size**2, f"Pattern {self.name!r} on {size} levels", "Use fewer"
        )
        turned = factor.precision @ self.jacobian(params)
        own = np.tensordot(turned, turned, ([1, 2], [2, 1])) / 2 + _RIDGE * np.eye(count)
        cross = turned.diagonal(axis1=1, axis2=2)
        if own_variances:
            levels = np.eye(size) + factor.matrix * factor.precision
        else:
            levels, cross = np.array([[2.0 * size]]), cross.sum(axis=1, keepdims=True)
        inverse = np.linalg.inv(np.block([[levels, cross.T], [cross, own]]))

        def solve(by_level: Array, by_param: Array) -> tuple[Array, Array]:
            by_level = by_level if own_variances else by_level.sum(axis=1, keepdims=True)
            steps = np.hstack([by_level, by_param]) @ inverse
            return steps[:, : len(levels)] * np.ones(size), steps[:, len(levels) :]

        return solve


def lags(size: int) -> Array:
    return np.abs(np.subtract.outer(np.arange(size), np.arange(size)))


def lag_means(correlation: Array) -> Array:
    """The mean correlation at each lag from 1 on."""
    size = len(correlation)
    return (np.bincount(lags(size).ravel(), correlation.ravel()) / np.arange(2 * size, 0, -2))[1:]
