"""The observed Hessian of the Gaussian likelihood, with its largest factor eliminated."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy import linalg

from ..algebra import kron
from ..algebra.arrays import Array, symmetrized
from ..algebra.layout import Layout, consecutive
from ..algebra.rank_ones import RankOnes
from ..algebra.tangent import Tangent
from ..algebra.triangular import lower_root, solve_with
from ..gaussian.derivatives import between_factors
from ..gaussian.sample import Sample
from ..limits import require_memory

#: The observed Hessian is the default while factoring it takes about a second, and its rows in
#: all coordinates take 400 MB.
_LARGEST_ORDER = 3000
_MOST_ENTRIES = 5e7
#: The Hessian is of order 1 a row, so a Cholesky pivot below this is a flat direction.
_FLAT_PIVOT = 1e-5


def _constraints(tangent: Tangent, unit_diagonal: bool, scaled: int) -> Array:
    """Rows that a change is orthogonal to: unit diagonals, or the scale left to one factor."""
    if unit_diagonal:
        return tangent.diagonal_gradients
    return np.delete(tangent.identities, scaled, axis=0)


def _dense_order(layout: Layout, estimated: bool, unit_diagonal: bool) -> int:
    """The order of the part of the Hessian that has to be factored."""
    eliminated = 0 if unit_diagonal else max(len(triangle) for triangle in layout.triangles)
    return layout.n_packed - eliminated + layout.size * estimated


def observed_is_affordable(layout: Layout, estimated: bool, unit_diagonal: bool) -> bool:
    order = _dense_order(layout, estimated, unit_diagonal)
    return order <= _LARGEST_ORDER and order * layout.n_packed <= _MOST_ENTRIES


class ObservedHessian:
    """In the p coordinates X of `Tangent` and, with estimated D, the n log standard deviations.

    With Θ = exp Ω, A the mean of x x', and G_j and c_j those of `Tangent`, minus its mean H is

        X_j, X_j:   tr(X_j² (mean G_j - c_j I / 2))
        X_j, X_k:   mean w'(X_j ⊗ X_k) w / 2
        sd_i, X_j:  (W_j V_j' + V_j W_j') / 2, for the whitened e_i and A e_i
        sd, sd:     Θ⁻¹ ∘ A + diag(its row sums).

    At an unconstrained maximum mean G_j = c_j I, so a factor's own block is c_j / 2 times the
    identity. The largest factor is eliminated by that, and only its Schur complement is factored.
    The *rest* is the `kept` coordinates, followed by the log standard deviations.
    """

    def __init__(
        self,
        tangent: Tangent,
        sample: Sample,
        rescale: Array,
        free_variances: bool,
        unit_diagonal: bool,
    ) -> None:
        layout = tangent.layout
        order = _dense_order(layout, sample.estimated, unit_diagonal)
        require_memory(
            5 * order * (order + layout.n_packed),
            "The observed Hessian",
            "Use cov_kwds={'information': 'expected'}",
        )
        self._tangent = tangent
        self._rescale = rescale
        self._estimated = sample.estimated
        largest = self.largest = int(np.argmax(layout.dims))
        self.eliminated = slice(0, 0) if unit_diagonal else layout.packed_slices[largest]
        self.curvature = layout.copies[largest] / 2
        self.kept = np.delete(np.arange(layout.n_packed), self.eliminated)

        root = sample.moments.root * self._rescale
        modes = [j for j in range(len(layout.dims)) if unit_diagonal or j != largest]
        rows = self._factor_rows(tangent.whiten(root), modes)
        hessian, self.cross = rows[:, self.kept], rows[:, self.eliminated]
        shared = self.cross @ self.cross.T
        self.pairs: RankOnes | None = None
        if sample.estimated:
            pairs, own = self._variance_rows(sample)
            mixed = np.hstack([np.zeros((layout.size, 0)), *(pairs[j].packed() for j in modes)])
            hessian = np.block([[hessian, mixed.T], [mixed, own]])
            side, corner = np.zeros((len(shared), layout.size)), np.zeros_like(own)
            if not unit_diagonal:
                self.pairs = pairs[largest]
                side, corner = self.pairs.dots(self.cross), self.pairs.gram()
            shared = np.block([[shared, side], [side.T, corner]])
        shared /= -self.curvature
        self._schur = np.add(shared, hessian, out=shared)

        constraints = _constraints(tangent, unit_diagonal, largest)[:, self.kept]
        if free_variances:
            main_effects = layout.levels[:, layout.free_levels].toarray().T
            constraints = linalg.block_diag(constraints, main_effects)
        self._unknowns = constraints.shape[1]
        self._solve = _constrained_solver(self._schur, constraints)

    def across(self, eliminated: Array) -> Array:
        """Rows of the eliminated factor's coordinates, times its Hessian with all the rest."""
        parts = [eliminated @ self.cross.T]
        if self._estimated:
            size = len(self._rescale)
            parts.append(
                self.pairs.dots(eliminated) if self.pairs else np.zeros((len(eliminated), size))
            )
        return np.hstack(parts)

    def back(self, rest: Array) -> Array:
        """The adjoint of `across`."""
        own = rest[:, : len(self.cross)] @ self.cross
        return own + self.pairs.sums(rest[:, len(self.cross) :]) if self.pairs else own

    def response(self, reduced: Array, rows: Array) -> Array:
        """The change u₀ + N (N'SN)⁻¹ N' (g - S u₀) of the rest, for its Schur complement S.

        g is the `reduced` score, which is overwritten, and u₀ = z² / 2 what the `rows` z move the
        first step's log standard deviations by. N spans what the estimator is free to move.
        """
        kept, change = len(self.kept), np.zeros_like(reduced)
        if self._estimated:
            change[:, kept:] = rows**2 / 2
            reduced -= change[:, kept:] @ self._schur[kept:]
        change[:, : self._unknowns] += self._solve(reduced[:, : self._unknowns])
        return change

    def response_adjoint(self, gradients: Array) -> tuple[Array, Array]:
        """The gradients of `response` in g and in u₀."""
        kept, solved = len(self.kept), np.zeros_like(gradients)
        solved[:, : self._unknowns] = self._solve(gradients[:, : self._unknowns].copy())
        return solved, gradients[:, kept:] - solved @ self._schur[:, kept:]

    def _factor_rows(self, white: Array, modes: list[int]) -> Array:
        """Minus the Hessian: the rows of the given factors, in all factors' columns."""
        tangent, layout = self._tangent, self._tangent.layout
        lengths = [len(layout.triangles[mode]) for mode in modes]
        places = dict(zip(modes, consecutive(lengths), strict=True))
        rows = np.zeros((sum(lengths), layout.n_packed))
        for first, second in combinations(range(len(layout.dims)), 2):
            block = between_factors(tangent, white, first, second)
            if first in places:
                rows[places[first], layout.packed_slices[second]] = block
            if second in places:
                rows[places[second], layout.packed_slices[first]] = block.T
        for mode, place in places.items():
            triangle = layout.triangles[mode]
            gram = kron.total_gram(white, layout.dims, mode)
            gram -= layout.copies[mode] / 2 * np.eye(triangle.size)
            norms = np.sqrt(triangle.multiplicity)
            bent = symmetrized(triangle.unpack(np.diag(1 / norms)) @ gram)
            rows[place, layout.packed_slices[mode]] = triangle.pack(bent) * norms
        return rows

    def _variance_rows(self, sample: Sample) -> tuple[list[RankOnes], Array]:
        """Minus the Hessian: the log standard deviations with each factor, and with themselves.

        With P = Θ⁻¹, the block of cell i with factor j is the symmetric part of l r', where l is
        the column of L_j⁻¹ at its level, and r = L_j' times the entries of row i of A P that
        share its other levels.
        """
        tangent, layout = self._tangent, self._tangent.layout
        moments = sample.moments.matrix * np.outer(self._rescale, self._rescale)
        precisions = [spectrum.power(-1) for spectrum in tangent.spectra]
        solved, pairs = kron.apply(precisions, moments), []
        for mode, (spectrum, triangle) in enumerate(
            zip(tangent.spectra, layout.triangles, strict=True)
        ):
            rights = kron.mode_blocks(solved, layout.dims, mode) @ spectrum.root
            lefts = np.broadcast_to(spectrum.whitener.T, rights.shape)
            both = (own.swapaxes(1, 2).reshape(layout.size, -1) for own in (lefts, rights))
            pairs.append(RankOnes(triangle, *both))
        own = kron.kron(precisions) * moments
        return pairs, own + np.diag(own.sum(axis=1))


def _constrained_solver(hessian: Array, constraints: Array) -> Callable[[Array], Array]:
    """Times N (N'HN)⁻¹ N', for the null space N of `constraints` and the block H they cover.

    The rows that it is given are overwritten.
    """
    order = constraints.shape[1]
    if order == 0:
        return lambda rows: rows
    fixed = np.linalg.qr(constraints.T)[0]
    along = hessian[:order, :order] @ fixed
    along -= fixed @ (fixed.T @ along + np.eye(fixed.shape[1])) / 2
    projected = np.hstack([fixed, along]) @ np.hstack([along, fixed]).T
    root = lower_root(np.subtract(hessian[:order, :order], projected, out=projected))
    if root is None or root.diagonal().min() < _FLAT_PIVOT:
        raise ValueError(
            "The observed Hessian is not negative definite, so the fit is no strict maximum. Let "
            "it converge, use more rows, or pass cov_kwds={'information': 'expected'}."
        )

    def solve(rows: Array) -> Array:
        rows -= rows @ fixed @ fixed.T
        solved = solve_with(root, rows)
        solved -= solved @ fixed @ fixed.T
        return solved

    return solve
