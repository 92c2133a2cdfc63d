"""Another operator's Ψ with common factors beside it: ΛΛ' + Ψ."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ..algebra.arrays import TINY, Array, RowMap, column_dots
from ..algebra.definite import Definite, NotDefinite
from ..algebra.hessian import Hessian
from ..algebra.scatter import added_at
from .base import Family, Slopes, Structured
from .rough import Rough

#: Woodbury's identity loses its digits on a factor whose variance inflation passes this.
_MOST_INFLATION = 1e5
#: A variable keeps at least this share of its variance for itself.
_LEAST_SHARE = 1e-4
#: Starts beyond the first three are tried on up to this many columns, where they are cheap.
_FEW_COLUMNS, _COLUMN_STARTS = 64, 4


def leading_directions(rows: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues of R'R, and their vectors as rows."""
    wide = len(rows) < rows.shape[1]
    narrow = rows.T if wide else rows
    order = narrow.shape[1]
    if order > max(100, 8 * count):
        # Subspace iteration: a start needs few digits.
        basis = np.cos(np.outer(np.arange(1, order + 1) ** 2, np.arange(1, count + 9) ** 0.5))
        for _ in range(6):
            basis = np.linalg.qr(narrow.T @ (narrow @ basis))[0]
        along = narrow @ basis
        values, vectors = np.linalg.eigh(along.T @ along)
        vectors = basis @ vectors
    else:
        values, vectors = np.linalg.eigh(narrow.T @ narrow)
    values, vectors = values[::-1][:count], vectors.T[::-1][:count]
    return values, vectors @ rows / np.sqrt(np.abs(values) + TINY)[:, None] if wide else vectors


class LowRankFamily(Family):
    """The vector holds Ψ's parameters, and then the `rank` columns of Λ."""

    is_structured = True

    def __init__(self, own: Family, rank: int) -> None:
        self.own, self.rank = own, rank
        self.size, self.extra, self.count = own.size, own.extra, own.count + rank * own.size
        self.dims, self.of_scales = own.dims, own.of_scales

    @property
    def unitless(self) -> int:
        return self.own.width

    @property
    def n_free(self) -> int:
        return self.count - self.rank * (self.rank - 1) // 2

    @property
    def redundant(self) -> Array:
        return self.own.redundant

    def at(self, params: Array) -> "LowRank":
        return LowRank(self, params)

    def _with_loadings(self, own: Array, rough: Rough) -> Array:
        """Given Ψ = L L', the best Λ is L U diag(λ - 1)^(1/2), by the eigenpairs of L⁻¹ A L⁻ᵀ.

        Groups of columns that no row links each get their own: zero loadings are a flat start.
        """
        matrix, loadings = self.own.at(own), np.zeros((self.rank, self.size))
        for group in (groups := rough.seen.linked_columns):
            rows = rough.rows[rough.rows[:, group].any(axis=1)] if groups[1:] else rough.rows
            values, vectors = leading_directions(matrix.whiten(rows), self.rank)
            found = matrix.colour(vectors * np.maximum(values - 1, 0.1)[:, None] ** 0.5)
            loadings[: len(found), group] = found[:, group]
        return np.append(own, loadings)

    def _guessed_scores(self, unit: Array) -> Iterator[Array]:
        """Sets of T values that the common factors may follow, as columns."""
        rank, is_small = self.rank, self.size <= _FEW_COLUMNS
        components = unit @ leading_directions(unit, rank + 2 * is_small)[1].T
        for count in sorted({rank, 1, 0}, reverse=True):
            yield components[:, :count]
        if not is_small:
            return
        # Ψ can hold a leading component, and leave the common factors a later one or one column.
        for later in range(rank, components.shape[1]):
            for left_out in sorted({0, rank - 1}):
                yield components[:, [j for j in (*range(rank), later) if j != left_out]]
        explained = np.linalg.inv(unit.T @ unit + 0.01 * np.eye(self.size)).diagonal()
        for column in np.argsort(-explained, kind="stable")[:_COLUMN_STARTS]:
            yield np.column_stack([components[:, : rank - 1], unit[:, column]])

    def starts(self, rough: Rough, correlations: Sequence[Array] = ()) -> Iterator[Array]:
        """Ψ starts from what each guess of the common factors leaves."""
        rows = rough.rows
        if correlations:
            yield self._with_loadings(next(self.own.starts(rough, correlations)), rough)
            return
        for guess in self._guessed_scores(rows / np.sqrt(rough.variances)):
            basis = np.linalg.qr(guess)[0]
            # A trace of them stays, or the rest would be singular.
            rest = rough.with_rows(rows - 0.9 * basis @ (basis.T @ rows))
            yield self._with_loadings(next(self.own.starts(rest)), rough)

    def restarts(self, params: Array, rough: Rough) -> Iterator[Array]:
        own, loadings = np.split(params, [self.own.count])
        return (np.append(start, loadings) for start in self.own.restarts(own, rough))

    def on_boundary(self, params: Array) -> Iterator[Array]:
        own, loadings = np.split(params, [self.own.count])
        return (np.append(point, loadings) for point in self.own.on_boundary(own))

    def bounds(self, rough: Rough) -> tuple[Array, Array]:
        (low, high), own = super().bounds(rough), self.own
        low[: own.count], high[: own.count] = own.bounds(rough)
        if own.has_free_scales:
            low[own.of_scales] = np.log(_LEAST_SHARE * rough.variances) / 2
        return low, high

    def canonical(self, params: Array, like: Array | None = None) -> Array:
        """Λ gets orthogonal columns, the longest first, each with a positive sum."""
        own, at = self.own.canonical(params[: self.own.count], like), self.at(params)
        if like is not None:
            left, _, right = np.linalg.svd(self.at(like).loadings @ at.loadings.T)
            return np.append(own, left @ right @ at.loadings)
        total = np.sqrt(at.diagonal)
        loadings = np.linalg.svd(at.loadings / total, full_matrices=False)[0].T @ at.loadings
        return np.append(
            own, loadings * np.where((loadings / total).sum(axis=1) < 0, -1, 1)[:, None]
        )


