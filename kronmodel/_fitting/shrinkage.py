"""The shrunk covariances of a fit."""

from dataclasses import replace
from numbers import Real

import numpy as np

from .._core.algebra.arrays import Array
from .._core.estimation.estimators import Options
from .._core.shrinkage.adaptive import adaptive_shrinkage, choose_power
from .._core.shrinkage.blend import BLEND_LAW, blended, factor_count
from .._core.shrinkage.core import core_shrinkage
from .._core.shrinkage.nonlinear import require_room
from .._messages import one_of
from .causes import naming_causes
from .first_step import first_step
from .fit import Fit
from .joint_fit import JointFit
from .objective import most_common_factors
from .problem import Problem


def _covariance_problem(problem: Problem) -> Problem:
    """The same data with D = I."""
    panel = replace(problem.panel, variances=np.ones(problem.panel.size))
    sample = first_step(panel, problem.grid)[0]
    return replace(problem, panel=panel, variances=sample.variances, unpadded=sample)


def _blend(fit: Fit) -> tuple[Array, float]:
    """The matrix, and the number of common factors. The fit's own number is used if it has any."""
    problem = Problem.on(fit.problem.panel, fit.problem.grid)
    fit.problem.require_unpadded("The blend")
    problem = problem.specified(law=BLEND_LAW, patterns=fit.problem.specification.patterns)
    rows, sample = problem.require_rows("The blend"), problem.real
    rank = fit.common_factors or factor_count(rows, most_common_factors(problem))
    # Half of a fit is wanted, so its last digits are not, nor a warning of a variance near zero.
    at = JointFit.with_rank(problem, Options(maxiter=200, tol=1e-3), rank).evaluation
    weighted = at.resid * np.sqrt(at.weights[:, None] / sample.nobs)
    matrix = blended(at.point.covariance, weighted, sample.dof)
    # The weights give a scatter, which is brought to the size of the sample's covariance.
    sd = np.sqrt(sample.variances * np.mean(sample.real.diagonal / matrix.diagonal()))
    return matrix * np.outer(sd, sd) * (sample.nobs / sample.dof), rank


def shrunk_covariance(fit: Fit, method: str, alpha: float | None) -> tuple[Array, float]:
    """The matrix on the grid, and the weight or power that the structure got."""
    with naming_causes(fit.problem):
        return _shrunk(fit.in_time_order, method, alpha)


def _shrunk(fit: Fit, method: str, alpha: float | None) -> tuple[Array, float]:
    problem, sample = fit.problem, fit.problem.real
    if problem.panel.n_missing:
        raise ValueError(
            "Shrinkage needs complete rows. Fit with missing='drop', or use this fit's own "
            "covariance, with common_factors if need be."
        )
    require_room(min(sample.nobs, 2 * fit.matrix.size), fit.matrix.size)
    if one_of("method", method, ("adaptive", "core", "blend")) != "adaptive" and alpha is not None:
        raise ValueError("alpha applies only with method='adaptive'. Leave it out.")
    if method == "blend":
        return _blend(fit)
    if isinstance(fit, JointFit):
        fit = Fit.of(Problem.on(problem.panel, problem.grid), Options())
        problem, sample = fit.problem, fit.problem.real
    if method == "core":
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
