"""The matrix exponential and logarithm, and their derivatives, at one matrix."""

from functools import cached_property

import numpy as np

from .arrays import Array, diagonal_matrices, diagonals, symmetrized


def _sinhc(x: Array) -> Array:
    nonzero = np.where(x == 0, 1.0, x)
    return np.where(x == 0, 1.0, np.sinh(nonzero) / nonzero)


def low_rank(kernel: Array) -> tuple[Array, Array]:
    """The eigenvalues of a smooth kernel that exceed rounding, and their vectors as rows."""
    values, vectors = np.linalg.eigh(kernel)
    keep = np.abs(values) > 1e-14 * values[-1]
    return values[keep], vectors.T[keep]


class Spectrum:
    """A positive definite matrix, held as its eigenvectors and log eigenvalues.

    Methods that take changes or gradients take batches of symmetric matrices.
    """

    def __init__(self, log_values: Array, vectors: Array) -> None:
        self.log_values = log_values
        self.vectors = vectors

    @classmethod
    def from_log(cls, log: Array) -> "Spectrum":
        return cls(*np.linalg.eigh(log))

    def power(self, exponent: float) -> Array:
        half = self.vectors * np.exp(self.log_values * exponent / 2)
        return half @ half.T

    @cached_property
    def matrix(self) -> Array:
        return self.power(1)

    @cached_property
    def log(self) -> Array:
        return (self.vectors * self.log_values) @ self.vectors.T

    @cached_property
    def root(self) -> Array:
        """`root @ root.T` is the matrix."""
        return self.vectors * np.exp(self.log_values / 2)

    @cached_property
    def whitener(self) -> Array:
        """The inverse of `root`."""
        return (self.vectors * np.exp(-self.log_values / 2)).T

    @cached_property
    def stretch(self) -> Array:
        """Entry by entry, the whitened change of the matrix over the rotated change of its log."""
        return _sinhc(np.subtract.outer(self.log_values, self.log_values) / 2)

    @cached_property
    def _exp_differences(self) -> Array:
        return self.stretch * np.exp(np.add.outer(self.log_values, self.log_values) / 2)

    def rotate(self, matrices: Array) -> Array:
        """Into the eigenbasis."""
        return self.vectors.T @ matrices @ self.vectors

    def rotate_back(self, matrices: Array) -> Array:
        return self.vectors @ matrices @ self.vectors.T

    def exp_derivative(self, changes: Array) -> Array:
        """The paper's Ψ: changes of the matrix from changes of its log."""
        return self.rotate_back(self.rotate(changes) * self._exp_differences)

    def log_derivative(self, changes: Array) -> Array:
        """The paper's H: changes of the log from changes of the matrix."""
        return self.rotate_back(self.rotate(changes) / self._exp_differences)

    def standardize(self, changes: Array) -> Array:
        """The paper's P at a correlation matrix: what is left of changes after rescaling."""
        return changes - symmetrized(diagonals(changes)[..., None] * self.matrix)

    def standardize_adjoint(self, gradients: Array) -> Array:
        return gradients - diagonal_matrices((gradients * self.matrix).sum(axis=-1))

    @cached_property
    def diagonal_response(self) -> Array:
        """The derivative of the matrix's diagonal in its log's diagonal."""
        response = np.zeros_like(self.vectors)
        for weight, vector in zip(*low_rank(self.stretch), strict=True):
            response += weight * ((self.root * vector) @ self.vectors.T) ** 2
        return response

    @cached_property
    def _inverse_response(self) -> Array:
        return np.linalg.inv(self.diagonal_response)

    def keep_diagonal(self, changes: Array) -> Array:
        """Refill the diagonals of changes of the log so that the matrix's diagonal stays."""
        drift = diagonals(self.exp_derivative(changes))
        return changes - diagonal_matrices(drift @ self._inverse_response)

    def keep_diagonal_adjoint(self, gradients: Array) -> Array:
        weights = diagonals(gradients) @ self._inverse_response
        return gradients - self.exp_derivative(diagonal_matrices(weights))


def fill_diagonal(log: Array) -> Array:
    """The log of the correlation matrix whose log has these off-diagonal entries.

    Archakov and Hansen's fixed point, with Newton steps once it is close.
    """
    log = log.copy()
    for _ in range(1000):
        spectrum = Spectrum.from_log(log)
        diagonal = np.diag(spectrum.matrix)
        step = np.log(diagonal)
        distance = np.abs(step).max()
        if distance < 0.01:
            step = np.linalg.solve(spectrum.diagonal_response, diagonal * step)
        diagonals(log)[:] -= step
        if distance < 1e-10:
            return log
    raise ValueError(
        "No correlation matrix was found for the estimated log parameters: a factor is close to "
        "singular. Use unit_diagonal=False or method='ml'."
    )


def exp_second_differences(values: Array) -> Array:
    """Second divided differences of exp at every triple of `values`."""
    triples = np.broadcast_arrays(values[:, None, None], values[:, None], values)
    low, middle, high = np.sort(triples, axis=0)

    def first(a: Array, b: Array) -> Array:
        return np.exp((a + b) / 2) * _sinhc((a - b) / 2)

    # The quotient cancels near a tie, where a short series is exact to rounding.
    near = high - low < 2e-4
    quotient = (first(middle, high) - first(low, middle)) / np.where(near, 1.0, high - low)
    mean = (low + middle + high) / 3
    spread = (low - mean) ** 2 + (middle - mean) ** 2 + (high - mean) ** 2
    return np.where(near, np.exp(mean) * (1 / 2 + spread / 48), quotient)
