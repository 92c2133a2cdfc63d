"""What an observation's other cells say of each one, in a regression."""

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array
from .._core.likelihood.in_order import whitened_in_order
from .._core.likelihood.new_rows import NewRows
from .._core.operators.base import Matrix
from .._core.operators.rescaled import Rescaled
from .._input.alignment import labels_at
from .._messages import warn
from .fit import Fit
from .listing import Listing

#: On a thin panel, observations are taken in groups of about this many cells.
_GROUP = 100


class _Some(Matrix):
    """The matrix of some of the cells."""

    def __init__(self, whole: Matrix, cells: Array) -> None:
        self._whole, self._cells, self.size = whole, cells, len(cells)

    def block(self, cells: Array) -> Array:
        return self._whole.block(self._cells[cells])


def whitened_residuals(fit: Fit) -> Array:
    """Flat, in the user's order."""
    problem = fit.problem
    problem.require_data()
    assert problem.panel.cells is not None
    at, found = fit.residuals.evaluation, np.empty(problem.panel.cells.seen.count)
    places = problem.panel.cells.seen.permuted(problem.grid.order)[1]
    found[places] = whitened_in_order(at.operator, at.seen, at.resid)
    return found


def imputed(fit: Fit, listing: Listing, with_deviations: bool) -> tuple[Array, Array]:
    """x'β + Σ_mo Σ_oo⁻¹ √w_o r_o / √w_m in each cell m without an outcome; and its deviation."""
    cells, owners, places = listing.cells, listing.owners, listing.places
    means, is_hole = fit.coefficients @ cells.regressors, np.isnan(cells.values)
    roots = np.sqrt(
        np.where((cells.weights > 0) & np.isfinite(cells.weights), cells.weights, np.nan)
    )
    is_placed = np.isfinite(means + roots) & (places >= 0)
    for cause, marked in {
        "they lack a regressor, or their mean is not estimable": np.isnan(means),
        "they lack a positive weight": np.isnan(roots),
        "no outcome has their level": places < 0,
    }.items():
        if (stranded := is_hole & marked).any():
            warn(f"Outcomes {labels_at(listing.index, stranded)} stay NaN: {cause}.", ValueWarning)
    filled, deviations = cells.values.copy(), np.where(is_hole, np.nan, 0.0)
    wanted = np.flatnonzero(is_placed & np.isin(owners, owners[is_hole & is_placed]))
    wanted, is_thin = wanted[np.argsort(owners[wanted], kind="stable")], fit.problem.panel.is_thin
    groups = np.searchsorted(owners[wanted], owners[wanted]) // _GROUP * is_thin
    for own in np.split(wanted, np.flatnonzero(np.diff(groups)) + 1) if len(wanted) else ():
        rows, columns, matrix = (
            np.unique(owners[own], return_inverse=True)[1],
            places[own],
            fit.matrix,
        )
        if is_thin:
            some, columns = np.unique(columns, return_inverse=True)
            matrix = Rescaled(_Some(matrix, some), np.ones(len(some)))
        resid = np.full((rows.max() + 1, matrix.size), np.nan)
        resid[rows, columns] = (cells.values - means)[own] * roots[own]
        found, holes = NewRows.of(matrix, fit.law, resid), own[is_hole[own]]
        at = rows[is_hole[own]], columns[is_hole[own]]
        filled[holes] = means[holes] + found.means()[at] / roots[holes]
        if with_deviations:
            deviations[holes] = found.deviations()[at] / roots[holes]
    return filled, deviations
