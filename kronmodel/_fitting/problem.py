"""A panel on its grid, reduced to what the estimators need."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array, Dims, Seed
from .._core.algebra.layout import Layout, layout_of
from .._core.gaussian.oddities import sorting_column
from .._core.gaussian.sample import Sample
from .._input.columns import Columns
from .._input.components import read_components, units_of
from .._input.formula import Formula
from .._input.grid import Grid, read_grid
from .._input.long_table import LongTable
from .._input.panel import Panel
from .._input.pattern_levels import Labels, read_patterns
from .._input.specification import Specification, read_common_factors, read_law
from .._messages import generator, one_of
from .cell_mean import CellMean
from .mean import Mean
from .refusals import options_against, refusal
from .shared_mean import SharedMean


def _columns(panel: Panel, grid: Grid) -> Columns:
    return Columns(panel.columns, panel.shape, grid, not panel.plain)


def require_real_levels(dims: Dims, size: int) -> None:
    """Refuse padding that fills a whole level: its correlations would rest on no data."""
    if prod(dims) - size >= prod(dims) // next(d for d in dims if d > 1):
        raise ValueError(
            f"dims={dims} needs {prod(dims) - size} pseudo variables beside the {size} columns, "
            "which fill a whole level of the first factor. Use a smaller first factor."
        )


def mean_of(panel: Panel, grid: Grid, kept: tuple[Array, Any] | None = None) -> Mean:
    return (CellMean if panel.cell_names else SharedMean)(panel, grid, kept)


@dataclass(frozen=True)
class Problem:
    """A model: the data, the `mean` with its first step, and the options."""

    panel: Panel
    grid: Grid
    mean: Mean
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
        if pad == "random" and panel.cells is None:
            raise ValueError("pad='random' needs rows to append its draws to. Use pad='identity'.")
        grid = read_grid(dims, panel, pad is not None)
        require_real_levels(grid.dims, panel.size)
        if variances is not None:
            known = _columns(panel, grid).positive(variances, "variances")
            panel = replace(panel, variances=known)
        count, draws = prod(grid.dims) - panel.size, None
        if pad == "random" and count:
            draws = generator(seed).standard_normal((panel.nobs, count))
        return replace(cls.on(panel, grid), pad=pad, draws=draws)

    @classmethod
    def on(cls, panel: Panel, grid: Grid) -> "Problem":
        """The first step is taken at once, as it refuses bad data."""
        (mean := mean_of(panel, grid)).variances  # noqa: B018
        return cls(panel, grid, mean)

    def on_panel(self, panel: Panel, grid: Grid | None = None) -> "Problem":
        """The same model of other data."""
        return replace(
            self, panel=panel, grid=(grid := grid or self.grid), mean=mean_of(panel, grid)
        )

    def with_matrix(self, matrix: Array) -> "Problem":
        return self.on_panel(replace(self.panel, cells=None, matrix=matrix, time_order=None))

    def with_sample(self, sample: Sample) -> "Problem":
        return replace(self, mean=self.mean.with_sample(sample))

    def of_errors(self, panel: Panel) -> "Problem":
        """The model of what a mean by cell leaves of the data."""
        if panel is self.panel:
            return self
        kept = None if panel.cells else (self.variances, np.zeros((0, panel.size)))
        mean = mean_of(panel, self.grid, kept)
        return replace(self, panel=panel, mean=mean, formula=None, restricted=False)

    def with_options(
        self,
        dims: Any,
        dist: str,
        nu: Any,
        patterns: Any,
        common_factors: Any,
        components: Any,
        table: LongTable | None = None,
    ) -> "Problem":
        """`dims` and the long `table` are those that the grid was read from."""
        law, rank = read_law(dist, nu), read_common_factors(common_factors)
        labels = Labels(self.panel.columns, dims, table)
        if components is None:
            grid, patterns, spacings = read_patterns(patterns, self.grid, labels)
            own = Specification(law, patterns, rank, spacings)
        elif patterns is None:
            grid, terms, spacings = read_components(components, self.grid, labels)
            own = Specification(law, (), rank, spacings, terms)
        else:
            raise ValueError("components holds each component's patterns. Leave patterns out.")
        problem = self if grid is self.grid else self.on_panel(self.panel, grid)
        problem = replace(problem, specification=own)
        if problem.padding:
            problem.refuse("padding")
        return problem.specified(units=problem._units()) if own.components else problem

    def _units(self) -> tuple[Array, ...]:
        """Rough standard deviations by level, in the first step's units."""
        if self.panel.cells is None:
            counts = np.full(self.panel.size, self.panel.nobs)
            return units_of(self.real.real.diagonal * counts, counts, self.grid.dims)
        seen, values = self.mean.cells.seen, self.mean.values
        return units_of(seen.column_dots(values, values), seen.column_counts, self.grid.dims)

    def specified(self, **changes: Any) -> "Problem":
        return replace(self, specification=replace(self.specification, **changes))

    def allows(self, use: str) -> bool:
        return not options_against(use, self.panel, self.specification, self.restricted)

    def refuse(self, use: str, **words: Any) -> None:
        """Raise if an option does not allow this use."""
        if options := options_against(use, self.panel, self.specification, self.restricted):
            raise refusal(use, options, **words)

    def require_product(self, what: str, instead: str = "See each of its components") -> None:
        self.refuse("one product", what=what, instead=instead)

    @property
    def moments_suffice(self) -> bool:
        """Whether the first step's moments are all that the likelihood needs of the data."""
        is_whole = self.specification.law.is_normal and not self.panel.n_missing
        return is_whole and self.mean.is_least_squares

    @property
    def variances(self) -> Array:
        """The first-step D on the grid."""
        return self.mean.variances

    @property
    def dof(self) -> int:
        return self.panel.nobs - len(self.panel.exog_names)

    @property
    def other_parameters(self) -> int:
        """Those of the mean and of the rows' law."""
        return self.mean.count + self.specification.law.count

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
        draws = None if self.draws is None else self.draws[order]
        return replace(self.on_panel(self.panel.in_time_order()), draws=draws)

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
        if self.panel.cells is None and self.panel.matrix is None:
            raise ValueError("This needs the data, which were removed. Fit the model again.")

    @property
    def real(self) -> Sample:
        self.require_data()
        return self.mean.sample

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
        panel, kept = self.panel.without_data(), (self.variances, self.mean.coefficients)
        return replace(self, panel=panel, mean=mean_of(panel, self.grid, kept), draws=None)
