"""Minimum distance as a linear map from the log of the sample matrix to θ."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..algebra import kron
from ..algebra.arrays import Array, diagonals, in_blocks, symmetrized
from ..algebra.layout import Layout, Triangle
from ..limits import require_memory


class Projection(ABC):
    """The paper's (E'WE)⁻¹E'W, applied to symmetric n x n matrices."""

    layout: Layout

    @abstractmethod
    def __call__(self, matrix: Array) -> Array:
        """The θ whose Kronecker sum is closest to `matrix`."""

    @abstractmethod
    def adjoint(self, gradient: Array) -> Array:
        """The symmetric M with <M, matrix> = gradient · θ."""


class DiagonalProjection(Projection):
    """For a diagonal W, whose entries are given in the places of the entries that they weigh.

    Off-diagonal parameters are weighted means of the entries that hold them; diagonal ones are
    the main effects of the diagonal.
    """

    def __init__(self, layout: Layout, weights: Array) -> None:
        self.layout = layout
        self._diagonal = weights.diagonal()
        self._blocks = [kron.mode_blocks(weights, layout.dims, j) for j in range(len(layout.dims))]
        self.totals = [blocks.sum(axis=(0, 1)) for blocks in self._blocks]

    @cached_property
    def level_map(self) -> Array:
        """The factors' diagonals, end to end, are `diagonal @ level_map`."""
        layout = self.layout
        indicators = layout.levels.toarray()
        if np.ptp(self._diagonal) == 0:
            return layout.main_effects(indicators / np.repeat(layout.copies, layout.dims))
        free = layout.free_levels
        # Heavy rows first and column pivoting keep QR accurate for weights of any spread.
        order = np.argsort(-self._diagonal)
        root = np.sqrt(self._diagonal[order])[:, None]
        q, r, pivots = linalg.qr(root * indicators[order][:, free], mode="economic", pivoting=True)
        out = np.zeros_like(indicators)
        out[np.ix_(order, free[pivots])] = linalg.solve_triangular(r, (q * root).T).T
        return out

    def assemble(self, sums: list[Array], diagonal: Array) -> Array:
        """θ from the weighted sum of each factor's blocks and the matrix's diagonal."""
        effects = diagonal @ self.level_map
        for log, total, part in zip(sums, self.totals, self.layout.level_slices, strict=True):
            log /= total
            diagonals(log)[:] = effects[..., part]
        return self.layout.theta(sums)

    def __call__(self, matrix: Array) -> Array:
        sums = [
            (kron.mode_blocks(matrix, self.layout.dims, mode) * weights).sum(axis=(0, 1))
            for mode, weights in enumerate(self._blocks)
        ]
        return self.assemble(sums, matrix.diagonal())

    def adjoint(self, gradient: Array) -> Array:
        layout = self.layout
        pulled = layout.theta_adjoint(gradient)
        out = np.zeros((layout.size, layout.size))
        for mode, weights in enumerate(self._blocks):
            kron.mode_blocks(out, layout.dims, mode)[:] = weights * pulled[mode] / self.totals[mode]
        np.fill_diagonal(out, self.level_map @ np.concatenate([m.diagonal() for m in pulled]))
        return out


class SeparableProjection(DiagonalProjection):
    """For weights `root[i] * root[k]` off the diagonal, as in the paper's W1 and W2."""

    def __init__(self, layout: Layout, root: Array, diagonal: Array) -> None:
        weights = np.outer(root, root)
        np.fill_diagonal(weights, diagonal)
        super().__init__(layout, weights)
        self.root = root


def sparse_incidence(layout: Layout, triangle: Triangle) -> sparse.csr_matrix:
    """For each entry of θ, the places of vech Ω where it stands."""
    places, parameters = [], []
    for mode, part in enumerate(layout.packed_slices):
        blocks = kron.mode_blocks(triangle.positions, layout.dims, mode)
        own = layout.triangles[mode].pack(blocks)
        places.append(own.ravel())
        parameters.append(np.broadcast_to(np.arange(part.start, part.stop), own.shape).ravel())
    cells = np.concatenate(parameters), np.concatenate(places)
    shape = layout.n_packed, len(triangle)
    return sparse.csr_matrix((np.ones(len(cells[0])), cells), shape=shape)[layout.free]


def require_full_weighting(layout: Layout) -> None:
    """Call before the sample's logarithm is taken, so that the refusal comes at once."""
    order = layout.size * (layout.size + 1) // 2
    require_memory(
        3 * layout.n_theta * order,
        f"A full weighting of {order} moments",
        "Use method='ml' and the robust test",
    )


class FullProjection(Projection):
    """For any W, given as the map `weigh` on rows of vech entries.

    With `off_diagonal`, W ignores the diagonal and the diagonal entries of θ are left at zero.
    """

    def __init__(
        self, layout: Layout, weigh: Callable[[Array], Array], off_diagonal: bool = False
    ) -> None:
        order = layout.size * (layout.size + 1) // 2
        self.layout = layout
        self._weigh = weigh
        self._triangle = Triangle(layout.size)
        self._incidence = sparse_incidence(layout, self._triangle)
        self.estimated = np.flatnonzero(~layout.is_diagonal | (not off_diagonal))
        incidence = self._incidence[self.estimated]
        weighted = in_blocks(weigh, incidence.toarray(), 4 * order)
        self.normal_matrix = symmetrized(incidence @ weighted.T)
        self._map = np.zeros((layout.n_theta, order))
        self._map[self.estimated] = np.linalg.solve(self.normal_matrix, weighted)

    def __call__(self, matrix: Array) -> Array:
        return self._map @ self._triangle.pack(matrix)

    def adjoint(self, gradient: Array) -> Array:
        return self._triangle.unpack(gradient @ self._map / self._triangle.multiplicity)

    def distance(self, matrix: Array) -> float:
        """The minimised g'Wg."""
        gap = self._triangle.pack(matrix) - self._incidence.T @ self(matrix)
        return float(gap @ self._weigh(gap[None])[0])
