"""A covariance or correlation matrix in the place of rows."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array, symmetrized
from .._core.limits import require_memory
from .._messages import integer, shown
from .alignment import in_column_order, labels_at
from .frames import as_pandas, is_foreign
from .panel import Panel
from .table import as_floats


def require_covariance(matrix: Array, labels: pd.Index | None, name: str) -> None:
    """Refuse a square matrix that is not finite, symmetric and positive semidefinite."""
    blank = np.isnan(matrix) | (matrix == 0)
    for half in (np.tri(len(matrix), k=-1, dtype=bool), ~np.tri(len(matrix), dtype=bool)):
        if blank[half].all() and not blank.T[half].all():
            raise ValueError(
                f"{name} is triangular: one half is empty or zero. Fill it from the other, as in "
                "m.fillna(0) + m.fillna(0).T - np.diag(np.diag(m))."
            )
    if (bad := ~np.isfinite(matrix).all(axis=0)).any():
        raise ValueError(
            f"{name} has NaN or infinite entries in columns {labels_at(labels, bad)}. Fill them, "
            "or drop those variables."
        )
    if (bad := matrix.diagonal() <= 0).any():
        raise ValueError(
            f"The diagonal of {name} must be positive, and is not in columns "
            f"{labels_at(labels, bad)}. Drop constant variables."
        )
    sd = np.sqrt(matrix.diagonal())
    unit = matrix / np.outer(sd, sd)
    gaps = np.abs(unit - unit.T)
    if gaps.max() > 1e-6:
        i, k = np.unravel_index(gaps.argmax(), gaps.shape)
        pair = (i, k) if labels is None else (labels[i], labels[k])
        raise ValueError(
            f"{name} is not symmetric: at {shown(pair)} it has {matrix[i, k]:g}, and "
            f"{matrix[k, i]:g} opposite. Correct it, or average it with its transpose."
        )
    values = np.linalg.eigvalsh(unit)
    if values[0] < -1e-7 * values[-1]:
        raise ValueError(
            f"{name} is not positive semidefinite (as correlations, its smallest eigenvalue is "
            f"{values[0]:.2g}). Rounding or pairwise deletion can do this. Use more digits, or "
            "repair it with statsmodels.stats.correlation_tools.cov_nearest."
        )


def require_square_fits(matrix: Any, copies: int, instead: str) -> None:
    shape: Any = getattr(matrix, "shape", ())
    if len(shape) == 2 and shape[0] == shape[1]:
        require_memory(copies * shape[0] ** 2, f"Checking a matrix of order {shape[0]}", instead)


def read_matrix(matrix: Any, nobs: int, ddof: int, n_regressors: int) -> Panel:
    plain, matrix = is_foreign(matrix), as_pandas(matrix)
    require_square_fits(matrix, 6, "Pass the rows to the constructor")
    values = as_floats(in_column_order(matrix, "the matrix"), "The matrix")
    if values.ndim != 2 or values.shape[0] != values.shape[1] or len(values) < 2:
        raise ValueError(
            f"The matrix must be square, with at least 2 rows, but has shape {values.shape}. "
            "Rows of data go to the constructor."
        )
    columns = matrix.columns.copy(deep=True) if isinstance(matrix, pd.DataFrame) else None
    require_covariance(values, columns, "The matrix")
    ddof, n_regressors = integer("ddof", ddof, 0), integer("n_regressors", n_regressors, 0)
    nobs = integer("nobs", nobs, max(ddof, n_regressors, 1) + 1)
    return Panel(
        nobs,
        (len(values),),
        [f"x{j + 1}" for j in range(n_regressors)],
        matrix=symmetrized(values) * (1 - ddof / nobs),
        columns=columns,
        plain=plain,
    )
