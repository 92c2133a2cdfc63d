"""A row is s times a normal vector whose covariance is the *scatter*, for a random scale s."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..algebra.arrays import Array

LAWS: dict[str, type["Law"]] = {}


@dataclass(frozen=True)
class Law(ABC):
    """A subclass is known by its `name`, the user's `dist`, as soon as its file exists.

    The law of s has the shape `nu`, and tends to the normal as that grows. While `nu` is None it is
    to be estimated, and the search moves 1 / ν. Rows enter by their squared `distances` d in the
    scatter's metric, and by the `sizes` m that count their seen cells.
    """

    nu: float | None = None

    name: ClassVar[str]
    #: Where the search for ν starts, and its ends. The upper one cannot be told from the normal.
    first_nu: ClassVar[float]
    least_nu: ClassVar[float]
    most_nu: ClassVar[float]
    #: The rows have a covariance only above this ν.
    nu_for_variance: ClassVar[float] = 0.0
    is_normal: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            raise TypeError(f"{cls.__name__} needs a name of its own.")
        LAWS[cls.name] = cls

    @property
    def count(self) -> int:
        """The number of parameters to estimate."""
        return int(self.nu is None)

    @property
    def shape(self) -> float:
        """ν, or its first guess."""
        return self.first_nu if self.nu is None else self.nu

    def at(self, params: Array) -> "Law":
        return replace(self, nu=float(1 / params[0])) if self.count else self

    @abstractmethod
    def log_density(self, distances: Any, sizes: Any) -> Array:
        """Without the determinant."""

    @abstractmethod
    def weights(self, distances: Array, sizes: Any) -> Array:
        """E(1 / s² | row), which is -2 times the slope of `log_density` in d."""

    @abstractmethod
    def slopes(self, distances: Array, sizes: Any) -> Array:
        """Of `log_density` in 1 / ν."""

    @abstractmethod
    def spread(self, distances: Array, sizes: Array) -> Array:
        """E(s² | row), which may be infinite."""

    @abstractmethod
    def scales(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of s, as a column."""

    def quantiles(self, shares: Array) -> Array:
        """Those of one cell of scatter 1. By default from draws."""
        rng, count = np.random.default_rng(0), 200_000
        return np.quantile(self.scales(count, rng)[:, 0] * rng.standard_normal(count), shares)

    def bends(self, distances: Array, sizes: Any) -> list[Array]:
        """The slopes of `weights` in d and in 1 / ν, and that of `slopes` in 1 / ν."""
        step, shift = 1e-5 * (distances + 1), 2e-4 / self.shape
        rise = self.weights(distances + step, sizes) - self.weights(distances - step, sizes)
        low, high = (replace(self, nu=1 / (1 / self.shape + own)) for own in (-shift, shift))
        by_shape = high.weights(distances, sizes) - low.weights(distances, sizes)
        of_shape = high.slopes(distances, sizes) - low.slopes(distances, sizes)
        return [rise / (2 * step), by_shape / (2 * shift), of_shape / (2 * shift)]

    @property
    def variance(self) -> float:
        """E(s²): the covariance over the scatter."""
        return float(self.spread(np.zeros(1), np.zeros(1))[0])

    def scale_share(self, size: float) -> float:
        """The information on the overall scale over the normal's. It only sizes the steps."""
        return 1.0

    def inverse_information(self, size: float) -> float:
        """That of 1 / ν in one row, roughly. It only sizes the steps."""
        return 2 * (1 / self.shape + (size * (size + 2)) ** -0.5) ** 2
