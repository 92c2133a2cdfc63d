"""Random factors and rows."""

import numpy as np
from scipy.signal import lfilter

from ..algebra.arrays import Array, to_correlation
from ..limits import require_memory
from .matrix import KroneckerMatrix


def random_correlation(size: int, rng: np.random.Generator) -> Array:
    """Uniform over correlation matrices: a rescaled Wishart with size + 1 degrees of freedom."""
    draws = rng.standard_normal((size, size + 1))
    return to_correlation(draws @ draws.T)


def draw(
    matrix: KroneckerMatrix,
    nobs: int,
    rng: np.random.Generator,
    df: float | None = None,
    ar: float = 0.0,
) -> Array:
    """Rows with mean zero and covariance `matrix`: normal or t, and then AR(1)."""
    require_memory(3 * nobs * matrix.size, f"Drawing {nobs} x {matrix.size} numbers", "Draw fewer")
    rows = matrix.colour(rng.standard_normal((nobs, matrix.size)))
    if df is not None:
        rows *= np.sqrt((df - 2) / rng.chisquare(df, (nobs, 1)))
    if ar:
        rows[1:] *= np.sqrt(1 - ar**2)
        rows = lfilter([1.0], [1.0, -ar], rows, axis=0)
    return rows
