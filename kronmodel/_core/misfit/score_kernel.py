"""The robust test's residuals for a normal fit of any family, from its rows' scores."""

from dataclasses import replace

import numpy as np

from ..algebra.arrays import Array, symmetrized
from ..gaussian.seen import Seen
from ..likelihood.curvature import Curvature
from ..likelihood.likelihood import Evaluation
from ..likelihood.regressors import SharedRegressors
from ..limits import require_memory
from .kernel import MomentResiduals


class ScoreResiduals(MomentResiduals):
    """a_t'a_s = 2 g_t' I⁻¹ g_s, for the rows' scores g and the information I of one row."""

    def __init__(self, at: Evaluation, flat: Array) -> None:
        self._rows, self._matrix = at.seen.spread(at.resid), at.operator
        self.nobs, self.size = nobs, size = self._rows.shape
        require_memory(6 * nobs * at.likelihood.width, "The rows' scores", "Test on fewer rows")
        basis, scores = np.linalg.qr(at.scores())
        solve = at.scorer()
        if at.operator is not at.operator.product:
            # Where the moments equal the fit, the observed information is the expected one.
            self._matrix.require_dense("fitted", copies=8)
            none = SharedRegressors(Seen(size, size), np.zeros((size, 0)))
            exact = self._matrix.colour(np.eye(size) * np.sqrt(size)).ravel()
            at = replace(at.likelihood, regressors=none, values=exact).at(at.params)
            solve = Curvature(at, np.zeros(len(at.params), bool), flat, nobs).solve
        values, vectors = np.linalg.eigh(symmetrized(solve(scores) @ scores.T))
        self._parts = basis @ (vectors * np.sqrt(2 * np.maximum(values, 0)))
        self.n_along = self._parts.shape[1]
        self.n_features = size * (size + 1) // 2 + self.n_along

    def white(self, which: slice | Array) -> Array:
        return self._matrix.whiten(self._rows[which])

    def solved(self, which: slice | Array) -> Array:
        return self._matrix.solve(self._rows[which])

    def _along(self, white: Array, which: slice | Array) -> Array:
        return self._parts[which]
