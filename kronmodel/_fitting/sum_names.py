"""The names of what is reported of a sum."""

from collections.abc import Sequence

from .._core.inference.sum_chart import listing
from .._core.operators.sums import SumFamily
from .._core.patterns import Pattern
from .families import family_of
from .names import ListedNames, Names
from .problem import Problem


def component_names(problem: Problem, patterns: Sequence[Pattern]) -> Names:
    shares = [f"share[{label}]" for label in problem.panel.column_texts]
    return Names(problem.grid, patterns, shares=shares)


def sum_names(problem: Problem) -> ListedNames:
    """Those of `params`, each with its component's name."""
    own, family = problem.specification, family_of(problem, 0)
    assert isinstance(family, SumFamily)
    parts = [(name, Names(problem.grid, patterns)) for name, patterns in own.components.items()]
    found = [f"share.{name}" for name, _ in parts]
    for place, target, which in listing(family):
        found += [f"{parts[place][0]}.{name}" for name in parts[place][1].of(target, which)]
    return ListedNames({"theta": found, "nu": ["nu"] * own.law.count})
