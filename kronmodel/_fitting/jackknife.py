"""Dhaene and Jochmans' half-panel jackknife, which removes the bias of order 1/T."""

import numpy as np

from .._core.algebra.arrays import Array
from .._core.algebra.definite import NotDefinite
from .._core.estimation.estimators import Options
from .._core.estimation.solution import Solution
from .._input.alignment import labels_at
from .problem import Problem
from .solvers import solver_of


def _first_half(nobs: int, groups: Array | None, is_sorted: bool) -> Array:
    """Which rows form one half: the earlier ones, whole clusters, or every other sorted row."""
    if groups is not None:
        sizes = np.cumsum(np.bincount(groups))[:-1]
        return np.asarray(groups <= np.abs(sizes - nobs / 2).argmin())
    return np.arange(nobs) % 2 == 0 if is_sorted else np.arange(nobs) < nobs / 2


def less_bias(
    problem: Problem, options: Options, whole: Solution, groups: Array | None
) -> Solution:
    """Each entry x of the solver's vector becomes

        x + (x - (d₁ x₁ + d₂ x₂) / (d₁ + d₂)) (d₁ + d₂) / (2 d - d₁ - d₂),

    where d counts the rows, and 1 and 2 mark the halves. With d₁ = d₂ = d / 2 that is
    2 x - (x₁ + x₂) / 2.
    """
    problem.require_rows("bias_correction")
    panel, solver, found = problem.panel, solver_of(problem), []
    first = _first_half(panel.nobs, groups, problem.sorting_column is not None)
    assert panel.endog is not None
    for kept in (first, ~first):
        if (constant := np.ptp(panel.endog[kept], axis=0) == 0).any():
            raise ValueError(
                f"bias_correction fits each half of the rows, and in one of them columns "
                f"{labels_at(panel.columns, constant)} are constant. Leave it out."
            )
    for kept in (first | ~first, first, ~first):
        try:
            found.append(solver.of_rows(problem, options, whole, kept))
            if not (kept.all() or found[-1][1].converged):
                raise ValueError("It did not converge. Raise maxiter.")
        except ValueError as error:
            raise ValueError(
                f"bias_correction fits each half of the rows, which failed on {kept.sum()} of "
                f"them. {error} Or leave bias_correction out."
            ) from None
    (own, *halves), _, (total, *counts) = zip(*found, strict=True)
    reach = sum(counts) / (2 * total - sum(counts))
    try:
        return solver.at_vector(problem, whole, own + reach * (own - np.average(halves, 0, counts)))
    except NotDefinite:
        raise ValueError(
            "With bias_correction, a factor is not positive definite: its halves are too noisy. "
            "Use more rows, or leave bias_correction out."
        ) from None
