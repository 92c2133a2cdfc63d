"""A fit of the wider model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array
from .._core.estimation.estimators import Options
from .._core.gaussian.degeneracy import weakest_direction
from .._core.gaussian.matrix import KroneckerMatrix
from .._core.gaussian.moments import MatrixMoments
from .._core.gaussian.sample import Sample
from .._core.joint.halves import half_panel
from .._core.joint.likelihood import Evaluation
from .._core.joint.maximum import find_maximum
from .._core.joint.solution import Solution
from .._core.laws import Law
from .causes import level_names, naming_causes
from .fit import Fit
from .objective import Objective, most_common_factors
from .problem import Problem

#: The search for k ends after this many in a row that raise the BIC.
_PATIENCE = 2


@dataclass(frozen=True)
class JointFit(Fit):
    """`source` is the problem as it was read. `problem` has the fitted mean, and residuals whose
    holes hold their conditional means. `corrected` is the structure's vector less its bias.
    """

    estimate: Solution  # type: ignore[assignment]
    source: Problem = None  # type: ignore[assignment]

    @classmethod
    def with_rank(
        cls, problem: Problem, options: Options, rank: int, start: Any = None
    ) -> "JointFit":
        """The fit with `rank` common factors. It gives no warning."""
        objective = Objective.of(problem, rank)
        with naming_causes(problem):
            found = find_maximum(objective.likelihood, options.maxiter, options.tol, start)
        return cls.settled(problem, options, objective.solution(found), objective, found.at)

    @classmethod
    def settled(
        cls,
        source: Problem,
        options: Options,
        solution: Solution,
        objective: Objective | None = None,
        at: Evaluation | None = None,
    ) -> "JointFit":
        if source.unpadded is None:
            return cls(source.with_mean(solution.mean, None), options, solution, source=source)
        objective = objective or Objective.of(source, solution.structure.rank)
        at = at or objective.at(solution)
        problem = source
        if objective.likelihood.mean.count or objective.likelihood.holes:
            problem = source.with_mean(solution.mean, _completed(source.real, at))
        fit = cls(problem, options, solution, source=source)
        vars(fit).update(objective=objective, evaluation=at)
        return fit

    @property
    def as_read(self) -> Problem:
        return self.source

    @property
    def common_factors(self) -> int:
        return self.estimate.structure.rank

    @cached_property
    def objective(self) -> Objective:
        return Objective.of(self.source, self.estimate.structure.rank)

    @cached_property
    def evaluation(self) -> Evaluation:
        return self.objective.at(self.estimate)

    @cached_property
    def reported(self) -> Solution:
        """The estimate, less its bias if that was asked for."""
        if self.corrected is None:
            return self.estimate
        return replace(self.estimate, params=self.corrected)

    @property
    def theta(self) -> Array:
        return self.reported.theta

    @property
    def correlations(self) -> list[Array]:
        return [factor.matrix for factor in self.reported.point.factors]

    @property
    def law(self) -> Law:
        return self.estimate.law

    @property
    def scale(self) -> Array:
        return self.reported.scale(self.problem.variances)

    @cached_property
    def matrix(self) -> KroneckerMatrix:
        return self.reported.point.matrix(np.sqrt(self.problem.variances))

    @cached_property
    def llf(self) -> float:
        return self.kept[0] if self.kept else self.objective.loglike(self.evaluation)

    @property
    def df_model(self) -> int:
        estimate, panel = self.estimate, self.source.panel
        means = panel.size * len(panel.exog_names) + len(panel.cell_names)
        return means + estimate.structure.n_free + estimate.estimates_nu

    def distances(self) -> tuple[Array, Any]:
        self.source.require_rows("This")
        return self.evaluation.distances, self.evaluation.likelihood.sizes

    @cached_property
    def matched(self) -> Sample:
        sample = self.problem.real
        if sample.rows is None or (self.law.is_normal and not self.source.panel.n_missing):
            return sample
        return _completed(self.source.real, self.evaluation, weighted=True)

    @property
    def is_maximum(self) -> bool:
        return True

    @cached_property
    def maximum(self) -> Fit:
        self.warn_unless_sound()
        return self.uncorrected

    @cached_property
    def _reordered(self) -> Fit:
        fit = self.settled(self.source.in_time_order, self.options, self.estimate)
        return fit if self.corrected is None else replace(fit, corrected=self.corrected)

    def _way_to_converge(self) -> str:
        for mode, matrix in enumerate(self.correlations if self.estimate.structure.rank else ()):
            if len(levels := weakest_direction(matrix, 1e-4)):
                return (
                    f"{level_names(self.problem, mode, levels)} have a combination whose variance "
                    "beside the common factors tends to zero. Use fewer common_factors."
                )
        shrinks = self.problem.estimated and np.median(self.estimate.point.sd) < 1e-4
        if shrinks and not self.law.is_normal:
            return (
                "The scatter shrinks to zero, as it does for t rows of which many are the same, "
                "like filled holidays. Drop those rows, or fix a larger nu."
            )
        return super()._way_to_converge()

    def _less_bias(self, first: Array) -> Array:
        objective = Objective.of(self.source, self.estimate.structure.rank, moving_mean=True)
        return half_panel(objective.at(self.estimate), self.options, first)

    def without_data(self) -> Fit:
        stripped = self.problem.without_data()
        return replace(
            self, problem=stripped, source=self.source.without_data(), kept=(self.llf, self.rmse)
        )


def _completed(sample: Sample, at: Evaluation, weighted: bool = False) -> Sample:
    """The residuals at a fit. With holes, the moments are those expected given the seen cells."""
    rows = at.resid * np.sqrt(at.weights)[:, None] if weighted else at.resid
    if at.conditional is None:
        return sample.with_rows(rows)
    moments = MatrixMoments((rows.T @ rows + at.conditional.total_covariance()) / len(rows))
    return replace(sample, rows=None if weighted else rows, moments=moments, real=moments)


def _by_bic(problem: Problem, options: Options) -> JointFit:
    """A fit that did not converge still counts: its likelihood is one that the model reaches."""
    best, rough = (
        JointFit.with_rank(problem, options, 0),
        replace(options, tol=max(options.tol, 1e-4)),
    )
    for rank in range(1, most_common_factors(problem) + 1):
        if rank > best.estimate.structure.rank + _PATIENCE:
            break
        fit = JointFit.with_rank(problem, rough, rank)
        best = min(best, fit, key=lambda own: own.criterion("bic"))
    rank = best.estimate.structure.rank
    return JointFit.with_rank(problem, options, rank, best.evaluation.params) if rank else best


def fit_of(problem: Problem, options: Options, start: Array | None = None) -> Fit:
    """The fit of any problem. `start` is a θ."""
    if not problem.wider_options:
        return Fit.of(problem, options, start)
    if options.method != "ml":
        raise ValueError(
            f"method={options.method!r} is the paper's, for its own model, and does not allow "
            f"{problem.wider_options}. Use method='ml'."
        )
    wanted = problem.specification.common_factors
    if isinstance(wanted, str):
        if start is not None:
            raise ValueError("start_params needs a number of common_factors, and not 'bic'.")
        fit = _by_bic(problem, options)
    else:
        first = None if start is None else Objective.of(problem, wanted).start_at(start)
        fit = JointFit.with_rank(problem, options, wanted, first)
    fit.warn_unless_sound()
    return fit
