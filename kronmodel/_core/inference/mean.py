"""The errors of the mean's coefficients."""

import numpy as np

from ..algebra.arrays import TINY, Array, row_dots
from ..gaussian.sample import MeanDesign
from ..likelihood.curvature import Curvature
from ..operators.base import Matrix

#: A direction that one observation alone spans has no residual to scale up.
ALONE = 1e-8


def unlevered(basis: Array) -> Array:
    """1 / √(1 - h) for each row, which gives its residual the errors' variance."""
    rest = 1 - row_dots(basis, basis)
    return np.where(rest > ALONE, np.maximum(rest, ALONE) ** -0.5, 1.0)


def least_squares_influence(design: MeanDesign, resid: Array, gradients: Array) -> Array:
    """Row t adds (X'X)⁻¹ x_t e_t' to the k x n coefficients; T x q for q linear functions."""
    weights, values = design.coefficients_of_rows(), np.zeros((len(resid), len(gradients)))
    by_regressor = gradients.reshape(len(gradients), -1, resid.shape[1]).swapaxes(0, 1)
    for weight, own in zip(weights, by_regressor, strict=True):
        used, columns = own.any(axis=1), own.any(axis=0)
        values[:, used] += weight[:, None] * (resid[:, columns] @ own[used][:, columns].T)
    return values


def least_squares_times(design: MeanDesign, matrix: Matrix, gradients: Array) -> Array:
    """Gradients times (X'X)⁻¹ ⊗ Σ; q x k x n."""
    weights = design.coefficients_of_rows()
    moved = matrix.times(gradients.reshape(-1, matrix.size))
    return weights @ weights.T @ moved.reshape(gradients.shape)


def satterthwaite(curvature: Curvature, contrasts: Array) -> Array:
    """2 v² / (g'Wg) for each contrast l of a mean by cell, where v = l'A⁻¹l.

    W is the covariance of the covariance's parameters. The gradient of v in them is z'V_a z, for
    z = V⁻¹X A⁻¹l.
    """
    at = curvature.at
    weights = contrasts @ at.design[1].whitener.T
    own = np.einsum("qi,qia->qa", weights, np.tensordot(weights, at.design_slopes, (1, 1)))
    slopes = np.pad(own, ((0, 0), (0, at.likelihood.width - own.shape[1])))
    spread = row_dots(curvature.solve(slopes), slopes) / at.seen.nobs
    return 2 * row_dots(weights, weights) ** 2 / (np.maximum(spread, 0) + TINY)
