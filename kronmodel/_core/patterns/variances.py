"""The factors of a sum's term that hold its variances, as squares, so that those can reach zero."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..algebra.arrays import Array, symmetrized
from .base import Pattern, Together
from .pairs import Pairs

#: A root below this is zero.
_ZERO = 1e-12


class Squares(Pattern, is_listed=False):
    """It has `order` roots. Their squares are its variances along as many axes."""

    name = "variances"
    own_variances = True
    order: int

    @abstractmethod
    def roots(self, params: Array) -> Array:
        """Without their signs."""

    @abstractmethod
    def mapped(self, params: Array, function: Callable[[Array], Array]) -> Array:
        """The parameters at which the `roots` are this function of what they are."""

    @abstractmethod
    def damping(self, params: Array, gradient: Array) -> Array:
        """The size of the curvature that comes from squaring, which is all there is near zero."""

    def rank(self, params: Array) -> int:
        return int((self.roots(params) > _ZERO).sum())

    def canonical(self, params: Array, like: Array | None) -> Array:
        return self.mapped(params, np.abs)

    def is_definite(self, params: Array) -> bool | None:
        return True


class Root(Squares, is_listed=False):
    """Z B² Z' for a `basis` Z. The parameters are the upper triangle of the symmetric B.

    Unlike a Cholesky factor, B has no order of the levels, and is unique where it is singular.
    """

    def __init__(self, basis: Array, shares: Array | None = None) -> None:
        """The search starts from these `shares` of the axes; by default from the data."""
        super().__init__(len(basis))
        self.basis, self.order, self._shares = basis, basis.shape[1], shares
        self._first, self._second = np.triu_indices(self.order)
        self._halves = np.where(self._first == self._second, 0.5, 1.0)

    @cached_property
    def count(self) -> int:
        return len(self._first)

    def root(self, params: Array) -> Array:
        found = np.empty((self.order, self.order))
        found[self._first, self._second] = found[self._second, self._first] = params
        return found

    def matrix(self, params: Array) -> Array:
        half = self.basis @ self.root(params)
        return half @ half.T

    def entries(self, params: Array, first: Array, second: Array) -> Array:
        half = self.basis @ self.root(params)
        return np.einsum("...a,...a->...", half[first], half[second])

    def slopes(self, params: Array, first: Array, second: Array) -> Array:
        if first.ndim != second.ndim:
            first, second = np.broadcast_arrays(first, second)
        basis, half = self.basis.T, self.root(params) @ self.basis.T
        a, b = self._first, self._second
        found = basis[a][:, first] * half[b][:, second] + basis[b][:, first] * half[a][:, second]
        found += basis[a][:, second] * half[b][:, first] + basis[b][:, second] * half[a][:, first]
        return found * self._halves.reshape(-1, *[1] * (found.ndim - 1))

    def pull(self, params: Array, gradients: Array) -> Array:
        own = (
            self.basis.T @ (gradients + gradients.swapaxes(-1, -2)) @ self.basis @ self.root(params)
        )
        return (own + own.swapaxes(-1, -2))[..., self._first, self._second] * self._halves

    def guesses(self, pairs: Pairs) -> list[Array]:
        matrix = pairs.matrix() if self._shares is None else np.diag(self._shares)
        start = matrix[self._first, self._second]
        values, vectors = np.linalg.eigh(self.root(start))
        return [(vectors * np.maximum(values, 0.05) ** 0.5 @ vectors.T)[self._first, self._second]]

    def roots(self, params: Array) -> Array:
        return np.abs(np.linalg.eigvalsh(self.root(params)))

    def mapped(self, params: Array, function: Callable[[Array], Array]) -> Array:
        values, vectors = np.linalg.eigh(self.root(params))
        return (vectors * function(np.abs(values)) @ vectors.T)[self._first, self._second]

    def damping(self, params: Array, gradient: Array) -> Array:
        """2 tr X |G| X for a step X, where G B + B G is the gradient in B, and G that in B²."""
        values, vectors = np.linalg.eigh(self.root(params))
        sums = values[:, None] + values
        turned = vectors.T @ self.root(gradient / (2 * self._halves)) @ vectors
        sizes, axes = np.linalg.eigh(symmetrized(turned * sums / (sums**2 + 1e-26)))
        axes = vectors @ axes
        matrix, same = axes * np.abs(sizes) @ axes.T, np.eye(self.order)
        a, b = self._first, self._second
        found = sum(
            matrix[np.ix_(i, k)] * same[np.ix_(j, m)]
            for i, j in ((a, b), (b, a))
            for k, m in ((a, b), (b, a))
        )
        return 2 * found * np.outer(self._halves, self._halves)


class Scaled(Squares, is_listed=False):
    """A pattern's correlations, with the standard deviation s_i `units`_i at level i.

    The parameters are s, and then the pattern's.
    """

    def __init__(self, pattern: Pattern, units: Array) -> None:
        super().__init__(pattern.size)
        self.pattern, self._units, self.order = pattern, units, pattern.size

    @cached_property
    def count(self) -> int:
        return self.size + self.pattern.count

    def bounds(self, together: Together) -> tuple[Any, Any]:
        """The sign of an s would turn those of the pattern's correlations."""
        own = (np.broadcast_to(end, self.pattern.count) for end in self.pattern.bounds(together))
        ends = 0.0 if self.pattern.count else -np.inf, np.inf
        low, high = (np.append(np.full(self.size, e), o) for e, o in zip(ends, own, strict=True))
        return low, high

    def entries(self, params: Array, first: Array, second: Array) -> Array:
        sd = params[: self.size] * self._units
        return sd[first] * sd[second] * self.pattern.entries(params[self.size :], first, second)

    def slopes(self, params: Array, first: Array, second: Array) -> Array:
        (roots, own), (first, second) = (
            np.split(params, [self.size]),
            np.broadcast_arrays(first, second),
        )
        is_first, is_second = (np.equal.outer(range(self.size), at) for at in (first, second))
        units = self._units[first] * self._units[second]
        by_root = (is_first * roots[second] + is_second * roots[first]) * units
        by_own = self.pattern.slopes(own, first, second) * (roots[first] * roots[second] * units)
        return np.concatenate([by_root * self.pattern.entries(own, first, second), by_own])

    def guesses(self, pairs: Pairs) -> list[Array]:
        return [np.append(np.ones(self.size), self.pattern.start(pairs))]

    def roots(self, params: Array) -> Array:
        return np.abs(params[: self.size])

    def mapped(self, params: Array, function: Callable[[Array], Array]) -> Array:
        own = self.pattern.canonical(params[self.size :], None)
        return np.append(function(self.roots(params)), own)

    def damping(self, params: Array, gradient: Array) -> Array:
        scales = np.append(self.roots(params) + 1e-13, np.ones(self.pattern.count))
        return np.diag(np.abs(gradient) / scales)
