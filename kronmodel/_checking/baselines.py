"""The diagonal and the unrestricted matrix, under a problem's own mean, holes and law."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.estimation.estimators import Options
from .._core.gaussian.oddities import is_too_gappy
from .._core.misfit.classical import diagonal_loglike, unrestricted_loglike
from .._core.patterns import PATTERNS
from .._fitting.fit import Fit
from .._fitting.problem import Problem
from .._input.grid import Grid
from .._input.specification import Specification

BASELINES = ("diagonal", "unrestricted")
OPTIONS = Options(tol=1e-6)


def baseline_problem(problem: Problem, name: str) -> Problem:
    dims = (
        problem.grid.dims if name == "diagonal" and not problem.padding else (problem.panel.size,)
    )
    own = problem.on_panel(
        replace(problem.panel, variances=None), Grid.unnamed(dims, problem.grid.order)
    )
    patterns = tuple(map(PATTERNS["identity"], dims)) if name == "diagonal" else ()
    specification = Specification(problem.specification.law, patterns)
    return replace(own, specification=specification, pad=None, draws=None)


def _searched(problem: Problem, name: str) -> float:
    fit = Fit.search(baseline_problem(problem, name), OPTIONS)
    if not fit.converged:
        raise ValueError("The search did not converge.")
    return fit.llf


def _diagonal(problem: Problem) -> float:
    if problem.moments_suffice:
        return diagonal_loglike(problem.real)
    if problem.mean.cells.seen.column_counts.min() < 2:
        raise ValueError("A column with fewer than two values has no variance of its own.")
    return _searched(problem, "diagonal")


def unrestricted(problem: Problem) -> float:
    size = problem.panel.size
    if problem.dof < size:
        raise ValueError(
            f"The unrestricted matrix of {size} columns is singular with only "
            f"{problem.panel.nobs} rows, so its likelihood has no maximum. Use the robust test."
        )
    if problem.moments_suffice:
        return unrestricted_loglike(problem.real)
    try:
        if is_too_gappy(problem.mean.cells.seen):
            raise ValueError
        return _searched(problem, "unrestricted")
    except ValueError:
        raise ValueError(
            f"The likelihood of the unrestricted matrix of {size} columns has no maximum: too few "
            "rows show its columns together, or they are collinear. Use km.compare() on smaller "
            "models."
        ) from None


def baseline_rows(problem: Problem) -> list[tuple[float, int, str]]:
    """For each of `BASELINES`: the log-likelihood, the covariance's parameters, and a note."""
    size = problem.panel.size
    rows: list[Any] = []
    for find, count in ((_diagonal, size), (unrestricted, size * (size + 1) // 2)):
        try:
            rows.append((find(problem), count, ""))
        except ValueError as error:
            rows.append((np.nan, count, str(error).partition(". Use")[0].rstrip(".") + "."))
    return rows
