"""Random factors and rows."""

import numpy as np
from scipy.signal import lfilter

from ..algebra.arrays import Array, to_correlation
from ..laws import Law
from ..limits import require_memory
from .base import Matrix


def random_correlation(size: int, rng: np.random.Generator) -> Array:
    """Uniform over correlation matrices: a rescaled Wishart with size + 1 degrees of freedom."""
    draws = rng.standard_normal((size, size + 1))
    return to_correlation(draws @ draws.T)


def draw(
    matrix: Matrix,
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


def draw_rows(scatter: Matrix, law: Law, nobs: int, rng: np.random.Generator) -> Array:
    rows = draw(scatter, nobs, rng)
    rows *= law.scales(nobs, rng)
    return rows


def draw_wishart_root(matrix: Matrix, dof: int, rng: np.random.Generator) -> Array:
    """n rows with the cross-products of `dof` normal ones, by Bartlett's decomposition."""
    root = np.triu(rng.standard_normal((matrix.size, matrix.size)), 1)
    np.fill_diagonal(root, np.sqrt(rng.chisquare(dof - np.arange(matrix.size))))
    return matrix.colour(root)
