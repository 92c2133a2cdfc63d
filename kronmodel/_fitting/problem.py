"""A panel on its grid, reduced to what the estimators need."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array, Dims, Seed, column_dots
from .._core.algebra.layout import Layout, layout_of
from .._core.gaussian.diagnostics import sorting_column
from .._core.gaussian.sample import MeanDesign, Sample
from .._input.alignment import labels_at
from .._input.columns import Columns
from .._input.formula import Formula
from .._input.grid import Grid, read_grid
from .._input.panel import Panel
from .._messages import one_of


def _require_variation(panel: Panel, grid: Grid, resid: Array) -> None:
    assert panel.endog is not None
    with np.errstate(over="ignore"):
        squares = grid.restore(column_dots(resid, resid)) / panel.nobs
    if panel.has_regressors:
        exact = np.sqrt(squares) < 1e-11 * np.ptp(panel.endog, axis=0)
        if exact.any():
            raise ValueError(
                f"The regressors explain columns {labels_at(panel.columns, exact)} exactly, so "
                "their residuals have no correlations. Drop them, or drop the regressor."
            )
    extreme = ~((squares > 1e-280) & (squares < 1e280))
    if extreme.any():
        raise ValueError(
            f"The variances of columns {labels_at(panel.columns, extreme)} are too large or too "
            "small for double precision. Rescale them."
        )


def first_step(panel: Panel, grid: Grid) -> tuple[Sample, Array | None]:
    """The standardised residuals in the grid's order, and the mean's coefficients in the user's."""
    known = None if panel.variances is None else grid.place(panel.variances)
    if panel.matrix is not None:
        matrix = grid.place(grid.place(panel.matrix).T)
        return Sample.from_matrix(matrix, panel.nobs, len(panel.exog_names), known), None
    assert panel.endog is not None and panel.exog is not None
    design = MeanDesign(panel.exog)
    coefficients, resid = design.regress(grid.place(panel.endog))
    _require_variation(panel, grid, resid)
    return Sample.from_resid(resid, design, known), grid.restore(coefficients)


def _columns(panel: Panel, grid: Grid) -> Columns:
    return Columns(panel.columns, panel.shape, grid, not panel.plain)


def require_real_levels(dims: Dims, size: int) -> None:
    """Refuse padding that fills a whole level: its correlations would rest on no data."""
    if prod(dims) - size >= prod(dims) // next(d for d in dims if d > 1):
        raise ValueError(
            f"dims={dims} needs {prod(dims) - size} pseudo variables beside the {size} columns, "
            "which fill a whole level of the first factor. Use a smaller first factor."
        )


@dataclass(frozen=True)
class Problem:
    """`variances` is the first-step D on the grid. `unpadded` is None once the data are removed."""

    panel: Panel
    grid: Grid
    variances: Array
    mean_params: Array | None
    unpadded: Sample | None
    pad: str | None = None
    draws: Array | None = None
    formula: Formula | None = None

    @classmethod
    def read(
        cls,
        panel: Panel,
        dims: Any,
        variances: Any = None,
        pad: str | None = None,
        seed: Seed = None,
    ) -> "Problem":
        one_of("pad", pad, (None, "identity", "random"))
        if pad == "random" and panel.endog is None:
            raise ValueError("pad='random' needs rows to append its draws to. Use pad='identity'.")
        grid = read_grid(dims, panel, pad is not None)
        require_real_levels(grid.dims, panel.size)
        if variances is not None:
            known = _columns(panel, grid).positive(variances, "variances")
            panel = replace(panel, variances=known)
        count, draws = prod(grid.dims) - panel.size, None
        if pad == "random" and count:
            draws = np.random.default_rng(seed).standard_normal((panel.nobs, count))
        return replace(cls.on(panel, grid), pad=pad, draws=draws)

    @classmethod
    def on(cls, panel: Panel, grid: Grid) -> "Problem":
        sample, mean_params = first_step(panel, grid)
        return cls(panel, grid, sample.variances, mean_params, sample)

    @property
    def layout(self) -> Layout:
        return layout_of(self.grid.dims)

    @property
    def columns(self) -> Columns:
        return _columns(self.panel, self.grid)

    @property
    def in_time_order(self) -> "Problem":
        """The same problem with its rows from first to last, where their labels tell that."""
        return self if self.panel.time_order is None else self._reordered

    @cached_property
    def _reordered(self) -> "Problem":
        order = self.panel.time_order
        panel, draws = self.panel.in_time_order(), None if self.draws is None else self.draws[order]
        return replace(self, panel=panel, unpadded=first_step(panel, self.grid)[0], draws=draws)

    @property
    def padding(self) -> int:
        return prod(self.grid.dims) - self.panel.size

    @property
    def estimated(self) -> bool:
        """Whether D is estimated."""
        return self.panel.variances is None

    @cached_property
    def sorting_column(self) -> int | None:
        """The user's column that the rows are sorted by."""
        return None if self.panel.endog is None else sorting_column(self.panel.endog)

    def require_data(self) -> None:
        if self.unpadded is None:
            raise ValueError("This needs the data, which were removed. Fit the model again.")

    @property
    def real(self) -> Sample:
        self.require_data()
        assert self.unpadded is not None
        return self.unpadded

    @cached_property
    def sample(self) -> Sample:
        if not self.padding:
            return self.real
        if self.draws is None:
            return self.real.with_identity(self.padding)
        return self.real.with_draws(self.draws)

    def require_rows(self, what: str) -> Array:
        """The standardised residuals, where there are any."""
        if self.real.rows is None:
            raise ValueError(
                f"{what} needs the rows of data, and this model was made from a matrix. Pass the "
                "rows to the constructor."
            )
        return self.real.rows

    def require_unpadded(self, what: str) -> None:
        if self.padding:
            raise ValueError(
                f"{what} is not available for a padded model: with its {self.padding} pseudo "
                "variables the matrix is no Kronecker product. Drop columns until dims "
                "multiply to n."
            )

    def resid(self, what: str) -> Array:
        """The residuals on the grid."""
        return self.require_rows(what) * np.sqrt(self.variances)

    def regridded(self, dims: Dims) -> "Problem":
        """The same moments under another factorisation, padded by an identity block."""
        if dims == self.grid.dims and self.draws is None:
            return self
        grid = self.grid if dims == self.grid.dims else Grid.unnamed(dims, self.grid.order)
        pad = "identity" if prod(dims) > self.panel.size else None
        return replace(self, grid=grid, pad=pad, draws=None)

    def without_data(self) -> "Problem":
        return replace(self, panel=self.panel.without_data(), unpadded=None, draws=None)
