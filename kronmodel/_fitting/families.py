"""The family of covariances that a problem's options describe, and whether its data can tell it."""

import numpy as np

from .._core.estimation.estimators import require_enough_rows
from .._core.estimation.sweep import no_maximum
from .._core.operators.base import Family
from .._core.operators.kronecker import KroneckerFamily
from .._core.operators.low_rank import LowRankFamily
from .._core.patterns import PATTERNS, Pattern
from .._messages import shown
from .problem import Problem


def patterns_of(problem: Problem) -> list[Pattern]:
    return list(problem.specification.patterns or map(PATTERNS["free"], problem.grid.dims))


def family_of(problem: Problem, rank: int) -> Family:
    """With `rank` common factors."""
    own = KroneckerFamily(patterns_of(problem), problem.estimated)
    return LowRankFamily(own, rank) if rank else own


def most_common_factors(problem: Problem) -> int:
    """As many as leave no more parameters than the unrestricted matrix has, and enough rows."""
    size, own = problem.panel.size, family_of(problem, 0).count
    ranks = np.arange(min(size, problem.dof - 1))
    fits = own + ranks * size - ranks * (ranks - 1) // 2 <= size * (size + 1) // 2
    return max(int(fits.sum()) - 1, 0)


def require_identified(problem: Problem, rank: int) -> None:
    panel, grid = problem.panel, problem.grid
    if rank and rank > (most := most_common_factors(problem)):
        raise ValueError(
            f"common_factors={rank} cannot be identified: with {panel.size} columns, "
            f"{panel.nobs} rows and these factors, at most {most} can. Use fewer, or 'bic'."
        )
    if not problem.specification.patterns:
        require_enough_rows(panel.nobs, problem.dof, grid.dims)
    for mode, pattern in enumerate(patterns_of(problem)):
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
