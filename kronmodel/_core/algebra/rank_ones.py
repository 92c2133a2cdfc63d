"""Many symmetric matrices of a simple form, in the coordinates of `Tangent`."""

from functools import cached_property

import numpy as np

from .arrays import Array, row_dots, symmetrized
from .layout import Triangle


class RankOnes:
    """The symmetric parts of l_i r_i', for rows l_i and r_i."""

    def __init__(self, triangle: Triangle, lefts: Array, rights: Array) -> None:
        self._triangle, self.lefts, self.rights = triangle, lefts, rights
        self._norms = np.sqrt(triangle.multiplicity)

    def packed(self) -> Array:
        first, second = self._triangle.first, self._triangle.second
        products = self.lefts[:, first] * self.rights[:, second]
        return (products + self.lefts[:, second] * self.rights[:, first]) * (self._norms / 2)

    def gram(self) -> Array:
        halves = self.lefts / 2
        gram = halves @ self.lefts.T
        gram *= self.rights @ self.rights.T.copy()  # The copy avoids syrk, slow when thin.
        # A second product is quicker than reading the first one transposed.
        mixed = halves @ self.rights.T
        mixed *= self.rights @ self.lefts.T
        gram += mixed
        return gram

    @cached_property
    def _dense(self) -> Array:
        return self.packed()

    def _is_few(self, rows: Array) -> bool:
        """Forming them once pays for many rows."""
        return "_dense" not in vars(self) and len(rows) < min(self._triangle.size, 100)

    def dots(self, rows: Array) -> Array:
        if not self._is_few(rows):
            return rows @ self._dense.T
        matrices = (self._triangle.unpack(row / self._norms) for row in rows)
        found = [row_dots(self.lefts @ matrix, self.rights) for matrix in matrices]
        return np.reshape(found, (len(rows), len(self.lefts)))

    def sums(self, weights: Array) -> Array:
        if not self._is_few(weights):
            return weights @ self._dense
        matrices = (symmetrized((self.lefts.T * own) @ self.rights) for own in weights)
        return np.array([self._triangle.pack(matrix) * self._norms for matrix in matrices])
