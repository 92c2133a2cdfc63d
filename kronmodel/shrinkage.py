"""Shrinkage that uses no Kronecker structure. Linear shrinkage is scikit-learn's LedoitWolf."""

from typing import Any

import numpy as np

from ._core.algebra.arrays import column_dots, symmetrized
from ._core.gaussian.sample import MeanDesign
from ._core.shrinkage.nonlinear import ShrunkSpectrum
from ._input.panel import read_panel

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
    panel = read_panel(endog, exog, None, trend, missing)
    assert panel.endog is not None and panel.exog is not None
    dof = panel.nobs - panel.exog.shape[1]
    root = MeanDesign(panel.exog).regress(panel.endog)[1] / np.sqrt(dof)
    sd = np.sqrt(column_dots(root, root)) if standardize else np.ones(panel.size)
    return panel.square(symmetrized(ShrunkSpectrum(root / sd, dof).matrix()) * np.outer(sd, sd))
