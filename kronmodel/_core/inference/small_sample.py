"""How far a sandwich can be trusted when a few rows carry much of it.

`values` holds influence values with a column for each restriction. Each column adds up to zero.
"""

import numpy as np
from scipy import stats

from ..algebra.arrays import TINY, Array, blocks, column_dots, row_dots

#: The weight of the skewness. Edgeworth's expansion gives about 2, but a sample shows less
#: skewness than a heavy-tailed population has. It is set on the portfolios of the inference study.
_SKEWNESS_WEIGHT = 5
#: The skewness is summed over the pairs among this many rows, those of the highest leverage.
_SKEWED_ROWS = 2000
#: A row that alone spans a direction has leverage 1, up to rounding.
_LEAST_REST = 1e-12


def concentration(values: Array) -> Array:
    """Σψ⁴ / (Σψ²)² for each column: one over the number of rows that its variance rests on."""
    squares = values**2
    squares /= squares.sum(axis=0) + TINY
    return column_dots(squares, squares)


def _orthonormal(values: Array, gaps: Array) -> tuple[Array, Array, Array]:
    """Q and z in the coordinates where Q'Q = I, and the rows' leverages h."""
    basis, triangle = np.linalg.qr(values)
    return basis, np.linalg.solve(triangle.T, gaps), row_dots(basis, basis)


def _levered(basis: Array, gaps: Array, leverage: Array, power: float) -> float:
    """z'(Σ q_t q_t' / (1 - h_t)^power)⁻¹z."""
    weights = np.maximum(1 - leverage, _LEAST_REST) ** -power
    return float(gaps @ np.linalg.solve((basis.T * weights) @ basis, gaps))


def _skewness(basis: Array, leverage: Array) -> float:
    """Σ (H_ts³ + d_t H_ts d_s) over t ≠ s, for H = Q Q' and d = h - mean h.

    It estimates what skewed rows add to the mean of Hotelling's statistic (Kano; Fujikoshi).
    """
    centred = leverage - leverage.mean()
    top = basis[np.argsort(-leverage, kind="stable")[:_SKEWED_ROWS]]
    cubes = -(row_dots(top, top) ** 3).sum()
    for part in blocks(len(top), len(top)):
        hat = top[part] @ top.T
        cubes += np.vdot(hat * hat, hat)
    along = centred @ basis
    return float(cubes + along @ along - centred**2 @ leverage)


def skewness_allowance(basis: Array, leverage: Array) -> float:
    """1 + 5 `_skewness` / q, by which a statistic is divided."""
    return 1 + _SKEWNESS_WEIGHT * max(_skewness(basis, leverage), 0.0) / basis.shape[1]


def carried_share(values: Array) -> float:
    """Σ h² / q: the leverage of the rows that carry the test."""
    basis = np.linalg.qr(values)[0]
    return float((row_dots(basis, basis) ** 2).sum() / values.shape[1])


def adjusted_wald(values: Array, gaps: Array, shares: Array) -> float:
    """A Wald statistic that stays within χ²(q) for m independent rows, also heavy-tailed ones.

    A large row pulls the estimate to itself, and so hides its own influence. There are two ways to
    undo that, and the smaller statistic counts:

    - Divide row t by 1 - h_t, as the jackknife does, and the statistic by `skewness_allowance`.
    - Take the influence at the null, ψ_t + r_t g, for the gaps g and the rows' `shares` r of the
      fit, and divide it by (1 - h_t)^(1/4). For normal rows its statistic over m is about
      Beta(q / 2, (m - q) / 2), which is put on the scale of χ².
    """
    count, order = values.shape
    basis, gaps, leverage = _orthonormal(values, gaps)
    at_estimate = _levered(basis, gaps, leverage, 2) / skewness_allowance(basis, leverage)
    at_null = _levered(*_orthonormal(basis + np.outer(shares, gaps), gaps), 0.5)
    tail = stats.beta.sf(at_null / count, order / 2, (count - order) / 2)
    return min(at_estimate, float(stats.chi2.isf(tail, order)))


def hotelling_pvalue(wald: float, count: int, degrees: float) -> float:
    """For `count` restrictions whose covariance is Wishart with these degrees of freedom."""
    if degrees == np.inf:
        return float(stats.chi2.sf(wald, count))
    spare = max(degrees - count + 1, 1.0)
    return float(stats.f.sf(wald * spare / (count * degrees), count, spare))
