"""Linear functions of a regression's coefficients, with the fit's own errors and references."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array, in_blocks
from .._core.algebra.spans import combined
from .._core.inference.charts import Chart, MeanChart, Target
from .._messages import listed, warn
from .derived import Derived
from .hypotheses import Hypothesis
from .names import ListedNames
from .reference import Restrictions
from .uncertainty import Uncertainty

#: An error that misses this share of its variance gives 95% intervals that cover 93%.
_LONE = 0.15


def restrictions_on(mean: Uncertainty, rows: Array) -> Restrictions:
    """That these functions of the kept coefficients are zero."""
    return mean.linearize(Hypothesis({"mean": rows}, np.zeros(len(rows))))


def warn_of_lone_units(mean: Uncertainty, functions: dict[str, Array]) -> None:
    usable = {name: own for name, own in functions.items() if own.any() and np.isfinite(own).all()}
    if names := [name for name, own in usable.items() if mean.lone_share(own) > _LONE]:
        warn(
            f"Much of the variance of {listed(names, 12)} comes from a level with one observation, "
            "which no sandwich can see. The errors are too small, and so are the p-values. Use "
            "cov_type='kenward_roger' or 'nonrobust'.",
            ValueWarning,
        )


def _of_each(mean: Uncertainty, rows: Array, function: Callable[[Array], Array]) -> Array:
    """NaN for a row of NaN. Equal rows are worked out once."""
    found, known = np.full(len(rows), np.nan), ~np.isnan(rows).any(axis=1)
    if known.any():
        distinct, places = np.unique(rows[known], axis=0, return_inverse=True)
        room = 4 * mean.fit.problem.panel.nobs + mean.chart.width * mean.fit.df_model
        found[known] = in_blocks(function, distinct, room)[places.ravel()]
    return found


def errors_of(mean: Uncertainty, rows: Array) -> Array:
    """They have the outcome's units, so none is too small to be real."""
    variances = mean.covariance.project_diagonal
    return _of_each(mean, rows, lambda own: mean.deviations(variances(own), 0.0))


def degrees_of(mean: Uncertainty, rows: Array) -> Array:
    """Infinite for a row of zeros, whose value the model fixes."""

    def of_rows(own: Array) -> Array:
        found, moves = np.full(len(own), np.inf), own.any(axis=1)
        if moves.any():
            found[moves] = mean.reference.degrees_of(restrictions_on(mean, own[moves]))
        return found

    return _of_each(mean, rows, of_rows)


class LinearFunctions(Derived):
    """`rows` weight all columns of the design, also the aliased ones."""

    about_mean = True

    def __init__(self, mean: Uncertainty, rows: Array, names: list[str]) -> None:
        super().__init__(mean)
        self._names, self.rows = names, rows
        self.estimable = mean.fit.problem.panel.estimable(rows)

    @cached_property
    def names(self) -> ListedNames:  # type: ignore[override]
        return ListedNames({"mean": self._names})

    @property
    def chart(self) -> Chart:
        return MeanChart(len(self.rows))

    def _values(self, target: Target, which: Array | None, solution: Any = None) -> Array:
        return self.estimable[slice(None) if which is None else which] @ self.fit.coefficients

    def unidentified(self, target: Target, which: Array | None = None) -> Any:
        return np.isnan(self._values(target, which))

    @cached_property
    def _errors(self) -> Array:
        return errors_of(self._source, self.estimable)

    @cached_property
    def _all_degrees(self) -> Array:
        return degrees_of(self._source, self.estimable)

    def standard_errors(self, target: Target, which: Array | None = None) -> Array:
        return self._errors[slice(None) if which is None else which]

    def degrees(self, target: Target, which: Array | None = None) -> Array:
        return self._all_degrees[slice(None) if which is None else which]

    def all_gradients(self, target: Target) -> Array:
        return np.nan_to_num(self.estimable)

    def linearize(self, hypothesis: Hypothesis) -> Restrictions:
        weights = hypothesis.rows["mean"]
        rows = self.fit.problem.panel.estimable(combined(weights, self.rows))
        for j in np.flatnonzero(np.isnan(rows).any(axis=1))[:1]:
            unknown = np.flatnonzero(self.unidentified("mean") & (weights[j] != 0))
            raise ValueError(
                f"Restriction {j} cannot be tested: {listed(self.names.of('mean', unknown))} is "
                "not estimable. Leave it out."
            )
        return Restrictions(hypothesis, rows @ self.fit.coefficients, rows)

    def warn_unless_sound(self) -> None:
        aliasing, unknown = self.fit.problem.panel.aliasing, self.unidentified("mean")
        if aliasing and unknown.any():
            needed = aliasing.names_at(aliasing.dropped[aliasing.gaps(self.rows).any(axis=0)])
            warn(
                f"What is not estimable is NaN: {listed(np.array(self._names)[unknown], 20)}. It "
                f"depends on the aliased {listed(needed)}, as it needs a combination of levels or "
                "values that no outcome has. Where one term copies another or groups its levels, "
                "take that term out of the formula.",
                ValueWarning,
            )
        warn_of_lone_units(
            self._source, dict(zip(self._names, self.estimable[:, None], strict=True))
        )
