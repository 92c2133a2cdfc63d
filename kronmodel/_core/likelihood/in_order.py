"""Residuals, whitened cell by cell."""

import numpy as np

from ..algebra.arrays import Array
from ..gaussian.seen import Seen
from ..operators.base import Matrix
from .batches import batches


def whitened_in_order(matrix: Matrix, seen: Seen, values: Array) -> Array:
    """C⁻¹e for each row, where C is the lower Cholesky factor of the block of its seen cells.

    Each entry is the error of predicting a cell from those before it, over that error's deviation.
    """
    found, padded = np.empty(seen.count + 1), np.append(values, 0.0)
    # With common factors the operator has another root.
    is_whole = (seen.sizes == seen.size) & (not len(matrix.loadings))
    if is_whole.any():
        flat = seen.starts[is_whole, None] + np.arange(seen.size)
        found[flat] = matrix.whiten(values[flat])
    for batch in batches(seen, ~is_whole, seen.nobs):
        found[batch.flat] = padded[batch.flat] @ batch.whiteners(
            matrix.block(batch.cells)
        ).swapaxes(1, 2)
    return found[:-1]
