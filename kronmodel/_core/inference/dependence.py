"""Which rows may be correlated, and what regressors take from a sum over those pairs."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..algebra.arrays import Array, row_dots


def membership(groups: Array) -> sparse.csc_matrix:
    """Indicators with a row for each group, and a column for each of the T rows."""
    return sparse.csc_matrix((np.ones(len(groups)), groups, np.arange(len(groups) + 1)))


@dataclass(frozen=True)
class Dependence:
    """Which pairs of rows may be correlated: `lag_weights` from lag 1 on, or `groups`.

    With `cosines`, a sandwich uses that many cosine terms, and `lag_weights` only approximate them.
    """

    lag_weights: tuple[float, ...] = ()
    groups: Array | None = None
    correction: float = 1.0
    cosines: int = 0

    def totals(self, values: Array) -> Array:
        """The sums of `values` over each cluster; without clusters, the values."""
        if self.groups is None:
            return values
        return membership(self.groups) @ values


def usual_lags(nobs: int) -> int:
    """Newey and West's rule."""
    return min(int(4 * (nobs / 100) ** (2 / 9)), nobs - 1)


def effective_count(sizes: Array) -> float:
    """G* = (Σ n_g)² / Σ n_g²: as many equal clusters would give a mean of the same variance."""
    return float(sizes.sum() ** 2 / (sizes @ sizes))


def captured_share(dependence: Dependence, persistence: float, nobs: int) -> float:
    """The share of its long-run variance that a HAC estimate finds in an AR(1) with 0 < a < 1.

    For cosines it is the mean of the spectrum up to their highest frequency, over that at zero.
    """
    if dependence.cosines:
        reach = np.pi * dependence.cosines / nobs * np.sqrt(persistence) / (1 - persistence)
        return float(np.arctan(reach) / reach)
    weights = np.array(dependence.lag_weights)
    found = 1 + 2 * weights @ persistence ** np.arange(1, len(weights) + 1)
    return float(found * (1 - persistence) / (1 + persistence))


def paired_squares(basis: Array, dependence: Dependence) -> float:
    """Σ k_ts M_ts², for the residual maker M = I - B B' and the weight k_ts of each pair of rows.

    Products of normal residuals in rows t and s have a covariance in proportion to M_ts². Over all
    pairs that adds up to T - k.
    """
    leverage = row_dots(basis, basis)
    total = float(((1 - leverage) ** 2).sum())
    for lag, weight in enumerate(dependence.lag_weights, start=1):
        total += 2 * weight * float((row_dots(basis[lag:], basis[:-lag]) ** 2).sum())
    if (groups := dependence.groups) is not None:
        stops = np.cumsum(np.bincount(groups))[:-1]
        for block in np.split(basis[np.argsort(groups, kind="stable")], stops):
            gram = block @ block.T if len(block) < block.shape[1] else block.T @ block
            total += float(np.vdot(gram, gram))
        total -= float(leverage @ leverage)
    return total


def regressor_inflation(basis: Array, dependence: Dependence) -> float:
    """The variance of a sum of residuals' products over what the allowed pairs show of it.

    That is (T - k) / `paired_squares`, relative to its value with a constant alone. It is about
    T / (T - k) for independent rows, and 1 where clusters hold the rows that share a dummy.
    """
    nobs, count = basis.shape
    if count == 0 or (count == 1 and np.ptp(basis) < 1e-12):
        return 1.0
    constant = np.full((nobs, 1), nobs**-0.5)
    relative = paired_squares(constant, dependence) / paired_squares(basis, dependence)
    return (nobs - count) / (nobs - 1) * relative
