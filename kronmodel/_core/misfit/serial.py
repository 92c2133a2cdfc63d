"""Dependence between neighbouring rows of the robust test, and the lags that it needs."""

import numpy as np

from ..algebra.arrays import Array

#: The check reads this many lags past those allowed.
_CHECKED_LAGS = 10
#: The lags are doubled while the score past half of them exceeds this.
_VISIBLE = 2.5


def serial_score(kernels: list[Array], allowed: int, ignored: Array | None) -> float:
    """How far a kernel between near rows exceeds its mean between all, past the `allowed` lags.

    It is Σv / √(Σv²) for v = K_t,t+h - mean K, without the `ignored` pairs: the largest of that at
    the first lag and at all, over the kernels.
    """
    scores = [0.0]
    for kernel in kernels:
        nobs = len(kernel)
        mean = (kernel.sum() - kernel.trace()) / (nobs * (nobs - 1))
        lags = range(allowed + 1, min(3 * allowed + _CHECKED_LAGS, nobs // 4) + 1)
        near = [kernel.diagonal(lag) - mean for lag in lags]
        if ignored is not None:
            near = [v[~ignored.diagonal(h)[: len(v)]] for v, h in zip(near, lags, strict=True)]
        parts = (near[0], np.concatenate(near)) if near else ()
        scores += [float(v.sum() / np.sqrt(v @ v)) for v in parts if v.any()]
    return max(scores)


def chosen_lags(kernels: list[Array], least: int, most: int, ignored: Array | None) -> int:
    """Twice as many lags as show dependence, since its tail is too faint to be seen."""
    lags = least
    while lags < most and serial_score(kernels, lags // 2, ignored) > _VISIBLE:
        lags = min(2 * lags, most)
    return lags
