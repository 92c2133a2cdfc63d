"""How precise the components of a sum are."""

from functools import cached_property
from typing import Any

import numpy as np

from .._core.algebra.arrays import Array
from .._core.inference.charts import Chart, Target
from .._core.inference.sum_chart import SumChart
from .._messages import listed
from .derived import Derived
from .hypotheses import Hypothesis
from .names import ListedNames, Names
from .reference import Restrictions
from .sum_names import component_names, sum_names
from .uncertainty import Term, Uncertainty, pattern_ranges


class SumUncertainty(Uncertainty):
    """A confounded component has no numbers, and a singular one no errors."""

    chart: SumChart

    @cached_property
    def names(self) -> ListedNames:  # type: ignore[override]
        return sum_names(self.fit.problem)

    @property
    def terms(self) -> list[Term]:
        return []

    def _values(self, target: Target, which: Array | None, solution: Any = None) -> Array:
        return self.chart.values(target, self._all(target) if which is None else which)

    def _belongs(self, places: list[int], target: Target, which: Array | None) -> Array:
        return np.isin(
            self.chart.owners(target, self._all(target) if which is None else which), places
        )

    def unidentified(self, target: Target, which: Array | None = None) -> Any:
        which, found = self._all(target) if which is None else which, self.fit.solution.identified
        assert found is not None
        is_open = self.chart.by_gradient(self.chart.is_open, target, which) > 0
        is_open |= np.isnan(self._values(target, which))
        return is_open | self._belongs(found.confounded, target, which)

    def without_errors(self, target: Target, which: Array | None = None) -> Any:
        singular = self._belongs(self.fit.solution.singular, target, which)
        return singular | self.unidentified(target, which)

    def unidentified_names(self) -> str:
        names = np.array(self.names.of("theta"))[self.unidentified("theta")]
        return listed(names, 12) or "the correlations of cells that no row shows together"

    @cached_property
    def _listed_ranges(self) -> Array:
        terms = self.fit.problem.specification.components.values()
        found = [np.tile([[0.0], [1.0]], len(terms))]
        for patterns in terms:
            count = sum(own.count for own in patterns if own.name == "free")
            found += [np.tile([[-1.0], [1.0]], count), pattern_ranges(patterns)]
        return np.hstack(found)

    def ranges(self, target: Target, which: Any = slice(None)) -> tuple[Any, Any]:
        if target != "theta":
            return super().ranges(target, which)
        return self._listed_ranges[0, which], self._listed_ranges[1, which]

    def linearize(self, hypothesis: Hypothesis) -> Restrictions:
        effects = np.zeros(len(hypothesis.values))
        gradients = np.zeros((len(effects), self.chart.width))
        for target, rows in hypothesis.rows.items():
            used = np.flatnonzero(rows.any(axis=0))
            for j in np.flatnonzero(rows[:, used[self.without_errors(target, used)]].any(axis=1))[
                :1
            ]:
                raise ValueError(
                    f"Restriction {j} has no Wald test: it is about a component that is singular, "
                    "or that the data do not identify. Use compare_lr_test(), or km.compare()."
                )
            values, own = self.chart.linearised(target, used)
            effects, gradients = effects + rows[:, used] @ values, gradients + rows[:, used] @ own
        return Restrictions(hypothesis, effects, gradients)

    def _best_test(self, wald: float, restrictions: Restrictions) -> None:
        return None


class OfComponent(Derived):
    """One component's entries of a sum's, under the names that they have in a single product.

    Its shares are in the user's order of the columns.
    """

    _source: SumUncertainty

    def __init__(self, whole: SumUncertainty, place: int) -> None:
        super().__init__(whole)
        self._place = place
        self.name, self.patterns = list(whole.fit.problem.specification.components.items())[place]

    @cached_property
    def names(self) -> Names:
        return component_names(self.fit.problem, self.patterns)

    @property
    def chart(self) -> Chart:
        return self._source.chart

    @property
    def counts(self) -> dict[Target, int]:
        starts = self._source.chart.starts
        return {t: int(own[self._place + 1] - own[self._place]) for t, own in starts.items()}

    def _at(self, target: Target, which: Array | None) -> Array:
        which = self._all(target) if which is None else which
        if target == "share":
            which = self.fit.problem.grid.restore(self._all(target))[which]
        return which + self._source.chart.starts[target][self._place]

    def _values(self, target: Target, which: Array | None, solution: Any = None) -> Array:
        return self._source.values(target, self._at(target, which))

    def unidentified(self, target: Target, which: Array | None = None) -> Any:
        return self._source.unidentified(target, self._at(target, which))

    def without_errors(self, target: Target, which: Array | None = None) -> Any:
        return self._source.without_errors(target, self._at(target, which))

    def unidentified_names(self) -> str:
        return self._source.unidentified_names()

    def standard_errors(self, target: Target, which: Array | None = None) -> Array:
        return self._source.standard_errors(target, self._at(target, which))

    def degrees(self, target: Target, which: Array | None = None) -> Array:
        return self._source.degrees(target, self._at(target, which))

    def all_gradients(self, target: Target) -> Array:
        return self.chart.gradients(target, self._at(target, None))

    def linearize(self, hypothesis: Hypothesis) -> Restrictions:
        rows = {}
        for target, own in hypothesis.rows.items():
            rows[target] = np.zeros((len(own), self._source.counts[target]))
            rows[target][:, self._at(target, None)] = own
        return self._source.linearize(Hypothesis(rows, hypothesis.values))
