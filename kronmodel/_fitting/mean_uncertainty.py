"""How precise the mean's coefficients are."""

from functools import cached_property

import numpy as np

from .._core.algebra.arrays import Array
from .._core.inference import mean
from .._core.inference.charts import Chart, MeanChart, RowMap, Target
from .._core.inference.covariance import OperatorCovariance, ParamCovariance
from .._core.inference.sandwich import Sandwich
from .findings import Findings
from .joint_fit import JointFit
from .joint_uncertainty import JointUncertainty
from .mean import coefficients
from .names import ListedNames, mean_names
from .reference import HotellingReference, Reference, SatterthwaiteReference
from .uncertainty import Stored, Term, Uncertainty

#: Bell and McCaffrey's correction.
_LEVERAGE_POWER = 0.5


class MeanUncertainty(Uncertainty):
    """Of the coefficients that each column has on the shared regressors, regressor by regressor."""

    about_mean = True

    def __init__(self, errors: Uncertainty, stored: Stored | None = None) -> None:
        super().__init__(errors.fit, errors.cov_type, stored)
        self.errors_of = errors
        self.warned = errors.warned

    @property
    def findings(self) -> Findings:
        return self.errors_of.findings

    def values(self, target: Target) -> Array:
        return coefficients(self.fit.problem).ravel()

    @cached_property
    def chart(self) -> Chart:
        return MeanChart(len(self.values("mean")))

    @property
    def counts(self) -> dict[Target, int]:
        return self.chart.counts

    @cached_property
    def names(self) -> ListedNames:  # type: ignore[override]
        return ListedNames({"mean": mean_names(self.fit.problem.panel)})

    @cached_property
    def terms(self) -> list[Term]:
        panel = self.fit.problem.panel
        places = np.arange(self.chart.width).reshape(-1, panel.size)
        return [Term(str(n), "mean", own) for n, own in zip(panel.exog_names, places, strict=True)]

    @property
    def _joint(self) -> tuple[JointUncertainty, JointFit] | None:
        """Set where the mean is estimated with the covariance, and is not least squares."""
        fit, errors = self.ordered.uncorrected, self.errors_of
        if isinstance(fit, JointFit) and isinstance(errors, JointUncertainty):
            return (errors, fit) if fit.objective.likelihood.mean.count else None
        return None

    def _normal_times(self) -> RowMap:
        """From gradients to their product with the covariance under the model."""
        fit = self.ordered.uncorrected
        sample = fit.problem.real
        design, scale = sample.design, sample.nobs / sample.dof if self.cov_type.small_sample else 1
        assert design is not None
        if (joint := self._joint) is None:
            return lambda rows: mean.least_squares_times(design, fit.matrix, rows) * scale
        curvature, objective = joint[0].curvature, joint[1].objective

        def times(rows: Array) -> Array:
            solved = curvature.solve(objective.mean_gradients(rows))
            changes = objective.in_units(solved[:, objective.likelihood.slices[2]])
            return changes.reshape(rows.shape) * (scale / sample.nobs)

        return times

    def _influence(self) -> RowMap:
        problem = self.ordered.problem
        design = problem.real.design
        assert design is not None
        scale = mean.unlevered(design.basis)[:, None] if self.cov_type.small_sample else 1.0
        if (joint := self._joint) is None:
            resid = problem.grid.restore(problem.resid("The mean's errors")) * scale
            return lambda rows: mean.least_squares_influence(design, resid, rows)
        curvature, objective = joint[0].curvature, joint[1].objective
        return lambda rows: curvature.influence(objective.mean_gradients(rows)) * scale

    def _covariance(self) -> ParamCovariance:
        problem, cov_type = self.ordered.problem, self.cov_type
        if cov_type.dependence is None:
            times = self._normal_times()
            if self._joint is not None:
                return OperatorCovariance(self.chart, times)

            def placed(rows: Array) -> Array:
                grid, shape = problem.grid, (len(rows), -1, problem.panel.size)
                moved = times(grid.place(rows.reshape(shape)).reshape(rows.shape))
                return grid.restore(moved.reshape(shape)).reshape(rows.shape)

            return OperatorCovariance(self.chart, placed)
        return Sandwich.implicit(
            self.chart,
            self._influence(),
            problem.panel.nobs,
            cov_type.dependence,
            cov_type.small_sample,
        )

    def _normal_reference(self) -> Reference:
        fit, panel = self.fit, self.fit.problem.panel
        per_column = 2 * (fit.df_model - self.chart.width) / panel.size
        return HotellingReference(panel.nobs - len(panel.exog_names), per_column, panel.size)


class CellMeanUncertainty(MeanUncertainty):
    """Of the coefficients that all cells share."""

    fit: JointFit
    errors_of: JointUncertainty

    def values(self, target: Target) -> Array:
        assert self.fit.estimate.mean is not None
        return self.fit.estimate.mean

    @cached_property
    def names(self) -> ListedNames:  # type: ignore[override]
        return ListedNames({"mean": [str(name) for name in self.fit.source.panel.cell_names]})

    @cached_property
    def terms(self) -> list[Term]:
        source = self.fit.source
        names = self.names.of("mean")
        own = source.formula.terms if source.formula else {n: [j] for j, n in enumerate(names)}
        return [Term(name, "mean", np.array(places)) for name, places in own.items()]

    @property
    def _mixing(self) -> Array:
        assert self._joint is not None
        return self._joint[1].objective.mixing

    def _covariance(self) -> ParamCovariance:
        curvature, cov_type, mixing = self.errors_of.curvature, self.cov_type, self._mixing
        at = curvature.at
        own = at.likelihood.slices[2]
        units = np.pad(np.eye(len(mixing)), ((0, 0), (own.start, 0)))
        if cov_type.dependence is None:
            inverse = at.design[2].precision
            if not self.fit.law.is_normal:
                inverse = curvature.solve(units)[:, own] / at.likelihood.nobs
            return OperatorCovariance(self.chart, lambda rows: rows @ (mixing @ inverse @ mixing.T))
        values = curvature.influence(units)
        if cov_type.small_sample:
            values = mean.unlever_cells(at, values, _LEVERAGE_POWER)
        return Sandwich(self.chart, values @ mixing.T, cov_type.dependence, cov_type.small_sample)

    def _normal_reference(self) -> Reference:
        if self.stored:
            stored = self._stored_reference()
            stored.name = SatterthwaiteReference.name
            return stored
        curvature, mixing = self.errors_of.curvature, self._mixing
        return SatterthwaiteReference(
            self.covariance, lambda rows: mean.satterthwaite(curvature, rows @ mixing)
        )


def mean_uncertainty_of(errors: Uncertainty) -> MeanUncertainty:
    fit, stored = errors.fit, errors.stored
    by_cell = bool(fit.as_read.panel.cell_names)
    if not by_cell and not coefficients(fit.problem).size:
        raise ValueError("This model has no mean: it has trend='n' and no regressors.")
    if stored and not stored.mean:
        raise ValueError("The data were removed without the mean's errors. Fit the model again.")
    return (CellMeanUncertainty if by_cell else MeanUncertainty)(errors, stored and stored.mean)


def without_data(errors: Uncertainty) -> Uncertainty:
    """The same without the rows, and with what the mean's inference needs."""
    if errors.stored:
        return errors
    stored, fit = errors.store(), errors.fit
    source = fit.as_read
    if source.mean_params is not None and source.mean_params.size:
        stored.mean = mean_uncertainty_of(errors).store()
    stripped = type(errors)(fit.without_data(), errors.cov_type.without_data(), stored)
    stripped.warned = set(errors.warned)
    return stripped
