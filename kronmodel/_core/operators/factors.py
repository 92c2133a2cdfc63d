"""One factor R = L L' of a Kronecker product at its parameters, and the coordinates it moves in.

A *whitened* change is L⁻¹ dR L⁻ᵀ.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array, Dims, blocks, diagonals, row_dots, symmetrized
from ..algebra.definite import Definite, NotDefinite
from ..algebra.scatter import added_at
from ..patterns import Pattern
from ..patterns.free import Free
from .base import with_diagonal

#: From rows of gradients in the levels' log standard deviations and in the coordinates, to steps.
Scorer = Callable[[Array, Array], tuple[Array, Array]]

#: Keeps the step finite for a parameter that has no effect here.
_RIDGE = 1e-9
_STEP = 1e-5


class PatternFactor(Definite):
    """Its coordinates are its parameters. The matrix is formed only if it is asked for."""

    def __init__(self, pattern: Pattern, params: Array) -> None:
        self.pattern, self.params, self.size = pattern, params, pattern.size

    @cached_property
    def matrix(self) -> Array:  # type: ignore[override]
        return self.pattern.matrix(self.params)

    @cached_property
    def known_definite(self) -> bool | None:
        return self.pattern.is_definite(self.params)

    def check(self) -> None:
        if self.known_definite is None:
            self.root  # noqa: B018
        elif not self.known_definite:
            raise NotDefinite

    def entries(self, first: Array, second: Array) -> Array:
        return self.pattern.entries(self.params, first, second)

    def slopes(self, first: Array, second: Array) -> Array:
        return self.pattern.slopes(self.params, first, second)

    def pull(self, gradients: Array) -> Array:
        """Gradients in the coordinates, from gradients in the matrix."""
        return self.pattern.pull(self.params, gradients)

    def pull_entries(self, first: Array, second: Array, weights: Array) -> Array:
        """`pull` of the gradient that has these weights at these entries."""
        if self.size**2 <= weights.size:
            return self.pull(added_at([first, second], weights, (self.size, self.size)))
        return np.tensordot(self.slopes(first, second), weights, weights.ndim)

    @cached_property
    def white_slopes(self) -> Array:
        return self.whitener @ self.pattern.jacobian(self.params) @ self.whitener.T

    def pull_white(self, gradients: Array) -> Array:
        """`pull`, from gradients in the whitened change."""
        return np.tensordot(gradients, self.white_slopes, ([-2, -1], [1, 2]))

    def forms(self, left: Array, right: Array, dims: Dims, mode: int) -> Array:
        """l'(I ⊗ K_a ⊗ I) r for each pair of rows, and each whitened slope K_a."""
        left, right = np.broadcast_arrays(left, right)
        if 0 < 4 * len(self.params) < self.size:
            moved = (kron.apply_mode(own, right, dims, mode) for own in self.white_slopes)
            return np.column_stack([row_dots(left, own) for own in moved])
        parts = blocks(len(left), 2 * self.size**2)
        return np.vstack(
            [self.pull_white(kron.mode_grams(left[p], right[p], dims, mode)) for p in parts]
        )

    def bend(self, pull: Callable[["PatternFactor"], Array]) -> Array | float:
        """The derivative of what `pull` gives of this factor."""
        if self.pattern.linear:
            return 0.0
        steps = _STEP * np.eye(len(self.params))
        ends = [
            [pull(PatternFactor(self.pattern, self.params + h)) for h in (s, -s)] for s in steps
        ]
        return symmetrized(np.array([after - before for after, before in ends])) / (2 * _STEP)

    def information(self) -> Array:
        """Of one normal vector: tr(R⁻¹ R_a R⁻¹ R_b) / 2."""
        return self.pull_white(self.white_slopes) / 2

    def moved(self, step: Array) -> tuple[Array, Array]:
        """The parameters after a step, and what it adds to the levels' log standard deviations."""
        return self.params + step, np.zeros(self.size)

    def in_coordinates(self, by_level: Array, by_param: Array) -> Array:
        """The adjoint of the derivative of `moved`."""
        return by_param

    def scorer(self, own_variances: bool) -> Scorer:
        """Solves with the information of one normal vector with covariance S R S, which is

            log S, log S:  I + R ∘ R⁻¹
            log S, a:      diag(R⁻¹ R_a)
            a, b:          tr(R⁻¹ R_a R⁻¹ R_b) / 2,

        for the derivatives R_a. Without `own_variances` the levels have one log S between them.
        """
        size, turned = self.size, self.precision @ self.pattern.jacobian(self.params)
        own = np.tensordot(turned, turned, ([1, 2], [2, 1])) / 2 + _RIDGE * np.eye(len(turned))
        cross = turned.diagonal(axis1=1, axis2=2)
        if own_variances:
            levels = np.eye(size) + self.matrix * self.precision
        else:
            levels, cross = np.array([[2.0 * size]]), cross.sum(axis=1, keepdims=True)
        inverse = np.linalg.inv(np.block([[levels, cross.T], [cross, own]]))

        def solve(by_level: Array, by_param: Array) -> tuple[Array, Array]:
            by_level = by_level if own_variances else by_level.sum(axis=1, keepdims=True)
            steps = np.hstack([by_level, by_param]) @ inverse
            return steps[:, : len(levels)] * np.ones(size), steps[:, len(levels) :]

        return solve


