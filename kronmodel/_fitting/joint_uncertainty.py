"""How precise a fit of the wider model is."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array
from .._core.inference.charts import Chart, JointChart, Target
from .._core.inference.covariance import OperatorCovariance, ParamCovariance
from .._core.inference.dependence import regressor_inflation
from .._core.inference.sandwich import Sandwich
from .._core.joint.curvature import Curvature
from .._input.cov_type import CovType
from .._messages import announce
from .fit import Fit
from .joint_fit import JointFit
from .names import Names
from .uncertainty import Stored, Term, Uncertainty


class JointUncertainty(Uncertainty):
    """Every covariance type uses the observed information, as dropout requires."""

    fit: JointFit

    @property
    def wants_observed(self) -> bool:
        return True

    @cached_property
    def observed(self) -> bool:
        return True

    @cached_property
    def chart(self) -> Chart:
        return JointChart(self.fit.estimate)

    @cached_property
    def names(self) -> Names:
        grid, patterns = self.fit.problem.grid, self.fit.estimate.structure.patterns
        plain = Names(grid)
        own = [
            f"{pattern.name}.{name}" + f"[{label}]" * bool(label)
            for pattern, name, levels in zip(patterns, plain.factors, plain.levels, strict=True)
            for label in pattern.labels(levels)
        ]
        return plain.with_listed({"patterns": own, "nu": ["nu"] * self.fit.estimate.estimates_nu})

    def values(self, target: Target) -> Array:
        if target == "patterns":
            return self.fit.reported.reported[0]
        return np.array([self.fit.law.shape]) if target == "nu" else super().values(target)

    def ranges(self, target: Target) -> tuple[Any, Any]:
        if target != "patterns":
            return super().ranges(target)
        own = [p for p in self.fit.estimate.structure.patterns if p.name != "free"]
        ends = [np.broadcast_arrays(*p.ranges, np.ones(p.count))[:2] for p in own]
        low, high = np.hstack(ends)
        return low, high

    @cached_property
    def pattern_places(self) -> dict[int, Array]:
        found, start = {}, 0
        for mode, pattern in enumerate(self.fit.estimate.structure.patterns):
            if pattern.name != "free":
                found[mode], start = np.arange(start, start + pattern.count), start + pattern.count
        return found

    @cached_property
    def terms(self) -> list[Term]:
        terms, patterns = self._free_terms(), self.fit.estimate.structure.patterns
        for mode, places in self.pattern_places.items():
            tested = places if patterns[mode].zero_is_identity else places[:0]
            terms[mode] = Term(terms[mode].name, "patterns", tested)
        return terms

    @cached_property
    def curvature(self) -> Curvature:
        fit = self.ordered.uncorrected
        assert isinstance(fit, JointFit)
        at, structure = fit.evaluation, fit.estimate.structure
        fixed = np.pad(fit.estimate.fixed, (0, at.likelihood.mean.count))
        curvature = Curvature(at, fixed, self.chart.width + len(fit.source.panel.cell_names))
        work = 30 * at.likelihood.nobs * structure.size * sum(structure.dims)
        announce(
            curvature.evaluations * (work + 5 * sum(size**3 for size in structure.dims)),
            f"The observed information of {at.likelihood.count} parameters",
            "Smaller factors, or fewer common factors, are quicker",
        )
        return curvature

    def _covariance(self) -> ParamCovariance:
        chart, curvature, sample = self.chart, self.curvature, self.ordered.problem.real
        assert isinstance(chart, JointChart)
        dependence, small_sample = self.cov_type.dependence, self.cov_type.small_sample

        def embedded(gradients: Array) -> Array:
            whole = np.zeros((len(gradients), curvature.at.likelihood.count))
            whole[:, chart.places] = gradients
            return whole

        if dependence is None:
            count = float(sample.nobs)
            if small_sample and sample.n_regressors > 1:
                count *= sample.dof / (sample.nobs - 1)
            return OperatorCovariance(
                chart, lambda rows: curvature.solve(embedded(rows))[:, chart.places] / count
            )
        if small_sample:
            assert sample.design is not None
            inflation = regressor_inflation(sample.design.basis, dependence)
            dependence = replace(dependence, correction=dependence.correction * inflation)
        return Sandwich.implicit(
            chart,
            lambda rows: curvature.influence(embedded(rows)),
            sample.nobs,
            dependence,
            small_sample,
        )


def uncertainty_of(fit: Fit, cov_type: CovType, stored: Stored | None = None) -> Uncertainty:
    if not isinstance(fit, JointFit):
        return Uncertainty(fit, cov_type, stored)
    if cov_type.keywords.get("information") == "expected":
        raise ValueError(
            f"With {fit.source.wider_options} the sandwich always uses the observed information. "
            "Leave cov_kwds['information'] out."
        )
    return JointUncertainty(fit, cov_type, stored)
