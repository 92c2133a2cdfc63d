"""A solution together with its problem, and the numbers that follow from the two."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import log
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

from .._core.algebra.arrays import Array
from .._core.estimation.estimators import Options
from .._core.estimation.solution import Solution
from .._core.laws import Law
from .._core.misfit.diagnostics import kurtosis_excess
from .._core.operators.base import Operator
from .._core.operators.rescaled import Rescaled
from .._messages import warn
from . import causes
from .families import family_of
from .fitted_mean import FittedMean
from .jackknife import less_bias
from .objective import Residuals
from .problem import Problem
from .solvers import solver_of

#: A step along a flat direction, which moves what is identified by its square at most.
_NUDGE = 1e-7


def covariance_parameters(problem: Problem, options: Options, rank: int) -> int:
    """The free parameters of the covariance of the real variables."""
    count, dims = family_of(problem, rank).n_free, problem.grid.dims
    if problem.estimated:
        return count - problem.padding
    return count - options.unit_diagonal * (sum(dims) - len(dims) + 1)


def information_criterion(name: str, llf: Any, df_model: Any, nobs: int) -> Any:
    return -2 * llf + df_model * (2 if name == "aic" else log(nobs))


@dataclass(frozen=True)
class Fit:
    """`kept` holds the log-likelihood and the RMSE once the data are removed.

    `corrected` is the solution less its bias, if that was asked for. It is then the `reported` one,
    while the likelihood and the standard errors are those of the `solution`.
    """

    problem: Problem
    options: Options
    solution: Solution
    kept: tuple[float, float] | None = None
    corrected: Solution | None = None

    @classmethod
    def search(
        cls,
        problem: Problem,
        options: Options,
        theta: Array | None = None,
        near: Solution | None = None,
    ) -> "Fit":
        """It gives no warning."""
        with causes.naming_causes(problem):
            return cls(problem, options, solver_of(problem).solve(problem, options, theta, near))

    @classmethod
    def of(cls, problem: Problem, options: Options, theta: Array | None = None) -> "Fit":
        fit = cls.search(problem, options, theta)
        with causes.naming_causes(problem):
            fit.warn_unless_sound()
        return fit

    def warn_unless_sound(self) -> None:
        if note := self.convergence_note:
            warn(note, ConvergenceWarning)
        if note := self.variance_note:
            warn(note, ValueWarning)

    @cached_property
    def convergence_note(self) -> str | None:
        return causes.convergence_note(self.problem, self.solution)

    @cached_property
    def variance_note(self) -> str | None:
        return causes.variance_note(self.problem, self.reported)

    def bias_corrected(self, groups: Array | None) -> "Fit":
        self.problem.require_product("bias_correction", "Leave it out")
        problem = self.problem if groups is not None else self.problem.in_time_order
        return replace(self, corrected=less_bias(problem, self.options, self.solution, groups))

    @cached_property
    def _reordered(self) -> "Fit":
        return replace(self, problem=self.problem.in_time_order)

    @property
    def in_time_order(self) -> "Fit":
        """The same solution, for all that depends on the order of the rows."""
        return self if self.problem.panel.time_order is None else self._reordered

    @property
    def reported(self) -> Solution:
        return self.corrected or self.solution

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self.problem, self.solution)

    @property
    def converged(self) -> bool:
        return self.solution.convergence.converged

    @property
    def law(self) -> Law:
        """That of the rows. `matrix` is their scatter."""
        return self.solution.law

    @property
    def common_factors(self) -> int:
        return len(self.solution.operator.loadings)

    @property
    def flat(self) -> Array:
        return np.reshape(self.solution.flat, (-1, len(self.solution.operator.params)))

    def _known(self, values: Array, of: Callable[[Operator], Array], sd: Any = 1.0) -> Array:
        operator, flat = self.solution.operator, self.flat[: None if self.solution.is_open else 0]
        for params in [*(operator.params + _NUDGE * flat), *self.solution.mirrors]:
            moved = np.abs(of(operator.family.at(params)) - of(operator))
            values[moved > 1e-4 * _NUDGE * np.multiply.outer(sd, sd)] = np.nan
        return values

    def identified(self, matrix: Array, of: Callable[[Operator], Array] | None = None) -> Array:
        """An n x n matrix, with NaN where the data leave the fitted one open, or a part `of` it."""
        sd = np.sqrt(self.solution.operator.diagonal)
        return self._known(matrix, of or (lambda operator: operator.dense()), sd)

    def correlations(self) -> list[Array]:
        """The factors, likewise."""
        self.problem.require_product("factors")
        return [
            self._known(own.copy(), lambda operator: operator.product.factors[mode].matrix)  # noqa: B023
            for mode, own in enumerate(self.reported.correlations)
        ]

    @property
    def coefficients(self) -> Any:
        """The mean's; None for a model from a matrix."""
        return self.problem.mean.coefficients if self.solution.mean is None else self.solution.mean

    @cached_property
    def shared_mean(self) -> FittedMean:
        panel, coefficients = self.problem.mean.remainder(self.coefficients)
        return FittedMean(self.problem.of_errors(panel), coefficients)

    @property
    def scale(self) -> Array:
        """D on the grid."""
        if self.problem.estimated:
            self.problem.require_product("scale", "The diagonal of covariance has its variances")
        return self.reported.scale(self.problem.variances)

    @cached_property
    def matrix(self) -> Rescaled:
        return Rescaled(self.reported.operator, np.sqrt(self.problem.variances))

    @property
    def variance_ratio(self) -> float:
        """The covariance over the scatter."""
        law = self.law
        if law.shape <= law.nu_for_variance:
            raise ValueError(
                f"{law.name} rows with nu = {law.shape:.2f} have no covariance, which needs more "
                f"than {law.nu_for_variance:g}. Use scatter or correlation, or fix a larger nu."
            )
        return 1.0 if law.is_normal else law.variance

    @property
    def covariance(self) -> Rescaled:
        return self.matrix if self.law.is_normal else self.matrix.scaled(self.variance_ratio**0.5)

    @cached_property
    def llf(self) -> float:
        return self.kept[0] if self.kept else self.residuals.llf

    @cached_property
    def rmse(self) -> float:
        if self.kept and np.isnan(self.kept[1]):
            self.problem.require_data()
        return (
            self.kept[1] if self.kept else self.matrix.correlation_rmse(self.residuals.sample.real)
        )

    @property
    def listed_rmse(self) -> float:
        """For tables, which leave it out of a thin panel: few of its pairs were ever seen."""
        return np.nan if self.problem.panel.is_thin else self.rmse

    def row_shares(self) -> Array:
        """Each row's share of the weighted squared whitened residuals."""
        lengths = self.residuals.distances * self.residuals.weights
        return lengths / lengths.sum()

    def kurtosis_excess(self) -> tuple[float, float]:
        """Beyond what the fit assumes, with its z score. Zeros where it cannot be told."""
        cells = self.problem.panel.cells
        if cells is None or not self.law.is_normal:
            return 0.0, 0.0
        return kurtosis_excess(self.residuals.distances, cells.seen.sizes)

    def identified_count(self, options: Options) -> int:
        """Of the covariance's parameters, under these options."""
        if self.solution.identified:
            return self.solution.identified.count
        return covariance_parameters(self.problem, options, self.common_factors) - len(self.flat)

    @property
    def df_model(self) -> int:
        return self.identified_count(self.options) + self.problem.other_parameters

    def criterion(self, name: str) -> float:
        return information_criterion(name, self.llf, self.df_model, self.problem.panel.nobs)

    @property
    def is_maximum(self) -> bool:
        """Whether the method maximises the likelihood over all that `df_model` counts."""
        return self.options.method == "ml" or (
            self.options.iterative and not self.problem.estimated
        )

    @cached_property
    def _other_maximum(self) -> "Fit":
        if self.is_maximum and not self.options.unit_diagonal:
            return replace(self, corrected=None)
        return Fit.search(self.problem, Options())

    @property
    def maximum(self) -> "Fit":
        """The fit of the same problem by method='ml'."""
        fit = self if self.options.method == "ml" and not self.corrected else self._other_maximum
        fit.warn_unless_sound()
        return fit

    def without_data(self) -> "Fit":
        return replace(self, problem=self.problem.without_data(), kept=(self.llf, self.listed_rmse))
