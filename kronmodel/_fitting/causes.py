"""Why a matrix is singular, or a fit unsound, in the user's labels."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._core.algebra import kron
from .._core.algebra.arrays import Array
from .._core.algebra.definite import Singular
from .._core.estimation.solution import Solution
from .._core.gaussian import degeneracy
from .._input.alignment import labels_at
from .._input.wording import capitalised
from .._messages import listed, shown
from .problem import Problem

#: A fitted variance of this many times the sample's is a fault.
_INFLATED = 10
#: A variance is taken by the common factors if they leave less than this share of it.
_VANISHING = 1e-3


def _marked(problem: Problem, places: Array) -> Array:
    """The user's columns that stand at these places of the grid."""
    marked = np.zeros(problem.panel.size, dtype=bool)
    marked[places] = True
    return problem.grid.restore(marked)


def column_names(problem: Problem, places: Array) -> str:
    return labels_at(problem.panel.columns, _marked(problem, places))


def _columns(problem: Problem, places: Array) -> str:
    return problem.panel.wording.columns(_marked(problem, places))


def level_names(problem: Problem, mode: int, levels: Array) -> str:
    grid = problem.grid
    return f"Levels {listed(grid.levels[mode][levels])} of factor {shown(grid.names[mode])}"


def _cause(problem: Problem) -> str | None:
    if problem.panel.is_thin:
        return None
    if problem.panel.cells and problem.mean.has_row_dummies:
        return (
            "The mean has a dummy for each observation, which leaves its residuals collinear. Fit "
            "with reml=True and a pattern such as 'ar1', or drop the dummies."
        )
    if found := degeneracy.collinear_levels(problem.sample, problem.grid.dims):
        return f"{level_names(problem, *found)} are collinear. Drop one of these levels."
    if len(places := degeneracy.collinear_columns(problem.real)[0]):
        way_out = problem.panel.wording.way_out(_marked(problem, places), one=True)
        return f"{capitalised(_columns(problem, places))} are collinear. {way_out}"
    return None


@contextmanager
def naming_causes(problem: Problem) -> Iterator[None]:
    """Where the data show why a matrix is singular, that replaces the general advice."""
    try:
        yield
    except Singular as error:
        cause = _cause(problem)
        raise ValueError(f"{error.what} {cause or error.advice}") from None


def _collinear_levels(problem: Problem, solution: Solution, below: float) -> str:
    for mode, matrix in enumerate(() if problem.panel.is_thin else solution.correlations):
        if len(levels := degeneracy.weakest_direction(matrix, below)):
            names = level_names(problem, mode, levels)
            return f"{names} are nearly collinear: drop one of these levels."
    return ""


def vanishing_note(problem: Problem, solution: Solution) -> str:
    """Names a column, or a combination of levels, whose variance the common factors take."""
    operator, specific, found = solution.operator, solution.operator.specific, ""
    if not len(operator.loadings):
        return found
    for mode, own in enumerate(solution.correlations):
        values, vectors = np.linalg.eigh(own)
        common = kron.total_gram(operator.loadings / solution.product.sd, problem.grid.dims, mode)
        common = vectors[:, 0] @ common @ vectors[:, 0] * len(own) / operator.size
        if values[0] < _VANISHING * min(1, 10 * common):
            levels = level_names(problem, mode, degeneracy.weakest_direction(own, _VANISHING))
            found = f"a combination of l{levels[1:]}"
    if len(places := np.flatnonzero(specific.diagonal < _VANISHING * operator.diagonal)):
        found = _columns(problem, places)
    return found and (
        f"The common factors leave {found} a variance that tends to zero (a Heywood case), so the "
        "standard errors and tests are unreliable. Use fewer common_factors."
    )


def variance_note(problem: Problem, solution: Solution) -> str | None:
    """The likelihood gives up the variances of the cells in which near copies differ."""
    ratios = solution.operator.diagonal[: problem.panel.size]
    if not problem.estimated or (largest := ratios.max()) < _INFLATED:
        return None
    # On a handful of rows any factor looks collinear.
    cause = _collinear_levels(problem, solution, 1e-2) if problem.panel.nobs > 10 else ""
    if not cause and largest < _INFLATED**2:
        return None
    names = _columns(problem, np.flatnonzero(ratios > largest**0.5))
    return (
        f"The fitted variances of {names} are up to {largest:.2g} times the sample's, "
        f"so the fit does not describe the data. {cause or 'Use more rows, or other dims.'}"
    )


def _way_to_converge(problem: Problem, solution: Solution) -> str:
    if collapsed := solution.convergence.collapsed:
        names = _columns(problem, np.array(collapsed))
        if solution.law.is_normal:
            return (
                f"The variances of {names} shrink to zero, as the mean fits them exactly: they "
                "are few, or a regressor repeats them. "
                f"{problem.panel.wording.way_out(_marked(problem, np.array(collapsed)))} Or use "
                "fewer regressors."
            )
        return (
            f"The scatter of {names} shrinks to zero, as it does for t rows of which many "
            "are the same, like filled holidays, or are fitted exactly by dummies. Drop those rows "
            "or dummies, or fix a larger nu."
        )
    return (
        vanishing_note(problem, solution)
        or _collinear_levels(problem, solution, 1e-6)
        or "Raise maxiter; if that fails, there may be too few rows for factors this large."
    )


def convergence_note(problem: Problem, solution: Solution) -> str | None:
    if (ended := solution.convergence).converged:
        return None
    return (
        f"The fit did not converge in {ended.iterations} iterations (last step "
        f"{ended.change:.1e}), so its estimates and tests are unreliable. "
    ) + _way_to_converge(problem, solution)
