"""Whether the rows' features have mean zero, from their inner products between different rows."""

import numpy as np

from ..algebra.arrays import Array, row_dots
from ..inference.dependence import effective_count, membership
from .kernel import KernelSums
from .robust import RobustStatistic, standardised, sums_between_units


def _sums(features: Array) -> KernelSums:
    """Those of F F' with a zero diagonal, from the smaller of its two Gram matrices."""
    if len(features) <= features.shape[1]:
        return sums_between_units(features @ features.T, 0)
    gram, own, total = features.T @ features, row_dots(features, features), features.sum(axis=0)
    cube = np.vdot(gram @ gram - 3 * (features.T * own) @ features, gram) + 2 * (own**3).sum()
    return KernelSums(total @ total - own.sum(), np.vdot(gram, gram) - own @ own, cube)


def paired_statistic(
    features: Array, n_regressors: float, units: Array | None = None, reach: int = 0
) -> RobustStatistic:
    """z = (ΣK - s τ) / √V, for K = F F' with a zero diagonal, its former trace τ and V = 2 tr K².

    Estimating the mean leaves the share s = k / (T - k) of τ between the rows, and makes √V larger
    by as much. With `units`, F is summed within them, and s is at least 1 / (G* - 1). Those within
    `reach` of each other may be dependent.
    """
    share = n_regressors / (len(features) - n_regressors)
    inflation = 1 + share
    if units is not None:
        features, inflation = membership(units) @ features, 1.0
        share = max(share, 1 / (effective_count(np.bincount(units)) - 1))
    sums = sums_between_units(features @ features.T, reach) if reach else _sums(features)
    return standardised(sums, share * float(np.vdot(features, features)), inflation)
