"""The errors of the mean's coefficients."""

import numpy as np

from ..algebra.arrays import TINY, Array, blocks, column_dots, row_dots
from ..algebra.definite import Definite
from ..gaussian.sample import MeanDesign
from ..likelihood.curvature import Curvature
from ..likelihood.likelihood import Evaluation
from ..operators.base import Matrix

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


def least_squares_times(design: MeanDesign, matrix: Matrix, gradients: Array) -> Array:
    """Gradients times (X'X)⁻¹ ⊗ Σ; q x k x n."""
    weights = design.coefficients_of_rows()
    moved = matrix.times(gradients.reshape(-1, matrix.size))
    return weights @ weights.T @ moved.reshape(gradients.shape)


def unlever_cells(at: Evaluation, values: Array, power: float) -> Array:
    """Each row's influence on β, times (I - A⁻¹A_t)^(-power) for A_t = w_t X_t'V_t⁻¹X_t.

    A_t has at most the rank of the row's number of cells, and is decomposed within that span.
    """
    seen, basis = at.seen, at.likelihood.regressors.basis
    solved = at.design[0].flat * seen.of_rows(at.weights)
    total = Definite(solved @ basis.T)
    white, solved, values = total.whitener @ basis, total.whitener @ solved, values @ total.root
    heavy = seen.row_sums(column_dots(white, solved)) > _SLIGHT
    for size in np.unique(seen.sizes[heavy]):
        rows = np.flatnonzero(heavy & (seen.sizes == size))
        for part in blocks(len(rows), 8 * size * len(basis)):
            flat = seen.starts[rows[part], None] + np.arange(size)
            span, own = np.linalg.qr(white[:, flat].swapaxes(0, 1))
            leverage, axes = np.linalg.eigh(own @ solved.T[flat] @ span)
            scale = np.where(1 - leverage > _ALONE, np.maximum(1 - leverage, _ALONE) ** -power, 1.0)
            along = np.einsum("ti,tik->tk", values[rows[part]], axes := span @ axes)
            values[rows[part]] += np.einsum("tk,tik->ti", along * (scale - 1), axes)
    return values @ total.whitener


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