class FreeFactor(PatternFactor):
    """It moves to L (I + X) L'. The coordinates are the diagonal of X, and the entries above it.

    In them the likelihood looks the same however near to singular R is, which it does not in ρ.
    """

    pattern: Free

    @cached_property
    def weights(self) -> Array:
        """The information of one normal vector, which is diagonal."""
        return np.repeat([0.5, 1.0], [self.size, self.pattern.count])

    def _unpacked(self, steps: Array) -> Array:
        return with_diagonal(self.pattern.matrix(steps[..., self.size :]), steps[..., : self.size])

    def entries(self, first: Array, second: Array) -> Array:
        return self.matrix[first, second]

    def slopes(self, first: Array, second: Array) -> Array:
        one, other = self.root.T[:, first], self.root.T[:, second]
        a, b = np.nonzero(self.pattern.above)
        return np.concatenate([one * other, one[a] * other[b] + one[b] * other[a]])

    def pull(self, gradients: Array) -> Array:
        return self.pull_white(self.root.T @ gradients @ self.root)

    def pull_entries(self, first: Array, second: Array, weights: Array) -> Array:
        return self.pull(added_at([first, second], weights, (self.size, self.size)))

    @cached_property
    def white_slopes(self) -> Array:
        return self._unpacked(np.eye(self.size + self.pattern.count))

    def pull_white(self, gradients: Array) -> Array:
        return np.concatenate([diagonals(gradients), self.pattern.pull(self.params, gradients)], -1)

    def by_matrix(self, gradients: Array) -> Array:
        """The inverse of `pull`."""
        white = self._unpacked(gradients / (2 * self.weights))
        return self.whitener.T @ white @ self.whitener

    def information(self) -> Array:
        return np.diag(self.weights)

    def moved(self, step: Array) -> tuple[Array, Array]:
        matrix = self.matrix + self.root @ self._unpacked(step) @ self.root.T
        if not matrix.diagonal().min() > 0:
            raise NotDefinite
        sd = np.sqrt(matrix.diagonal())
        return (matrix / sd / sd[:, None])[self.pattern.above], np.log(sd)

    def in_coordinates(self, by_level: Array, by_param: Array) -> Array:
        gradients = with_diagonal(self.pattern.matrix(by_param), 0.0)
        with_diagonal(gradients, by_level - (gradients * self.matrix).sum(axis=-1))
        return self.pull(gradients / 2)

    def scorer(self, own_variances: bool) -> Scorer:
        return lambda by_level, gradients: (0 * by_level, gradients / self.weights)


def factor_at(pattern: Pattern, params: Array) -> PatternFactor:
    return (FreeFactor if isinstance(pattern, Free) else PatternFactor)(pattern, params)
