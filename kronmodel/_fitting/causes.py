"""Why a matrix is singular, in the user's labels."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._core.algebra.arrays import Array
from .._core.algebra.definite import Singular
from .._core.gaussian import degeneracy
from .._input.alignment import labels_at
from .._messages import listed, shown
from .problem import Problem


def column_names(problem: Problem, places: Array) -> str:
    """The labels of the columns at these places of the grid."""
    marked = np.zeros(problem.panel.size, dtype=bool)
    marked[places] = True
    return labels_at(problem.panel.columns, problem.grid.restore(marked))


def level_names(problem: Problem, mode: int, levels: Array) -> str:
    grid = problem.grid
    return f"Levels {listed(grid.levels[mode][levels])} of factor {shown(grid.names[mode])}"


def _cause(problem: Problem) -> str | None:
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
