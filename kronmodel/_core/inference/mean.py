"""The errors of the mean's coefficients."""

import numpy as np

from ..algebra.arrays import Array, blocks, row_dots
from ..gaussian.matrix import KroneckerMatrix
from ..gaussian.sample import MeanDesign
from ..joint.curvature import Curvature
from ..joint.likelihood import Evaluation

#: An observation of less leverage than this is not corrected for it.
_SLIGHT = 1e-3
#: A direction that one observation alone spans has no residual to scale up.
_ALONE = 1e-8


def unlevered(basis: Array) -> Array:
    """1 / √(1 - h) for each row, which gives its residual the errors' variance."""
    rest = 1 - row_dots(basis, basis)
    return np.where(rest > _ALONE, np.maximum(rest, _ALONE) ** -0.5, 1.0)


def least_squares_influence(design: MeanDesign, resid: Array, gradients: Array) -> Array:
    """Row t adds (X'X)⁻¹ x_t e_t' to the k x n coefficients; T x q for q linear functions."""
    weights, values = design.coefficients_of_rows(), np.zeros((len(resid), len(gradients)))
    by_regressor = gradients.reshape(len(gradients), -1, resid.shape[1]).swapaxes(0, 1)
    for weight, own in zip(weights, by_regressor, strict=True):
        used, columns = own.any(axis=1), own.any(axis=0)
        values[:, used] += weight[:, None] * (resid[:, columns] @ own[used][:, columns].T)
    return values


def least_squares_times(design: MeanDesign, matrix: KroneckerMatrix, gradients: Array) -> Array:
    """Gradients times (X'X)⁻¹ ⊗ Σ."""
    weights = design.coefficients_of_rows()
    moved = matrix.times(gradients.reshape(-1, matrix.size))
    moved = weights @ weights.T @ moved.reshape(len(gradients), -1, matrix.size)
    return moved.reshape(gradients.shape)


def unlever_cells(at: Evaluation, values: Array, power: float) -> Array:
    """Each row's influence on β, times (I - A⁻¹A_t)^(-power) for A_t = w_t X_t'Σ⁻¹X_t."""
    filled, solved, _ = at.design
    count, _, size = filled.shape
    total = np.zeros((count, count))
    parts = list(blocks(len(values), 4 * count * (size + count)))

    def own(rows: Array | slice) -> Array:
        products = solved[:, rows].swapaxes(0, 1) @ filled[:, rows].transpose(1, 2, 0)
        return products * at.weights[rows, None, None]

    for part in parts:
        total += own(part).sum(axis=0)
    root = np.linalg.cholesky(total)
    whitener, values = np.linalg.inv(root), values @ root
    for part in parts:
        shares = own(part)
        heavy = np.tensordot(shares, whitener.T @ whitener, 2) > _SLIGHT
        leverage, axes = np.linalg.eigh(whitener @ shares[heavy] @ whitener.T)
        scale = np.where(1 - leverage > _ALONE, np.maximum(1 - leverage, _ALONE) ** -power, 1.0)
        along = np.einsum("ti,tik->tk", values[part][heavy], axes) * scale
        values[part][heavy] = np.einsum("tk,tik->ti", along, axes)
    return values @ whitener


def satterthwaite(curvature: Curvature, contrasts: Array) -> Array:
    """2 v² / (g'Wg) for each contrast l of a mean by cell, where v = l'A⁻¹l.

    W is the covariance of the covariance's parameters. The gradient g of v in them is that of
    -tr(Σ⁻¹Z'Z), for the rows Z = X̂A⁻¹l.
    """
    at = curvature.at
    filled, solved, information = at.design
    weights = contrasts @ information.precision
    slopes = np.zeros((len(contrasts), at.likelihood.count))
    for slope, own in zip(slopes, weights, strict=True):
        gradient = at.point.gradient(np.tensordot(own, solved, 1), np.tensordot(own, filled, 1), 0)
        slope[: len(gradient)] = 2 * gradient
    spread = row_dots(curvature.solve(slopes), slopes) / at.likelihood.nobs
    return 2 * row_dots(weights, contrasts) ** 2 / spread
