"""Why a matrix is singular, or a fit unsound, in the user's labels."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._core.algebra.arrays import Array
from .._core.algebra.definite import Singular
from .._core.estimation.solution import Solution
from .._core.gaussian import degeneracy
from .._input.alignment import labels_at
from .._messages import listed, shown
from .problem import Problem

#: A fitted variance of this many times the sample's is a fault.
_INFLATED = 10


def column_names(problem: Problem, places: Array) -> str:
    """The labels of the columns at these places of the grid."""
    marked = np.zeros(problem.panel.size, dtype=bool)
    marked[places] = True
    return labels_at(problem.panel.columns, problem.grid.restore(marked))


def level_names(problem: Problem, mode: int, levels: Array) -> str:
    grid = problem.grid
    return f"Levels {listed(grid.levels[mode][levels])} of factor {shown(grid.names[mode])}"


def _cause(problem: Problem) -> str | None:
    if problem.panel.is_thin:
        return None
    if found := degeneracy.collinear_levels(problem.sample, problem.grid.dims):
        return f"{level_names(problem, *found)} are collinear. Drop one of these levels."
    if len(places := degeneracy.collinear_columns(problem.real)[0]):
        return (
            f"Columns {column_names(problem, places)} are collinear. Drop one of them, with its "
            "level if the columns form a grid."
        )
    return None


@contextmanager
def naming_causes(problem: Problem) -> Iterator[None]:
    """Where the data show why a matrix is singular, that replaces the general advice."""
    try:
        yield
    except Singular as error:
        cause = _cause(problem)
        raise ValueError(f"{error.what} {cause or error.advice}") from None


def _weak_levels(problem: Problem, solution: Solution, below: float) -> str:
    """The levels of a factor that have a combination of this little variance."""
    for mode, matrix in enumerate(() if problem.panel.is_thin else solution.correlations):
        if len(levels := degeneracy.weakest_direction(matrix, below)):
            return level_names(problem, mode, levels)
    return ""


def _collinear_levels(problem: Problem, solution: Solution, below: float) -> str:
    levels = _weak_levels(problem, solution, below)
    return levels and f"{levels} are nearly collinear: drop one of these levels."


def variance_note(problem: Problem, solution: Solution) -> str | None:
    """The likelihood gives up the variances of the cells in which near copies differ."""
    ratios = solution.operator.diagonal[: problem.panel.size]
    if not problem.estimated or (largest := ratios.max()) < _INFLATED:
        return None
    # On a handful of rows any factor looks collinear.
    cause = _collinear_levels(problem, solution, 1e-2) if problem.panel.nobs > 10 else ""
    if not cause and largest < _INFLATED**2:
        return None
    names = column_names(problem, np.flatnonzero(ratios > largest**0.5))
    return (
        f"The fitted variances of columns {names} are up to {largest:.2g} times the sample's, "
        f"so the fit does not describe the data. {cause or 'Use more rows, or other dims.'}"
    )


def _way_to_converge(problem: Problem, solution: Solution) -> str:
    if collapsed := solution.convergence.collapsed:
        names = column_names(problem, np.array(collapsed))
        if solution.law.is_normal:
            return (
                f"The variances of columns {names} shrink to zero, as the mean fits their few "
                "values exactly. Drop or pool them, or use fewer regressors."
            )
        return (
            f"The scatter of columns {names} shrinks to zero, as it does for t rows of which many "
            "are the same, like filled holidays. Drop those rows, or fix a larger nu."
        )
    if len(solution.operator.loadings) and (levels := _weak_levels(problem, solution, 1e-4)):
        return (
            f"{levels} have a combination whose variance beside the common factors tends to zero. "
            "Use fewer common_factors."
        )
    return (
        _collinear_levels(problem, solution, 1e-6)
        or "Raise maxiter; if that fails, there may be too few rows for factors this large."
    )


def convergence_note(problem: Problem, solution: Solution) -> str | None:
    if (ended := solution.convergence).converged:
        return None
    return (
        f"The fit did not converge in {ended.iterations} iterations (last step "
        f"{ended.change:.1e}), so its estimates and tests are unreliable. "
    ) + _way_to_converge(problem, solution)
