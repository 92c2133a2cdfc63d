"""The curvature of a fit's likelihood: the paper's closed forms in θ, or the general ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array
from .._core.inference.charts import Chart, PlacedChart, ThetaChart, VectorChart
from .._core.inference.choice import parameter_covariance
from .._core.inference.covariance import OperatorCovariance, ParamCovariance
from .._core.inference.dependence import regressor_inflation
from .._core.inference.observed_hessian import observed_is_affordable
from .._core.inference.sandwich import Sandwich
from .._core.inference.sum_chart import SumChart
from .._core.likelihood.curvature import Curvature
from .._core.misfit.kernel import MomentResiduals
from .._core.misfit.score_kernel import ScoreResiduals
from .._input.cov_type import CovType
from .fit import Fit
from .problem import Problem
from .theta_likelihood import HeldLikelihood, PapersLikelihood


class GeneralDerivatives:
    """Every covariance type uses the observed information, as dropout requires."""

    in_theta: Any = HeldLikelihood

    def chart(self, fit: Fit) -> Chart:
        kind = SumChart if fit.solution.is_sum else VectorChart
        return kind(fit.solution, bool(fit.problem.specification.law.count))

    def wants_observed(self, fit: Fit, cov_type: CovType) -> bool:
        """Whether the observed Hessian is the right one, cost aside."""
        return True

    def can_observe(self, fit: Fit) -> bool:
        return True

    def covariance(
        self, fit: Fit, cov_type: CovType, observed: bool, curvature_of: Callable[[], Curvature]
    ) -> ParamCovariance:
        chart, curvature, problem = self.chart(fit), curvature_of(), fit.problem
        assert isinstance(chart, PlacedChart)
        dependence, nobs = cov_type.dependence, problem.panel.nobs

        def placed(gradients: Array) -> Array:
            whole = np.zeros((len(gradients), curvature.at.likelihood.count))
            whole[:, chart.places] = gradients
            return curvature.in_coordinates(whole)

        if dependence is None:
            shrunk = cov_type.small_sample and len(problem.panel.exog_names) > 1
            count = nobs * problem.dof / (nobs - 1) if shrunk else nobs
            return OperatorCovariance(chart, lambda rows: curvature.solve(rows) / count, placed)
        if cov_type.small_sample:
            inflation = regressor_inflation(problem.mean.design.basis, dependence)
            dependence = replace(dependence, correction=dependence.correction * inflation)
        return Sandwich.implicit(
            chart,
            lambda rows: curvature.influence(placed(rows)),
            nobs,
            dependence,
            cov_type.small_sample,
        )

    def moment_residuals(self, fit: Fit) -> MomentResiduals:
        return ScoreResiduals(fit.residuals.evaluation, fit.flat)


class PapersDerivatives(GeneralDerivatives):
    in_theta = PapersLikelihood

    def chart(self, fit: Fit) -> Chart:
        return ThetaChart(fit.solution.tangent)

    def wants_observed(self, fit: Fit, cov_type: CovType) -> bool:
        return fit.options.iterative and (
            cov_type.dependence is not None or fit.problem.padding > 0
        )

    def can_observe(self, fit: Fit) -> bool:
        return fit.solution.convergence.converged and observed_is_affordable(
            fit.problem.layout, fit.problem.estimated, fit.options.unit_diagonal
        )

    def covariance(
        self, fit: Fit, cov_type: CovType, observed: bool, curvature_of: Callable[[], Curvature]
    ) -> ParamCovariance:
        return parameter_covariance(
            fit.problem.sample,
            fit.options,
            fit.solution,
            cov_type.dependence,
            observed,
            cov_type.small_sample,
        )

    def moment_residuals(self, fit: Fit) -> MomentResiduals:
        return MomentResiduals(fit.problem.sample, fit.solution)


def derivatives_of(problem: Problem) -> GeneralDerivatives:
    return PapersDerivatives() if problem.allows("expected sandwich") else GeneralDerivatives()
