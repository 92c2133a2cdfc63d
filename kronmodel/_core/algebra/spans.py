"""Which columns add a direction to those before them."""

import numpy as np

from .arrays import Array

#: A column of length one depends on others if they leave less than this of it.
DEPENDENT = 1e-11


def independent_columns(columns: Array, least: float = DEPENDENT) -> Array:
    """Marks those of which the marked ones before them leave a length of `least` or more."""
    basis, kept = np.empty((min(columns.shape), len(columns))), np.zeros(columns.shape[1], bool)
    for j, column in enumerate(columns.T):
        own = basis[: kept.sum()]
        # The second round mends what rounding leaves of the first.
        for _ in range(2):
            column = column - (own @ column) @ own
        if (length := np.linalg.norm(column)) >= least and len(own) < len(basis):
            basis[len(own)], kept[j] = column / length, True
    return kept


def combined(weights: Array, rows: Array) -> Array:
    """`weights @ rows`, with exact zeros where the terms cancel."""
    found = weights @ rows
    return np.where(np.abs(found) < 1e-12 * (abs(weights) @ np.abs(rows)), 0.0, found)
