"""The covariance of the likelihood estimates for normal rows from the fitted model."""

import numpy as np

from ..algebra.arrays import Array, column_dots, in_blocks, row_dots
from ..algebra.spectrum import Spectrum, low_rank
from ..algebra.tangent import Tangent
from ..limits import require_memory
from .charts import Target, ThetaChart
from .covariance import ParamCovariance
from .ml_influence import ExpectedInfluence


def _level_covariance(tangent: Tangent) -> Array:
    """The covariance of the level means of z² / 2 in one normal row, of order Σ n_j.

    It averages cov(z_i², z_k²) / 4 = R_ik² / 2 over the cells i and k of two levels, and R ∘ R is
    the Kronecker product of the factors' squared correlations.
    """
    squares = [correlation**2 for correlation in tangent.correlations]
    relative = np.concatenate([square.mean(axis=1) / square.mean() for square in squares])
    covariance = np.outer(relative, relative)
    for square, part in zip(squares, tangent.layout.level_slices, strict=True):
        covariance[part, part] = square / square.mean()
    return covariance * np.prod([square.mean() for square in squares]) / 2


def _log_variances(spectrum: Spectrum) -> Array:
    """The variance of each entry of the log when X has unit variance in every coordinate.

    For entry (i, k) it is Σ_ab (U_ia² U_kb² + U_ia U_ka U_ib U_kb) / (2 S_ab²); n_j x n_j.
    """
    kernel, squares = 1 / spectrum.stretch**2, spectrum.vectors**2
    total = squares @ kernel @ squares.T
    for weight, vector in zip(*low_rank(kernel), strict=True):
        total += weight * ((spectrum.vectors * vector) @ spectrum.vectors.T) ** 2
    return total / 2


class FisherCovariance(ParamCovariance):
    """In the tangent's coordinates: a diagonal matrix, plus and minus a few outer products.

    With known D the coordinates are independent with variance 2 n_j / (n T). The shared scale,
    estimated variances and unit diagonals act only through the factors' diagonals and traces. So
    the noise in that small subspace is taken out, passed through the estimator and put back:

        cov θ̂ = J (V - B'B + A'A) J'.

    J is `to_theta`, s x p, and V = diag(2 / (c_j T)). B (`_removed`) has about Σ n_j rows of length
    p: B V^(-1/2) is an orthonormal basis of V^(1/2) times the gradients of the log diagonals and
    the traces. A (`_added`) is `ExpectedInfluence.adjust` of the rows of B, each with the level
    means of z² / 2 that go with it, and then of the noise in those means that B does not explain.
    """

    def __init__(self, influence: ExpectedInfluence, nobs: int) -> None:
        self.tangent = tangent = influence.tangent
        super().__init__(ThetaChart(tangent))
        require_memory(
            10 * sum(tangent.layout.dims) * tangent.layout.n_packed,
            f"The normal-theory errors of a factor of size {max(tangent.layout.dims)}",
            "Use smaller factors, or cov_type='HC0'",
        )
        self._variance = 2 / (tangent.copies * nobs)
        subspace = np.vstack([tangent.diagonal_gradients, tangent.identities])
        sd = np.sqrt(self._variance)
        self._removed = np.linalg.qr((subspace * sd).T)[0].T * sd

        changes = tangent.last_takes_scale(self._removed)
        by_level = changes @ tangent.diagonal_gradients.T / 2
        means = np.zeros_like(by_level)
        for part in tangent.layout.level_slices:
            own_mean = by_level[:, part].mean(axis=1, keepdims=True)
            means += own_mean
            means[:, part] += by_level[:, part] - own_mean
        # The sample variances also have noise of their own, independent of the factors'.
        values, vectors = np.linalg.eigh(_level_covariance(tangent) / nobs - means.T @ means)
        own_noise = (vectors * np.sqrt(np.maximum(values, 0))).T
        self._added = influence.adjust(
            np.pad(changes, ((0, len(own_noise)), (0, 0))), np.vstack([means, own_noise])
        )

    def _pieces(self, gradients: Array) -> tuple[Array, Array, Array]:
        """R J V^(1/2), R J A' and R J B', for the q x s gradients R."""
        width = 4 * self.tangent.layout.n_packed
        pulled = in_blocks(self.tangent.to_theta_adjoint, gradients, width)
        return pulled * np.sqrt(self._variance), pulled @ self._added.T, pulled @ self._removed.T

    def project(self, gradients: Array) -> Array:
        base, added, removed = (piece @ piece.T for piece in self._pieces(gradients))
        return base + added - removed

    def project_diagonal(self, gradients: Array) -> Array:
        base, added, removed = (row_dots(piece, piece) for piece in self._pieces(gradients))
        return np.maximum(base + added - removed, 0)

    def variances(self, target: Target, which: Array) -> Array:
        tangent, layout = self.tangent, self.tangent.layout
        if len(which) < len(self._added):
            return super().variances(target, which)
        if target == "rho":
            push = tangent.to_rho
            # The part from V is var ρ̂ = (1 - ρ²)² / (c_j T).
            base = (1 - tangent.rho**2) ** 2 * self._variance[layout.multiplicity == 2] / 2
        else:
            push = tangent.to_theta
            base = layout.pack([_log_variances(s) for s in tangent.spectra]) * self._variance
            base = base[layout.free]
        added = in_blocks(push, self._added, 2 * layout.n_packed)
        removed = in_blocks(push, self._removed, 2 * layout.n_packed)
        out = base + column_dots(added, added) - column_dots(removed, removed)
        if target == "theta":
            # These entries are differences, since each factor's first one is fixed at zero.
            out[layout.is_diagonal] = super().variances(target, np.flatnonzero(layout.is_diagonal))
        return np.maximum(out, 0)[which]
