"""Where each parameter sits: in θ, in the factors and on the grid."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import accumulate
from math import prod

import numpy as np
from scipy import sparse

from ..limits import require_memory
from .arrays import Array, Dims, diagonals


class Triangle:
    """Packs symmetric matrices in the order of vech."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.first, self.second = np.triu_indices(size)
        self.is_diagonal = self.first == self.second
        self.multiplicity = np.where(self.is_diagonal, 1.0, 2.0)
        self._flat = self.first * size + self.second

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def positions(self) -> Array:
        """The place in vech of each entry of the matrix."""
        positions = np.empty((self.size, self.size), dtype=np.intp)
        positions[self.first, self.second] = np.arange(len(self))
        positions[self.second, self.first] = np.arange(len(self))
        return positions

    def pack(self, matrices: Array) -> Array:
        return matrices.reshape(*matrices.shape[:-2], self.size**2).take(self._flat, axis=-1)

    def unpack(self, packed: Array) -> Array:
        return packed.take(self.positions, axis=-1)


def consecutive(lengths: Sequence[int]) -> list[slice]:
    """Slices of the given lengths, end to end."""
    stops = accumulate(lengths)
    return [slice(stop - length, stop) for stop, length in zip(stops, lengths, strict=True)]


def rho_slices(dims: Dims) -> list[slice]:
    """Each factor's part of ρ, without the cost of a `Layout`."""
    return consecutive([size * (size - 1) // 2 for size in dims])


def rho_count(dims: Dims) -> int:
    return rho_slices(dims)[-1].stop


def rho_cells(dims: Dims, which: Array) -> tuple[Array, Array, Array]:
    """The factor and the two levels of the entries `which` of ρ."""
    levels = np.concatenate([np.arange(size) for size in dims])
    modes, lengths = np.repeat(range(len(dims)), dims), np.repeat(dims, dims) - 1 - levels
    lines = np.searchsorted(stops := np.cumsum(lengths), which, "right")
    return modes[lines], levels[lines], levels[lines] + 1 + which - (stops - lengths)[lines]


class Layout:
    """The parameters of one factorisation.

    θ stacks the vech of the factors' logs, less the first entry of every factor but the last,
    which is fixed at zero. *Packed* vectors keep those entries.
    """

    def __init__(self, dims: Dims) -> None:
        self.dims = dims
        self.size = prod(dims)
        self.copies = [self.size // size for size in dims]
        self.triangles = [Triangle(size) for size in dims]
        self.packed_slices = consecutive([len(triangle) for triangle in self.triangles])
        self.rho_slices = rho_slices(dims)
        self.level_slices = consecutive(dims)
        self.n_packed = self.packed_slices[-1].stop
        self.n_rho = self.rho_slices[-1].stop
        self.n_theta = self.n_packed - len(dims) + 1
        self.multiplicity = np.concatenate([t.multiplicity for t in self.triangles])
        self._fixed = np.array([part.start for part in self.packed_slices[:-1]], dtype=np.intp)
        self.free = np.delete(np.arange(self.n_packed), self._fixed)
        self.is_diagonal = self.multiplicity[self.free] == 1

    def pack(self, matrices: Sequence[Array]) -> Array:
        parts = [t.pack(matrix) for t, matrix in zip(self.triangles, matrices, strict=True)]
        return np.concatenate(parts, axis=-1)

    def unpack(self, packed: Array) -> list[Array]:
        parts = zip(self.triangles, self.packed_slices, strict=True)
        return [triangle.unpack(packed[..., part]) for triangle, part in parts]

    def _with_fixed(self, theta: Array) -> Array:
        return np.insert(theta, self._fixed - np.arange(len(self._fixed)), 0.0, axis=-1)

    def logs(self, theta: Array) -> list[Array]:
        """The factors' logs at θ."""
        return self.unpack(self._with_fixed(theta))

    def logs_adjoint(self, gradients: Sequence[Array]) -> Array:
        """The gradient in θ from gradients in the symmetric logs."""
        return (self.pack(gradients) * self.multiplicity).take(self.free, axis=-1)

    def theta(self, logs: Sequence[Array]) -> Array:
        """The θ that has the same Kronecker sum as `logs`."""
        packed = self.pack(logs)
        shifts = [-log[..., 0, :1] for log in logs[:-1]]
        shifts.append(-sum(shifts, np.zeros(1)))
        for triangle, part, shift in zip(self.triangles, self.packed_slices, shifts, strict=True):
            packed[..., part.start + np.flatnonzero(triangle.is_diagonal)] += shift
        return packed.take(self.free, axis=-1)

    def theta_adjoint(self, gradient: Array) -> list[Array]:
        """Gradients in the symmetric logs from a gradient in θ."""
        matrices = self.unpack(self._with_fixed(gradient) / self.multiplicity)
        last_trace = diagonals(matrices[-1]).sum(axis=-1)
        for matrix in matrices[:-1]:
            matrix[..., 0, 0] = last_trace - diagonals(matrix).sum(axis=-1)
        return matrices

    @cached_property
    def levels(self) -> sparse.csr_matrix:
        """Indicators of each variable's level in each factor: n x (n_1 + … + n_v)."""
        starts = np.array([part.start for part in self.level_slices])
        columns = np.indices(self.dims).reshape(len(self.dims), -1).T + starts
        row_starts = np.arange(self.size + 1) * len(self.dims)
        return sparse.csr_matrix((np.ones(columns.size), columns.ravel(), row_starts))

    @cached_property
    def free_levels(self) -> Array:
        """The levels whose diagonal entry is in θ. Their indicators span the main effects."""
        firsts = np.array([part.start for part in self.level_slices[:-1]], dtype=np.intp)
        return np.delete(np.arange(sum(self.dims)), firsts)

    @cached_property
    def _averages(self) -> sparse.csc_matrix:
        averages = self.levels.T.copy()
        averages.data /= np.repeat(self.copies, self.dims)[averages.indices]
        return averages

    def level_means(self, values: Array) -> Array:
        """The mean at each level of each factor, of values given on the grid."""
        return (self._averages @ values.T).T

    def main_effects(self, level_means: Array) -> Array:
        """Effects by level that add up to the best additive fit. The last factor has the mean."""
        last = self.level_slices[-1]
        effects = level_means.copy()
        effects[..., : last.start] -= level_means[..., last].mean(axis=-1, keepdims=True)
        return effects


_cached_layout = lru_cache(maxsize=32)(Layout)


def layout_of(dims: Dims) -> Layout:
    require_memory(
        4 * sum(size**2 for size in dims),
        f"The parameters of a factor of size {max(dims)}",
        "Use smaller factors",
    )
    return _cached_layout(dims)
