"""Shrinkage that uses no Kronecker structure. Linear shrinkage is scikit-learn's LedoitWolf."""

from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from ._core.algebra.arrays import column_dots, symmetrized
from ._core.gaussian.degeneracy import useful_rows
from ._core.shrinkage.nonlinear import ShrunkSpectrum, require_room
from ._core.shrinkage.validated import is_nearly_square
from ._fitting.causes import naming_causes
from ._fitting.findings import is_trending
from ._fitting.problem import Problem
from ._input.grid import Grid
from ._input.panel import read_panel
from ._messages import switch, warn

__all__ = ["nonlinear_shrinkage"]


def __dir__() -> list[str]:
    return __all__


def nonlinear_shrinkage(
    endog: Any,
    exog: Any = None,
    *,
    standardize: bool = False,
    trend: str = "c",
    missing: str = "raise",
) -> Any:
    """Ledoit and Wolf's analytical nonlinear shrinkage of the sample covariance, for any n and T.

    It warns where n is near T - k, as the formula is unreliable there.

    Parameters
    ----------
    endog, exog, trend, missing
        As for `kronmodel.KroneckerCorrelation`. The sample covariance of the residuals has the
        divisor T - k, which must be at least 12.
    standardize : bool
        Shrink the correlation matrix, and scale it back by the sample standard deviations.

    Returns
    -------
    ndarray or DataFrame
        n x n.

    References
    ----------
    Ledoit and Wolf (2020), "Analytical nonlinear shrinkage of large-dimensional covariance
    matrices", Annals of Statistics 48, 3043-3065.
    """
    panel = read_panel(endog, exog, trend, missing)
    require_room(panel.nobs, panel.size)
    problem = Problem.on(panel, Grid.unnamed((panel.size,)))
    root = problem.resid("Shrinkage") / np.sqrt(problem.real.dof)
    dof = useful_rows(root, root, problem.real.dof)
    standardize = switch("standardize", standardize)
    sd = np.sqrt(column_dots(root, root)) if standardize else np.ones(panel.size)
    with naming_causes(problem):
        spectrum = ShrunkSpectrum(root / sd, dof)
    if is_trending(problem.in_time_order, None):
        warn(
            "The rows look like prices, trends or random walks. Difference them, with diff() or "
            "pct_change().",
            ValueWarning,
        )
    if is_nearly_square(panel.size, dof):
        warn(
            f"With n = {panel.size} so near T - k = {dof}, the analytical formula can leave "
            "eigenvalues far too small, and a minimum variance portfolio several times too "
            "volatile. Use another number of rows, or a fit's shrunk_covariance().",
            ValueWarning,
        )
    return panel.square(symmetrized(spectrum.matrix()) * np.outer(sd, sd))
