"""The robust test for rows with holes, at their normal fit."""

from dataclasses import replace

import numpy as np

from ..algebra.arrays import Array, blocks
from ..algebra.definite import Definite
from ..algebra.layout import Triangle
from ..inference.dependence import Dependence
from ..likelihood.likelihood import Evaluation
from ..limits import require_memory
from .paired import paired_statistic
from .robust import CHECKED_ROWS, MIN_UNITS, RobustStatistic, first_lags, require_units, units_of
from .serial import chosen_lags, serial_score


def operations(at: Evaluation) -> float:
    seen = at.seen
    return (at.likelihood.family.width + 2) * (
        8.0 * seen.size**3 + 4 * ((seen.size - seen.sizes) ** 3.0).sum()
    )


def _slopes(at: Evaluation) -> Array:
    """Σ_a for each coordinate."""
    size = at.seen.size
    found = np.zeros((at.likelihood.family.width, size, size))
    for places, own in at.operator.block_slopes(np.arange(size)[None]):
        for place, matrix in zip(places[0], own[0], strict=True):
            found[place] += matrix
    return found


def moment_residuals(at: Evaluation) -> Array:
    """U_t = z_t - J'(J D')⁻¹ D z_t, which does not move with the estimate; T x n (n + 1) / 2.

    With L L' = Σ and the inverse P_t of the row's seen block, z_t = w w' - Q_t for w = L'P_t e_t
    and Q_t = L'P_t L. Row a of D is L⁻¹Σ_a L⁻ᵀ, and that of J the mean of Q_t D_a Q_t.

    For the holes h, Q_t = I - N C N' with N = (L⁻¹)[:, h] and C = (N'N)⁻¹, so J needs only blocks.
    """
    seen, size, width = at.seen, at.seen.size, at.likelihood.family.width
    require_memory(
        size**2 * (3 * width + 2 * seen.nobs),
        f"The robust test on {seen.nobs} rows of {size} columns with missing cells",
        "Test on complete rows, or rank a few models with km.compare()",
    )
    matrix, triangle = Definite(at.operator.dense()), Triangle(size)
    whitener, scale = matrix.whitener, np.sqrt(triangle.multiplicity)
    white = seen.spread(at.solved.flat[0]) @ matrix.root
    features = white[:, triangle.first] * white[:, triangle.second] - triangle.is_diagonal
    slopes = _slopes(at)
    for part in blocks(width, 3 * size**2):
        slopes[part] = matrix.precision @ slopes[part] @ matrix.precision
    twice, once = np.zeros_like(slopes), np.zeros((size, size))
    absent = seen.spread(np.zeros(seen.count), 1.0) > 0
    kinds, owners = np.unique(absent, axis=0, return_inverse=True)
    for kind, marked in enumerate(kinds):
        rows, holes = owners.ravel() == kind, np.flatnonzero(marked)
        block = (..., holes[:, None], holes)
        covariance = np.linalg.inv(matrix.precision[block])
        features[rows] += triangle.pack(whitener[:, holes] @ covariance @ whitener[:, holes].T)
        once[block] += rows.mean() * covariance
        twice[block] += rows.mean() * covariance @ slopes[block] @ covariance
    lost, (along, responses) = whitener @ once @ whitener.T, np.empty((2, width, len(triangle)))
    for part in blocks(width, 4 * size**2):
        own = matrix.root.T @ slopes[part] @ matrix.root
        mean = own - lost @ own - own @ lost + whitener @ twice[part] @ whitener.T
        along[part], responses[part] = triangle.pack(own) * scale, triangle.pack(mean) * scale
    features *= scale
    sizes = np.linalg.norm(along, axis=1, keepdims=True)
    along, responses = (own / np.where(sizes > 0, sizes, 1) for own in (along, responses))
    inverse = np.linalg.pinv(responses @ along.T, 1e-11, hermitian=True)
    return np.asarray(features - features @ along.T @ inverse @ responses)


def holed_statistic(at: Evaluation, n_regressors: float, dependence: Dependence) -> RobustStatistic:
    """`paired_statistic` of the `moment_residuals`, in the units of the test on complete rows."""
    nobs, groups = at.seen.nobs, dependence.groups
    lags = first_lags(dependence, nobs)
    require_units(units_of(groups, lags, nobs)[0], nobs, int(nobs - n_regressors))
    features = moment_residuals(at)
    checked = [features[:CHECKED_ROWS] @ features[:CHECKED_ROWS].T]
    if dependence.cosines:
        lags = chosen_lags(checked, lags, nobs // (2 * MIN_UNITS), None)
    found = paired_statistic(features, n_regressors, *units_of(groups, lags, nobs))
    return replace(found, lags=lags, serial=serial_score(checked, lags, None))
