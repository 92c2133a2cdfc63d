"""The shrunk covariances of a fit."""

from dataclasses import replace
from numbers import Real

import numpy as np

from .._core.algebra.arrays import Array
from .._core.estimation.estimators import Options
from .._core.shrinkage.adaptive import adaptive_shrinkage, choose_power
from .._core.shrinkage.blend import BLEND_LAW, blended, chosen_rank
from .._core.shrinkage.core import core_shrinkage
from .._core.shrinkage.nonlinear import require_room
from .._input.specification import Specification
from .._messages import one_of
from .causes import naming_causes
from .families import most_common_factors
from .fit import Fit
from .problem import Problem


def _blend(fit: Fit, problem: Problem) -> tuple[Array, float]:
    """The matrix, and the number of common factors. The fit's own number is used if it has any."""
    problem.require_unpadded("The blend")
    rows, sample = problem.require_rows("The blend"), problem.real
    rank = fit.common_factors or chosen_rank(rows, most_common_factors(problem))
    # Half of a fit is wanted, so its last digits are not, nor a warning of a variance near zero.
    own = problem.specified(law=BLEND_LAW, common_factors=rank)
    found = Fit.search(own, Options(maxiter=200, tol=1e-3))
    weighted = found.residuals.rows("This") * np.sqrt(
        found.residuals.weights[:, None] / sample.nobs
    )
    matrix = blended(found.solution.operator.dense(), weighted, sample.dof)
    # The weights give a scatter, which is brought to the size of the sample's covariance.
    sd = np.sqrt(sample.variances * np.mean(sample.real.diagonal / matrix.diagonal()))
    return matrix * np.outer(sd, sd) * (sample.nobs / sample.dof), rank


def shrunk_covariance(fit: Fit, method: str, alpha: float | None) -> tuple[Array, float]:
    """The matrix on the grid, and the weight or power that the structure got."""
    with naming_causes(fit.problem):
        return _shrunk(fit.in_time_order, method, alpha)


def _shrunk(fit: Fit, method: str, alpha: float | None) -> tuple[Array, float]:
    fit.problem.refuse("shrinkage")
    fit.problem.require_product("Shrinkage", "Fit it without components")
    problem = fit.shared_mean.problem
    sample = problem.real
    require_room(min(sample.nobs, 2 * fit.matrix.size), fit.matrix.size)
    if one_of("method", method, ("adaptive", "core", "blend")) != "adaptive" and alpha is not None:
        raise ValueError("alpha applies only with method='adaptive'. Leave it out.")
    if method == "blend":
        return _blend(fit, problem)
    if fit.problem.specification != Specification() or problem is not fit.problem:
        fit = Fit.of(problem := replace(problem, specification=Specification()), Options())
    if method == "core":
        problem.require_unpadded("Core shrinkage")
        unscaled = problem.on_panel(replace(problem.panel, variances=np.ones(problem.panel.size)))
        return core_shrinkage(sample, Fit.of(unscaled, Options()).matrix)
    if alpha is None:
        if sample.rows is None:
            raise ValueError(
                "Choosing alpha needs the rows of data, and this model was made from a matrix. "
                "Pass alpha, or use method='core'."
            )
        alpha = choose_power(sample, problem.layout, fit.reported)
    elif not isinstance(alpha, Real) or not 0 <= alpha <= 1:
        raise ValueError(f"alpha must be a number from 0 to 1, not {alpha!r}.")
    return adaptive_shrinkage(sample, fit.maximum.solution, alpha), float(alpha)
