"""The shrunk covariances of a fit."""

from dataclasses import replace
from numbers import Real

import numpy as np

from .._core.algebra.arrays import Array
from .._core.estimation.estimators import Options
from .._core.shrinkage.adaptive import adaptive_shrinkage, choose_power
from .._core.shrinkage.core import core_shrinkage
from .._core.shrinkage.nonlinear import require_room
from .._messages import one_of
from .causes import naming_causes
from .fit import Fit
from .problem import Problem, first_step


def _covariance_problem(problem: Problem) -> Problem:
    """The same data with D = I."""
    panel = replace(problem.panel, variances=np.ones(problem.panel.size))
    sample = first_step(panel, problem.grid)[0]
    return replace(problem, panel=panel, variances=sample.variances, unpadded=sample)


def shrunk_covariance(fit: Fit, method: str, alpha: float | None) -> tuple[Array, float]:
    """The matrix on the grid, and the weight or power that the structure got."""
    with naming_causes(fit.problem):
        return _shrunk(fit.in_time_order, method, alpha)


def _shrunk(fit: Fit, method: str, alpha: float | None) -> tuple[Array, float]:
    problem, sample = fit.problem, fit.problem.real
    require_room(min(sample.nobs, 2 * fit.matrix.size), fit.matrix.size)
    if one_of("method", method, ("adaptive", "core")) == "core":
        if alpha is not None:
            raise ValueError("alpha applies only with method='adaptive'. Leave it out.")
        problem.require_unpadded("Core shrinkage")
        return core_shrinkage(sample, Fit.of(_covariance_problem(problem), Options()).matrix)
    if alpha is None:
        if sample.rows is None:
            raise ValueError(
                "Choosing alpha needs the rows of data, and this model was made from a matrix. "
                "Pass alpha, or use method='core'."
            )
        alpha = choose_power(sample, problem.layout, fit.matrix)
    elif not isinstance(alpha, Real) or not 0 <= alpha <= 1:
        raise ValueError(f"alpha must be a number from 0 to 1, not {alpha!r}.")
    return adaptive_shrinkage(sample, fit.maximum.matrix, alpha), float(alpha)
