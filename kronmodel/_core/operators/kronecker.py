"""The covariance S (⊗ R_j) S, for a diagonal S and correlation matrices R_j."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import combinations
from math import prod
from operator import methodcaller

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array, RowMap, column_dots, in_blocks, to_correlation
from ..algebra.hessian import Hessian
from ..algebra.kron import product_without
from ..algebra.layout import consecutive
from ..algebra.scatter import summed_products
from ..gaussian.variance_information import variance_information
from ..patterns import Pairs, Pattern
from ..patterns.free import Free
from .base import Family, Slopes, Structured
from .factors import FreeFactor, factor_at
from .rough import Rough
from .scales import FreeScales, LevelScales

#: Up to this order one product with the dense inverse beats those with its factors.
_DENSE_SIZE = 64
#: A peak of a scan is followed if it is at most this far below the highest, over the root of T.
_WITHIN_REACH = 1.0


class KroneckerFamily(Family):
    """The vector holds the parameters of the `scales`, and then each pattern's.

    The extra coordinates are the diagonals of the free factors' X. `places` has each factor's.
    """

    is_structured = True

    def __init__(self, patterns: Sequence[Pattern], free_sd: bool) -> None:
        self.patterns, self.dims = list(patterns), tuple(pattern.size for pattern in patterns)
        own = [pattern.own_variances for pattern in patterns]
        self.scales = FreeScales(self.dims) if free_sd else LevelScales(self.dims, own)
        self.of_scales, *self.parts = consecutive([self.scales.count, *(p.count for p in patterns)])
        self.has_free_scales = free_sd
        self._diagonals = consecutive([p.size * isinstance(p, Free) for p in patterns])
        self.size, self.count = prod(self.dims), self.parts[-1].stop
        self.extra = self._diagonals[-1].stop
        self.scale_places = slice(self.extra, self.extra + self.scales.count)

    @cached_property
    def places(self) -> list[Array]:
        places, pairs = np.arange(self.width), zip(self._diagonals, self.parts, strict=True)
        return [np.append(places[own], places[self.extra :][part]) for own, part in pairs]

    @cached_property
    def redundant(self) -> Array:
        """A free factor's X moves its levels' variances, and all factors share one scale."""
        free = [mode for mode, own in enumerate(self._diagonals) if own.stop > own.start]
        lines = [self.extra + self.scales.line(mode) for mode in free]
        shared = np.array([self._diagonals[mode].start for mode in free[1:]], dtype=int)
        return np.unique(np.concatenate([shared, *lines]))

    def at(self, params: Array) -> "Kronecker":
        return Kronecker(self, params)

    def starts(self, rough: Rough, correlations: Sequence[Array] = ()) -> Iterator[Array]:
        """From the pairs of levels that some row has both of, or near given `correlations`.

        Where the likelihood can be scanned along a pattern's guesses, each of its peaks is one.
        """
        scales = self.scales.near(rough.variances, rough.seen.column_counts)
        sd = np.exp(self.scales.log_sd(scales))
        pairs = [Pairs.of(matrix) for matrix in correlations]
        pairs = pairs or [rough.pairs(sd, self.dims, mode) for mode in range(len(self.dims))]
        paths = [pattern.path(own) for pattern, own in zip(self.patterns, pairs, strict=True)]
        start = np.concatenate([scales, *(path[best] for path, best in paths)])
        scanned = [
            (path, part) for (path, _), part in zip(paths, self.parts, strict=True) if path[1:]
        ]
        if correlations or not (scanned and rough.profile):
            yield start
            return
        shift = self.scales.from_levels([np.full((1, d), 1 / len(self.dims)) for d in self.dims])[0]
        for path, part in scanned:
            points = np.tile(start, (len(path), 1))
            points[:, part] = path
            values, log_sd = np.transpose([rough.profile(self.at(own)) for own in points])
            points[:, self.of_scales] += np.outer(log_sd, shift)
            around = np.pad(values, 1, constant_values=-np.inf)
            is_peak = (values > around[:-2] + 1e-6) & (values > around[2:] - 1e-6)
            yield from points[
                is_peak & (values > values.max() - _WITHIN_REACH * np.sqrt(rough.seen.nobs))
            ]

    def bounds(self, rough: Rough) -> tuple[Array, Array]:
        low, high = super().bounds(rough)
        for mode, (pattern, part) in enumerate(zip(self.patterns, self.parts, strict=True)):
            low[part], high[part] = pattern.bounds(partial(rough.seen.together, self.dims, mode))
        return low, high

    def canonical(self, params: Array, like: Array | None = None) -> Array:
        own = [
            pattern.canonical(params[part], None if like is None else like[part])
            for pattern, part in zip(self.patterns, self.parts, strict=True)
        ]
        return np.concatenate([params[self.of_scales], *own])


class Kronecker(Structured):
    family: KroneckerFamily

    def __init__(self, family: KroneckerFamily, params: Array) -> None:
        super().__init__(family, params)
        pairs = zip(family.patterns, family.parts, strict=True)
        self.factors = [factor_at(pattern, params[part]) for pattern, part in pairs]
        self.log_sd = family.scales.log_sd(params[family.of_scales])
        self.sd = np.exp(self.log_sd)

    @classmethod
    def of(cls, matrices: Sequence[Array], log_sd: Array | float = 0.0) -> "Kronecker":
        """The product of any positive definite matrices, scaled by exp(`log_sd`) on both sides."""
        patterns = [Free(len(matrix)) for matrix in matrices]
        own = [to_correlation(m)[p.above] for m, p in zip(matrices, patterns, strict=True)]
        log_sd = log_sd + np.log(kron.kron_vector([m.diagonal() for m in matrices])) / 2
        return cls(KroneckerFamily(patterns, True), np.concatenate([log_sd, *own]))

    @property
    def product(self) -> "Kronecker":
        return self

    def _each(self, name: str) -> list[Array]:
        return [getattr(factor, name) for factor in self.factors]

    def _apply(self, matrices: list[Array], rows: Array) -> Array:
        return in_blocks(lambda block: kron.apply(matrices, block), rows, 8 * self.size)

    def dense(self) -> Array:
        self.require_dense("covariance")
        matrix = kron.kron(self._each("matrix")) * self.sd
        matrix *= self.sd[:, None]
        return matrix

    @cached_property
    def _precision(self) -> Array:
        return kron.kron(self._each("precision")) / self.sd / self.sd[:, None]

    @property
    def diagonal(self) -> Array:
        return self.sd**2

    @cached_property
    def logdet(self) -> float:
        return float(
            2 * self.log_sd.sum() + self.size * sum(f.logdet / f.size for f in self.factors)
        )

    def times(self, rows: Array) -> Array:
        return self._apply(self._each("matrix"), rows * self.sd) * self.sd

    def solve(self, rows: Array) -> Array:
        if self.size <= _DENSE_SIZE:
            return rows @ self._precision
        solved = self._apply(self._each("precision"), rows / self.sd)
        solved /= self.sd
        return solved

    def whiten(self, rows: Array) -> Array:
        return self._apply(self._each("whitener"), rows / self.sd)

    def colour(self, rows: Array) -> Array:
        return self._apply(self._each("root"), rows) * self.sd

    def trace_with(self, moments: Array, scale: Array) -> float:
        weighted = kron.kron(self._each("precision")) * moments
        return float((scale / self.sd) @ weighted @ (scale / self.sd))

    def square_sum(self, weights: Array) -> float:
        own = (weights * self.sd**2)[None]
        return float(np.vdot(own, self._apply([m**2 for m in self._each("matrix")], own)))

    def check(self) -> None:
        for factor in self.factors:
            factor.check()

    @property
    def inflation(self) -> float:
        """A pattern whose matrix was never needed does not count."""
        return max([1.0] + [own.inflation for own in self.factors if "matrix" in vars(own)])

    def _entries(self, cells: Array) -> tuple[list[tuple[Array, Array]], list[Array]]:
        """Each factor's levels in the blocks; and the terms whose entrywise product they are."""
        levels = [(o[:, :, None], o[:, None, :]) for o in np.unravel_index(cells, self.family.dims)]
        sd, pairs = self.sd[cells], zip(self.factors, levels, strict=True)
        return levels, [*(f.entries(*own) for f, own in pairs), sd[:, :, None] * sd[:, None, :]]

    def block(self, cells: Array) -> Array:
        return product_without(self._entries(cells)[1])

    def _scale_design(self, cells: Array) -> Slopes:
        places, design = self.family.scales.design(cells)
        return places + self.family.extra, design[..., None] + design[..., None, :]

    def block_slopes(self, cells: Array) -> list[Slopes]:
        (levels, terms), (places, design) = self._entries(cells), self._scale_design(cells)
        found = [(places, design * product_without(terms)[:, None])]
        for mode, factor in enumerate(self.factors):
            own = factor.slopes(*levels[mode]) * product_without(terms, mode)
            found.append((self.family.places[mode][None], own.swapaxes(0, 1)))
        return found

    def block_gradient(self, cells: Array, weights: Array) -> Array:
        levels, terms = self._entries(cells)
        by_cell = np.bincount(
            cells.ravel(), (weights * product_without(terms)).sum(2).ravel(), self.size
        )
        own = [
            factor.pull_entries(*levels[mode], weights * product_without(terms, mode))
            for mode, factor in enumerate(self.factors)
        ]
        return self._joined(2 * by_cell[None], [gradient[None] for gradient in own])[0]

    def block_bend(self, cells: Array, weights: Array) -> Array:
        """log S multiplies every derivative; two factors meet in the product of their slopes."""
        (levels, terms), (places, design) = self._entries(cells), self._scale_design(cells)
        family, (own, *others) = self.family, self.block_slopes(cells)
        scales = places, design * weights[:, None]
        half = summed_products(scales, own, family.width) / 2
        for mode, (factor, at) in enumerate(zip(self.factors, family.places, strict=True)):
            half += summed_products(scales, others[mode], family.width)
            rest = weights * product_without(terms, mode)
            bend = factor.bend(methodcaller("pull_entries", *levels[mode], rest))
            half[np.ix_(at, at)] += bend / 2
        for first, second in combinations(range(len(levels)), 2):
            one, other = (self.factors[j].slopes(*levels[j]) for j in (first, second))
            one = one * (weights * product_without(terms, first, second))
            block = np.tensordot(one, other, ([1, 2, 3], [1, 2, 3]))
            half[np.ix_(family.places[first], family.places[second])] += block
        return half + half.T

    def _joined(self, by_cell: Array, by_factor: Sequence[Array]) -> Array:
        """Rows in the coordinates, from those in each cell's log S and in each factor's."""
        return self._placed(self.family.scales.pull(by_cell), by_factor)

    def _placed(self, of_scales: Array, by_factor: Sequence[Array]) -> Array:
        cuts = [
            own.shape[1] - p.count for own, p in zip(by_factor, self.family.patterns, strict=True)
        ]
        pairs = list(zip(by_factor, cuts, strict=True))
        return np.hstack(
            [*(o[:, :cut] for o, cut in pairs), of_scales, *(o[:, cut:] for o, cut in pairs)]
        )

    def gradient(self, solved: Array, rows: Array, count: float) -> Array:
        """A row adds u ∘ e in log S and U_j E_j' R_j⁻¹ / 2 in R_j, where U_j and E_j lay S u and
        S⁻¹e out by the levels of factor j. The determinant adds -1 and -n R_j⁻¹ / 2 n_j.
        """
        left, right, dims, own = solved * self.sd, rows / self.sd, self.family.dims, []
        for mode, factor in enumerate(self.factors):
            if right.size < factor.size**2:  # A large factor on few rows: solving them is cheaper.
                turned = kron.apply_mode(factor.precision, right, dims, mode)
                gram = kron.cross_gram(left, turned, dims, mode)
            else:
                gram = kron.cross_gram(left, right, dims, mode) @ factor.precision
            gram -= count * self.size / factor.size * factor.precision
            own.append(factor.pull(gram[None]) / 2)
        return self._joined(column_dots(left, right)[None] - count, own)[0]

    def _roots_times(self, rows: Array) -> Array:
        """L'x for the root L of Σ: the rows that whitened changes act on."""
        return self._apply([root.T for root in self._each("root")], rows * self.sd)

    def forms(self, left: Array, right: Array) -> Array:
        """Either side may be a single row."""
        one, other, dims = self._roots_times(left), self._roots_times(right), self.family.dims
        by_cell = left * self.colour(other) + right * self.colour(one)
        own = [factor.forms(one, other, dims, mode) for mode, factor in enumerate(self.factors)]
        return self._joined(by_cell, own)

    def curvature(self, moments: Array, weights: Array, out: Hessian) -> None:
        """The derivative in cell i's log S is e_i s_i' + s_i e_i', for column s_i of Σ."""
        family, units, dims = self.family, np.eye(self.size), self.family.dims
        by_cell = self.forms(units, moments - 2 * weights)
        by_cell += self.forms(self.solve(units), self.times(moments).T)
        of_scales, scales = (
            family.scales.pull(by_cell.T).T,
            np.arange(family.width)[family.scale_places],
        )
        out.add(scales, scales, of_scales[:, scales])
        white, bent = (self._roots_times(self._roots_times(own).T) for own in (moments, weights))
        for mode, (factor, at) in enumerate(zip(self.factors, family.places, strict=True)):
            out.add(scales, at, of_scales[:, at], mirrored=True)
            if out.holds(at):
                own, pulled = (
                    kron.mode_blocks(m, dims, mode).sum(axis=(0, 1)) for m in (white, bent)
                )
                bend = factor.bend(
                    methodcaller("pull", factor.whitener.T @ pulled @ factor.whitener)
                )
                out.add(at, at, factor.pull_white(factor.white_slopes @ own) - bend)
        for first, second in combinations(range(len(dims)), 2):
            block = self.factors[second].pull_white(
                kron.pair_trace(white - bent, dims, first, second)
            )
            block = self.factors[first].pull_white(block.transpose(2, 0, 1))
            out.add(family.places[second], family.places[first], block, mirrored=True)

    def diagonal_block(self) -> tuple[Array, Array]:
        """Those of the largest factor, if it is free."""
        mode = int(np.argmax([len(own) for own in self.family.places]))
        if not isinstance(factor := self.factors[mode], FreeFactor):
            return super().diagonal_block()
        return self.family.places[mode], factor.weights * (self.size / factor.size)

    def moved(self, step: Array) -> Array:
        family = self.family
        pairs = zip(self.factors, family.places, strict=True)
        own, effects = zip(*(factor.moved(step[at]) for factor, at in pairs), strict=True)
        scales = (
            step[family.scale_places] + family.scales.from_levels([e[None] for e in effects])[0]
        )
        return np.concatenate([self.params[family.of_scales] + scales, *own])

    def in_coordinates(self, gradients: Array) -> Array:
        family, of_scales = self.family, gradients[:, self.family.of_scales]
        parts = zip(self.factors, family.scales.by_level(of_scales), family.parts, strict=True)
        return self._placed(of_scales, [f.in_coordinates(s, gradients[:, p]) for f, s, p in parts])

    def barrier(self) -> Array:
        found = super().barrier()
        for factor, at in zip(self.factors, self.family.places, strict=True):
            if factor.known_definite is None:
                found[np.ix_(at, at)] = factor.information() * (self.size / factor.size)
        return found

    def scorer(self, scale_share: float, gradient: Callable[[], Array]) -> RowMap:
        """The factors, each with its levels' variances, are orthogonal but for the scale that they
        share, and the variances' interactions are orthogonal to them all. So this is exact.
        """
        family, scales = self.family, self.family.scales
        scorers = [f.scorer(own) for f, own in zip(self.factors, scales.own_variances, strict=True)]
        crossed = scales.is_free and sum(size > 1 for size in family.dims) > 1
        interactions = variance_information(list(self.factors)) if crossed else None

        def solve(gradients: Array) -> Array:
            of_scales = gradients[:, family.scale_places]
            sums, found = scales.by_level(of_scales), []
            for scorer, at, own in zip(scorers, family.places, sums, strict=True):
                share = own.shape[1] / self.size
                found.append(scorer(own * share, gradients[:, at] * share))
            effects = [effect for effect, _ in found]
            total = sums[0].sum(axis=1, keepdims=True)
            effects[0] = effects[0] + (1 / scale_share - len(sums)) * total / (2 * self.size)
            steps = scales.from_levels(effects)
            if interactions is not None:
                steps = steps + interactions.solve(of_scales)
            return self._placed(steps, [step for _, step in found])

        return solve
