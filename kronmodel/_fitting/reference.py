"""The distributions that statistics are referred to, for p-values and intervals."""

import numpy as np
from scipy import stats

from .._core.algebra.arrays import Array
from .._core.errors.covariance import Target
from .._messages import between


def z_scores(values: Array, errors: Array) -> Array:
    """Zero where the model fixes the parameter."""
    return np.divide(values, errors, out=np.zeros_like(values), where=errors > 0)


def two_sided(scores: Array) -> Array:
    return 2 * stats.norm.sf(np.abs(scores))


def intervals(target: Target, values: Array, errors: Array, alpha: float) -> Array:
    half = stats.norm.isf(between("alpha", alpha, 0, 1) / 2) * np.outer(errors, [-1, 1])
    if target == "theta":
        return values[:, None] + half
    return np.tanh(np.arctanh(values)[:, None] + half / (1 - values[:, None] ** 2))
