"""The fitted mean, at the model's regressors or at new ones."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .problem import Problem


def coefficients(problem: Problem) -> Array:
    if problem.mean_params is None:
        raise ValueError(
            "A model made from a matrix has no mean and no rows. Pass the rows to the constructor."
        )
    return problem.mean_params


def own_mean(problem: Problem) -> Array:
    """T x n, in the user's column order."""
    params = coefficients(problem)
    assert problem.real.design is not None
    return problem.real.design.exog @ params


def mean_at(problem: Problem, exog: Any, environment: Any) -> tuple[Array, pd.Index | None]:
    """The mean at new regressors, and their index. With an `environment` a formula builds them."""
    params = coefficients(problem)
    if problem.formula is not None and environment is not None and not isinstance(exog, np.ndarray):
        exog = problem.formula.regressors(exog, environment)
    design = problem.panel.read_exog(exog)
    labelled = isinstance(exog, pd.DataFrame | pd.Series) and len(exog) == len(design)
    return design @ params, exog.index if labelled else None


def constant_mean(problem: Problem, what: str) -> Array:
    """The mean of every row, where it needs no regressors. From a matrix it is zero."""
    panel = problem.panel
    if problem.mean_params is None:
        return np.zeros(panel.size)
    if panel.has_regressors and panel.exog_names != ["Intercept"]:
        raise ValueError(f"The mean depends on regressors, so {what} needs them. Pass exog.")
    return problem.mean_params.sum(axis=0)
