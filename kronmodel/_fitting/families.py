"""The family of covariances that a problem's options describe, and whether its data can tell it."""

import numpy as np

from .._core.estimation.estimators import require_enough_rows
from .._core.estimation.sweep import no_maximum
from .._core.limits import limits, require_memory
from .._core.operators.base import Family
from .._core.operators.kronecker import KroneckerFamily
from .._core.operators.low_rank import LowRankFamily
from .._core.operators.sums import SumFamily
from .._core.patterns import PATTERNS, Pattern
from .._messages import announce, shown
from .problem import Problem


def patterns_of(problem: Problem) -> list[Pattern]:
    return list(problem.specification.patterns or map(PATTERNS["free"], problem.grid.dims))


def summands_of(problem: Problem) -> list[list[Pattern]]:
    """The patterns of each Kronecker product in the model."""
    return [list(own) for own in problem.specification.components.values()] or [
        patterns_of(problem)
    ]


def largest_free_factor(problem: Problem) -> int:
    return max([1] + [p.size for own in summands_of(problem) for p in own if p.name == "free"])


def family_of(problem: Problem, rank: int) -> Family:
    """With `rank` common factors."""
    own: Family
    if terms := problem.specification.components:
        own = SumFamily(list(terms.values()), problem.specification.units, problem.estimated)
    else:
        own = KroneckerFamily(patterns_of(problem), problem.estimated)
    return LowRankFamily(own, rank) if rank else own


def most_common_factors(problem: Problem) -> int:
    """As many as leave no more parameters than the unrestricted matrix has, and enough rows."""
    size, own = problem.panel.size, family_of(problem, 0).count
    ranks = np.arange(min(size, problem.dof - 1))
    fits = own + ranks * size - ranks * (ranks - 1) // 2 <= size * (size + 1) // 2
    return max(int(fits.sum()) - 1, 0)


def _require_room_for_sum(problem: Problem) -> None:
    """It is solved as a dense matrix, unless the rows show few of its cells."""
    size, family = problem.panel.size, family_of(problem, 0)
    if problem.panel.is_thin:
        return
    if size > limits.sum_columns:
        raise ValueError(
            f"A sum of Kronecker products is solved as a dense matrix, and {size} columns are "
            f"above the limit of {limits.sum_columns}. Use patterns and common_factors, or fewer "
            "columns, or raise km.limits.sum_columns."
        )
    assert isinstance(family, SumFamily)
    count = family.count - family.of_scales.stop
    what = f"A sum with {count} parameters on {size} columns"
    room = sum(own.room for own in family.summands)
    require_memory(room + 6 * family.count**2, what, "Use patterns in its components")
    announce(30 * (room * size + family.count**3), what, "Patterns in its components are quicker")


def require_identified(problem: Problem, rank: int) -> None:
    panel, grid = problem.panel, problem.grid
    if rank and rank > (most := most_common_factors(problem)):
        raise ValueError(
            f"common_factors={rank} cannot be identified: with {panel.size} columns, "
            f"{panel.nobs} rows and these factors, at most {most} can. Use fewer, or 'bic'."
        )
    if problem.specification.components:
        _require_room_for_sum(problem)
    elif not problem.specification.patterns:
        require_enough_rows(panel.nobs, problem.dof, grid.dims)
    for mode, pattern in (pair for own in summands_of(problem) for pair in enumerate(own)):
        name, size = shown(grid.names[mode]), pattern.size
        if pattern.name != "free":
            continue
        if size**2 > (problem.dof - rank) * panel.size:
            raise no_maximum(grid.dims, f"{panel.nobs} rows are too few for the free factor {name}")
        if not panel.n_missing:
            continue
        first, second = problem.mean.cells.seen.together(grid.dims, mode)
        for a in np.flatnonzero(np.bincount(np.append(first, second), minlength=size) < size - 1)[
            :1
        ]:
            b = np.setdiff1d(np.arange(a + 1, size), second[first == a])[0]
            raise ValueError(
                f"Levels {shown(grid.levels[mode][a])} and {shown(grid.levels[mode][b])} of factor "
                f"{name} are never seen in the same row, so nothing tells their correlation. Drop "
                "one, or give that factor a pattern."
            )
