"""An estimate together with its problem, and the numbers that follow from the two."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import log
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from .._core.algebra.arrays import Array, Dims, row_dots
from .._core.algebra.tangent import Tangent
from .._core.estimation.estimators import Estimate, Maximised, Options, estimate
from .._core.estimation.jackknife import first_half, half_panel
from .._core.gaussian.degeneracy import weakest_direction
from .._core.gaussian.diagnostics import kurtosis_excess
from .._core.gaussian.matrix import KroneckerMatrix
from .._core.gaussian.sample import Sample
from .._core.laws import NORMAL, Law
from .._input.alignment import labels_at
from .._messages import warn
from .causes import column_names, level_names, naming_causes
from .problem import Problem

#: A fitted variance of this many times the sample's is a fault.
_INFLATED = 10


def correlation_count(dims: Dims) -> int:
    """The length of ρ, without the cost of a layout."""
    return sum(d * (d - 1) // 2 for d in dims)


def covariance_parameters(dims: Dims, size: int, estimated: bool, options: Options) -> int:
    """The free parameters of the covariance of `size` real variables."""
    correlations = correlation_count(dims)
    if estimated:
        return correlations + size
    return correlations if options.unit_diagonal else correlations + sum(dims) - len(dims) + 1


def information_criterion(name: str, llf: Any, df_model: Any, nobs: int) -> Any:
    return -2 * llf + df_model * (2 if name == "aic" else log(nobs))


@dataclass(frozen=True)
class Fit:
    """`kept` holds the log-likelihood and the RMSE once the data are removed.

    `corrected` is θ less its bias, if that was asked for. It then gives `tangent` and `matrix`,
    while the likelihood and the standard errors are those of the `uncorrected` fit.
    """

    problem: Problem
    options: Options
    estimate: Estimate
    kept: tuple[float, float] | None = None
    corrected: Array | None = None

    @classmethod
    def search(cls, problem: Problem, options: Options, start: Array | None = None) -> "Fit":
        """It gives no warning."""
        with naming_causes(problem):
            return cls(problem, options, estimate(problem.sample, problem.layout, options, start))

    @classmethod
    def of(cls, problem: Problem, options: Options, start: Array | None = None) -> "Fit":
        fit = cls.search(problem, options, start)
        with naming_causes(problem):
            fit.warn_unless_sound()
        return fit

    @property
    def as_read(self) -> Problem:
        """The problem as the model holds it."""
        return self.problem

    @property
    def common_factors(self) -> int:
        return 0

    def warn_unless_sound(self) -> None:
        if note := self.convergence_note:
            warn(note, ConvergenceWarning)
        if note := self.variance_note:
            warn(note, ValueWarning)

    def _collinear_levels(self, below: float) -> str:
        for mode, matrix in enumerate(self.correlations):
            if len(levels := weakest_direction(matrix, below)):
                return (
                    f"{level_names(self.problem, mode, levels)} are nearly collinear: drop one of "
                    "these levels."
                )
        return ""

    @cached_property
    def variance_note(self) -> str | None:
        """The likelihood gives up the variances of the cells in which near copies differ."""
        if not self.problem.estimated:
            return None
        ratios = self.matrix.variances / self.problem.variances
        if (largest := ratios.max()) < _INFLATED:
            return None
        # On a handful of rows any factor looks collinear.
        cause = self._collinear_levels(1e-2) if self.problem.panel.nobs > 10 else ""
        if not cause and largest < _INFLATED**2:
            return None
        names = column_names(self.problem, np.flatnonzero(ratios > largest**0.5))
        return (
            f"The fitted variances of columns {names} are up to {largest:.2g} times the sample's, "
            f"so the fit does not describe the data. {cause or 'Use more rows, or other dims.'}"
        )

    @property
    def convergence_note(self) -> str | None:
        convergence = self.estimate.convergence
        if convergence.converged:
            return None
        return (
            f"The fit did not converge in {convergence.iterations} iterations (last step "
            f"{convergence.change:.1e}), so its estimates and tests are unreliable. "
        ) + self._way_to_converge()

    def _way_to_converge(self) -> str:
        return (
            self._collinear_levels(1e-6)
            or "Raise maxiter; if that fails, there may be too few rows for factors this large."
        )

    def bias_corrected(self, groups: Array | None) -> "Fit":
        fit = self if groups is not None else self.in_time_order
        problem = fit.problem
        problem.require_rows("bias_correction")
        first = first_half(problem.panel.nobs, groups, problem.sorting_column is not None)
        assert problem.panel.endog is not None
        for half in (first, ~first):
            if (constant := np.ptp(problem.panel.endog[half], axis=0) == 0).any():
                raise ValueError(
                    f"bias_correction fits each half of the rows, and in one of them columns "
                    f"{labels_at(problem.panel.columns, constant)} are constant. Leave it out."
                )
        return replace(self, corrected=fit._less_bias(first))

    def _less_bias(self, first: Array) -> Array:
        return half_panel(self.problem.sample, self.tangent, self.options, first)

    @cached_property
    def _reordered(self) -> "Fit":
        return replace(self, problem=self.problem.in_time_order)

    @property
    def in_time_order(self) -> "Fit":
        """The same estimate, for all that depends on the order of the rows."""
        return self if self.problem.panel.time_order is None else self._reordered

    @cached_property
    def _without_correction(self) -> "Fit":
        return replace(self, corrected=None)

    @property
    def uncorrected(self) -> "Fit":
        return self if self.corrected is None else self._without_correction

    @property
    def theta(self) -> Array:
        return self.estimate.theta if self.corrected is None else self.corrected

    @cached_property
    def tangent(self) -> Tangent:
        return Tangent(self.problem.layout, self.theta)

    @cached_property
    def _parts(self) -> tuple[list[Array], Array]:
        if self.corrected is None and isinstance(self.estimate, Maximised):
            return self.estimate.parts(self.problem.layout)
        return self.tangent.correlations, self.tangent.diagonal

    @property
    def correlations(self) -> list[Array]:
        return self._parts[0]

    @cached_property
    def rho(self) -> Array:
        return np.concatenate([own[~np.tri(len(own), dtype=bool)] for own in self.correlations])

    @property
    def law(self) -> Law:
        """That of the rows. `matrix` is their scatter."""
        return NORMAL

    @property
    def covariance(self) -> KroneckerMatrix:
        law = self.law
        if law.shape <= law.nu_for_variance:
            raise ValueError(
                f"{law.name} rows with nu = {law.shape:.2f} have no covariance, which needs more "
                f"than {law.nu_for_variance:g}. Use scatter or correlation, or fix a larger nu."
            )
        return self.matrix if law.is_normal else self.matrix.scaled(law.variance**0.5)

    @property
    def matched(self) -> Sample:
        """The sample whose moments `matrix` is fitted to."""
        return self.problem.real

    @property
    def scale(self) -> Array:
        """D on the grid."""
        return self.estimate.scale(self.problem.variances)

    @cached_property
    def matrix(self) -> KroneckerMatrix:
        return KroneckerMatrix.of(*self._parts, self.scale)

    @cached_property
    def llf(self) -> float:
        return self.kept[0] if self.kept else self.uncorrected.matrix.loglike(self.problem.real)

    @cached_property
    def rmse(self) -> float:
        return self.kept[1] if self.kept else self.matrix.correlation_rmse(self.problem.real.real)

    @cached_property
    def _distances(self) -> Array:
        white = self.uncorrected.matrix.whiten(self.problem.resid("This"))
        return row_dots(white, white)

    def distances(self) -> tuple[Array, Any]:
        """Each row's squared whitened length, and its number of cells."""
        return self._distances, self.problem.panel.size

    def row_weights(self) -> Array:
        return self.law.weights(*self.distances())

    def row_shares(self) -> Array:
        """Each row's share of the weighted squared whitened residuals."""
        lengths = self.distances()[0] * self.row_weights()
        return lengths / lengths.sum()

    def kurtosis_excess(self) -> tuple[float, float]:
        """Beyond what the fit assumes, with its z score. Zeros where it cannot be told."""
        if self.problem.real.rows is None or not self.law.is_normal:
            return 0.0, 0.0
        return kurtosis_excess(*self.distances())

    @property
    def df_model(self) -> int:
        problem, size = self.problem, self.problem.panel.size
        means = size * len(problem.panel.exog_names)
        return means + covariance_parameters(
            problem.grid.dims, size, problem.estimated, self.options
        )

    def criterion(self, name: str) -> float:
        return information_criterion(name, self.llf, self.df_model, self.problem.panel.nobs)

    @property
    def is_maximum(self) -> bool:
        """Whether the method maximises the likelihood over all that `df_model` counts."""
        return self.options.method == "ml" or (
            self.options.iterative and not self.problem.estimated
        )

    @cached_property
    def maximum(self) -> "Fit":
        """The fit of the same problem by method='ml'."""
        if self.is_maximum and not self.options.unit_diagonal:
            self.warn_unless_sound()
            return self.uncorrected
        return Fit.of(self.problem, Options())

    def without_data(self) -> "Fit":
        return replace(self, problem=self.problem.without_data(), kept=(self.llf, self.rmse))
