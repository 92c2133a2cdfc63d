"""The mean of a panel on its grid. Least squares is the first step, from which every fit starts."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from .._core.algebra.arrays import TINY, Array, RowMap
from .._core.gaussian.sample import MeanDesign, Sample
from .._core.inference.leverages import Leverages
from .._core.likelihood.curvature import Curvature
from .._core.likelihood.regressors import Regressors
from .._core.operators.base import Matrix
from .._input.cells import Cells
from .._input.cov_type import CovType
from .._input.grid import Grid
from .._input.panel import Panel


class Mean(ABC):
    """A fit's coefficients are the first step's, plus the `changes` that the likelihood finds.

    Coefficients are in the user's order and units. Without data, `kept` holds the first step's
    variances and coefficients.
    """

    def __init__(self, panel: Panel, grid: Grid, kept: tuple[Array, Any] | None = None) -> None:
        self.panel, self.grid, self._kept = panel, grid, kept

    @property
    @abstractmethod
    def names(self) -> list[str]:
        """Of the coefficients."""

    @property
    @abstractmethod
    def count(self) -> int:
        """Their number."""

    @abstractmethod
    def terms(self, formula: Any) -> dict[str, Any]:
        """The positions of those that are tested together."""

    @abstractmethod
    def _least_squares(self) -> tuple[Array, Array]:
        """The coefficients, and new flat residuals."""

    @property
    @abstractmethod
    def is_least_squares(self) -> bool:
        """Whether that is the best estimate from complete normal rows."""

    @property
    @abstractmethod
    def regressors(self) -> Regressors:
        """The design, as the likelihood takes it."""

    @property
    @abstractmethod
    def mixing(self) -> Array:
        """The coefficients of the design that give the `regressors`."""

    @abstractmethod
    def changes(self, params: Array) -> Array:
        """Of the flattened coefficients, from rows of the likelihood's parameters of the mean."""

    @abstractmethod
    def params(self, change: Array) -> Array:
        """The inverse of `changes`, for one."""

    @abstractmethod
    def pull(self, gradients: Array) -> Array:
        """The adjoint of `changes`."""

    @abstractmethod
    def resid_at(self, coefficients: Array) -> Array:
        """What these leave of the `cells`, flat."""

    @abstractmethod
    def by_cell(self) -> Array:
        """The design, with a row for each cell that was seen, in the user's order."""

    @abstractmethod
    def unit_shares(self) -> tuple[Array, Array]:
        """An orthonormal basis of the design, as rows, and the observation of each column."""

    @abstractmethod
    def remainder(self, coefficients: Any) -> tuple[Panel, Any]:
        """The panel less what varies by cell, and the coefficients of its shared regressors."""

    @abstractmethod
    def normal_times(self, matrix: Matrix, curvature: Any, small_sample: bool) -> RowMap:
        """From gradients in the coefficients to their product with the model's covariance.

        There is no `curvature` where the fit is least squares.
        """

    @abstractmethod
    def influence(self, curvature: Any, cov_type: CovType, leverages: Leverages | None) -> RowMap:
        """From such gradients to each row's influence on them."""

    @property
    def common_share(self) -> float:
        """What the mean takes of a row's own level, beyond what it takes of any other direction."""
        return 0.0

    @property
    def has_row_dummies(self) -> bool:
        """A dummy for each row makes the residuals of any data collinear."""
        return self.common_share > 0.99

    def understatement(self, curvature: Callable[[], Curvature]) -> float:
        """The largest factor by which a sandwich error grows if the covariance is not known."""
        return 1.0

    def leverages(self, curvature: Any) -> Leverages | None:
        """Those of the rows, where they are matrices."""
        return None

    def one_coefficient(
        self, gradients: Array, influence: RowMap | None
    ) -> tuple[Array, Array] | None:
        """If these are q contrasts of one coefficient Σ a_t y_t: a, and their residuals, T x q.

        There is no `influence` where the fit is least squares.
        """
        return None

    def satterthwaite(self, curvature: Callable[[], Curvature]) -> RowMap | None:
        """From such gradients to their degrees of freedom, where those differ."""
        return None

    def _in_coordinates(self, curvature: Curvature, gradients: Array) -> Array:
        return np.pad(self.pull(gradients), ((0, 0), (curvature.at.likelihood.places[2].start, 0)))

    def _solved(self, curvature: Curvature, gradients: Array) -> Array:
        """Times the inverse of the observed information."""
        solved = curvature.solve(self._in_coordinates(curvature, gradients))
        return self.changes(solved[:, curvature.at.likelihood.places[2]]) / self.panel.nobs

    @cached_property
    def cells(self) -> Cells:
        """On the grid, and at weight one."""
        assert self.panel.cells is not None
        return self.panel.cells.permuted(self.grid.order).at_weight_one()

    @cached_property
    def jacobians(self) -> Any:
        """What the step to weight one adds to each row's log-likelihood."""
        if (cells := self.panel.cells) is None or cells.weights is None:
            return 0.0
        return cells.seen.row_sums(np.log(cells.weights)) / 2

    @cached_property
    def design(self) -> MeanDesign:
        assert self.panel.exog is not None
        return MeanDesign(self.panel.exog)

    def _checked_variances(self, resid: Array) -> Array:
        """Each column's mean square. One that cannot be used is refused."""
        panel, seen, restore = self.panel, self.cells.seen, self.grid.restore
        used, counts = seen.column_counts > 0, seen.column_counts + TINY
        with np.errstate(over="ignore"):
            variances = seen.column_dots(resid, resid) / counts
        if self.count > panel.size * panel.added_constant:
            values = self.cells.values
            centred = values - seen.of_columns(seen.column_sums(values) / counts)
            exact = variances < 1e-22 * seen.column_dots(centred, centred) / counts
            if exact.any():
                raise ValueError(
                    f"The regressors explain {panel.wording.columns(restore(exact))} exactly, so "
                    f"their residuals have no correlations. {panel.wording.way_out(restore(exact))}"
                    " Or drop the regressor."
                )
        # A lone value of a pooled variance may well be its own mean.
        used &= (seen.column_counts > 2) | (variances > 0) | (not variances.any())
        if (extreme := used & ~((variances > 1e-280) & (variances < 1e280))).any():
            raise ValueError(
                f"The variances of {panel.wording.columns(restore(extreme))} are too "
                "large or too small for double precision. Rescale them."
            )
        return variances

    @cached_property
    def _first_step(self) -> tuple[Array, Any, Array]:
        panel = self.panel
        known = None if panel.variances is None else self.grid.place(panel.variances)
        if self._kept or panel.matrix is not None:
            variances, coefficients = self._kept or (self.sample.variances, None)
            return variances, coefficients, np.zeros(0)
        coefficients, resid = self._least_squares()
        variances = self._checked_variances(resid)
        variances = variances if known is None else known
        self.cells.seen.scale_columns(resid, 1 / np.sqrt(variances))
        return variances, coefficients, resid

    @property
    def variances(self) -> Array:
        """The first-step D, on the grid."""
        return self._first_step[0]

    @property
    def coefficients(self) -> Any:
        """The first step's; None for a model from a matrix."""
        return self._first_step[1]

    @property
    def values(self) -> Array:
        """The first step's standardised residuals, flat."""
        return self._first_step[2]

    @cached_property
    def sample(self) -> Sample:
        """Those as rows, with zeros in the holes."""
        panel, place = self.panel, self.grid.place
        if panel.matrix is None:
            return self.sample_of(self.cells.seen.spread(self.values))
        known = None if panel.variances is None else place(panel.variances)
        return Sample.from_matrix(
            place(place(panel.matrix).T), panel.nobs, len(panel.exog_names), known
        )

    def sample_of(self, rows: Array, moments: Any = None) -> Sample:
        return Sample.of(rows, self.design, self.variances, self.panel.variances is None, moments)

    def with_sample(self, sample: Sample) -> "Mean":
        """The same, as if the first step had left these complete residuals."""
        assert sample.rows is not None
        other = copy(self)
        vars(other).update(sample=sample, _first_step=(sample.variances, None, sample.rows.ravel()))
        return other

    def spreads(self) -> Array:
        """For each column, the median distance of its distinct values from their median."""
        if self.panel.cells is None:
            return np.sqrt(self.sample.real.diagonal)
        seen, values = self.cells.seen, self.cells.values
        columns = np.split(values[np.argsort(seen.cells[1])], np.cumsum(seen.column_counts)[:-1])
        distinct = (np.unique(own if len(own) > 2 else values[:99]) for own in columns)
        return np.array([np.median(np.abs(v - np.median(v))) for v in distinct]) / np.sqrt(
            self.variances
        )
