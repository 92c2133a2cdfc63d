"""The law of the largest |T_j| of a multivariate t vector, without random draws.

With T_j = a_j'z / s for unit vectors a_j in r dimensions, max |T_j| = |z| cos θ / s, where θ is the
angle from z to the nearest ±a_j. The angle is independent of |z|² / r s², which is F(r, ν). So one
distribution of θ serves every threshold and every ν, and small tails keep their relative accuracy.
"""

import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

from ..algebra.arrays import Array, blocks

#: The angles are summed in so many steps, and then merged into so many points.
_STEPS, _POINTS = 8192, 512
#: Directions from each a_j: as many as take about this many operations, between these powers of 2.
_WORK, _FEWEST, _MOST = 2e7, 8, 15


def _directions(size: int, power: int) -> Array:
    """Evenly spread unit vectors, as columns. Their opposites count too."""
    if size == 1:
        return np.ones((1, 1))
    if size == 2:
        angles = (np.arange(2048) + 0.5) * np.pi / 2048
        return np.array([np.cos(angles), np.sin(angles)])
    points = special.ndtri(qmc.Sobol(size, scramble=False).random_base2(power) + 0.5 ** (power + 1))
    return points.T / np.linalg.norm(points, axis=1)


def _reaches(axes: Array) -> Array:
    """How far one can go from each a_j, in each direction, before another is nearer."""
    count, rank = axes.shape
    power = int(np.clip(np.log2(_WORK / count**2), _FEWEST, _MOST))
    directions, found = _directions(rank - 1, power), []
    for j, own in enumerate(axes):
        others = np.delete(axes, j, axis=0)
        across, along = others @ np.linalg.svd(own[None])[2][1:].T, (others @ own)[:, None]
        for part in blocks(directions.shape[1], 4 * count):
            rises = across @ directions[:, part]
            for rise in (rises, -rises):
                steepest = np.maximum(rise / (1 - along), -rise / (1 + along)).max(axis=0)
                found.append(np.arctan2(1, steepest))
    return np.concatenate(found)


class MaxT:
    """For a `correlation` matrix, which may be singular."""

    def __init__(self, correlation: Array) -> None:
        distinct = ~np.triu(np.abs(correlation) > 1 - 1e-9, 1).any(axis=0)
        values, vectors = np.linalg.eigh(correlation[np.ix_(distinct, distinct)])
        axes = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-10]
        self._count, self._rank = count, rank = axes.shape
        self._cosines = self._masses = np.ones(1)
        if rank == 1:
            return
        ends = _reaches(axes / np.linalg.norm(axes, axis=1)[:, None]) * (2 * _STEPS / np.pi)
        whole, rest = np.divmod(np.minimum(ends, _STEPS - 1e-9), 1)
        counts, parts = (np.bincount(whole.astype(int), own, _STEPS) for own in (None, rest))
        covered = (len(ends) - np.cumsum(counts) + parts) / len(ends)
        angles = (np.arange(_STEPS) + 0.5) * np.pi / (2 * _STEPS)
        density = np.sin(angles) ** (rank - 2) / special.beta((rank - 1) / 2, 0.5)
        masses = (count * covered * density * np.pi / _STEPS).reshape(_POINTS, -1)
        totals, moments = masses.sum(axis=1), (masses * angles.reshape(masses.shape)).sum(axis=1)
        kept = totals > 1e-200
        self._masses, self._cosines = (
            totals[kept] / totals.sum(),
            np.cos(moments[kept] / totals[kept]),
        )

    def sf(self, threshold: float, degrees: float) -> float:
        """P(max |T_j| > threshold), which lies between that of one and Bonferroni's bound."""
        squares, single = (threshold / self._cosines) ** 2, 2 * special.stdtr(degrees, -threshold)
        if degrees > 1e8:
            tails = special.chdtrc(self._rank, squares)
        else:
            tails = special.fdtrc(self._rank, degrees, squares / self._rank)
        return float(np.clip(self._masses @ tails, single, min(self._count * single, 1.0)))

    def isf(self, alpha: float, degrees: float) -> float:
        low, high = -special.stdtrit(min(degrees, 1e10), alpha / np.array([2, 2 * self._count]))
        return float(
            optimize.brentq(
                lambda own: np.log(self.sf(own, degrees) / alpha),
                0.99 * low,
                1.01 * high,
                xtol=1e-8,
            )
        )
