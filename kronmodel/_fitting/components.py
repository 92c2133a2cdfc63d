"""The matrices of one component of a fitted sum, on the grid and in the data's units."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra import kron
from .._core.algebra.arrays import Array
from .._core.limits import require_memory
from .._core.operators.base import Operator
from .._core.patterns.random_effects import RandomEffects
from .._input.frames import detached
from .fit import Fit
from .listing import listing_of
from .problem import Problem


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


def _weights(problem: Problem) -> Any:
    """T x n on the grid, with NaN for a cell that has none."""
    panel = problem.panel
    if not panel.is_weighted:
        return 1.0
    own, found = listing_of(problem, None, None), np.full((panel.nobs, panel.size), np.nan)
    kept = np.ones(panel.nobs, dtype=bool) if panel.long_rows is None else panel.kept
    assert kept is not None
    known = kept[own.owners] & (own.places >= 0) & (own.cells.weights > 0)
    found[(np.cumsum(kept) - 1)[own.owners[known]], own.places[known]] = own.cells.weights[known]
    return found


def component_means(fit: Fit, place: int) -> Array:
    """Ψ_k V_t⁻¹ e_t, for the component's columns Ψ_k at the cells that row t shows."""
    fit.problem.require_rows("predict")
    own, at = fit.solution.sum, fit.residuals.evaluation
    own.require_dense("component's", 2)
    rows = kron.apply(own.summands[place].grid_matrices, at.seen.spread(at.solved.flat[0]) * own.sd)
    rows *= own.sd * fit.matrix.unit / np.sqrt(_weights(fit.problem))
    return _unless_confounded(fit, place, rows)


def has_effects(problem: Problem) -> bool:
    """Whether the random effects are on the data's own scale."""
    return not (problem.estimated or np.ptp(problem.variances))


def _effects(fit: Fit, place: int) -> tuple[Array, list[Array], pd.Index]:
    """For Ψ_k = Z C Z': C in the first step's units, each factor's part of Z, and C's labels."""
    problem, summand = fit.problem, fit.solution.sum.summands[place]
    if not has_effects(problem):
        raise ValueError(
            "With D, each column scales the random effects in its own way. Use covariance and "
            "predict(), or fit KroneckerCovariance, or KroneckerGLS with structure='covariance'."
        )
    count, grid = summand.family.effect_count, problem.grid
    require_memory(4 * count**2, f"The covariance of {count} random effects", "Use rho and share")
    matrices, designs, levels = [np.ones((1, 1))], [], {}
    for mode, factor in zip(summand.family.modes, summand.factors, strict=True):
        pattern = factor.pattern
        if isinstance(pattern, RandomEffects):
            matrices.append(pattern.effects_covariance(factor.params))
            designs.append(pattern.design)
            levels[grid.names[mode - 1]] = pd.Index(pattern.names, tupleize_cols=False)
        elif pattern.is_singular:
            designs.append(np.ones((pattern.size, 1)))
        else:
            matrices.append(factor.matrix)
            if mode:
                designs.append(np.eye(pattern.size))
                levels[grid.names[mode - 1]] = grid.levels[mode - 1]
    labels = pd.MultiIndex.from_product(
        [*levels.values()] or [["Intercept"]], names=[*levels] or None
    )
    labels = labels if labels.nlevels > 1 else labels.get_level_values(0)
    return _unless_confounded(fit, place, kron.kron(matrices)), designs, labels


def effects_covariance(fit: Fit, place: int) -> pd.DataFrame:
    matrix, _, labels = _effects(fit, place)
    return pd.DataFrame(matrix * fit.problem.variances[0], labels, labels.copy())


def predicted_effects(fit: Fit, place: int) -> pd.DataFrame:
    """C Z_t'V_t⁻¹e_t, for the rows Z_t at the cells that row t shows."""
    fit.problem.require_data()
    if fit.problem.panel.cells is None:
        fit.problem.require_rows("predict_effects")
    (matrix, designs, labels), at = _effects(fit, place), fit.residuals.evaluation
    require_memory(3 * at.seen.count * len(labels), "These random effects", "Use predict()")
    values = at.solved.flat[0][None]
    for design, levels in zip(
        designs, np.unravel_index(at.seen.cells[1], fit.problem.grid.dims), strict=True
    ):
        values = (values[:, None] * design.T[:, levels]).reshape(-1, at.seen.count)
    effects = at.seen.row_sums(values).T @ matrix * np.sqrt(fit.problem.variances[0])
    return pd.DataFrame(effects, detached(fit.problem.panel.index), labels)
