"""Bell and McCaffrey's bias-reduced sandwich (CR2) for a mean by cell, and its degrees of freedom.

In coordinates where A = Σ A_t is the identity, row t has the leverage H_t = A_t = w_t X_t'V_t⁻¹X_t.
"""

import numpy as np

from ..algebra.arrays import TINY, Array, blocks, column_dots, sample_by_rank
from ..algebra.definite import Definite
from ..likelihood.likelihood import Evaluation
from .dependence import membership
from .mean import ALONE

#: A row of less leverage than this is corrected to the first order.
_SLIGHT = 1e-3
#: Past this many operations for a contrast, the small terms between rows come from some rows only.
_EXACT = 3e7


class Leverages:
    """H_t = Σ l r' over the row's columns of `_left` and `_right`, which are p x all cells.

    Unless its leverage is slight, those are both its eigenvectors times √λ. `_rest` is 1 - λ.
    """

    def __init__(self, at: Evaluation) -> None:
        seen, basis = at.seen, at.likelihood.regressors.basis
        solved = at.design[0].flat * seen.of_rows(at.weights)
        self._seen, self._total = seen, Definite(solved @ basis.T)
        self._sums = membership(seen.cells[0]).tocsr()
        left, right = self._total.whitener @ basis, self._total.whitener @ solved
        self._left, self._right, self._rest = left, right, np.ones(seen.count)
        heavy = seen.row_sums(column_dots(left, right)) > _SLIGHT
        for size in np.unique(seen.sizes[heavy]):
            rows = np.flatnonzero(heavy & (seen.sizes == size))
            for part in blocks(len(rows), 8 * size * len(basis)):
                flat = seen.starts[rows[part], None] + np.arange(size)
                span, own = np.linalg.qr(left[:, flat].swapaxes(0, 1))
                values, axes = np.linalg.eigh(own @ right.T[flat] @ span)
                values = np.where(1 - values > ALONE, np.maximum(values, 0), 0.0)
                left[:, flat], kept = 0.0, flat[:, : values.shape[1]]
                left[:, kept] = (span @ axes * np.sqrt(values)[:, None]).swapaxes(0, 1)
                right[:, flat], self._rest[kept] = left[:, flat], 1 - values

    def _times(self, weights: Array) -> Array:
        """Σ weight · l over each row's cells, T x p."""
        return np.asarray(self._sums.multiply(weights).tocsr() @ self._left.T)

    def unlevered(self, values: Array) -> Array:
        """Each row's influence on β, times (I - H_t)^(-1/2)."""
        values, root = values @ self._total.root, np.sqrt(self._rest)
        along = column_dots(self._right, values.T[:, self._seen.cells[0]])
        return (values + self._times(along / (root + self._rest))) @ self._total.whitener

    def lone_share(self, contrasts: Array) -> float:
        """The most of a combination's variance that lies where one row alone has all leverage."""
        white = np.linalg.qr(self._total.whitener @ contrasts.T)[0].T
        return float(1 - np.linalg.eigvalsh(white @ self._left @ (white @ self._right).T)[0])

    def degrees(self, contrasts: Array) -> float:
        """η of the Wishart law with the mean and the total variance of these contrasts' sandwich.

        For normal rows, with the q contrasts L scaled so that Σ P_tt = I, that is

            η = q (q + 1) / Σ_ts (tr P_ts² + (tr P_ts)²),

        where P_tt = L H_t L', P_ts = B_t B_s' and B_t = L H_t (I - H_t)^(-1/2). At q = 1 it is Bell
        and McCaffrey's, and beyond that Tipton and Pustejovsky's.
        """
        white, nobs = contrasts @ self._total.whitener.T, self._seen.nobs
        white = np.linalg.qr(white.T)[0].T
        left, right = white @ self._left, white @ self._right
        values, vectors = np.linalg.eigh(left @ right.T)
        if values[0] < ALONE:
            return 1.0
        left, right = (vectors.T @ own / np.sqrt(values)[:, None] for own in (left, right))
        own = np.stack([self._sums @ (line * right).T for line in left], axis=1)
        linked = np.stack([self._times(line / np.sqrt(self._rest)) for line in right], axis=1)
        total = _spread(own).sum() + _between_rows(linked)
        return float(np.clip(len(white) * (len(white) + 1) / (total + TINY), 1, nobs))


def _spread(matrices: Array) -> Array:
    """tr P² + (tr P)², over the last two axes."""
    squares = np.einsum("...ik,...ki->...", matrices, matrices)
    return np.asarray(squares + np.trace(matrices, axis1=-2, axis2=-1) ** 2)


def _between_rows(linked: Array) -> float:
    """The sum of `_spread` of B_t B_s' over t ≠ s, for T x q x p `linked`."""
    nobs, count, width = linked.shape
    flat, own = linked.reshape(nobs, -1), _spread(linked @ linked.swapaxes(1, 2))
    rows = min(max(int(_EXACT / (nobs * count * width)), 32), nobs)
    if width <= rows:
        moments = (flat.T @ flat).reshape(count, width, count, width)
        return float(np.vdot(moments, moments + moments.swapaxes(0, 2)) - own.sum())
    (chosen, weights), total = sample_by_rank(own, rows, 2), 0.0
    for part in blocks(rows, 3 * nobs * count**2):
        pairs = np.tensordot(linked[chosen[part]], linked, (2, 2)).swapaxes(1, 2)
        total += weights[part] @ (_spread(pairs).sum(axis=1) - own[chosen[part]])
    return float(total)
