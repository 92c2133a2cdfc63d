"""How the likelihood estimates respond to one row.

Each class maps standardised residuals z (T x n) to values ψ (T x s) that are quadratic in z, with

    θ̂ - θ ≈ Σ_t (ψ_t - mean ψ) / T.

Below, x = z exp(-η) is a row over the fitted standard deviations, and X_j, L_j, G_j, c_j and p are
those of `Tangent`. With estimated variances, z² / 2 is the response of the sample's log standard
deviations.
"""

from functools import cached_property

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array, in_blocks, in_cache, row_dots, symmetrized, unit_rows
from ..algebra.entries import rho_entries, theta_entries
from ..algebra.tangent import Tangent
from ..gaussian.sample import Sample
from ..limits import fits_in_memory
from .charts import Target
from .observed_hessian import ObservedHessian

#: The rows' scores are kept between calls while they are at most this many numbers.
_KEPT_SCORES = 2e7
#: One factor dominates while its copies, times the other factors' coordinates, are at most this.
_FEW_OTHERS = 100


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


class ObservedInfluence:
    """With the observed Hessian: the infinitesimal jackknife, whether or not the model is true.

    Let u hold the p coordinates X and, with estimated D, the n log standard deviations. A row's
    score is g = (G_j / 2 for each j, x ∘ Θ⁻¹x) up to a constant, with Θ = exp Ω. Its response is

        u = u₀ + N (N'HN)⁻¹ N' (g - H u₀),   u₀ = (0, z² / 2),   ψ = to_theta(X).

    H is minus the `ObservedHessian`. The columns of N span what the estimator is free to move: X
    within its constraints and, with `free_variances`, the interactions η.
    """

    def __init__(
        self,
        tangent: Tangent,
        sample: Sample,
        eta: Array,
        free_variances: bool,
        unit_diagonal: bool,
    ) -> None:
        self._tangent, self._rescale = tangent, np.exp(-eta)
        self._estimated, self._rows = sample.estimated, sample.rows
        hessian = ObservedHessian(tangent, sample, self._rescale, free_variances, unit_diagonal)
        self._hessian = hessian
        others = len(hessian.kept) * tangent.layout.copies[hessian.largest]
        #: Whether `entries` can be used, and is faster than `along`.
        self.has_dominant_factor = not unit_diagonal and others <= _FEW_OTHERS

    def _by_sd(self, scaled: Array, white: Array) -> Array:
        return scaled * self._tangent.whiten_adjoint(white) if self._estimated else scaled[:, :0]

    def _scores(self, rows: Array) -> tuple[Array, Array]:
        """Each row's score in the coordinates, and in the log standard deviations."""
        tangent, scaled = self._tangent, rows * self._rescale
        white = tangent.whiten(scaled)
        score = in_cache(lambda block: tangent.grams(block) / 2, white, tangent.layout.n_packed)
        return score, self._by_sd(scaled, white)

    def _influence(self, rows: Array) -> Array:
        hessian, (score, by_sd) = self._hessian, self._scores(rows)
        direct = score[:, hessian.eliminated]
        direct /= hessian.curvature
        reduced = np.hstack([score[:, hessian.kept], by_sd]) - hessian.across(direct)
        rest = hessian.response(reduced, rows)

        # The score is turned into the change in place, as it is the largest array here.
        score[:, hessian.kept] = rest[:, : len(hessian.kept)]
        direct -= hessian.back(rest / hessian.curvature)
        return self._tangent.to_theta(score)

    def __call__(self, rows: Array) -> Array:
        layout = self._tangent.layout
        return in_blocks(self._influence, rows, layout.size + layout.n_packed)

    def along(self, rows: Array, gradients: Array) -> Array:
        """ψ times the q x s `gradients`, through the adjoint of each step: cheap for a small q."""
        hessian, layout, kept = self._hessian, self._tangent.layout, len(self._hessian.kept)
        weights = in_cache(self._tangent.to_theta_adjoint, gradients, layout.n_packed)
        direct = weights[:, hessian.eliminated]
        direct /= hessian.curvature
        wanted = -hessian.across(direct)
        wanted[:, :kept] += weights[:, hessian.kept]
        solved, by_moved = hessian.response_adjoint(wanted)
        weights[:, hessian.kept] = solved[:, :kept]
        direct -= hessian.back(solved / hessian.curvature)

        def values(block: Array, scores: tuple[Array, Array] | None = None) -> Array:
            score, by_sd = scores or self._scores(block)
            found = score @ weights.T + by_sd @ solved[:, kept:].T
            return found + block**2 @ (by_moved.T / 2) if self._estimated else found

        cells = len(rows) * (layout.n_packed + layout.size)
        if rows is self._rows and cells <= _KEPT_SCORES and fits_in_memory(4 * cells):
            return values(rows, self._own_scores)
        return in_blocks(values, rows, 8 * (layout.size + layout.n_packed))

    @cached_property
    def _own_scores(self) -> tuple[Array, Array]:
        assert self._rows is not None
        return self._scores(self._rows)

    def _by_lines(self, rows: Array) -> tuple[Array, Array]:
        """The columns w of each row's W_j for the largest factor, and the response of the rest.

        That factor's score is Σ w w' / 2, so it meets a matrix C in Σ w'C w / 2 and is not formed.
        """
        tangent, hessian, layout = self._tangent, self._hessian, self._tangent.layout
        dims, mode, scaled = layout.dims, hessian.largest, rows * self._rescale
        white = tangent.whiten(scaled)
        lines = kron.fibres(white, dims, mode).swapaxes(1, 2).reshape(-1, dims[mode])
        scores = [
            triangle.pack(kron.mode_grams(white, white, dims, j)) * triangle.multiplicity**0.5 / 2
            for j, triangle in enumerate(layout.triangles)
            if j != mode
        ]
        own = layout.triangles[mode]
        matrices = own.unpack(hessian.cross / own.multiplicity**0.5)
        met = [lines[:, :0], *(row_dots(lines @ matrix, lines)[:, None] for matrix in matrices)]
        if hessian.pairs:
            met.append((lines @ hessian.pairs.lefts.T) * (lines @ hessian.pairs.rights.T))
        across = np.hstack(met).reshape(len(rows), layout.copies[mode], -1).sum(axis=1)
        reduced = np.hstack([*scores, self._by_sd(scaled, white)]) - across / 2 / hessian.curvature
        return lines, hessian.response(reduced, rows)

    def entries(self, rows: Array, target: Target, which: Array) -> Array:
        """The influence on a few entries of θ or ρ, from terms of rank one in the largest X_j."""
        tangent, hessian, layout = self._tangent, self._hessian, self._tangent.layout
        mode, kept = hessian.largest, len(hessian.kept)
        of_matrices, of_pairs = (
            (tangent.to_theta, theta_entries)
            if target == "theta"
            else (tangent.to_rho, rho_entries)
        )
        changes = unit_rows(hessian.kept, layout.n_packed)
        changes[:, hessian.eliminated] = -hessian.cross / hessian.curvature
        by_rest = of_matrices(changes)[:, which]
        if pairs := hessian.pairs:
            by_sd = of_pairs(tangent, mode, which, pairs.lefts, pairs.rights)
            by_rest = np.vstack([by_rest, -by_sd / hessian.curvature])

        def values(block: Array) -> Array:
            whole = rows is self._rows and len(block) == len(rows)
            lines, rest = self._own_lines if whole else self._by_lines(block)
            direct = of_pairs(tangent, mode, which, lines, lines).reshape(
                len(block), -1, len(which)
            )
            return direct.sum(axis=1) / (2 * hessian.curvature) + rest @ by_rest

        width = 2 * layout.copies[mode] * (layout.size + kept + len(which))
        return in_blocks(values, rows, width)

    @cached_property
    def _own_lines(self) -> tuple[Array, Array]:
        assert self._rows is not None
        return self._by_lines(self._rows)
