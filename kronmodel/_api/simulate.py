"""Rows drawn from given or random factors."""

from collections.abc import Iterable, Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array, Seed
from .._core.limits import require_memory
from .._core.operators.draw import draw, random_correlation
from .._core.operators.kronecker import Kronecker
from .._input.alignment import in_column_order
from .._input.columns import Columns
from .._input.grid import Grid
from .._input.matrix import require_covariance
from .._input.table import as_floats, finite
from .._messages import between, generator, integer, shown


def _read_factor(given: Any, name: str, rng: np.random.Generator) -> Array:
    if np.ndim(given) == 0:
        return random_correlation(integer(f"The size of {name}", given, 1), rng)
    matrix = as_floats(in_column_order(given, name), name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"Each factor is a size or a square matrix, but {name} has shape {matrix.shape}. "
            "Pass a list of factors."
        )
    require_covariance(matrix, None, name)
    if np.linalg.matrix_rank(matrix / np.sqrt(np.outer(*[matrix.diagonal()] * 2))) < len(matrix):
        raise ValueError(f"{name} is singular. Pass a positive definite matrix.")
    return matrix


def _require_room(factors: dict[Any, Any], nobs: int) -> None:
    sizes = [
        len(given) if np.ndim(given) else integer(f"The size of factors[{shown(name)}]", given, 1)
        for name, given in factors.items()
    ]
    require_memory(
        min(prod(sizes) * (3 * nobs + 4 + len(sizes)) + 5 * sum(d * d for d in sizes), 10**300),
        f"Drawing {nobs} rows with factors of sizes {tuple(sizes)}",
        "Draw fewer rows, or use smaller factors",
    )


def simulate(
    factors: Any,
    nobs: int,
    *,
    variances: Any = None,
    mean: Any = 0.0,
    df: float | None = None,
    ar: float = 0.0,
    seed: Seed = None,
    return_factors: bool = False,
) -> Any:
    """Draw rows whose covariance is a scaled Kronecker product, without an n x n matrix.

    Parameters
    ----------
    factors : list or dict
        Each factor as a positive definite matrix, or as a size, for which a correlation matrix is
        drawn uniformly. A dict, such as ``res.factors``, gives labelled columns.
    nobs : int
    variances : array_like, optional
        D, by default 1.
    mean : array_like
        One number, or one for each column.
    df : float, optional
        Draw multivariate t rows with these degrees of freedom, above 2, and not normal ones. They
        are scaled to have the same covariance.
    ar : float
        The coefficient of a stationary AR(1) across rows, which also keeps the covariance.
    seed : int or Generator, optional
    return_factors : bool
        Return the pair of the rows and the factors.

    Returns
    -------
    ndarray or DataFrame
        ``nobs`` x n.

    Examples
    --------
    >>> import kronmodel as km
    >>> km.simulate([[[1, 0.5], [0.5, 1]], 3], 100, df=6, seed=0).shape
    (100, 6)
    """
    if not isinstance(factors, Iterable) or not (
        given := dict(factors.items() if isinstance(factors, Mapping) else enumerate(factors))
    ):
        raise ValueError(f"factors must list sizes or matrices, such as (5, 5), not {factors!r}.")
    _require_room(given, nobs := integer("nobs", nobs, 1))
    rng = generator(seed)
    matrices = [_read_factor(v, f"factors[{shown(name)}]", rng) for name, v in given.items()]
    dims, columns = tuple(map(len, matrices)), None
    grid = Grid.unnamed(dims)
    if isinstance(factors, Mapping):
        pairs = zip(given.values(), dims, strict=True)
        grid = Grid(list(given), [pd.Index(getattr(v, "columns", range(d))) for v, d in pairs])
        columns = pd.MultiIndex.from_product(grid.levels, names=grid.names)
    by_column = Columns(columns, (prod(dims),), grid)
    scale = by_column.positive(1.0 if variances is None else variances, "variances")
    centre = finite(
        by_column.vector(np.ravel(mean)[0] if np.shape(mean) == (1,) else mean, "mean"), "mean"
    )
    df = None if df is None or df == np.inf else between("df", df, 2, np.inf)
    matrix = Kronecker.of(matrices, np.log(scale) / 2)
    rows = draw(matrix, nobs, rng, df, between("ar", ar, -1, 1))
    rows += centre
    if columns is None:
        return (rows, matrices) if return_factors else rows
    frame = pd.DataFrame(rows, columns=columns)
    return (frame, dict(zip(given, matrices, strict=True))) if return_factors else frame
