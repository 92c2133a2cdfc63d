"""One term of a sum: a Kronecker product of factors that may be singular."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from math import prod
from operator import methodcaller
from typing import Any

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array, Dims
from ..algebra.definite import NotDefinite, upper_root
from ..algebra.kron import product_without
from ..algebra.layout import consecutive
from ..patterns import Pairs, Pattern
from ..patterns.free import Free
from ..patterns.random_effects import RandomEffects
from ..patterns.variances import Root, Scaled, Squares
from .factors import PatternFactor
from .rough import Rough

#: A pattern on the end of its range is singular, which a term may be.
_INSIDE = 1 - 1e-9
#: A factor's derivatives are formed as n x n matrices while those hold fewer numbers than this.
_FEW = 20_000


def _with_variances(pattern: Pattern, units: Array) -> Pattern:
    if isinstance(pattern, RandomEffects):
        return pattern.in_unit(float(np.exp(np.log(units).mean())))
    return Root(np.diag(units)) if isinstance(pattern, Free) else Scaled(pattern, units)


class SummandFamily:
    """`units` holds rough standard deviations by level, whose Kronecker product is the cells'.

    Its `pieces` are the patterns, with their variances. The first is of size one, and holds the
    variance if no other does. Their parameters stand at the `parts` of the sum's vector.
    """

    def __init__(self, patterns: Sequence[Pattern], units: Sequence[Array], start: int) -> None:
        self.patterns, self.dims = list(patterns), (1, *(own.size for own in patterns))
        pairs = list(zip(patterns, units, strict=True))
        rest = np.exp(sum(np.log(own).mean() for p, own in pairs if not p.own_variances))
        pieces: dict[int, Pattern] = {}
        for mode, (pattern, own) in enumerate(pairs, 1):
            if pattern.own_variances:
                pattern, rest = _with_variances(pattern, own * rest), 1.0
            pieces[mode] = pattern
        if not any(own.own_variances for own in patterns):
            pieces = {0: Root(np.full((1, 1), rest), np.ones(1))} | pieces
        self.modes, self.pieces = list(pieces), list(pieces.values())
        _, *self.parts = consecutive([start, *(own.count for own in self.pieces)])
        self.span = slice(start, self.parts[-1].stop)

    @cached_property
    def squares(self) -> list[tuple[Squares, slice]]:
        return [
            (p, at) for p, at in zip(self.pieces, self.parts, strict=True) if isinstance(p, Squares)
        ]

    @cached_property
    def shaped(self) -> list[tuple[int, Pattern, slice]]:
        """Each factor whose pattern has parameters of its own, and the places of those."""
        found = zip(self.patterns, self.parts[-len(self.patterns) :], strict=True)
        return [
            (mode, own, slice(part.stop - own.count, part.stop))
            for mode, (own, part) in enumerate(found)
            if own.reported_count
        ]

    @cached_property
    def large(self) -> list[int]:
        """The pieces whose derivatives are larger than an array of four of their levels."""
        entries = prod(self.dims) ** 2
        return [
            j
            for j, own in enumerate(self.pieces)
            if own.count >= own.size > 1 and own.count * entries >= max(_FEW, own.size**4 / 2)
        ]

    @property
    def room(self) -> int:
        """About how many numbers its curvature holds at once."""
        formed = sum(own.count for j, own in enumerate(self.pieces) if j not in self.large)
        own = sum(self.pieces[j].size ** 4 for j in self.large)
        return 4 * (formed + len(self.large)) * prod(self.dims) ** 2 + 3 * own

    @property
    def is_deficient(self) -> bool:
        """Whether it is singular at any parameters."""
        return any(own.is_singular for own in self.patterns)

    @property
    def effect_count(self) -> int:
        """The number of its random effects, which is its highest rank."""
        return prod(own.most_rank for own in self.patterns)

    @property
    def pattern_count(self) -> int:
        return sum(pattern.count for _, pattern, _ in self.shaped)

    def start(self, pairs: Sequence[Pairs], share: float, kept: float) -> Array:
        """With this `share` of the variance, and so much `kept` of the pairs' correlations."""
        weaker = [Pairs.of(np.eye(1)), *(replace(p, products=kept * p.products) for p in pairs)]
        own = [p.start(weaker[m]) for m, p in zip(self.modes, self.pieces, strict=True)]
        params = np.concatenate([np.zeros(self.span.start), *own])
        piece, part = self.squares[0]
        params[part] = piece.mapped(params[part], lambda roots: roots * share**0.5)
        return params[self.span]

    def bounds(self, rough: Rough) -> Iterator[tuple[slice, Any, Any]]:
        for mode, piece, part in zip(self.modes, self.pieces, self.parts, strict=True):
            if piece.count and not isinstance(piece, Root):
                together = lambda: rough.seen.together(self.dims[1:], mode - 1)  # noqa: B023, E731
                low, high = piece.bounds(together)
                # The ranges are those of what is reported, which need not be the parameters.
                if not isinstance(piece, Squares) and type(piece).reported is Pattern.reported:
                    low, high = (
                        np.where(np.isfinite(own), own, end)
                        for own, end in zip((low, high), piece.ranges, strict=True)
                    )
                yield part, low, high

    def mapped(self, params: Array, function: Callable[[Array], Array]) -> Array:
        """The sum's vector, with this function of all the term's roots."""
        params = params.copy()
        for piece, part in self.squares:
            params[part] = piece.mapped(params[part], function)
        return params

    def balanced(self, params: Array) -> Array:
        """The same matrix, with all its size in the first factor that has variances."""
        params, ((first, own), *others) = params.copy(), self.squares
        for piece, part in others:
            size = piece.roots(params[part]).max()
            params[own] = first.mapped(params[own], size.__mul__)
            if size:
                params[part] = piece.mapped(params[part], size.__rtruediv__)
        return params

    def ranks(self, params: Array) -> list[tuple[int, int]]:
        """For each factor with variances, its rank and its order."""
        return [(piece.rank(params[part]), piece.order) for piece, part in self.squares]

    def is_singular(self, params: Array) -> bool:
        return any(rank < order for rank, order in self.ranks(params))


