"""The covariance ΛΛ' + S (⊗ R_j) S as a function of one vector, and gradients in that vector."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from math import prod

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array, column_dots
from ..algebra.definite import Definite, NotDefinite
from ..algebra.layout import consecutive
from ..gaussian.common import CommonFactorMatrix
from ..gaussian.matrix import KroneckerMatrix
from ..limits import require_memory
from ..patterns import Pattern

#: Up to this order one product with the dense inverse beats those with its factors.
_DENSE_SIZE = 64
#: Woodbury's identity loses its digits on a factor whose variance inflation passes this.
_MOST_INFLATION = 1e5


class Structure:
    """The vector holds the scales, each pattern's parameters, and then Λ' by rows.

    With `free_sd` the scales are the n entries of log S. Otherwise they are the first cell's,
    and then for each factor that has `own_variances`, what its later levels add to that.
    """

    def __init__(self, patterns: Sequence[Pattern], free_sd: bool, rank: int) -> None:
        self.patterns, self.free_sd, self.rank = list(patterns), free_sd, rank
        self.dims = tuple(pattern.size for pattern in patterns)
        self.size = prod(self.dims)
        added = [(pattern.size - 1) * pattern.own_variances for pattern in patterns]
        self._added = consecutive([1, *added])[1:]
        counts = [self.size if free_sd else 1 + sum(added), *(p.count for p in patterns)]
        self.scales, *self.parts, self.loadings = consecutive([*counts, rank * self.size])
        self.count = self.loadings.stop

    @property
    def n_free(self) -> int:
        """The parameters, less the rotations of Λ."""
        return self.count - self.rank * (self.rank - 1) // 2

    def with_rank(self, rank: int) -> "Structure":
        return Structure(self.patterns, self.free_sd, rank)

    def level_sums(self, values: Array) -> list[Array]:
        """For each factor, the sum at each level of rows of values on the grid."""
        grid, axes = values.reshape(-1, *self.dims), range(1, len(self.dims) + 1)
        return [grid.sum(axis=tuple(a for a in axes if a != own)) for own in axes]

    def on_grid(self, by_level: Sequence[Array]) -> Array:
        """The adjoint of `level_sums`."""
        total = by_level[0]
        for values in by_level[1:]:
            total = (total[:, :, None] + values[:, None, :]).reshape(len(total), -1)
        return total

    def level_effects(self, scales: Array) -> list[Array]:
        """Without `free_sd`, each level's log standard deviation. The last factor has the scale."""
        effects = [np.zeros(size) for size in self.dims]
        for effect, part in zip(effects, self._added, strict=True):
            effect[1 : 1 + part.stop - part.start] = scales[part]
        effects[-1] += scales[0]
        return effects

    def from_levels(self, effects: Sequence[Array]) -> Array:
        """The scales that rows of effects by level add up to."""
        if self.free_sd:
            return self.on_grid(effects)
        pairs = zip(self.patterns, effects, strict=True)
        added = [own[:, 1:] - own[:, :1] for pattern, own in pairs if pattern.own_variances]
        return np.hstack([sum(own[:, :1] for own in effects), *added])

    def by_level(self, gradients: Array) -> list[Array]:
        """The adjoint of `from_levels`."""
        if self.free_sd:
            return self.level_sums(gradients)
        found = [np.zeros((len(gradients), size)) for size in self.dims]
        for own, part in zip(found, self._added, strict=True):
            own[:, 1 : 1 + part.stop - part.start] = gradients[:, part]
            own[:, 0] = gradients[:, 0] - gradients[:, part].sum(axis=1)
        return found

    def pull_levels(self, sums: Sequence[Array]) -> Array:
        """The adjoint of `level_effects`."""
        pairs = zip(self.patterns, sums, strict=True)
        added = [own[:, 1:] for pattern, own in pairs if pattern.own_variances]
        return np.hstack([sums[-1].sum(axis=1, keepdims=True), *added])

    def log_sd(self, params: Array) -> Array:
        if self.free_sd:
            return params[self.scales]
        return self.on_grid([own[None] for own in self.level_effects(params[self.scales])])[0]

    def scales_near(self, log_sd: Array) -> Array:
        if self.free_sd:
            return log_sd
        means = [sums * sums.size / self.size - log_sd.mean() for sums in self.level_sums(log_sd)]
        means = [own * p.own_variances for p, own in zip(self.patterns, means, strict=True)]
        return self.from_levels([means[0] + log_sd.mean(), *means[1:]])[0]

    def rotations(self, params: Array) -> Array:
        """The directions that turn Λ, and so change nothing."""
        loadings = params[self.loadings].reshape(self.rank, self.size)
        pairs = list(combinations(range(self.rank), 2))
        turns = np.zeros((len(pairs), self.rank, self.size))
        for turn, (a, b) in zip(turns, pairs, strict=True):
            turn[a], turn[b] = loadings[b], -loadings[a]
        return np.pad(turns.reshape(len(pairs), loadings.size), ((0, 0), (self.loadings.start, 0)))

    def canonical(self, params: Array) -> Array:
        """Λ gets orthogonal columns, the longest first, each with a positive sum."""
        params = params.copy()
        for pattern, part in zip(self.patterns, self.parts, strict=True):
            params[part] = pattern.canonical(params[part])
        if self.rank:
            loadings = params[self.loadings].reshape(self.rank, self.size)
            total = np.sqrt(np.exp(2 * self.log_sd(params)) + column_dots(loadings, loadings))
            loadings = np.linalg.svd(loadings / total, full_matrices=False)[0].T @ loadings
            signs = np.where((loadings / total).sum(axis=1) < 0, -1, 1)
            params[self.loadings] = (loadings * signs[:, None]).ravel()
        return params


