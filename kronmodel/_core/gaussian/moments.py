"""Second moments of standardised residuals, held as a matrix or as rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ..algebra import kron
from ..algebra.arrays import EPS, Array, Dims, RowMap, column_dots, in_blocks, unit_rows
from ..algebra.definite import Definite, Singular, upper_root
from ..algebra.spectrum import Spectrum
from ..limits import fits_in_memory, require_memory
from .bisection import Update, joint_precision, sweep_by_bisection


class Moments(ABC):
    """What an estimator may ask of the n x n moment matrix A."""

    size: int
    #: That of what was imputed, for each cell. With it a sweep's loss falls as the moments move.
    entropy = 0.0

    def settle(self, factors: list[Definite], eta: Array) -> float:
        """Moments of imputed cells follow each accepted sweep, and tell how far they moved."""
        return 0.0

    @property
    @abstractmethod
    def matrix(self) -> Array:
        """A itself."""

    @property
    @abstractmethod
    def diagonal(self) -> Array:
        """The diagonal of A."""

    @property
    @abstractmethod
    def root(self) -> Array:
        """Rows R with R'R = A."""

    @abstractmethod
    def padded(self, count: int) -> "Moments":
        """A with an identity block appended."""

    @abstractmethod
    def mean_square(self, transform: RowMap) -> float:
        """The mean squared length of the transformed rows."""

    @abstractmethod
    def margins(self, dims: Dims) -> Iterator[Array]:
        """For each mode, the mean of the diagonal blocks of A in which only that mode varies."""

    @abstractmethod
    def sweep(self, factors: list[Definite], update: Update, scale: Array | None) -> Array | None:
        """Replace the factors in turn, last to first, by `update(mode, gram)`.

        `gram` is the mode's mean Gram matrix with the other modes whitened. Given a `scale`, the
        rows are x = scale ∘ z, and the mean of x ∘ Θ⁻¹x at the new factors is returned.
        """

    def require_logarithm(self) -> None:
        what = f"The logarithm of the {self.size} x {self.size} sample matrix"
        require_memory(6 * self.size**2, what, "Use method='ml'")

    @cached_property
    def spectrum(self) -> Spectrum:
        self.require_logarithm()
        values, vectors = np.linalg.eigh(self.matrix)
        if values[0] <= 8 * EPS * values[-1] * np.sqrt(self.size):
            raise Singular(
                f"The {self.size} x {self.size} sample matrix is singular to working precision, so "
                "it lacks the logarithm that method='ml' and the robust test do without.",
                "Some columns are collinear, or there are too few distinct rows.",
            )
        return Spectrum(np.log(values), vectors)


class MatrixMoments(Moments):
    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix
        self.size = len(matrix)

    @property
    def matrix(self) -> Array:
        return self._matrix

    @property
    def diagonal(self) -> Array:
        return self._matrix.diagonal()

    @cached_property
    def triangle(self) -> Array | None:
        """The upper Cholesky factor, unless columns are nearly collinear."""
        return upper_root(self._matrix, 1e-8)

    @cached_property
    def root(self) -> Array:
        if self.triangle is not None:
            return self.triangle
        sd = np.sqrt(self.diagonal)
        values, vectors = np.linalg.eigh(self._matrix / np.outer(sd, sd))
        return (vectors * np.sqrt(np.maximum(values, 0))).T * sd

    def padded(self, count: int) -> Moments:
        return MatrixMoments(block_diag(self._matrix, np.eye(count)))

    def mean_square(self, transform: RowMap) -> float:
        return float(np.trace(transform(transform(self._matrix).T)))

    def margins(self, dims: Dims) -> Iterator[Array]:
        for mode in range(len(dims)):
            blocks = kron.mode_blocks(self._matrix, dims, mode)
            yield np.einsum("abij->ij", blocks) * (dims[mode] / self.size)

    def sweep(self, factors: list[Definite], update: Update, scale: Array | None) -> Array | None:
        partial, leading = sweep_by_bisection(
            self._matrix, factors, range(len(factors)), update, scale
        )
        if scale is None:
            return None
        return np.einsum("bca,ca->ba", partial, joint_precision(factors[leading])).T.ravel()


class RowMoments(Moments):
    def __init__(self, rows: Array, nobs: int) -> None:
        self._rows = rows
        self._nobs = nobs
        self.size = rows.shape[1]

    @cached_property
    def matrix(self) -> Array:
        require_memory(
            self.size**2,
            f"The {self.size} x {self.size} sample matrix",
            "Use method='ml' and the robust test",
        )
        return self._rows.T @ self._rows / self._nobs

    @cached_property
    def diagonal(self) -> Array:
        return column_dots(self._rows, self._rows) / self._nobs

    @property
    def root(self) -> Array:
        return self._rows / np.sqrt(self._nobs)

    def padded(self, count: int) -> Moments:
        size = self.size + count
        extra = np.sqrt(self._nobs) * unit_rows(np.arange(self.size, size), size)
        return RowMoments(np.vstack([np.pad(self._rows, ((0, 0), (0, count))), extra]), self._nobs)

    def mean_square(self, transform: RowMap) -> float:
        lengths = in_blocks(lambda rows: (transform(rows) ** 2).sum(axis=1), self._rows, self.size)
        return float(lengths.sum()) / self._nobs

    def margins(self, dims: Dims) -> Iterator[Array]:
        runs, sizes = kron.merged_modes(dims)
        for mode, run in enumerate(runs):
            yield from MatrixMoments(self._mean_gram(self._rows, sizes, mode)).margins(dims[run])

    def _mean_gram(self, rows: Array, dims: Dims, mode: int) -> Array:
        return kron.total_gram(rows, dims, mode) * (dims[mode] / (self._nobs * self.size))

    def sweep(self, factors: list[Definite], update: Update, scale: Array | None) -> Array | None:
        runs, dims = kron.merged_modes(tuple(len(factor.matrix) for factor in factors))
        last = len(runs) - 1

        def whitener(mode: int) -> Array:
            return kron.kron([factor.whitener for factor in factors[runs[mode]]])

        white = self._rows if scale is None else self._rows * scale
        for mode in range(last):
            white = kron.apply_mode(whitener(mode), white, dims, mode)
        for mode in range(last, -1, -1):
            gram = self._mean_gram(white, dims, mode)
            undo = np.eye(dims[mode])
            if mode < last:
                undo = kron.kron([factor.root for factor in factors[runs[mode]]])
                gram = undo @ gram @ undo.T
            sweep_by_bisection(gram, factors, range(len(factors))[runs[mode]], update)
            if mode == 0 and scale is None:
                return None
            white = kron.apply_mode(whitener(mode) @ undo, white, dims, mode)
        solved = kron.apply([factor.whitener.T for factor in factors], white)
        return column_dots(self._rows, solved) * scale / self._nobs


def moments_of(rows: Array) -> Moments:
    """The cheaper form. Past a few thousand columns, forming A outweighs all the sweeps.

    A sweep costs n² on the matrix and T n Σ n_j on the rows, so few rows are kept as rows.
    """
    nobs, size = rows.shape
    if size <= min(max(4 * nobs, 64), 2500) and fits_in_memory(2 * size**2):
        # Rows that lie a multiple of 4 kB apart compete for the same places in the cache.
        spaced = np.empty((size, size + 8 * (size % 512 == 0)))
        matrix = np.matmul(rows.T, rows, out=spaced[:, :size])
        matrix *= 1 / nobs
        return MatrixMoments(matrix)
    return RowMoments(rows, nobs)
