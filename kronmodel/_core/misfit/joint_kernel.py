"""The robust test's residuals for a normal fit with patterns or common factors."""

from dataclasses import replace

import numpy as np

from ..algebra.arrays import Array
from ..gaussian.moments import RowMoments
from ..joint.curvature import Curvature
from ..joint.likelihood import Evaluation
from ..limits import require_memory
from .kernel import MomentResiduals


class JointResiduals(MomentResiduals):
    """a_t'a_s = 2 g_t' I⁻¹ g_s, for the rows' scores g and the information I of one row."""

    def __init__(self, at: Evaluation) -> None:
        structure, point = at.likelihood.structure, at.point
        self._rows, self._matrix = at.resid, point.matrix()
        self.nobs, self.size = self._rows.shape
        require_memory(6 * self.nobs * structure.count, "The rows' scores", "Test on fewer rows")
        scores = np.array(
            [
                point.gradient(u[None], e[None], 1)
                for u, e in zip(at.solved, self._rows, strict=True)
            ]
        )
        solve = at.scorer()
        if structure.rank:
            # Where the moments equal the fit, the observed information is the expected one.
            self._matrix.require_dense("fitted", copies=8)
            exact = RowMoments(self._matrix.colour(np.eye(self.size)), 1)
            likelihood = replace(at.likelihood, rows=None, moments=exact)
            solve = Curvature(
                likelihood.at(point.params), np.zeros(structure.count, bool), self.nobs
            ).solve
        few = self.nobs < structure.count
        values, vectors = np.linalg.eigh(
            solve(scores) @ scores.T if few else solve(np.eye(structure.count))
        )
        root = vectors * np.sqrt(2 * np.maximum(values, 0))
        self._parts = root if few else scores @ root
        self.n_along = self._parts.shape[1]
        self.n_features = self.size * (self.size + 1) // 2 + self.n_along

    def white(self, which: slice | Array) -> Array:
        return self._matrix.whiten(self._rows[which])

    def solved(self, which: slice | Array) -> Array:
        return self._matrix.solve(self._rows[which])

    def _along(self, white: Array, which: slice | Array) -> Array:
        return self._parts[which]
