"""Kenward and Roger's small-sample inference on a mean by cell, in its linear form.

Φ inverts A = X'V⁻¹X, and W the observed REML information of the covariance's parameters. With
P_a = -X'V⁻¹V_a V⁻¹X and Q_ab = X'V⁻¹V_a V⁻¹V_b V⁻¹X, the coefficients have the covariance

    Φ + 2 Φ [Σ_ab W_ab (Q_ab - P_a Φ P_b)] Φ.

No second derivative of V enters, so it is the same in any parametrisation.
"""

from functools import cached_property

import numpy as np

from ..algebra.arrays import Array, symmetrized, unit_rows
from ..likelihood.curvature import Curvature
from ..limits import require_memory


class KenwardRoger:
    """β is `mixing` times the likelihood's coefficients."""

    def __init__(self, curvature: Curvature, mixing: Array) -> None:
        self._curvature, self._at = curvature, (at := curvature.at)
        self._root = mixing @ at.design[1].whitener.T
        width, count = at.likelihood.family.width, len(mixing)
        require_memory(
            width * (6 * at.likelihood.width + 3 * count**2),
            f"Kenward and Roger's adjustment for {width} covariance parameters",
            "Use patterns, or cov_type='nonrobust'",
        )
        gradient, curvature_cost, _ = at.stacked.costs
        #: About how many multiplications `covariance` takes.
        self.operations = curvature_cost if at.stacked.is_all_blocks else width * count * gradient

    @cached_property
    def _directions(self) -> Array:
        """Rows D with D'D = W."""
        likelihood = self._at.likelihood
        own = np.arange(likelihood.family.width)
        matrix = symmetrized(self._curvature.solve(unit_rows(own, likelihood.width))[:, own])
        sd = np.sqrt(np.maximum(matrix.diagonal(), 1e-200))
        values, vectors = np.linalg.eigh(matrix / sd / sd[:, None])
        kept = values > 1e-14 * values[-1]
        return (vectors[:, kept] * np.sqrt(values[kept] / self._at.seen.nobs)).T * sd

    @cached_property
    def _slopes(self) -> Array:
        """-Φ^(1/2) P Φ^(1/2) along each direction."""
        return np.tensordot(self._directions, self._at.design_slopes, (1, 2))

    def covariance(self) -> Array:
        at, slopes = self._at, self._slopes
        inner = at.stacked.bridged(at.white_design, self._directions)
        inner -= np.tensordot(slopes, slopes, ([0, 1], [0, 1]))
        return symmetrized(self._root @ (np.eye(len(inner)) + 2 * inner) @ self._root.T)

    def f_law(self, contrasts: Array) -> tuple[float, float]:
        """λ and m, such that λ / q times the Wald statistic of q contrasts L is about F(q, m).

        They match its mean and variance, which follow from A₁ = Σ W_ab tr M_a tr M_b and
        A₂ = Σ W_ab tr M_a M_b, for M_a = L'(L Φ L')⁻¹L Φ P_a Φ.
        """
        basis, q = np.linalg.qr((contrasts @ self._root).T)[0], len(contrasts)
        parts = basis.T @ self._slopes @ basis
        a1, a2 = (np.trace(parts, axis1=1, axis2=2) ** 2).sum(), (parts**2).sum()
        b, g = (a1 + 6 * a2) / (2 * q), ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
        c1, c2, c3 = np.array([g, q - g, q + 2 - g]) / (3 * q + 2 - 2 * g)
        # Written without the mean and the variance themselves, which may be infinite.
        above, below = (1 + c1 * b) * (1 - a2 / q) ** 2, (1 - c2 * b) ** 2 * (1 - c3 * b)
        with np.errstate(all="ignore"):
            degrees = 4 + (q + 2) * below / (above - below)
            scale = degrees * (1 - a2 / q) / (degrees - 2)
        if not (0 < degrees < np.inf and 0 < scale < np.inf):
            raise ValueError(
                f"Kenward and Roger's approximation has no F law for these {q} restrictions, as "
                "too few observations bear on them. Test fewer, or use a simpler pattern."
            )
        return float(scale), float(degrees)
