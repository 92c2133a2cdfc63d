"""Regressors that vary by cell, with coefficients that all cells share."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array, RowMap, triangle_of
from .._core.inference import mean
from .._core.inference.leverages import Leverages
from .._core.likelihood.curvature import Curvature
from .._core.likelihood.regressors import CellRegressors
from .._core.operators.base import Matrix
from .._input.cells import Cells
from .._input.cov_type import CovType
from .._input.panel import Panel
from .mean import Mean


class CellMean(Mean):
    is_least_squares = False

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.panel.cell_names]

    @property
    def count(self) -> int:
        return len(self.panel.cell_names)

    def terms(self, formula: Any) -> dict[str, Any]:
        if not formula:
            return {name: [j] for j, name in enumerate(self.names)}
        if (aliasing := self.panel.aliasing) is None:
            return formula.terms
        kept = aliasing.kept
        return {name: np.flatnonzero(np.isin(kept, own)) for name, own in formula.terms.items()}

    @cached_property
    def _triangle(self) -> Array:
        """R in the QR decomposition of the regressors."""
        assert self.cells.regressors is not None
        return triangle_of(self.cells.regressors.T)

    def _least_squares(self) -> tuple[Array, Array]:
        regressors, resid, coefficients = (
            self.cells.regressors,
            self.cells.values,
            np.zeros(self.count),
        )
        assert regressors is not None
        triangle = self._triangle
        # The second round mends what the normal equations lose.
        for _ in range(2):
            step = np.linalg.solve(triangle, np.linalg.solve(triangle.T, regressors @ resid))
            coefficients, resid = coefficients + step, resid - step @ regressors
        return coefficients, resid

    def _standardised(self) -> Array:
        return self.cells.regressors / self.cells.seen.of_columns(np.sqrt(self.variances))

    @cached_property
    def mixing(self) -> Array:
        return np.linalg.inv(triangle_of(self._standardised().T) / np.sqrt(self.panel.nobs))

    @cached_property
    def regressors(self) -> CellRegressors:
        return CellRegressors(self.cells.seen, self.mixing.T @ self._standardised())

    def changes(self, params: Array) -> Array:
        return params @ self.mixing.T

    def params(self, change: Array) -> Array:
        return np.linalg.solve(self.mixing, change)

    def pull(self, gradients: Array) -> Array:
        return gradients @ self.mixing

    def resid_at(self, coefficients: Array) -> Array:
        return self.cells.values - coefficients @ self.cells.regressors

    def by_cell(self) -> Array:
        assert self.panel.cells is not None and self.panel.cells.regressors is not None
        return self.panel.cells.regressors.T

    def unit_shares(self) -> tuple[Array, Array]:
        return self.regressors.basis / np.sqrt(self.panel.nobs), self.cells.seen.cells[0]

    def remainder(self, coefficients: Any) -> tuple[Panel, Any]:
        cells = self.panel.cells and self.panel.cells.at_weight_one()
        cells = cells and Cells(cells.seen, cells.values - coefficients @ cells.regressors)
        panel = replace(
            self.panel, cells=cells, cell_names=[], aliasing=None, unused=None, covariates=None
        )
        return panel, np.zeros((0, self.panel.size))

    def normal_times(self, matrix: Matrix, curvature: Curvature, small_sample: bool) -> RowMap:
        if curvature.at.law.is_normal:
            inverse = self.mixing @ curvature.at.design[1].precision @ self.mixing.T
        else:
            inverse = self._solved(curvature, np.eye(self.count))
        return lambda rows: rows @ inverse

    @cached_property
    def common_share(self) -> float:
        cells = self.panel.cells
        assert cells is not None and cells.regressors is not None
        seen, weights = cells.seen, cells.weights
        weights = np.ones(seen.count) if weights is None else weights
        sums = np.array([seen.row_sums(own * weights) for own in cells.regressors])
        sums /= np.sqrt(seen.row_sums(weights))
        taken = (np.linalg.solve(self._triangle.T, sums) ** 2).sum()
        rest = (self.count - taken) / max(seen.count - seen.nobs, 1)
        return float((taken / seen.nobs - rest) / (1 - rest + 1e-9))

    def leverages(self, curvature: Curvature) -> Leverages:
        return Leverages(curvature.at)

    def _influence(self, curvature: Curvature, is_known: bool) -> Array:
        """Unless the covariance `is_known`, a row also moves β through it."""
        at = curvature.at
        if is_known:
            return self.regressors.pull_rows(at.solved.flat[0]) @ at.design[1].precision
        before = at.likelihood.places[2].start
        return curvature.influence(np.pad(np.eye(self.count), ((0, 0), (before, 0))))

    def understatement(self, curvature: Callable[[], Curvature]) -> float:
        own = (self.changes(self._influence(curvature(), known)) for known in (False, True))
        whole, part = (np.linalg.norm(values, axis=0) for values in own)
        # A coefficient that rests on one row alone has no sandwich to compare.
        usual = np.linalg.norm(self.mixing @ curvature().at.design[1].whitener.T, axis=1)
        return float(np.max(whole / np.maximum(part, usual / 3)))

    def influence(
        self, curvature: Curvature, cov_type: CovType, leverages: Leverages | None
    ) -> RowMap:
        values = self._influence(curvature, cov_type.is_cr2 and curvature.at.law.is_normal)
        values = leverages.unlevered(values) if leverages else values
        values = self.changes(values)
        return lambda rows: values @ rows.T

    def satterthwaite(self, curvature: Callable[[], Curvature]) -> RowMap:
        return lambda rows: mean.satterthwaite(curvature(), self.pull(rows))