class LowRank(Structured):
    """Woodbury's identity gives Σ⁻¹ = Ψ⁻¹ - V'V, for a k x n matrix V."""

    family: LowRankFamily
    most_inflation = _MOST_INFLATION / 2

    def __init__(self, family: LowRankFamily, params: Array) -> None:
        super().__init__(family, params)
        own, self._cut = family.own.at(params[: family.own.count]), family.own.width
        assert isinstance(own, Structured)
        self._own = own

    @property
    def specific(self) -> Structured:
        return self._own

    @property
    def product(self) -> Any:
        return self._own.product

    @property
    def loadings(self) -> Array:
        return self.params[self.family.own.count :].reshape(-1, self.size)

    @cached_property
    def _woodbury(self) -> tuple[Array, Array, float]:
        """V, (Σ⁻¹Λ)' and what Λ adds to the log determinant."""
        solved = self._own.solve(self.loadings)
        core = Definite(np.eye(self.family.rank) + solved @ self.loadings.T)
        return core.whitener @ solved, core.precision @ solved, core.logdet

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        """With Ψ = L L' and L⁻¹Λ = U diag(σ) W', a root of Σ is L (I + U (√(1 + σ²) - 1) U')."""
        _, lengths, axes = np.linalg.svd(self._own.whiten(self.loadings), full_matrices=False)
        return axes, np.sqrt(1 + lengths**2)

    def _stretched(self, rows: Array, power: int) -> Array:
        axes, stretch = self._axes
        return rows + (rows @ axes.T * (stretch**power - 1)) @ axes

    def dense(self) -> Array:
        matrix = self._own.dense()
        matrix += self.loadings.T @ self.loadings
        return matrix

    @property
    def diagonal(self) -> Array:
        return self._own.diagonal + column_dots(self.loadings, self.loadings)

    @property
    def logdet(self) -> float:
        return self._own.logdet + self._woodbury[2]

    def times(self, rows: Array) -> Array:
        return self._own.times(rows) + rows @ self.loadings.T @ self.loadings

    def solve(self, rows: Array) -> Array:
        solved = self._own.solve(rows)
        solved -= rows @ self._woodbury[0].T @ self._woodbury[0]
        return solved

    def whiten(self, rows: Array) -> Array:
        return self._stretched(self._own.whiten(rows), -1)

    def colour(self, rows: Array) -> Array:
        return self._own.colour(self._stretched(rows, 1))

    def square_sum(self, weights: Array) -> float:
        weighted = self.loadings * weights
        cross = 2 * np.vdot(weighted, self._own.times(weighted))
        return self._own.square_sum(weights) + float(
            cross + ((weighted @ self.loadings.T) ** 2).sum()
        )

    def check(self) -> None:
        self._own.check()
        if not self.inflation < _MOST_INFLATION:
            raise NotDefinite

    @property
    def inflation(self) -> float:
        return self._own.inflation

    def block(self, cells: Array) -> Array:
        own = self.loadings.T[cells]
        return self._own.block(cells) + own @ own.swapaxes(1, 2)

    def block_slopes(self, cells: Array) -> list[Slopes]:
        halves = np.eye(cells.shape[1])[:, :, None] * self.loadings[:, cells][:, :, None, None]
        pairs = enumerate(halves + halves.swapaxes(-1, -2))
        return self._own.block_slopes(cells) + [
            (self._cut + k * self.size + cells, s) for k, s in pairs
        ]

    def block_gradient(self, cells: Array, weights: Array) -> Array:
        own = (2 * weights @ self.loadings.T[cells]).transpose(2, 0, 1)
        places = [np.arange(len(own))[:, None, None], cells]
        by_loading = added_at(places, own, self.loadings.shape)
        return np.append(self._own.block_gradient(cells, weights), by_loading)

    def block_bend(self, cells: Array, weights: Array) -> Array:
        found = np.pad(self._own.block_bend(cells, weights), (0, self.loadings.size))
        whole = added_at([cells[:, :, None], cells[:, None, :]], weights, (self.size, self.size))
        found[self._cut :, self._cut :] = np.kron(np.eye(self.family.rank), 2 * whole)
        return found

    def gradient(self, solved: Array, rows: Array, count: float) -> Array:
        """For u = Σ⁻¹e, the common part of e is Λ f with f = Λ'u, and Ψ sees what is left of e.

        A row adds f u' in Λ', and the determinant acts as k more rows.
        """
        turned = self._woodbury[1]
        common = rows @ turned.T
        by_loading = common.T @ solved
        rest = np.vstack([rows - common @ self.loadings, self.loadings])
        own = self._own.gradient(np.vstack([solved, count * turned]), rest, count)
        return np.append(own, by_loading - count * turned)

    def forms(self, left: Array, right: Array) -> Array:
        by_loading = left[:, None] * (right @ self.loadings.T)[:, :, None]
        by_loading += right[:, None] * (left @ self.loadings.T)[:, :, None]
        return np.hstack([self._own.forms(left, right), by_loading.reshape(len(by_loading), -1)])

    def curvature(self, moments: Array, weights: Array, out: Hessian) -> None:
        """The derivative in Λ_ik is e_i λ_k' + λ_k e_i'."""
        units, loadings, (lowered, solved, _) = np.eye(self.size), self.loadings, self._woodbury
        precision, turned, first = self.solve(units), loadings @ moments, np.arange(self._cut)
        self._own.curvature(moments, weights, out)
        slopes = np.array([self._own.forms(own[None], units) for own in lowered])
        out.add(first, first, -slopes.reshape(-1, self._cut).T @ np.vstack(list(moments @ slopes)))
        places = self._cut + np.arange(loadings.size).reshape(loadings.shape)
        for k, own in enumerate(places):
            block = self._own.forms(solved[k, None], moments)
            out.add(own, first, block + self._own.forms(precision, turned[k, None]), mirrored=True)
            for j, other in enumerate(places[: k + 1]):
                block = np.transpose([turned[j], solved[j]]) @ [solved[k], turned[k]]
                block += moments * (solved[k] @ loadings[j]) + precision * (turned[k] @ loadings[j])
                out.add(own, other, block - 2 * weights if j == k else block, mirrored=j < k)

    def moved(self, step: Array) -> Array:
        return np.append(
            self._own.moved(step[: self._cut]), self.loadings.ravel() + step[self._cut :]
        )

    def in_coordinates(self, gradients: Array) -> Array:
        own, rest = np.hsplit(gradients, [self.family.own.count])
        return np.hstack([self._own.in_coordinates(own), rest])

    def stride(self, step: Array) -> float:
        return self._own.stride(step[: self._cut])

    def idle_directions(self, cells: Any = slice(None)) -> Array:
        """Those that turn Λ."""
        pairs = list(combinations(range(self.family.rank), 2))
        turns = np.zeros((len(pairs), *self.loadings.shape))
        for turn, (a, b) in zip(turns, pairs, strict=True):
            turn[a, cells], turn[b, cells] = self.loadings[b, cells], -self.loadings[a, cells]
        turns = turns.reshape(len(pairs), self.loadings.size)
        return np.pad(turns, ((0, 0), (self.family.own.count, 0)))

    def barrier(self) -> Array:
        return np.pad(self._own.barrier(), (0, self.loadings.size))

    def scorer(self, scale_share: float, gradient: Callable[[], Array]) -> RowMap:
        """It leaves out how Λ and Ψ compete. The step of Λ is Σ G (Λ'Σ⁻¹Λ)⁻¹."""
        own, rank = self._own.scorer(scale_share, gradient), self.family.rank
        weakness = np.linalg.inv(self._woodbury[1] @ self.loadings.T + 0.01 * np.eye(rank))

        def solve(gradients: Array) -> Array:
            moved = self.times(gradients[:, self._cut :].reshape(-1, self.size))
            moved = weakness @ moved.reshape(len(gradients), rank, self.size)
            return np.hstack([own(gradients[:, : self._cut]), moved.reshape(len(gradients), -1)])

        return solve
