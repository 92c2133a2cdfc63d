"""Least squares for the mean and the variances, from which every estimator starts."""

import numpy as np

from .._core.algebra.arrays import Array, column_dots, triangle_of
from .._core.gaussian.sample import MeanDesign, Sample
from .._input.alignment import labels_at
from .._input.grid import Grid
from .._input.panel import Panel


def _checked_squares(panel: Panel, grid: Grid, resid: Array) -> Array:
    """Each column's sum of squares, on the grid. One without a usable variance is refused."""
    assert panel.endog is not None
    with np.errstate(over="ignore"):
        sums = column_dots(resid, resid)
    squares = grid.restore(sums) / panel.nobs
    if panel.has_regressors or panel.cell_names:
        exact = np.sqrt(squares) < 1e-11 * np.nanstd(panel.endog, axis=0)
        if exact.any():
            raise ValueError(
                f"The regressors explain columns {labels_at(panel.columns, exact)} exactly, so "
                "their residuals have no correlations. Drop them, or drop the regressor."
            )
    extreme = ~((squares > 1e-280) & (squares < 1e280))
    if extreme.any():
        raise ValueError(
            f"The variances of columns {labels_at(panel.columns, extreme)} are too large or too "
            "small for double precision. Rescale them."
        )
    return sums


def _first_step_by_cell(
    panel: Panel, grid: Grid, design: MeanDesign, known: Array | None
) -> tuple[Sample, Array]:
    """Least squares on the cells that were seen, with zeros for the others' residuals."""
    assert panel.endog is not None
    if panel.cell_exog is None:
        coefficients, resid, unfixed = design.regress_seen(panel.endog)
        if unfixed.any():
            raise ValueError(
                f"Columns {labels_at(panel.columns, unfixed)} have too few values for their "
                "regressors, or none where a dummy is 1. Drop them, or use fewer regressors."
            )
    else:
        cells = panel.cell_exog.reshape(len(panel.cell_exog), -1)
        resid, triangle = np.nan_to_num(panel.endog), triangle_of(cells.T)
        coefficients = np.zeros(len(cells))
        # The second round mends what the normal equations lose.
        for _ in range(2):
            step = np.linalg.solve(triangle, np.linalg.solve(triangle.T, cells @ resid.ravel()))
            coefficients, resid = (
                coefficients + step,
                resid - np.tensordot(step, panel.cell_exog, 1),
            )
    resid = grid.place(resid)
    variances = _checked_squares(panel, grid, resid) / grid.place((~panel.absent).sum(axis=0))
    return Sample.from_resid(resid, design, known, variances), coefficients


def first_step(panel: Panel, grid: Grid) -> tuple[Sample, Array | None]:
    """The standardised residuals in the grid's order, and the mean's coefficients in the user's."""
    known = None if panel.variances is None else grid.place(panel.variances)
    if panel.matrix is not None:
        matrix = grid.place(grid.place(panel.matrix).T)
        return Sample.from_matrix(matrix, panel.nobs, len(panel.exog_names), known), None
    assert panel.endog is not None and panel.exog is not None
    design = MeanDesign(panel.exog)
    if panel.n_missing or panel.cell_exog is not None:
        return _first_step_by_cell(panel, grid, design, known)
    coefficients, resid = design.regress(grid.place(panel.endog))
    variances = _checked_squares(panel, grid, resid) / len(resid)
    return Sample.from_resid(resid, design, known, variances), grid.restore(coefficients)
