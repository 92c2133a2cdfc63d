"""A correlation matrix as a function of parameters, entry by entry."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..algebra.arrays import Array
from ..algebra.definite import upper_root
from ..limits import require_memory
from .pairs import Pairs

#: Gives the pairs of levels that some row has both of.
Together = Callable[[], tuple[Array, Array]]

PATTERNS: dict[str, type["Pattern"]] = {}


class Pattern(ABC):
    """A subclass is known by its `name` as soon as its file exists.

    `first` and `second` are arrays of levels, which broadcast against each other.
    """

    name: ClassVar[str]
    #: The patterns of which this is a special case that a χ² test can tell: not on their boundary.
    within: ClassVar[tuple[str, ...]] = ()
    #: Whether the order of the levels matters, and whether their steps must be equal too.
    ordered: ClassVar[bool] = False
    evenly_spaced: ClassVar[bool] = False
    #: Whether each level keeps a variance of its own where D is known.
    own_variances: ClassVar[bool] = False
    #: Whether the `labels` need the levels.
    names_levels: ClassVar[bool] = False
    #: Whether parameters of zero give the identity, and are still identified there.
    zero_is_identity: ClassVar[bool] = False
    #: Whether the entries are linear in the parameters.
    linear: ClassVar[bool] = False
    #: Whether the matrix is singular, so that only a sum can hold it.
    is_singular: ClassVar[bool] = False
    least_size: ClassVar[int] = 2

    def __init_subclass__(cls, is_listed: bool = True) -> None:
        if is_listed:
            if "name" not in vars(cls):
                raise TypeError(f"{cls.__name__} needs a name of its own.")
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

    def is_within(self, other: "Pattern") -> bool:
        """Whether a χ² test can tell this as a special case of the other."""
        is_at_zero = self.name == "identity" and other.zero_is_identity
        return self.same_as(other) or other.name in self.within or is_at_zero

    def labels(self, levels: list[str]) -> list[str]:
        """What stands in brackets in each parameter's name."""
        return [""]

    @cached_property
    def count(self) -> int:
        return len(self.labels([""] * self.size))

    @property
    def reported_count(self) -> int:
        """How many parameters it has under names of its own. A free matrix has none."""
        return len(self.labels([""] * self.size))

    @property
    def most_rank(self) -> int:
        return self.size

    @property
    def ranges(self) -> tuple[Any, Any]:
        """The ends of the range of what is `reported`."""
        return -1.0, 1.0

    def bounds(self, together: Together) -> tuple[Any, Any]:
        """Where the search may stop."""
        return -np.inf, np.inf

    @abstractmethod
    def entries(self, params: Array, first: Array, second: Array) -> Array:
        """The correlations of these levels."""

    @abstractmethod
    def slopes(self, params: Array, first: Array, second: Array) -> Array:
        """Their derivative in each parameter, along a new first axis."""

    @abstractmethod
    def guesses(self, pairs: Pairs) -> Iterable[Any]:
        """Parameters of positive definite matrices, in an order of their likeness.

        An entry may hold several rows of them, of which the pairs choose one.
        """

    def is_definite(self, params: Array) -> bool | None:
        """None if only a decomposition of the whole matrix can tell."""
        return None

    def canonical(self, params: Array, like: Array | None) -> Array:
        """Among parameters with the same matrix, the one to report, or the nearest to `like`."""
        return params

    def reported(self, params: Array) -> tuple[Array, Array]:
        """What users see of each parameter, and its slope."""
        return params, np.ones(len(params))

    def path(self, pairs: Pairs) -> tuple[list[Array], int]:
        """The guesses, and which of them suits the pairs best."""
        options, few = (
            [np.array(own, dtype=float, ndmin=2) for own in self.guesses(pairs)],
            pairs.thinned(),
        )
        if len(options) == len(options[0]) == 1:
            return [options[0][0]], 0
        losses = [
            [few.loss(self.entries(p, few.first, few.second)) for p in own] for own in options
        ]
        path = [own[np.argmin(loss)] for own, loss in zip(options, losses, strict=True)]
        return path, int(np.argmin(list(map(min, losses))))

    def start(self, pairs: Pairs) -> Array:
        path, best = self.path(pairs)
        return path[best]

    def jittered(self, params: Array, rng: np.random.Generator) -> Array:
        """Parameters near these, at which no two coincide and none is zero."""
        steps = rng.uniform(0.05, 0.2, len(params))
        for share in 0.5 ** np.arange(20):
            moved = params + share * steps * np.where(params > 0.5, -1, 1)
            known = self.is_definite(moved)
            if known or (known is None and upper_root(self.matrix(moved), 1e-6) is not None):
                return moved
        return params

    def towards(self, params: Array, safe: Array | float) -> Array:
        """The first point on the way to `safe` whose matrix is clearly positive definite."""
        for kept in (0.98, 0.9, 0.7, 0.4):
            mixed = kept * params + (1 - kept) * safe
            if upper_root(self.matrix(mixed), (1 - kept) / 20) is not None:
                return mixed
        return safe + 0 * params

    def _whole(self, copies: int) -> tuple[Array, Array]:
        what = f"Pattern {self.name!r} as a matrix of {self.size} levels"
        require_memory(copies * self.size**2, what, "Use fewer levels, or a simpler pattern")
        levels = np.arange(self.size)
        return levels[:, None], levels

    def matrix(self, params: Array) -> Array:
        return self.entries(params, *self._whole(12))

    def jacobian(self, params: Array) -> Array:
        """q x d x d."""
        return self.slopes(params, *self._whole(3 * self.count + 4))

    def pull(self, params: Array, gradients: Array) -> Array:
        """Gradients in the parameters, from gradients in the symmetric matrix."""
        flat = gradients.reshape(*gradients.shape[:-2], self.size**2)
        return flat @ self.jacobian(params).reshape(len(params), self.size**2).T


def powers(base: float, exponents: Array) -> Array:
    """From a table, and without the tiny values that would slow every product down."""
    table = base ** np.arange(exponents.max(initial=0) + 1)
    return np.where(np.abs(table) < 1e-100, 0.0, table)[exponents]


def decays(lags: Array) -> Array:
    """Descending ρ for which ρ^h is neither 0 nor ±1 somewhere among these lags h."""
    shortest, longest = (lags.min(), lags.max()) if len(lags) else (1, 1)
    positive = np.exp(-1 / np.geomspace(20 * longest, shortest / 2, 8))
    return np.append(positive, -positive[::-1])
