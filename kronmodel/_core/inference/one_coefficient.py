"""Tests of one coefficient across many columns, from the residuals under the null.

A sandwich at the estimate loses the very signal that it should find once q is a fair part of T. The
coefficient is Σ a_t y_t for the `weights` a, and `resid` holds the rows ẽ_t under the null, T x q.
"""

import numpy as np
from scipy import fft, stats

from ..algebra.arrays import TINY, Array, column_dots, row_dots
from .small_sample import skewness_allowance


def _orthonormal(values: Array) -> tuple[Array, Array]:
    basis = np.linalg.qr(values / (np.abs(values).max(axis=0) + TINY))[0]
    return basis, row_dots(basis, basis)


def spread_with_regressors(weights: Array, resid: Array, exog: Array, regressors: Array) -> float:
    """The standard deviation of the part of the rows' log variance that the regressors predict.

    Both tests allow each row a scale of its own, but not one that goes with its regressors.
    `resid` is that at the estimate, and `regressors` an orthonormal basis of `exog`.
    """
    leverage = row_dots(regressors, regressors)
    kept, own = leverage < 0.99, exog if exog.shape[1] <= 6 else exog[:, :0]
    parts = np.c_[weights, np.abs(weights - np.median(weights)), leverage, own][kept]
    ranks = stats.rankdata((parts / (np.abs(parts).max(axis=0) + TINY)).round(9), axis=0)
    scores = stats.norm.ppf(ranks / (len(ranks) + 1))
    lengths = (resid[kept] ** 2 / (column_dots(resid, resid) + TINY)).sum(axis=1)
    logs = np.log(lengths / (1 - leverage[kept]) + 1e-3 * lengths.mean())
    scores, logs = scores - scores.mean(axis=0), logs - logs.mean()
    slopes, _, rank, _ = np.linalg.lstsq(scores, logs, rcond=1e-8)
    rest = ((logs - scores @ slopes) ** 2).sum() / max(len(logs) - rank - 1, 1)
    # What chance alone would explain is taken out twice.
    return float(np.sqrt(max(((scores @ slopes) ** 2).sum() - 2 * rank * rest, 0) / len(logs)))


def independent_rows(weights: Array, resid: Array, regressors: Array) -> tuple[float, str, float]:
    """The p-value, its reference and the allowance for skewness. `regressors` is orthonormal.

    R = u'Hu, for u = a / |a| and the hat matrix H of `resid`, is referred to the beta law with

        m = Σ c_t H_tt,   v = 2 Σ_(t≠s) c_t c_s (H_ts - q M_ts / (T - k + 1))²

    for its mean and variance. M is the residual maker under the null, and c_t = u_t² / M_tt.
    """
    unit, (basis, leverage) = weights / np.linalg.norm(weights), _orthonormal(resid)
    (nobs, count), rest = resid.shape, 1 - row_dots(regressors, regressors) + unit**2
    shares = np.where(rest > 1e-10, unit**2 / np.maximum(rest, 1e-10), 0.0)
    share = count / (nobs - regressors.shape[1] + 1)
    # Off the diagonal, H - qM / (T - k + 1) is F diag(signs) F'.
    parts = np.column_stack([basis, regressors, unit])
    signs = np.repeat([1.0, share, -share], [count, regressors.shape[1], 1])
    gram = (parts.T * shares) @ parts * signs
    variance = 2 * (np.vdot(gram, gram.T) - ((shares * (parts**2 @ signs)) ** 2).sum())
    mean, allowance = shares @ leverage, skewness_allowance(*_orthonormal(weights[:, None] * resid))
    statistic, size = (
        ((unit @ basis) ** 2).sum() / allowance,
        mean * (1 - mean) / (variance + TINY) - 1,
    )
    if size <= 0 or mean >= 1:
        return 1.0, "no law, as the rows are too few", allowance
    first, second = mean * size, (1 - mean) * size
    name = f"Beta({first:.1f}, {second:.1f}), at the share explained under the null {statistic:.4g}"
    return float(stats.beta.sf(statistic, first, second)), name, allowance


def dependent_rows(weights: Array, resid: Array, cosines: int) -> tuple[float, str, float]:
    """The same with B cosine terms L_i of Q, the orthonormal basis of the rows a_t ẽ_t.

    F = |Σ Q_t|² / mean |L_i|² needs no inverse of their q x q moments, and so no B above q. It is
    referred to F(ν, Bν), with ν = Σ_(i≠j) |L_i|² |L_j|² / Σ_(i≠j) (L_i'L_j)².
    """
    basis, leverage = _orthonormal(weights[:, None] * resid)
    terms = fft.dct(basis, norm="ortho", axis=0)[: cosines + 1]
    gram, allowance = terms[1:] @ terms[1:].T, skewness_allowance(basis, leverage)
    lengths = gram.diagonal()
    statistic = terms[0] @ terms[0] / lengths.mean() / allowance
    products, squares = lengths.sum() ** 2, np.vdot(gram, gram)
    ratio = (products - lengths @ lengths) / (squares - lengths @ lengths + TINY)
    degrees = float(np.clip(ratio, 1, resid.shape[1]))
    name = f"F({degrees:.1f}, {cosines * degrees:.1f}), at the ratio under the null {statistic:.4g}"
    return float(stats.f.sf(statistic, degrees, cosines * degrees)), name, allowance
