"""Half a common-factor fit and half nonlinear shrinkage, on rows whose outliers are damped."""

import numpy as np

from ..algebra.arrays import TINY, Array, column_dots, symmetrized, to_correlation
from ..gaussian.degeneracy import useful_rows
from ..laws.student import Student
from .nonlinear import ShrunkSpectrum
from .validated import is_nearly_square

#: The rows are weighted as t rows with these degrees of freedom would be.
BLEND_LAW = Student(6.0)
_MOST_RANK = 8


def chosen_rank(rows: Array, most: int) -> int:
    """Bai and Ng's IC_p2 on standardised rows: log V(k) + k (n + T) log min(n, T) / (n T)."""
    nobs, size = rows.shape
    unit = rows / np.sqrt(column_dots(rows, rows))
    values = np.linalg.eigvalsh(unit @ unit.T if nobs < size else unit.T @ unit)
    left = np.cumsum(values)[::-1][: min(most, _MOST_RANK, min(nobs, size) // 4) + 1]
    penalty = (nobs + size) * np.log(min(nobs, size)) / (nobs * size)
    return int(np.argmin(np.log(np.maximum(left, TINY)) + penalty * np.arange(len(left))))


def blended(model: Array, weighted: Array, dof: int) -> Array:
    """The mean of the `model` and of R'R for the rows `weighted`, with its correlations shrunk."""
    sd = np.sqrt(column_dots(weighted, weighted))
    useful = useful_rows(weighted, weighted, dof)
    spectrum = ShrunkSpectrum(weighted / sd, useful, is_nearly_square(len(sd), useful))
    return symmetrized(model + to_correlation(spectrum.matrix()) * np.outer(sd, sd)) / 2
