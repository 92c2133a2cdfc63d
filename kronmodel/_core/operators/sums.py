"""The covariance S (Σ_k Ψ_k) S, for Kronecker products Ψ_k and a diagonal S, which may be I."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from math import prod

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array, RowMap, in_blocks, symmetrized
from ..algebra.hessian import Hessian
from ..algebra.scatter import added_at, summed_products
from ..patterns import Pattern
from ..patterns.variances import Squares
from .base import Family, Slopes, Structured
from .rough import Rough
from .sum_products import slope_products
from .summands import Summand, SummandFamily, unfolded

#: A root this small may be zero, and one that is zero starts again from this.
_SMALL, _LIFTED = 1e-3, 0.1
#: The part of the data's correlations that a term starts with, and each like one of the one before.
_KEPT = 0.7
#: Where along a pattern's guesses it starts again; beside a singular term, at the latter too.
_FAR_GUESSES, _NEAR_GUESSES = (0.2, 0.65), (0.4, 0.5, 0.85)
#: Terms that are alike also start from so many random points.
_RANDOM_STARTS = 3


class SumFamily(Family):
    """The vector holds each cell's log S if that is free, and then each term's parameters."""

    is_structured = True

    def __init__(
        self, terms: Sequence[Sequence[Pattern]], units: Sequence[Array], free_sd: bool
    ) -> None:
        self.dims = tuple(pattern.size for pattern in terms[0])
        self.size = prod(self.dims)
        self.count = self.size * free_sd
        self.of_scales, self.summands = slice(0, self.count), list[SummandFamily]()
        for patterns in terms:
            self.summands.append(SummandFamily(patterns, units, self.count))
            self.count = self.summands[-1].span.stop
        self._sd = kron.kron_vector(units)

    def at(self, params: Array) -> "Sum":
        return Sum(self, params)

    def _likes(self, place: int) -> int:
        """How many earlier terms have the same patterns."""
        names = [[own.name for own in term.patterns] for term in self.summands[: place + 1]]
        return names.count(names[-1]) - 1

    def jittered(self, params: Array, rng: np.random.Generator) -> Array:
        """A point inside, and near this one, at which nothing coincides."""
        params = params.copy()
        for term in self.summands:
            for piece, part in zip(term.pieces, term.parts, strict=True):
                own = params[part]
                if isinstance(piece, Squares):
                    own = own * rng.uniform(0.5, 1, len(own)) + 0.2 * rng.uniform(-1, 1, len(own))
                    params[part] = piece.mapped(own, lambda roots: roots + 0.2)
            for _, pattern, part in term.shaped:
                params[part] = pattern.jittered(params[part], rng)
        return params

    def starts(self, rough: Rough, correlations: Sequence[Array] = ()) -> Iterator[Array]:
        """The terms share the variance equally. Like terms that start alike would stay so."""
        is_free = bool(self.of_scales.stop)
        sd = np.sqrt(rough.variances) if is_free else self._sd
        pairs = [rough.pairs(sd, self.dims, mode) for mode in range(len(self.dims))]
        size = np.average(rough.variances / sd**2, weights=rough.seen.column_counts)
        own = [
            term.start(pairs, size / len(self.summands), _KEPT ** (1 + 2 * self._likes(k)))
            for k, term in enumerate(self.summands)
        ]
        yield (start := np.concatenate([np.log(sd)[self.of_scales], *own]))
        if any(map(self._likes, range(len(self.summands)))):
            rng = np.random.default_rng(0)
            yield from (self.jittered(start, rng) for _ in range(_RANDOM_STARTS))

    def restarts(self, params: Array, rough: Rough) -> Iterator[Array]:
        """A root of zero has no gradient, so it is lifted. Then each pattern starts from a few of
        its other guesses: a term dies, or ends on a low peak, if its ρ is on the wrong side.
        """
        if is_singular := any(term.is_singular(params) for term in self.summands):
            for term in self.summands:
                params = term.mapped(params, lambda roots: np.where(roots < _SMALL, _LIFTED, roots))
            yield params
        # The only term of full rank cannot die.
        is_contested = sum(not term.is_deficient for term in self.summands) > 1
        shaped = [own for term in self.summands for own in term.shaped]
        if not (shaped and (is_singular or is_contested)):
            return
        start, sd = next(self.starts(rough)), np.sqrt(rough.variances)
        for mode, pattern, part in shaped:
            path = pattern.path(rough.pairs(sd, self.dims, mode))[0]
            for share in (_FAR_GUESSES + _NEAR_GUESSES * is_singular) * (len(path) > 1):
                guess = path[int(share * len(path))]
                yield np.concatenate([start[: part.start], guess, start[part.stop :]])

    def on_boundary(self, params: Array) -> Iterator[Array]:
        for least in (_SMALL, _SMALL**2):
            found = params
            for term in self.summands:
                found = term.mapped(found, lambda roots: roots * (roots >= least))  # noqa: B023
            if any(term.is_singular(found) for term in self.summands):
                yield found

    def bounds(self, rough: Rough) -> tuple[Array, Array]:
        low, high = super().bounds(rough)
        for part, *ends in (own for term in self.summands for own in term.bounds(rough)):
            low[part], high[part] = ends
        return low, high

    def canonical(self, params: Array, like: Array | None = None) -> Array:
        for term in self.summands:
            params = term.mapped(term.balanced(params), np.abs)
        return params


class Sum(Structured):
    """It works on the dense matrix, but for blocks that are few and small beside that."""

    family: SumFamily

    def __init__(self, family: SumFamily, params: Array) -> None:
        super().__init__(family, params)
        self.summands = [Summand(own, params) for own in family.summands]
        self._is_scaled = bool(family.of_scales.stop)
        self.sd = np.exp(params[family.of_scales]) if self._is_scaled else np.ones(self.size)

    @cached_property
    def _everything(self) -> Array:
        return np.arange(self.size)[None]

    def _scales(self, cells: Array) -> Array:
        return self.sd[cells][:, :, None] * self.sd[cells][:, None, :]

    def _is_cheaper_whole(self, cells: Array) -> bool:
        return self.size**2 <= 4 * cells.size * cells.shape[1]

    @cached_property
    def _whole(self) -> Array:
        self.require_dense("covariance", 6)
        return sum(kron.kron(term.matrices) for term in self.summands) * np.outer(self.sd, self.sd)

    def dense(self) -> Array:
        return self._whole.copy()

    def summand_block(self, place: int, cells: Array) -> Array:
        """That of S Ψ_k S."""
        return self.summands[place].block(cells) * self._scales(cells)

    def block(self, cells: Array) -> Array:
        if self._is_cheaper_whole(cells):
            return self._whole[cells[:, :, None], cells[:, None, :]]
        return sum(term.block(cells) for term in self.summands) * self._scales(cells)

    def check(self) -> None:
        for term in self.summands:
            term.check()

    @property
    def inflation(self) -> float:
        return self._decomposed.inflation if "_decomposed" in vars(self) else 1.0

    def _own_slopes(self, cells: Array) -> Array:
        """In the terms' parameters, which come first."""
        return np.concatenate([own.block_slopes(cells) for own in self.summands]) * self._scales(
            cells
        )

    @cached_property
    def _slopes(self) -> Array:
        self.require_dense("covariance", 4 * (self.family.count - self.family.of_scales.stop))
        return self._own_slopes(self._everything)[:, 0]

    def _scale_design(self, cells: Array) -> Array:
        units = np.eye(cells.shape[1])
        return (units[:, :, None] + units[:, None, :])[None]

    def block_slopes(self, cells: Array) -> list[Slopes]:
        places = np.arange(self.family.of_scales.stop, self.family.count)[None]
        if self._is_cheaper_whole(cells):
            own = self._slopes[:, cells[:, :, None], cells[:, None, :]]
        else:
            own = self._own_slopes(cells)
        found = [(places, own.swapaxes(0, 1))]
        if self._is_scaled:
            found.append((cells, self._scale_design(cells) * self.block(cells)[:, None]))
        return found

    def _scattered(self, cells: Array, weights: Array) -> Array:
        return added_at([cells[:, :, None], cells[:, None, :]], weights, (self.size, self.size))

    def _pull(self, weights: Array) -> Array:
        """<G, Σ_a> for a symmetric n x n G."""
        scaled, dims = weights * np.outer(self.sd, self.sd), (1, *self.family.dims)
        by_mode = [unfolded(scaled, dims, mode) for mode in range(len(dims))]
        by_cell = [2 * (weights * self._whole).sum(axis=1)] if self._is_scaled else []
        return np.concatenate([*by_cell, *(term.gradient(by_mode) for term in self.summands)])

    def block_gradient(self, cells: Array, weights: Array) -> Array:
        if self._is_cheaper_whole(cells):
            return self._pull(self._scattered(cells, weights))
        own = [term.block_gradient(cells, weights * self._scales(cells)) for term in self.summands]
        if self._is_scaled:
            sums = 2 * (weights * self.block(cells)).sum(axis=2)
            own.insert(0, np.bincount(cells.ravel(), sums.ravel(), self.size))
        return np.concatenate(own)

    def _within_terms(self, bend: Callable[[Summand], Array]) -> Array:
        found = np.zeros((self.family.count,) * 2)
        for term in self.summands:
            found[term.family.span, term.family.span] = bend(term)
        return found

    def _whole_bend(self, weights: Array) -> Array:
        if not weights.any():
            return np.zeros((self.family.count,) * 2)
        scaled, size = weights * np.outer(self.sd, self.sd), self.size
        found = self._within_terms(lambda term: term.bend(scaled))
        if self._is_scaled:
            found[:size] = 2 * self.forms(np.eye(size), weights)
            found[size:, :size] = found[:size, size:].T
        return found

    def block_bend(self, cells: Array, weights: Array) -> Array:
        if self._is_cheaper_whole(cells):
            return self._whole_bend(self._scattered(cells, weights))
        found = self._within_terms(
            lambda term: term.block_bend(cells, weights * self._scales(cells))
        )
        if self._is_scaled:
            scales, width = (cells, self._scale_design(cells) * weights[:, None]), self.family.count
            own, of_scales = (summed_products(scales, s, width) for s in self.block_slopes(cells))
            found += own + own.T + of_scales
        return found

    def gradient(self, solved: Array, rows: Array, count: float) -> Array:
        precision = self._decomposed.precision
        return self._pull(symmetrized(solved.T @ rows @ precision) - count * precision) / 2

    def forms(self, left: Array, right: Array) -> Array:
        def of_block(both: Array) -> Array:
            one, other = np.hsplit(both, 2)
            own = [term.forms(one * self.sd, other * self.sd) for term in self.summands]
            by_cell = [one * self.times(other) + other * self.times(one)] if self._is_scaled else []
            return np.hstack([*by_cell, *own])

        room = 8 * self.size + 4 * max(self.family.dims) ** 2
        return in_blocks(of_block, np.hstack(np.broadcast_arrays(left, right)), room)

    def _products(self, moments: Array) -> Array:
        """tr Σ_a P Σ_b M. In cell i's log S, Σ_a is e_i s_i' + s_i e_i' for column s_i of Σ."""
        precision, size, scales = self._decomposed.precision, self.size, np.outer(self.sd, self.sd)
        own = slope_products(self.summands, precision * scales, moments * scales)
        if not self._is_scaled:
            return own
        by_cell = self.forms(np.eye(size), moments) + self.forms(precision, self._whole @ moments)
        return np.block([[by_cell], [by_cell[:, size:].T, own]])

    def curvature(self, moments: Array, weights: Array, out: Hessian) -> None:
        places = np.arange(self.family.count)
        out.add(places, places, self._products(moments) - self._whole_bend(weights))

    def damping(self, gradient: Callable[[], Array]) -> Array:
        """No other parameter steps by more than 1, which it would in a term that is dying."""
        slopes = gradient()[: self.family.count]
        found = np.diag(np.abs(slopes))
        for piece, part in (own for term in self.family.summands for own in term.squares):
            found[part, part] = piece.damping(self.params[part], slopes[part])
        return found

    def scorer(self, scale_share: float, gradient: Callable[[], Array]) -> RowMap:
        information = self._products(self._decomposed.precision) / 2
        # Many directions change nothing, or only how the terms share the sum.
        information += self.damping(gradient) + np.diag(1e-9 * information.diagonal() + 1e-12)
        inverse = np.linalg.inv(information)
        return lambda rows: rows @ inverse
