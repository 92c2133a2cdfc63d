"""The components of a fitted sum of Kronecker products."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .._core.inference.charts import Target
from .._fitting.components import (
    component_matrix,
    component_means,
    effects_covariance,
    predicted_effects,
)
from .._fitting.sum_uncertainty import OfComponent
from .._report.notes import warn_of_components
from .._report.sum_summary import structure_of, summarize_component
from .._saving.paths import Public
from .views import View


class ComponentParameters(View, metaclass=Public):
    """A view like ``results.rho`` on one component's ``share``, ``rho`` or ``patterns``.

    A singular component has estimates, but NaN for its errors, intervals and p-values.
    """

    def __init__(self, component: "Component", target: Target) -> None:
        self._component, self._results, self._target = component, component._results, target
        self._uncertainty = component._uncertainty

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._component, self._target)

    def __repr__(self) -> str:
        return f"{self._component.name}'s {self._target}, with bse and conf_int():\n{self.params}"

    def summary(self, alpha: float = 0.05, *, max_rows: int | None = 40) -> Any:
        """A table of these estimates, with the fit's notes."""
        return summarize_component(self._component._uncertainty, [self._target], alpha, max_rows)


class Component(metaclass=Public):
    """``results.components[name]``: one term of a sum, with D on both sides if the model has one.

    If the data cannot tell it from other terms, all its numbers are NaN, and the fit says so.

    Attributes
    ----------
    name : label
    """

    def __init__(self, results: Any, name: Any) -> None:
        self._results, self.name = results._copy(), name
        self._place = list(results._problem.specification.components).index(name)
        self._uncertainty = OfComponent(results._of_covariance, self._place)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._results, self.name)

    def __repr__(self) -> str:
        return f"<Component {self.name!r}: {structure_of(self._uncertainty.patterns)}>"

    @property
    def _fit(self) -> Any:
        warn_of_components(self._uncertainty)
        return self._uncertainty.fit

    @property
    def singular(self) -> bool:
        """Whether a matrix or a variance of it ended on the boundary, where Wald theory fails."""
        return self._place in self._uncertainty.fit.solution.singular

    @property
    def scatter(self) -> Any:
        """Its part of the results' ``scatter``, n x n."""
        return self._results._square(component_matrix(self._fit, self._place))

    @property
    def covariance(self) -> Any:
        """Its part of the results' ``covariance``, n x n."""
        return self.scatter * self._fit.variance_ratio

    @property
    def effects_covariance(self) -> pd.DataFrame:
        """The covariance of its random effects, such as G for ``Z G Z'``; for t rows, the scatter.

        It is ``covariance`` with one level for a "constant" factor, and the columns of the design
        for `RandomEffects`. With an estimated D there is none.
        """
        return effects_covariance(self._fit, self._place)

    @property
    def share(self) -> ComponentParameters:
        """Its share of each column's variance. Intervals are on the logit scale."""
        return ComponentParameters(self, "share")

    @property
    def rho(self) -> ComponentParameters:
        """The correlations within each of its factors."""
        return ComponentParameters(self, "rho")

    @property
    def patterns(self) -> ComponentParameters:
        """Its patterns' own parameters, such as ``ar1.year``."""
        if not self._uncertainty.counts["patterns"]:
            raise ValueError(f"No pattern of component {self.name!r} has parameters. Use rho.")
        return ComponentParameters(self, "patterns")

    def predict(self) -> Any:
        """Its conditional mean in each row, given the row's seen cells (the BLUP); T x n.

        Without common factors, those of all components add up to the residuals. With weights each
        is over the root of its cell's weight, as the model has it, and NaN in a cell without one.
        """
        problem = self._results._problem
        values: Array = problem.grid.restore(component_means(self._fit, self._place))
        return problem.panel.rows(np.ascontiguousarray(values), problem.panel.index)

    def predict_effects(self) -> pd.DataFrame:
        """Each row's random effects, such as its intercept and slope, given its seen cells.

        They are lme4's ``ranef``, with the columns of `effects_covariance`, and are at weight 1.
        """
        return predicted_effects(self._fit, self._place)

    def summary(self, alpha: float = 0.05, *, max_rows: int | None = 40) -> Any:
        """Its shares, correlations and patterns, with the fit's notes."""
        return summarize_component(self._uncertainty, ["share", "rho", "patterns"], alpha, max_rows)
