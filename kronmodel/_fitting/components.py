"""The matrices of one component of a fitted sum, on the grid and in the data's units."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra import kron
from .._core.algebra.arrays import Array
from .._core.operators.base import Operator
from .._core.patterns.random_effects import RandomEffects
from .fit import Fit


def _unless_confounded(fit: Fit, place: int, values: Array) -> Array:
    assert fit.solution.identified is not None
    return values * np.nan if place in fit.solution.identified.confounded else values


def component_matrix(fit: Fit, place: int) -> Array:
    def of(operator: Operator) -> Array:
        own: Any = operator.specific
        return own.summand_block(place, np.arange(own.size)[None])[0]

    fit.matrix.require_dense("component's", 6)
    matrix = of(fit.solution.operator) * np.outer(fit.matrix.unit, fit.matrix.unit)
    return _unless_confounded(fit, place, fit.identified(matrix, of))


def component_means(fit: Fit, place: int) -> Array:
    """Ψ_k V_t⁻¹ e_t, for the component's columns Ψ_k at the cells that row t shows."""
    fit.problem.require_rows("predict")
    own, at = fit.solution.sum, fit.residuals.evaluation
    own.require_dense("component's", 2)
    rows = kron.apply(own.summands[place].grid_matrices, at.seen.spread(at.solved.flat[0]) * own.sd)
    return _unless_confounded(fit, place, rows * own.sd * fit.matrix.unit)


def effects_of(fit: Fit, place: int) -> tuple[Array, pd.Index]:
    """C in Ψ_k = Z C Z', and its labels. Z is the product of the designs, ones and identities."""
    problem, own = fit.problem, fit.solution.sum
    if problem.estimated or np.ptp(problem.variances):
        raise ValueError(
            "With D, each column scales the random effects in its own way. Use covariance, or fit "
            "KroneckerCovariance, or KroneckerGLS with structure='covariance'."
        )
    summand = own.summands[place]
    scale, count = problem.variances[0], len(problem.grid.dims)
    matrices, levels = [np.full((1, 1), scale)], {}
    for mode, factor in zip(summand.family.modes, summand.factors, strict=True):
        pattern, name = factor.pattern, problem.grid.names[(mode - 1) % count]
        if isinstance(pattern, RandomEffects):
            matrices.append(pattern.effects_covariance(factor.params))
            levels[name] = pd.Index(pattern.names, tupleize_cols=False)
        elif not pattern.is_singular:
            matrices.append(factor.matrix)
            levels |= {name: problem.grid.levels[mode - 1]} if mode else {}
    labels = pd.MultiIndex.from_product(
        [*levels.values()] or [["Intercept"]], names=[*levels] or None
    )
    labels = labels if labels.nlevels > 1 else labels.get_level_values(0)
    return _unless_confounded(fit, place, kron.kron(matrices)), labels
