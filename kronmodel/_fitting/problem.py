"""A panel on its grid, reduced to what the estimators need."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array, Dims, Seed
from .._core.algebra.layout import Layout, layout_of
from .._core.gaussian.diagnostics import sorting_column
from .._core.gaussian.sample import Sample
from .._input.columns import Columns
from .._input.formula import Formula
from .._input.grid import Grid, read_grid
from .._input.panel import Panel
from .._input.specification import Specification, read_specification
from .._messages import one_of
from .first_step import first_step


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
    specification: Specification = field(default_factory=Specification)
    #: Whether the likelihood is REML's.
    restricted: bool = False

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

    def widened(
        self, dims: Any, dist: str, nu: Any, patterns: Any, common_factors: Any
    ) -> "Problem":
        specification = read_specification(self.grid, dims, dist, nu, patterns, common_factors)
        problem = replace(self, specification=specification)
        if problem.padding and problem.wider_options:
            raise ValueError(
                f"Padding does not allow {problem.wider_options}. Drop columns until dims multiply "
                "to n."
            )
        return problem

    @property
    def wider_options(self) -> str:
        """What takes this problem beyond the paper's model, in words; empty if nothing does."""
        panel = self.panel
        own = ["missing cells"] * bool(panel.n_missing) + ["a mean by cell"] * bool(
            panel.cell_names
        )
        return " and ".join(own + self.specification.options)

    def specified(self, **changes: Any) -> "Problem":
        return replace(self, specification=replace(self.specification, **changes))

    def with_mean(self, coefficients: Array | None, sample: Sample | None) -> "Problem":
        """At another mean, whose residuals are `sample`. One by cell is taken out of the data."""
        panel = self.panel
        if not panel.cell_names:
            return replace(self, mean_params=coefficients, unpadded=sample)
        endog = panel.endog
        if panel.cell_exog is not None and coefficients is not None:
            endog = endog - np.tensordot(coefficients, panel.cell_exog, 1)
        panel = replace(panel, endog=endog, cell_exog=None, cell_names=[])
        none = np.zeros((0, panel.size))
        return replace(
            self, panel=panel, mean_params=none, unpadded=sample, formula=None, restricted=False
        )

    def with_data(self, rows: Array) -> "Problem":
        """The same model of other rows, which are in the user's order."""
        panel = replace(self.panel, endog=rows)
        if self.panel.matrix is not None:
            own = rows[len(panel.exog_names) :]
            panel = replace(self.panel, matrix=own.T @ own / len(rows))
        sample, mean_params = first_step(panel, self.grid)
        changes = {"variances": sample.variances, "mean_params": mean_params, "unpadded": sample}
        return replace(self, panel=panel, **changes)  # type: ignore[arg-type]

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
