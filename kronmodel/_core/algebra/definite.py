"""A positive definite matrix, decomposed when first needed."""

from functools import cached_property

import numpy as np

from .arrays import Array
from .spectrum import Spectrum
from .triangular import lower_gram, lower_inverse, lower_root, whitener_by_bands


class Singular(ValueError):
    """`what` is singular. The `advice` serves where the data show no better cause."""

    def __init__(self, what: str = "", advice: str = "") -> None:
        super().__init__(what, advice)
        self.what, self.advice = what, advice

    def __str__(self) -> str:
        return f"{self.what} {self.advice}"


class NotDefinite(Singular):
    """A matrix is not positive definite to working precision."""


def upper_root(matrix: Array, tol: float) -> Array | None:
    """The Cholesky factor, or None if earlier columns explain all but `tol` of one's variance."""
    root = lower_root(matrix)
    return (
        None if root is None or (root.diagonal() ** 2 < tol * matrix.diagonal()).any() else root.T
    )


class Definite:
    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    @cached_property
    def root(self) -> Array:
        """The lower Cholesky factor."""
        if (root := lower_root(self.matrix)) is None:
            raise NotDefinite(
                "A factor is singular to working precision at these parameters.",
                "If they come from a fit, drop collinear columns or use method='ml'.",
            )
        return root

    @cached_property
    def whitener(self) -> Array:
        return lower_inverse(self.root)

    @cached_property
    def _quick_whitener(self) -> Array:
        """`whitener` but for rounding, which would show in a round trip with `root`."""
        found = whitener_by_bands(self.matrix)
        return self.whitener if found is None else found

    @cached_property
    def precision(self) -> Array:
        return lower_gram(self._quick_whitener)

    @property
    def logdet(self) -> float:
        return -2 * float(np.log(self._quick_whitener.diagonal()).sum())

    @property
    def inflation(self) -> float:
        """The mean variance inflation factor: a condition number that ignores units."""
        return float(self.matrix.diagonal() @ self.precision.diagonal()) / len(self.matrix)

    def spectrum(self) -> Spectrum:
        values, vectors = np.linalg.eigh(self.matrix)
        if values[0] > 1e-6 * values[-1]:
            return Spectrum(np.log(values), vectors)
        # The root's singular values keep twice as many digits of the small eigenvalues.
        vectors, singular, _ = np.linalg.svd(self.root)
        if singular[-1] < 1e-10 * singular[0]:
            raise ValueError(
                "The variances within one factor differ by more than 1e20, so its logarithm "
                "cannot be computed. Rescale the columns, or let KroneckerCorrelation estimate "
                "the variances."
            )
        return Spectrum(2 * np.log(singular), vectors)
