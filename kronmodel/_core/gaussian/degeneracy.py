"""Columns, levels and rows that add nothing to the others."""

import numpy as np

from ..algebra import kron
from ..algebra.arrays import Array, Dims, column_dots, to_correlation
from ..algebra.triangular import lower_inverse, lower_root
from .moments import MatrixMoments
from .sample import Sample

#: Others explain a column but for this share of its variance, as after rounding to four digits.
COLLINEAR = 1e-7
#: With fewer rows than this beyond n, columns can come close to that by chance.
_SPARE_ROWS = 5
_RIDGE = 1e-12


def _any_direction(size: int) -> Array:
    """Fixed weights with no pattern that data would share."""
    return np.cos(np.arange(size) ** 2)


def _involved(weights: Array, variance: float = 0.0) -> Array:
    """A combination that leaves some variance has noise of about its root in all its weights."""
    least = np.clip(5 * np.sqrt(max(variance, 0.0)), 0.02, 0.3)
    return np.flatnonzero(np.abs(weights) > least * np.abs(weights).max())


def weakest_direction(matrix: Array, below: float) -> Array:
    """The variables in the combination of least variance, if as correlations that is `below`."""
    values, vectors = np.linalg.eigh(to_correlation(matrix))
    return _involved(vectors[:, 0], values[0]) if values[0] < below else np.arange(0)


def collinear_levels(sample: Sample, dims: Dims) -> tuple[int, Array] | None:
    """A factor and its levels, of which one is a combination of the others in every cell."""
    root = sample.moments.root
    for mode, size in enumerate(dims):
        copies = sample.moments.size // size
        if min(size, copies) < 2 or sample.dof * copies < size + _SPARE_ROWS:
            continue
        # A sum shows in the data's units, and a rescaled copy in standardised ones.
        for rows in (root * np.sqrt(sample.variances), root):
            if len(levels := weakest_direction(kron.total_gram(rows, dims, mode), COLLINEAR)):
                return mode, levels
    return None


def _copies(rows: Array) -> Array:
    """Two columns that are all but proportional. Such lie side by side on any projection."""
    lengths = np.sqrt(column_dots(rows, rows))
    order = np.argsort(np.abs(_any_direction(len(rows)) @ rows) / lengths)
    for gap in (1, 2, 3):
        first, second = order[:-gap], order[gap:]
        cosines = column_dots(rows[:, first], rows[:, second]) / (lengths[first] * lengths[second])
        for j in np.flatnonzero(1 - cosines**2 < COLLINEAR)[:1]:
            return np.sort([first[j], second[j]])
    return np.arange(0)


def collinear_columns(sample: Sample) -> tuple[Array, float]:
    """Columns of which the last follows from the others, and the share of it that they leave."""
    size = sample.real.size
    if sample.dof < size + _SPARE_ROWS or not isinstance(sample.real, MatrixMoments):
        if sample.rows is None or sample.dof < 2 * _SPARE_ROWS:
            return np.arange(0), 1.0
        return _copies(sample.rows[:, :size]), 0.0
    triangle = sample.real.triangle
    if triangle is not None and (triangle.diagonal() ** 2 > COLLINEAR * sample.real.diagonal).all():
        return np.arange(0), 1.0
    matrix = sample.correlation()
    # The ridge lets the factorisation pass an exact combination.
    matrix.flat[:: size + 1] += _RIDGE
    if (root := lower_root(matrix)) is None:
        return weakest_direction(matrix, COLLINEAR), 0.0
    for last in np.flatnonzero(root.diagonal() ** 2 < COLLINEAR)[:1]:
        weights = root[last, :last] @ lower_inverse(root[:last, :last])
        return np.append(_involved(weights), last), float(root[last, last] ** 2)
    return np.arange(0), 1.0


def idle_rows(endog: Array) -> Array:
    """Which rows are all zero or repeat the one before, in data that otherwise take many values."""
    idle = np.append(False, (endog[1:, 0] == endog[:-1, 0])) | (endog[:, 0] == 0)
    found = np.flatnonzero(idle)
    idle[found] = ~endog[found].any(axis=1) | (endog[found] == endog[found - 1]).all(axis=1)
    return idle & (idle.any() and 2 * len(np.unique(endog[~idle, 0])) > (~idle).sum())


def useful_rows(root: Array, rows: Array | None, dof: int) -> int:
    """`dof`, less the `rows` that repeat or follow from others. R'R is their moment matrix.

    Past 2n rows the loss is too small to matter, and is not counted.
    """
    size, left = root.shape[1], dof
    if rows is not None:
        left -= len(rows) - len(np.unique(rows[:, :size] @ _any_direction(size)))
    if left >= size:
        return dof if left > 2 * size else left
    unit = root / np.sqrt(column_dots(root, root))
    values = np.linalg.eigvalsh(unit @ unit.T if len(unit) < size else unit.T @ unit)
    return min(int((values > 1e-12 * values[-1]).sum()), dof)
