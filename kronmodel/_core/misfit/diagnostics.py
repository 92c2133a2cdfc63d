"""Measures of how rows depart from independent normal draws of the fitted law."""

import numpy as np
from scipy import fft, stats

from ..algebra.arrays import TINY, Array, in_blocks, row_dots
from ..gaussian.sample import Sample
from ..operators.base import Matrix

#: A trend is a slowest wave with this share of the variance, and this many times the power of the
#: waves in `_FASTER`. A random walk gives about 60 times, and AR(0.8) at most 2.5 from T = 100.
_TREND_SHARE, _TREND_POWER = 0.1, 12
_FASTER = range(5, 13)


def autocorrelation(rows: Array, basis: Array, counted: Array) -> tuple[float, float]:
    """The lag-one autocorrelation of residuals, pooled over the columns, and its z score.

    With M = I - B B' for the regressors' `basis` B, and s_t = |e_t|² / M_tt, it is Σv / Σ|e|² for

        v_t = e_t'e_(t-1) - M_(t,t-1) (s_t + s_(t-1)) / 2,

    which has mean zero for independent errors. Only the T - 1 pairs marked in `counted` enter.
    """
    lengths = row_dots(rows, rows)
    spread = lengths / np.maximum(1 - row_dots(basis, basis), 1e-8)
    products = row_dots(rows[1:], rows[:-1])
    products += row_dots(basis[1:], basis[:-1]) * (spread[1:] + spread[:-1]) / 2
    products *= counted
    variance = products @ products * len(basis) / (len(basis) - basis.shape[1])
    return float(products.sum() / lengths.sum()), float(products.sum() / np.sqrt(variance + TINY))


def has_trend(rows: Array) -> bool:
    """Whether the slowest cosine wave stands out of the rows as it does of trends and prices."""
    if len(rows) < 2 * _FASTER.stop:
        return False
    waves = np.zeros((_FASTER.stop, len(rows)))
    np.fill_diagonal(waves, 1.0)
    power = ((fft.idct(waves, norm="ortho") @ rows) ** 2).sum(axis=1)
    share = power[1] / np.vdot(rows, rows)
    return bool(share > _TREND_SHARE and power[1] > _TREND_POWER * power[_FASTER].mean())


def kurtosis_excess(distances: Array, sizes: Array | int) -> tuple[float, float]:
    """How far the variance of squared distances passes the normal's 2m, over m (m + 2); and its z.

    For rows of m cells this is Mardia's kurtosis over its normal value, less 1.
    """
    norms = np.broadcast_to(sizes * (sizes + 2), distances.shape)
    gaps = distances - sizes
    excess = float((gaps.var() - 2 * np.mean(sizes)) / norms.mean())
    return excess, excess * float(np.sqrt(norms.sum() / 8))


def off_centre(rows: Array, weights: Array, bends: Array) -> Array:
    """The columns whose plain mean lies off their weighted one, as it does if they are skewed.

    Row t moves the gap by e_t (1 - w_t / c), where c = mean(w + `bends`) allows for the weights'
    own response. A gap counts if it is significant, alone or in the mean over the columns, and more
    than half a standard error of the centre.
    """
    rows = rows - weights @ rows / weights.sum()
    pulls = rows * (weights / np.mean(weights + bends))[:, None]
    moves, gaps = rows - pulls, rows.sum(axis=0)
    moves -= moves.mean(axis=0)
    errors = np.linalg.norm(moves, axis=0) + TINY
    scores, in_all = gaps / errors, np.linalg.norm(moves @ (1 / errors))
    marked = np.abs(scores) > stats.t.isf(0.005 / len(gaps), len(rows) / 4)
    if abs(scores.sum()) > stats.t.isf(0.005, len(rows) / 4) * in_all:
        marked |= scores * np.sign(scores.sum()) > 1
    return marked & (np.abs(gaps) > 0.5 * np.linalg.norm(pulls, axis=0))


def volatility_ratio(sample: Sample, fitted: Matrix, weights: Array) -> tuple[float, float]:
    """The fitted over the sample standard deviation of a weighted sum, and the error of its log."""
    standard = weights * np.sqrt(sample.variances)
    if sample.rows is None:
        variance, spread = standard @ sample.real.matrix @ standard, np.sqrt(2)
    else:
        squares = (sample.rows @ standard) ** 2
        variance = squares.mean()
        spread = squares.std() / (variance + TINY)
    ratio = np.sqrt(np.vdot(weights, fitted.times(weights[None])) / max(variance, TINY))
    return float(ratio), float(spread / (2 * np.sqrt(sample.dof)))


def correlation_noise(sample: Sample) -> float:
    """A bound on the mean square of the sample correlations' errors: mean z_i² z_k² / (T - k)."""
    if sample.rows is None:
        return 1 / sample.dof
    size, inverse = sample.real.size, 1 / sample.real.diagonal

    def products(rows: Array) -> Array:
        squares = rows**2 * inverse
        return squares.sum(axis=1) ** 2 - row_dots(squares, squares)

    total = in_blocks(products, sample.rows, 2 * size).mean()
    return float(total / (size * (size - 1) * sample.dof))


def may_be_persistent(rows: Array) -> bool:
    """A look at a few hundred neighbouring pairs, which rules most panels out at once."""
    step = max(min(len(rows) // 100, rows.size // 20_000), 1)
    earlier, later = rows[:-1:step], rows[1::step]
    return bool(row_dots(earlier, later).sum() > 0.05 * row_dots(later, later).sum())


def shifts_a_test(excess: float, score: float, df: int) -> bool:
    """Whether an excess of kurtosis is real, and moves χ²(df) by a fifth of its deviation."""
    return bool(score > 3 and excess * np.sqrt(df / 2) > 0.2)
