"""The diagonal and the unrestricted matrix, under a problem's own mean, holes and law."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.estimation.estimators import Options
from .._core.misfit.classical import diagonal_loglike, unrestricted_loglike
from .._core.patterns import PATTERNS
from .._fitting.first_step import first_step
from .._fitting.joint_fit import JointFit
from .._fitting.problem import Problem
from .._input.grid import Grid

BASELINES = ("diagonal", "unrestricted")


def _searched(problem: Problem, pattern: str, dims: tuple[int, ...]) -> float:
    panel, grid = replace(problem.panel, variances=None), Grid.unnamed(dims, problem.grid.order)
    sample, mean_params = first_step(panel, grid)
    own = replace(
        problem,
        panel=panel,
        grid=grid,
        variances=sample.variances,
        mean_params=mean_params,
        unpadded=sample,
    ).specified(patterns=tuple(map(PATTERNS[pattern], dims)), common_factors=0)
    fit = JointFit.with_rank(own, Options(tol=1e-6), 0)
    if not fit.estimate.convergence.converged:
        raise ValueError("The search did not converge.")
    return fit.llf


def _has_closed_form(problem: Problem) -> bool:
    return not problem.specified(patterns=(), common_factors=0).wider_options


def unrestricted(problem: Problem) -> float:
    size = problem.panel.size
    if _has_closed_form(problem) or problem.real.dof < size:
        return unrestricted_loglike(problem.real)
    try:
        return _searched(problem, "free", (size,))
    except ValueError:
        raise ValueError(
            f"The likelihood of the unrestricted matrix of {size} columns has no maximum: too few "
            "rows show its columns together, or they are collinear. Use km.compare() on smaller "
            "models."
        ) from None


def baseline_rows(problem: Problem) -> list[tuple[float, int, str]]:
    """For each of `BASELINES`: the log-likelihood, the covariance's parameters, and a note."""
    size = problem.panel.size

    def diagonal(problem: Problem) -> float:
        if _has_closed_form(problem):
            return diagonal_loglike(problem.real)
        return _searched(problem, "identity", problem.grid.dims)

    rows: list[Any] = []
    for find, count in ((diagonal, size), (unrestricted, size * (size + 1) // 2)):
        try:
            rows.append((find(problem), count, ""))
        except ValueError as error:
            rows.append((np.nan, count, str(error).partition(". Use")[0].rstrip(".") + "."))
    return rows


def other_parameters(problem: Problem) -> int:
    """Those of the mean and of the rows' law."""
    panel = problem.panel
    means = panel.size * len(panel.exog_names) + len(panel.cell_names)
    return means + problem.specification.law.count