class Summand:
    """`cells` is B x m. Derivatives are in the term's own parameters."""

    def __init__(self, family: SummandFamily, params: Array) -> None:
        self.family = family
        pairs = zip(family.pieces, family.parts, strict=True)
        self.factors = [PatternFactor(piece, params[part]) for piece, part in pairs]

    @cached_property
    def matrices(self) -> list[Array]:
        return [factor.matrix for factor in self.factors]

    @cached_property
    def _moving(self) -> list[int]:
        return [j for j, factor in enumerate(self.factors) if len(factor.params)]

    @property
    def grid_matrices(self) -> list[Array]:
        """One for each factor of the grid."""
        first, *others = self.matrices
        return self.matrices if self.family.modes[0] else [first * others[0], *others[1:]]

    def check(self) -> None:
        for mode, pattern, part in self.family.shaped:
            params = self.factors[mode - len(self.family.patterns)].params[part.start - part.stop :]
            if (known := pattern.is_definite(params * _INSIDE)) is None:
                known = (
                    upper_root(pattern.matrix(params) + 1e-10 * np.eye(pattern.size), 0) is not None
                )
            if not known:
                raise NotDefinite

    def _entries(self, cells: Array) -> tuple[list[tuple[Array, Array]], list[Array]]:
        """Each factor's levels in the blocks, and its entries there."""
        places = np.unravel_index(cells, self.family.dims)
        levels = [(places[m][:, :, None], places[m][:, None, :]) for m in self.family.modes]
        return levels, [
            f.matrix[at] if f.size**2 <= cells.size * cells.shape[1] else f.entries(*at)
            for f, at in zip(self.factors, levels, strict=True)
        ]

    def block(self, cells: Array) -> Array:
        return product_without(self._entries(cells)[1])

    def block_slopes(self, cells: Array, skipped: Sequence[int] = ()) -> Array:
        """Their number x B x m x m, without those of the `skipped` factors."""
        levels, entries = self._entries(cells)
        kept = [j for j in self._moving if j not in skipped]
        own = [self.factors[j].slopes(*levels[j]) * product_without(entries, j) for j in kept]
        return np.concatenate([np.empty((0, *entries[0].shape)), *own])

    def block_gradient(self, cells: Array, weights: Array) -> Array:
        levels, entries = self._entries(cells)
        return np.concatenate(
            [
                self.factors[j].pull_entries(*levels[j], weights * product_without(entries, j))
                for j in self._moving
            ]
        )

    def _rest(self, *places: int) -> Array:
        """The entries of the Kronecker product of the other factors."""
        others = (own for j, own in enumerate(self.matrices) if j not in places)
        return kron.kron([np.ones((1, 1)), *others]).ravel()

    def gradient(self, by_mode: Sequence[Array]) -> Array:
        """`block_gradient` of the whole matrix, from its weights `unfolded` by each factor."""
        modes, factors = self.family.modes, self.factors
        return np.concatenate(
            [factors[j].pull(by_mode[modes[j]] @ self._rest(j)) for j in self._moving]
        )

    def _bend(self, pull: Callable[[int], Any], between: Callable[[int, int], Array]) -> Array:
        """From what gives a factor's gradient at any parameters, and the block of two factors."""
        start = self.family.span.start
        parts = [slice(own.start - start, own.stop - start) for own in self.family.parts]
        found = np.zeros((parts[-1].stop,) * 2)
        for j in self._moving:
            found[parts[j], parts[j]] = self.factors[j].bend(pull(j))
        for j, k in combinations(self._moving, 2):
            found[parts[j], parts[k]] = between(j, k)
            found[parts[k], parts[j]] = found[parts[j], parts[k]].T
        return found

    def block_bend(self, cells: Array, weights: Array) -> Array:
        levels, entries = self._entries(cells)

        def between(j: int, k: int) -> Array:
            one, other = (self.factors[i].slopes(*levels[i]) for i in (j, k))
            return np.tensordot(
                one * (weights * product_without(entries, j, k)), other, ([1, 2, 3],) * 2
            )

        return self._bend(
            lambda j: methodcaller(
                "pull_entries", *levels[j], weights * product_without(entries, j)
            ),
            between,
        )

    def bend(self, weights: Array) -> Array:
        """`block_bend` of the whole matrix."""

        def by_entry(*places: int) -> Array:
            modes = [self.family.modes[j] for j in places]
            return unfolded(weights, self.family.dims, *modes) @ self._rest(*places)

        def between(j: int, k: int) -> Array:
            return self.factors[j].pull(np.moveaxis(self.factors[k].pull(by_entry(j, k)), -1, 0)).T

        return self._bend(lambda j: methodcaller("pull", by_entry(j)), between)

    def forms(self, left: Array, right: Array) -> Array:
        """l'Ψ_a r for each pair of rows."""
        dims, found = tuple(own.size for own in self.factors), []
        for j in self._moving:
            moved = right
            for k in (k for k in range(len(dims)) if k != j):
                moved = kron.apply_mode(self.matrices[k], moved, dims, k)
            found.append(self.factors[j].pull(kron.mode_grams(left, moved, dims, j)))
        return np.hstack(found)


def unfolded(matrix: Array, dims: Dims, *modes: int) -> Array:
    """Two axes for the levels of each of these factors, and a last one for all the rest."""
    axes = [axis for mode in modes for axis in (mode, len(dims) + mode)]
    turned = np.moveaxis(matrix.reshape(dims + dims), axes, range(len(axes)))
    return turned.reshape(*turned.shape[: len(axes)], -1)
