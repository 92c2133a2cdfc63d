"""How the likelihood estimates respond to one row.

Each class maps standardised residuals z (T x n) to values ψ (T x s) that are quadratic in z, with

    θ̂ - θ ≈ Σ_t (ψ_t - mean ψ) / T.

Below, x = z exp(-η) is a row over the fitted standard deviations, and X_j, L_j, G_j, c_j and p are
those of `Tangent`. With estimated variances, z² / 2 is the response of the sample's log standard
deviations.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import linalg

from ..algebra import kron
from ..algebra.arrays import Array, in_blocks, in_cache, symmetrized
from ..algebra.layout import Layout, consecutive
from ..algebra.rank_ones import RankOnes
from ..algebra.tangent import Tangent
from ..algebra.triangular import lower_inverse, lower_root
from ..gaussian.derivatives import between_factors
from ..gaussian.sample import Sample
from ..limits import fits_in_memory, require_memory

#: The observed Hessian is the default while factoring it takes about a second, and its rows in
#: all coordinates take 400 MB.
_LARGEST_ORDER = 3000
_MOST_ENTRIES = 5e7
#: The Hessian is of order 1 a row, so a Cholesky pivot below this is a flat direction.
_FLAT_PIVOT = 1e-5
#: The rows' scores are kept between calls while they are at most this many numbers.
_KEPT_SCORES = 2e7


def _constraints(tangent: Tangent, unit_diagonal: bool, scaled: int) -> Array:
    """Rows that a change is orthogonal to: unit diagonals, or the scale left to one factor."""
    if unit_diagonal:
        return tangent.diagonal_gradients
    return np.delete(tangent.identities, scaled, axis=0)


class ExpectedInfluence:
    """With the Fisher information for the Hessian: exact where the model is true.

        X_j = G_j / c_j - Σ_a m_ja (L_j⁻¹ e_a e_a' L_j + its transpose),   ψ = to_theta(X).

    The first term is the scoring step at known D. In the second, m_ja is the main effect of z² / 2
    at level a of factor j: what the sample variances have taken, the factor does not. Interactions
    of the variances are orthogonal to θ, so "ml", "qmle" and "onestep" share these values. With
    unit diagonals, X is then projected on diag(exp Ω) = 1, in the metric of the information.
    """

    def __init__(self, tangent: Tangent, eta: Array, estimated: bool, unit_diagonal: bool) -> None:
        self.tangent = tangent
        self.estimated = estimated
        self.unit_diagonal = unit_diagonal
        self._rescale = np.exp(-eta)

    def _level_effects(self, effects: Array) -> Array:
        """The change of each factor when its levels' log standard deviations grow by these."""
        tangent = self.tangent
        pairs = zip(tangent.spectra, tangent.layout.level_slices, strict=True)
        return tangent.coordinates(
            [2 * symmetrized((s.whitener * effects[:, None, part]) @ s.root) for s, part in pairs]
        )

    @cached_property
    def _unit_projection(self) -> tuple[Array, Array]:
        """Gradients of the log diagonal of exp Ω, and the steps that move each alone."""
        gradients = self.tangent.diagonal_gradients
        parts = self.tangent.layout.level_slices
        firsts = sum(gradients[part.start] for part in parts)
        rows = np.vstack([firsts, *(gradients[part][1:] - gradients[part.start] for part in parts)])
        steps = self.tangent.inverse_information(rows)
        return rows, np.linalg.solve(rows @ steps.T, steps)

    def adjust(self, change: Array, level_means: Array) -> Array:
        """The estimate's change, given the one at known D and the change of log sd by level."""
        if self.estimated:
            layout = self.tangent.layout
            effects = layout.main_effects(level_means)
            change = change - in_cache(self._level_effects, effects, layout.n_packed)
        if self.unit_diagonal:
            gradients, steps = self._unit_projection
            change = change - change @ gradients.T @ steps
        return change

    def __call__(self, rows: Array) -> Array:
        tangent, layout = self.tangent, self.tangent.layout

        def influence(block: Array) -> Array:
            grams = tangent.grams(tangent.whiten(block * self._rescale))
            change = tangent.last_takes_scale(grams / tangent.copies)
            return tangent.to_theta(self.adjust(change, layout.level_means(block**2 / 2)))

        return in_blocks(influence, rows, layout.size + 2 * layout.n_packed)


def _dense_order(layout: Layout, estimated: bool, unit_diagonal: bool) -> int:
    """The order of the part of the Hessian that has to be factored."""
    eliminated = 0 if unit_diagonal else max(len(triangle) for triangle in layout.triangles)
    return layout.n_packed - eliminated + layout.size * estimated


def observed_is_affordable(layout: Layout, estimated: bool, unit_diagonal: bool) -> bool:
    order = _dense_order(layout, estimated, unit_diagonal)
    return order <= _LARGEST_ORDER and order * layout.n_packed <= _MOST_ENTRIES


class ObservedInfluence:
    """With the observed Hessian: the infinitesimal jackknife, whether or not the model is true.

    Let u hold the p coordinates X and, with estimated D, the n log standard deviations. A row's
    score is g = (G_j / 2 for each j, x ∘ Θ⁻¹x) up to a constant, with Θ = exp Ω. Its response is

        u = u₀ + N (N'HN)⁻¹ N' (g - H u₀),   u₀ = (0, z² / 2),   ψ = to_theta(X).

    The columns of N span what the estimator is free to move: X within its constraints and, with
    `free_variances`, the interactions η. With A the mean of x x', minus the mean Hessian H is

        X_j, X_j:   tr(X_j² (mean G_j - c_j I / 2))
        X_j, X_k:   mean w'(X_j ⊗ X_k) w / 2
        sd_i, X_j:  (W_j V_j' + V_j W_j') / 2, for the whitened e_i and A e_i
        sd, sd:     Θ⁻¹ ∘ A + diag(its row sums).

    At an unconstrained maximum mean G_j = c_j I, so a factor's own block is c_j / 2 times the
    identity. The largest factor is eliminated by that, and only its Schur complement is factored.
    """

    def __init__(
        self,
        tangent: Tangent,
        sample: Sample,
        eta: Array,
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
        self._rescale = np.exp(-eta)
        self._estimated, self._rows = sample.estimated, sample.rows
        largest = int(np.argmax(layout.dims))
        self._eliminated = slice(0, 0) if unit_diagonal else layout.packed_slices[largest]
        self._curvature = layout.copies[largest] / 2
        self._kept = np.delete(np.arange(layout.n_packed), self._eliminated)

        root = sample.moments.root * self._rescale
        modes = [j for j in range(len(layout.dims)) if unit_diagonal or j != largest]
        rows = self._factor_rows(tangent.whiten(root), modes)
        hessian, self._cross = rows[:, self._kept], rows[:, self._eliminated]
        shared = self._cross @ self._cross.T
        self._pairs: RankOnes | None = None
        if sample.estimated:
            pairs, own = self._variance_rows(sample)
            mixed = np.hstack([np.zeros((layout.size, 0)), *(pairs[j].packed() for j in modes)])
            hessian = np.block([[hessian, mixed.T], [mixed, own]])
            side, corner = np.zeros((len(shared), layout.size)), np.zeros_like(own)
            if not unit_diagonal:
                self._pairs = pairs[largest]
                side, corner = self._pairs.dots(self._cross), self._pairs.gram()
            shared = np.block([[shared, side], [side.T, corner]])
        self._schur = hessian - shared / self._curvature

        constraints = _constraints(tangent, unit_diagonal, largest)[:, self._kept]
        if free_variances:
            main_effects = layout.levels[:, layout.free_levels].toarray().T
            constraints = linalg.block_diag(constraints, main_effects)
        self._unknowns = constraints.shape[1]
        self._solve = _constrained_solver(self._schur, constraints)

    def _across(self, eliminated: Array) -> Array:
        """Rows of the eliminated factor's coordinates, times its Hessian with all the rest."""
        parts = [eliminated @ self._cross.T]
        if self._estimated:
            size = len(self._rescale)
            parts.append(
                self._pairs.dots(eliminated) if self._pairs else np.zeros((len(eliminated), size))
            )
        return np.hstack(parts)

    def _back(self, rest: Array) -> Array:
        """The adjoint of `_across`."""
        own = rest[:, : len(self._cross)] @ self._cross
        return own + self._pairs.sums(rest[:, len(self._cross) :]) if self._pairs else own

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

    def _scores(self, rows: Array) -> tuple[Array, Array]:
        """Each row's score in the coordinates, and in the log standard deviations."""
        tangent, scaled = self._tangent, rows * self._rescale
        white = tangent.whiten(scaled)
        score = in_cache(lambda block: tangent.grams(block) / 2, white, tangent.layout.n_packed)
        return score, scaled * tangent.whiten_adjoint(white) if self._estimated else rows[:, :0]

    def _influence(self, rows: Array) -> Array:
        kept, unknowns = len(self._kept), self._unknowns
        score, by_sd = self._scores(rows)
        direct = score[:, self._eliminated]
        direct /= self._curvature
        reduced = np.hstack([score[:, self._kept], by_sd]) - self._across(direct)
        solution = np.zeros_like(reduced)
        if self._estimated:
            solution[:, kept:] = rows**2 / 2
            reduced -= solution[:, kept:] @ self._schur[kept:]
        solution[:, :unknowns] += self._solve(reduced[:, :unknowns])

        # The score is turned into the change in place, as it is the largest array here.
        score[:, self._kept] = solution[:, :kept]
        direct -= self._back(solution / self._curvature)
        return self._tangent.to_theta(score)

    def __call__(self, rows: Array) -> Array:
        layout = self._tangent.layout
        return in_blocks(self._influence, rows, layout.size + layout.n_packed)

    def along(self, rows: Array, gradients: Array) -> Array:
        """ψ times the q x s `gradients`, through the adjoint of each step: cheap for a small q."""
        tangent, layout, kept, unknowns = (
            self._tangent,
            self._tangent.layout,
            len(self._kept),
            self._unknowns,
        )
        weights = in_cache(tangent.to_theta_adjoint, gradients, layout.n_packed)
        direct = weights[:, self._eliminated]
        direct /= self._curvature
        wanted = -self._across(direct)
        wanted[:, :kept] += weights[:, self._kept]
        solved = np.zeros_like(wanted)
        solved[:, :unknowns] = self._solve(wanted[:, :unknowns])
        weights[:, self._kept] = solved[:, :kept]
        direct -= self._back(solved / self._curvature)
        by_square = (wanted[:, kept:] - solved @ self._schur[:, kept:]) / 2

        def values(block: Array, scores: tuple[Array, Array] | None = None) -> Array:
            score, by_sd = scores or self._scores(block)
            found = score @ weights.T + by_sd @ solved[:, kept:].T
            return found + block**2 @ by_square.T if self._estimated else found

        cells = len(rows) * (layout.n_packed + layout.size)
        if rows is self._rows and cells <= _KEPT_SCORES and fits_in_memory(4 * cells):
            return values(rows, self._own_scores)
        return in_blocks(values, rows, 8 * (layout.size + layout.n_packed))

    @cached_property
    def _own_scores(self) -> tuple[Array, Array]:
        assert self._rows is not None
        return self._scores(self._rows)


def _constrained_solver(hessian: Array, constraints: Array) -> Callable[[Array], Array]:
    """Times N (N'HN)⁻¹ N', for the null space N of `constraints` and the block H they cover."""
    order = constraints.shape[1]
    if order == 0:
        return lambda rows: rows
    fixed = np.linalg.qr(constraints.T)[0]
    along = hessian[:order, :order] @ fixed
    along -= fixed @ (fixed.T @ along + np.eye(fixed.shape[1])) / 2
    root = lower_root(
        hessian[:order, :order] - np.hstack([fixed, along]) @ np.hstack([along, fixed]).T
    )
    if root is None or root.diagonal().min() < _FLAT_PIVOT:
        raise ValueError(
            "The observed Hessian is not negative definite, so the fit is no strict maximum. Let "
            "it converge, use more rows, or pass cov_kwds={'information': 'expected'}."
        )
    whitener = lower_inverse(root)
    whitener -= whitener @ fixed @ fixed.T
    return lambda rows: rows @ whitener.T @ whitener
