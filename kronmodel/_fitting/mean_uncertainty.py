"""How precise the mean's coefficients are."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array
from .._core.inference.charts import Chart, MeanChart, Target
from .._core.inference.covariance import OperatorCovariance, ParamCovariance
from .._core.inference.kenward_roger import KenwardRoger
from .._core.inference.leverages import Leverages
from .._core.inference.sandwich import Sandwich
from .._core.likelihood.curvature import Curvature
from .._messages import announce
from .findings import Findings
from .joint import of_one_coefficient
from .names import ListedNames
from .reference import (
    BellMcCaffreyReference,
    HotellingReference,
    KenwardRogerReference,
    Outcome,
    Reference,
    Restrictions,
    SatterthwaiteReference,
)
from .uncertainty import Term, Uncertainty


class MeanUncertainty(Uncertainty):
    about_mean = True

    def __init__(self, of_covariance: Uncertainty) -> None:
        fit, stored = of_covariance.fit, of_covariance.stored
        if fit.coefficients is None:
            fit.shared_mean.coefficients  # noqa: B018
        if not fit.problem.mean.count:
            raise ValueError("This model has no mean: it has trend='n' and no regressors.")
        if stored and not stored.mean:
            raise ValueError(
                "The data were removed without the mean's errors. Fit the model again."
            )
        super().__init__(fit, of_covariance.cov_type, stored and stored.mean)
        self._of_covariance, self.warned = of_covariance, of_covariance.warned

    @property
    def findings(self) -> Findings:
        return self._of_covariance.findings

    def _values(self, target: Target, which: Array | None, solution: Any = None) -> Array:
        return self.fit.coefficients.ravel()[slice(None) if which is None else which]

    def unidentified(self, target: Target, which: Array | None = None) -> Any:
        return False

    @cached_property
    def chart(self) -> Chart:
        return MeanChart(self.fit.problem.mean.count)

    @cached_property
    def names(self) -> ListedNames:  # type: ignore[override]
        aliasing = self.fit.problem.panel.aliasing
        dropped = aliasing.names_at(aliasing.dropped) if aliasing else []
        return ListedNames({"mean": self.fit.problem.mean.names}, list(map(str, dropped)))

    @cached_property
    def terms(self) -> list[Term]:
        own = self.fit.problem.mean.terms(self.fit.problem.formula)
        return [Term(name, "mean", np.array(places, int)) for name, places in own.items()]

    @property
    def _curvature(self) -> Curvature | None:
        """Least squares does not move with the covariance, and needs none."""
        return None if self.fit.problem.moments_suffice else self._of_covariance.curvature

    @cached_property
    def _leverages(self) -> Leverages | None:
        mean = self.ordered.problem.mean
        return mean.leverages(self._curvature) if self.cov_type.small_sample else None

    @cached_property
    def _kenward_roger(self) -> KenwardRoger:
        adjustment = KenwardRoger(self._of_covariance.curvature, self.ordered.problem.mean.mixing)
        announce(adjustment.operations, "Kenward and Roger's adjustment", "'nonrobust' is quicker")
        return adjustment

    def _covariance(self) -> ParamCovariance:
        fit, cov_type, mean = self.ordered, self.cov_type, self.ordered.problem.mean
        curvature = self._curvature
        if cov_type.is_kenward_roger:
            matrix = self._kenward_roger.covariance()
            return OperatorCovariance(self.chart, lambda rows: rows @ matrix)
        if cov_type.dependence is None:
            times = mean.normal_times(fit.residuals.matrix, curvature, cov_type.small_sample)
            return OperatorCovariance(self.chart, times)
        influence = mean.influence(curvature, cov_type, self._leverages)
        return Sandwich.implicit(
            self.chart,
            influence,
            fit.problem.panel.nobs,
            cov_type.dependence,
            cov_type.small_sample,
        )

    def lone_share(self, gradients: Array) -> float:
        if self.cov_type.dependence is None or not self.findings.lone_regressor:
            return 0.0
        mean = self.ordered.problem.mean
        leverages = self._leverages or mean.leverages(self._curvature)
        return leverages.lone_share(mean.pull(gradients)) if leverages else 0.0

    def _sandwich_reference(self) -> Reference:
        if not self.cov_type.is_cr2 or (leverages := self._leverages) is None:
            return super()._sandwich_reference()
        mean, sandwich = self.ordered.problem.mean, self.covariance
        assert isinstance(sandwich, Sandwich)
        return BellMcCaffreyReference(sandwich, lambda rows: leverages.degrees(mean.pull(rows)))

    def _best_test(self, wald: float, restrictions: Restrictions) -> Outcome | None:
        assert isinstance(self.covariance, Sandwich)
        general = partial(self.reference.joint, wald, restrictions)
        return of_one_coefficient(
            self.ordered, self.cov_type, self.covariance, restrictions, general
        )

    def _normal_reference(self) -> Reference:
        problem, of_covariance = self.ordered.problem, self._of_covariance
        if (degrees := problem.mean.satterthwaite(lambda: of_covariance.curvature)) is None:
            per_column = 2 * (self.fit.df_model - self.chart.width) / problem.panel.size
            return HotellingReference(problem.dof, per_column, problem.panel.size)
        if self.stored:
            stored = self._stored_reference()
            stored.name = self.stored.name or SatterthwaiteReference.name
            return stored
        if self.cov_type.is_kenward_roger:
            return KenwardRogerReference(self.covariance, degrees, self._kenward_roger)
        return SatterthwaiteReference(self.covariance, degrees)
