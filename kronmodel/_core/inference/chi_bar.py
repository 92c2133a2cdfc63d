"""The law of a likelihood ratio whose null puts variances on the boundary.

It is the squared length of a standard normal vector's projection on a cone (Self and Liang). For a
covariance matrix that cone is taken as the semidefinite one in its own metric, which is exact for
random intercepts in a balanced panel (Kuriki).
"""

from collections.abc import Sequence

import numpy as np
from scipy import stats

_DRAWS = 20_000


def chi_bar_sf(statistic: float, free: int, orders: Sequence[int]) -> float:
    """For so many `free` parameters, and matrices of these `orders` that are zero under the null.

    A single variance adds one degree of freedom half of the time. For larger matrices the length,
    which is χ², is integrated exactly, and the direction by fixed draws.
    """
    if statistic < 1e-6:
        return 1.0
    rng, singles = np.random.default_rng(0), orders.count(1)
    kept, total, count = np.zeros(2 * _DRAWS), np.zeros(2 * _DRAWS), 0
    for order in (own for own in orders if own > 1):
        draws = rng.standard_normal((_DRAWS, order, order))
        values = np.linalg.eigvalsh((draws + draws.swapaxes(1, 2)) / 2)
        values, count = np.vstack([values, -values]), count + order * (order + 1) // 2
        kept, total = kept + (np.maximum(values, 0) ** 2).sum(1), total + (values**2).sum(1)
    found = 0.0
    for positive in range(singles + 1):
        if not (degrees := free + positive) + count:
            continue
        rest = rng.chisquare(degrees, len(kept)) if degrees else 0.0
        with np.errstate(divide="ignore"):
            stretch = (total + rest) / (kept + rest) if count else 1.0
        tail = np.mean(stats.chi2.sf(statistic * stretch, degrees + count))
        found += stats.binom.pmf(positive, singles, 0.5) * tail
    return float(found)