class Point:
    """The covariance Σ = ΛΛ' + Ψ at one vector. It raises `NotDefinite` if there is none."""

    def __init__(self, structure: Structure, params: Array) -> None:
        self.structure, self.params = structure, params
        pairs = zip(structure.patterns, structure.parts, strict=True)
        self.factors = [Definite(pattern.matrix(params[part])) for pattern, part in pairs]
        log_sd = structure.log_sd(params)
        self.sd = np.exp(log_sd)
        self.logdet = 2 * log_sd.sum()
        self.logdet += structure.size * sum(f.logdet / len(f.matrix) for f in self.factors)
        #: Λ' and (Σ⁻¹Λ)', k x n.
        self.loadings = self.solved = params[structure.loadings].reshape(-1, structure.size)
        self._own_solved = self.loadings
        if structure.rank:
            if not max(factor.inflation for factor in self.factors) < _MOST_INFLATION:
                raise NotDefinite
            self._own_solved = self._solve_own(self.loadings)
            core = Definite(np.eye(structure.rank) + self._own_solved @ self.loadings.T)
            self.solved = core.precision @ self._own_solved
            self.logdet += core.logdet

    def _solve_own(self, rows: Array) -> Array:
        solved = kron.apply([factor.precision for factor in self.factors], rows / self.sd)
        solved /= self.sd
        return solved

    def _dense(self, matrices: list[Array], sd: Array) -> Array:
        require_memory(
            8 * len(sd) ** 2,
            f"The {len(sd)} x {len(sd)} covariance of rows with holes",
            "Fill them",
        )
        return kron.kron(matrices) * sd * sd[:, None]

    @cached_property
    def precision(self) -> Array:
        """By Woodbury's identity."""
        own = self._dense([factor.precision for factor in self.factors], 1 / self.sd)
        return own - self._own_solved.T @ self.solved if self.structure.rank else own

    @cached_property
    def covariance(self) -> Array:
        own = self._dense([factor.matrix for factor in self.factors], self.sd)
        return own + self.loadings.T @ self.loadings

    def solve(self, rows: Array) -> Array:
        if self.structure.size <= _DENSE_SIZE:
            return rows @ self.precision
        solved = self._solve_own(rows)
        if self.structure.rank:
            solved -= rows @ self._own_solved.T @ self.solved
        return solved

    def times(self, rows: Array) -> Array:
        own = kron.apply([factor.matrix for factor in self.factors], rows * self.sd) * self.sd
        return own + rows @ self.loadings.T @ self.loadings

    def matrix(self, unit: Array | float = 1.0) -> KroneckerMatrix:
        """Σ, with its variables multiplied by `unit`."""
        matrices, sd = [factor.matrix for factor in self.factors], self.sd * unit
        if self.structure.rank:
            return CommonFactorMatrix(matrices, sd, (self.loadings * unit).T)
        matrix = KroneckerMatrix(matrices, sd)
        matrix.factors = self.factors
        return matrix

    def matrix_gradients(
        self, solved: Array, rows: Array, count: float
    ) -> tuple[Array, list[Array], Array]:
        """Of -(count log det Σ + tr Σ⁻¹A) / 2, where Σ⁻¹A = `solved`' `rows`: in log S, R_j and Λ'.

        For u = Σ⁻¹e, the common part of e is Λ f with f = Λ'u, and its own part is r = e - Λ f. A
        row then adds u ∘ r, U_j R̃_j' R_j⁻¹ / 2 and f u', where U_j and R̃_j lay S u and S⁻¹r out
        by the levels of factor j. The determinant acts as k more rows, and as -count (1, c_j R_j⁻¹
        / 2, Λ'Σ⁻¹).
        """
        structure, by_loading = self.structure, self.loadings
        if structure.rank:
            common = rows @ self.solved.T
            by_loading = common.T @ solved - count * self.solved
            rows = np.vstack([rows - common @ self.loadings, self.loadings])
            solved = np.vstack([solved, count * self.solved])
        left, right, by_factor = solved * self.sd, rows / self.sd, []
        for mode, factor in enumerate(self.factors):
            size, dims = len(factor.matrix), structure.dims
            if right.size < size**2:  # A large factor on few rows: solving them is cheaper.
                gram = kron.cross_gram(
                    left, kron.apply_mode(factor.precision, right, dims, mode), dims, mode
                )
            else:
                gram = kron.cross_gram(left, right, dims, mode) @ factor.precision
            by_factor.append((gram - count * structure.size / size * factor.precision) / 2)
        return column_dots(left, right) - count, by_factor, by_loading

    def gradient(self, solved: Array, rows: Array, count: float) -> Array:
        """`matrix_gradients` in the structure's vector."""
        structure = self.structure
        by_sd, by_factor, by_loading = self.matrix_gradients(solved, rows, count)
        if not structure.free_sd:
            by_sd = structure.pull_levels(structure.level_sums(by_sd))[0]
        parts = zip(structure.patterns, structure.parts, by_factor, strict=True)
        pulled = [pattern.pull(self.params[part], matrix) for pattern, part, matrix in parts]
        return np.concatenate([by_sd, *pulled, by_loading.ravel()])
