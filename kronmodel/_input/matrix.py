"""A covariance or correlation matrix in the place of rows."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array, symmetrized
from .._messages import integer, shown
from .panel import Panel
from .table import as_floats, labels_at, positions_of, positive_by_column, require_unique


def _in_column_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows ordered like the columns, where both carry the same labels."""
    require_unique(frame.columns, "The column labels of the matrix")
    if frame.index.is_unique:
        positions = positions_of(frame.columns, frame.index, "the matrix")
        if (positions >= 0).all():
            return frame.take(positions)
    return frame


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


def read_matrix(matrix: Any, nobs: int, variances: Any, ddof: int, n_regressors: int) -> Panel:
    values = as_floats(matrix, "The matrix")
    if values.ndim != 2 or values.shape[0] != values.shape[1] or len(values) < 2:
        raise ValueError(
            f"The matrix must be square, with at least 2 rows, but has shape {values.shape}. "
            "Rows of data go to the constructor."
        )
    columns = None
    if isinstance(matrix, pd.DataFrame):
        values, columns = as_floats(_in_column_order(matrix), "The matrix"), matrix.columns.copy()
    require_covariance(values, columns, "The matrix")
    ddof, n_regressors = integer("ddof", ddof, 0), integer("n_regressors", n_regressors, 0)
    nobs = integer("nobs", nobs, max(ddof, n_regressors, 1) + 1)
    if variances is not None:
        variances = positive_by_column(variances, columns, len(values), "variances")
    return Panel(
        nobs,
        (len(values),),
        [f"x{j + 1}" for j in range(n_regressors)],
        matrix=symmetrized(values) * (1 - ddof / nobs),
        variances=variances,
        columns=columns,
    )
