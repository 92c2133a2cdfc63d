"""Regressors that all columns share, each column with its own coefficients: k x n."""

from functools import cached_property
from typing import Any

import numpy as np

from .._core.algebra.arrays import TINY, Array, RowMap, row_dots
from .._core.inference.mean import least_squares_influence, least_squares_times, unlevered
from .._core.likelihood.curvature import Curvature
from .._core.likelihood.regressors import SharedRegressors
from .._core.limits import require_memory
from .._core.operators.base import Matrix
from .._input.cov_type import CovType
from .._input.panel import Panel
from .mean import Mean

#: Residuals serve for a test if they give each influence value up to this relative error.
_MISS = 0.5


class SharedMean(Mean):
    is_least_squares = True

    @property
    def names(self) -> list[str]:
        labels = self.panel.column_texts
        return [f"mean.{name}[{label}]" for name in self.panel.exog_names for label in labels]

    @property
    def count(self) -> int:
        return len(self.panel.exog_names) * self.panel.size

    def terms(self, formula: Any) -> dict[str, Any]:
        places = np.arange(self.count).reshape(-1, self.panel.size)
        return dict(zip(map(str, self.panel.exog_names), places, strict=True))

    def _least_squares(self) -> tuple[Array, Array]:
        cells = self.cells
        if not self.count:
            return np.zeros((0, self.panel.size)), cells.values.copy()
        if not cells.seen.n_missing:
            coefficients, resid = self.design.regress(cells.rows)
            return self.grid.restore(coefficients), resid.ravel()
        coefficients, resid, unfixed = self.design.regress_seen(cells.rows)
        if unfixed.any():
            words, marked = self.panel.wording, self.grid.restore(unfixed)
            raise ValueError(
                f"{words.subject(marked)} have too few values for their regressors, or none where "
                f"a dummy is 1. {words.way_out(marked)} Or use fewer regressors."
            )
        return self.grid.restore(coefficients), cells.seen.gather(resid)

    @cached_property
    def regressors(self) -> SharedRegressors:
        return SharedRegressors(self.cells.seen, self.design.basis * np.sqrt(self.panel.nobs))

    @cached_property
    def mixing(self) -> Array:
        return self.design.coefficients_of_rows() @ self.regressors.basis

    def _by_regressor(self, flat: Array) -> Array:
        return flat.reshape(len(flat), -1, self.panel.size)

    def changes(self, params: Array) -> Array:
        changes = self.mixing @ self._by_regressor(params) * np.sqrt(self.variances)
        return self.grid.restore(changes).reshape(params.shape)

    def params(self, change: Array) -> Array:
        return np.linalg.solve(
            self.mixing, self.grid.place(change) / np.sqrt(self.variances)
        ).ravel()

    def pull(self, gradients: Array) -> Array:
        placed = self.grid.place(self._by_regressor(gradients)) * np.sqrt(self.variances)
        return (self.mixing.T @ placed).reshape(gradients.shape)

    def resid_at(self, coefficients: Array) -> Array:
        fitted = self.design.exog @ self.grid.place(coefficients)
        return self.cells.values - self.cells.seen.gather(fitted)

    def by_cell(self) -> Array:
        panel = self.panel
        require_memory(
            3 * panel.nobs * panel.size * self.count, "Comparing these means", "Use km.compare()"
        )
        return np.kron(self.design.exog, np.eye(panel.size))[~panel.absent.ravel()]

    def unit_shares(self) -> tuple[Array, Array]:
        return self.design.basis.T, np.arange(self.panel.nobs)

    def remainder(self, coefficients: Any) -> tuple[Panel, Any]:
        return self.panel, coefficients

    def normal_times(
        self, matrix: Matrix, curvature: Curvature | None, small_sample: bool
    ) -> RowMap:
        nobs, grid = self.panel.nobs, self.grid
        scale = nobs / (nobs - len(self.panel.exog_names)) if small_sample else 1.0

        def times(rows: Array) -> Array:
            if curvature:
                return self._solved(curvature, rows) * scale
            moved = least_squares_times(self.design, matrix, grid.place(self._by_regressor(rows)))
            return grid.restore(moved).reshape(rows.shape) * scale

        return times

    def _resid(self) -> Array:
        """Those of least squares, as the user has the columns."""
        return self.grid.restore(self.cells.seen.spread(self.values) * np.sqrt(self.variances))

    def one_coefficient(
        self, gradients: Array, influence: RowMap | None
    ) -> tuple[Array, Array] | None:
        """A row's influence on its own fitted value, over its leverage, stands for its residual.

        With holes or weights, that must explain the `influence` well.
        """
        own, design = self._by_regressor(gradients), self.design
        line, regressor, column = np.unravel_index(np.abs(own).argmax(), own.shape)
        mix, contrasts = own[line, :, column] / own[line, regressor, column], own[:, regressor]
        if not np.allclose(mix[:, None] * contrasts[:, None], own, rtol=1e-9, atol=0):
            return None
        weights, scales = mix @ design.coefficients_of_rows(), unlevered(design.basis)[:, None]
        if influence is None:
            return weights, self._resid() @ contrasts.T
        values = influence(gradients) / scales
        resid = np.zeros_like(values)
        for axis in design.basis.T:
            resid += axis[:, None] * influence(np.kron(axis @ design.exog, contrasts))
        resid = resid / scales / (row_dots(design.basis, design.basis)[:, None] + TINY)
        resid -= design.basis @ (design.basis.T @ resid)
        misses = np.linalg.norm(values - weights[:, None] * resid, axis=0)
        return (weights, resid) if (misses < _MISS * np.linalg.norm(values, axis=0)).all() else None

    def influence(self, curvature: Curvature | None, cov_type: CovType, leverages: Any) -> RowMap:
        scales = unlevered(self.design.basis)[:, None] if cov_type.small_sample else 1.0
        if curvature:
            return lambda rows: curvature.influence(self._in_coordinates(curvature, rows)) * scales
        resid = self._resid() * scales
        return lambda rows: least_squares_influence(self.design, resid, rows)
