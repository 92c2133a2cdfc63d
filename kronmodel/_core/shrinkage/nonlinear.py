"""Ledoit and Wolf's analytical nonlinear shrinkage of eigenvalues."""

import numpy as np

from ..algebra.arrays import EPS, Array
from ..algebra.definite import Singular
from ..limits import require_memory
from .validated import rows_with, validated_values

_ROOT5 = np.sqrt(5.0)
#: Below this the kernel's support reaches zero, and the formula for n > T is undefined.
MIN_DOF = 12


def kernel_hilbert(x: Array) -> Array:
    """The Hilbert transform of the Epanechnikov kernel with unit variance.

    Far from the support the two terms of the closed form cancel, so its series is summed there.
    """
    u = x / _ROOT5
    far = np.abs(u) > 8
    inverse = 1 / np.where(far, u, 8.0)
    orders = np.arange(9, -1, -1)
    series = -4 * inverse * np.polyval(1 / ((2 * orders + 1) * (2 * orders + 3)), inverse**2)
    inside = np.where(far | (np.abs(u) == 1), 0.0, u)
    closed = (1 - inside**2) * np.log(np.abs((1 - inside) / (1 + inside))) - 2 * u
    return 3 / (4 * _ROOT5 * np.pi) * np.where(far, series, closed)


def shrink_values(values: Array, size: int, dof: int) -> tuple[Array, float]:
    """The shrunk nonzero sample eigenvalues, and the value that replaces the zero ones."""
    bandwidth = dof ** (-1 / 3)
    widths = bandwidth * values
    x = (values[:, None] - values) / widths
    density = (3 / (4 * _ROOT5) * np.maximum(1 - x**2 / 5, 0) / widths).mean(axis=1)
    hilbert = (kernel_hilbert(x) / widths).mean(axis=1)
    if size <= dof:
        pull = np.pi * size / dof * values
        return values / ((pull * density) ** 2 + (1 - size / dof - pull * hilbert) ** 2), 0.0
    at_zero = float((kernel_hilbert(np.array(-1 / bandwidth)) / widths).mean())
    return 1 / (np.pi**2 * values * (density**2 + hilbert**2)), dof / (
        np.pi * (size - dof) * at_zero
    )


def require_room(nobs: int, size: int) -> None:
    require_memory(
        4 * size**2 + 8 * min(size, nobs) ** 2 + 4 * nobs * size,
        f"Shrinking a {size} x {size} matrix",
        "Use the Kronecker fit itself, through solve() or min_variance_weights()",
    )


class ShrunkSpectrum:
    """The shrunk covariance of `root`, whose rows' outer products add up to the sample one.

    If `validated`, the eigenvalues are cross-validated: on `root` where it is `dof` rows of data,
    and otherwise on rows that are made up to have the same sample covariance.
    """

    def __init__(self, root: Array, dof: int, validated: bool = False, data: bool = False) -> None:
        size = root.shape[1]
        if dof < MIN_DOF:
            raise ValueError(
                f"Nonlinear shrinkage needs at least {MIN_DOF} distinct rows beyond those that the "
                f"mean takes, and there are {dof}. Use more rows, or linear shrinkage."
            )
        wide = len(root) < size
        values, vectors = np.linalg.eigh(root @ root.T if wide else root.T @ root)
        values, vectors = values[-min(size, dof) :], vectors[:, -min(size, dof) :]
        if values[0] <= 8 * EPS * values[-1] * np.sqrt(size):
            raise Singular(
                "The sample covariance has a lower rank than its rows and columns allow.",
                "Drop collinear columns, or put the columns in similar units.",
            )
        self.vectors = root.T @ (vectors / np.sqrt(values)) if wide else vectors
        if validated:
            found = validated_values(root @ self.vectors if data else rows_with(values, dof), size)
            self.values, self.rest = found[-len(values) :], found[0] if size > dof else 0.0
        else:
            self.values, self.rest = shrink_values(values, size, dof)

    def matrix(self) -> Array:
        matrix = (self.vectors * (self.values - self.rest)) @ self.vectors.T
        matrix.flat[:: len(matrix) + 1] += self.rest
        return matrix

    def solve(self, rows: Array) -> Array:
        along = rows @ self.vectors
        solved = (along / self.values) @ self.vectors.T
        return solved + (rows - along @ self.vectors.T) / self.rest if self.rest else solved

    @property
    def logdet(self) -> float:
        spare = len(self.vectors) - len(self.values)
        return float(np.log(self.values).sum() + (spare * np.log(self.rest) if spare else 0))
