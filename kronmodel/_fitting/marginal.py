"""Least-squares means and their differences, as linear functions of a regression's coefficients."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array
from .._core.algebra.spans import combined
from .._core.limits import require_memory
from .._input.alignment import matched
from .._input.covariates import Covariates, crossed
from .._input.long import names_in
from .._messages import listed, one_of, shown, warn
from .multiplicity import read_adjustment
from .problem import Problem


@dataclass(frozen=True)
class Margins:
    """One of the `rows` for each combination of the `levels`, the first variable's slowest.

    A variable whose levels were compared has the words for its `differences`. The p-values of
    those that came last get the `adjustment`. `remarks` say how the rows were made.
    """

    levels: dict[Any, pd.Index]
    rows: Array
    remarks: list[str]
    differences: dict[Any, list[str]]
    adjustment: str | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.levels.values()))

    @property
    def index(self) -> pd.Index:
        own = [labels.rename(name) for name, labels in self.levels.items()]
        if len(own) == 1:
            return own[0].copy(deep=True)
        codes = np.indices(self.shape).reshape(len(own), -1)
        return pd.MultiIndex(own, codes, names=list(self.levels))

    def words(self, name: Any) -> list[str]:
        return self.differences.get(name) or list(self.levels[name].astype(str))

    @property
    def names(self) -> list[str]:
        parts = ([f"{name}[{word}]" for word in self.words(name)] for name in self.levels)
        return [":".join(own) for own in product(*parts)]

    @property
    def families(self) -> Array:
        """Rows have one number if they differ only in the variable that was compared last."""
        places = np.arange(len(self.rows)).reshape(self.shape)
        if not self.differences:
            return places.ravel()
        axis = list(self.levels).index(list(self.differences)[-1])
        return np.broadcast_to(places.take([0], axis), self.shape).ravel()

    def _pairs(self, factor: Any, method: str, reference: Any) -> tuple[Array, Array]:
        """The places of the levels that are subtracted, and of those they are subtracted from."""
        levels = self.levels[factor]
        if len(levels) < 2:
            raise ValueError(f"{shown(factor)} has one level here, so there is nothing to compare.")
        if one_of("method", method, ("reference", "pairwise")) == "pairwise":
            if reference is not None:
                raise ValueError("reference applies only with method='reference'. Leave it out.")
            first, second = np.triu_indices(len(levels), 1)
            return first, second
        if not isinstance(reference, Hashable):
            raise ValueError(f"reference must be one level of {shown(factor)}, not {reference!r}.")
        wanted = pd.Index([reference], tupleize_cols=False)
        if (place := 0 if reference is None else matched(levels, wanted)[0]) < 0:
            raise ValueError(
                f"reference={shown(reference)} is no level of {shown(factor)}, which here has "
                f"{listed(levels, 12)}."
            )
        return np.full(len(levels) - 1, place), np.delete(np.arange(len(levels)), place)

    def contrasts(self, factor: Any, method: str, reference: Any, adjust: Any) -> "Margins":
        if not any(factor == name for name in self.levels if np.ndim(factor) == 0):
            raise ValueError(
                f"factor must be one of the variables in by, {listed(self.levels)}, and is "
                f"{shown(factor)}."
            )
        if factor in self.differences:
            raise ValueError(f"These are differences by {shown(factor)} already. Name another.")
        (first, second), words = self._pairs(factor, method, reference), self.words(factor)
        axis, width = list(self.levels).index(factor), self.rows.shape[1]
        count = len(first) * len(self.rows) // len(words)
        require_memory(6 * count * width + len(first) * len(words), f"{count} contrasts", "Use at=")
        signs, rows = np.eye(len(words)), self.rows.reshape(prod(self.shape[:axis]), len(words), -1)
        texts = [f"{words[b]} - {words[a]}" for a, b in zip(first, second, strict=True)]
        levels = pd.Index(texts) if method == "pairwise" else self.levels[factor][second]
        return replace(
            self,
            levels=self.levels | {factor: levels},
            rows=combined(signs[second] - signs[first], rows).reshape(-1, width),
            differences=self.differences | {factor: texts},
            adjustment=read_adjustment(adjust),
        )


def _covariates(problem: Problem) -> Covariates:
    if (found := problem.panel.covariates) is None:
        raise ValueError(
            "marginal_means needs the formula's variables, which this saved model does not hold. "
            "Build it from its table again."
        )
    if found.obstacle:
        raise ValueError(
            f"marginal_means cannot place {found.obstacle} on its grid, as that depends on other "
            "rows, on missing values or on arrays outside the table. Make it a column of the table."
        )
    return found


def _remarks(axes: dict[Any, pd.Index], by: list[Any], weights: str) -> list[str]:
    rest = {name: own for name, own in axes.items() if name not in by}
    held = [
        f"{name} = {own[0]:.6g}" if own.dtype.kind == "f" else f"{name} = {shown(own[0])}"
        for name, own in rest.items()
        if len(own) == 1
    ]
    averaged = listed((name for name, own in rest.items() if len(own) > 1), 20)
    return [f"Held at {', '.join(held)}."] * bool(held) + [
        f"Averaged over {averaged}, with {weights} weights."
    ] * bool(averaged)


def least_squares_means(
    problem: Problem, by: Any, weights: str, at: Any, environment: Any
) -> Margins:
    """The design on the reference grid, averaged over the variables that are not in `by`."""
    one_of("weights", weights, ("equal", "proportional"))
    by, at, covariates, formula = (
        names_in(by),
        {} if at is None else at,
        _covariates(problem),
        problem.formula,
    )
    assert formula is not None
    covariates.require_known(by, "by")
    if not by or len(set(by)) < len(by):
        raise ValueError("by must name one or more variables, and none twice.")
    axes = covariates.axes(by, at, dict(zip(problem.grid.names, problem.grid.levels, strict=True)))
    if binned := [name for name in covariates.binned if name not in by and name not in at]:
        warn(
            f"The formula cuts {listed(binned)} into categories. These means are for the one that "
            "holds its mean. To average over them, make the categories a column of the table.",
            ValueWarning,
        )
    width = len(formula.description["columns"])
    # A column's name may stand in the formula's text without being one of its variables.
    idle = {name: pd.Index([0.0]) for name in formula.description["variables"] if name not in axes}
    with np.errstate(all="ignore"):
        design = formula.regressors(crossed(axes | idle, width), environment, holes=True).to_numpy()
    if not np.isfinite(design).all():
        raise ValueError(
            "The formula has no finite value on the reference grid. Give at values that its "
            "functions allow, and that fall in its categories."
        )
    levels, rest = {name: axes[name] for name in by}, {k: v for k, v in axes.items() if k not in by}
    count = prod(map(len, rest.values()))
    shares = covariates.shares(rest) if weights == "proportional" else np.full(count, 1 / count)
    rows = combined(shares, design.reshape(-1, count, width))
    return Margins(levels, rows, _remarks(axes, by, weights), {})
