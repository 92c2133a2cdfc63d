"""The fitted mean on the regressors that all columns share, at the model's own or at new ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .problem import Problem


@dataclass(frozen=True)
class FittedMean:
    """A mean that varies by cell has been taken out of the `problem`."""

    problem: Problem
    found: Array | None

    @property
    def coefficients(self) -> Array:
        if self.found is None:
            raise ValueError(
                "A model made from a matrix has no mean and no rows. Pass the rows to the "
                "constructor."
            )
        return self.found

    def own(self) -> Array:
        """T x n, in the user's column order."""
        params = self.coefficients
        self.problem.require_data()
        return self.problem.panel.exog @ params

    def at(self, exog: Any, environment: Any) -> tuple[Array, pd.Index | None]:
        """At new regressors, and their index. With an `environment` a formula builds them."""
        params, formula = self.coefficients, self.problem.formula
        if formula is not None and environment is not None and not isinstance(exog, np.ndarray):
            exog = formula.regressors(exog, environment)
        design = self.problem.panel.read_exog(exog)
        labelled = isinstance(exog, pd.DataFrame | pd.Series) and len(exog) == len(design)
        return design @ params, exog.index if labelled else None

    def constant(self, what: str) -> Array:
        """The mean of every row, where it needs no regressors. From a matrix it is zero."""
        panel = self.problem.panel
        if self.found is None:
            return np.zeros(panel.size)
        if panel.has_regressors and panel.exog_names != ["Intercept"]:
            raise ValueError(f"The mean depends on regressors, so {what} needs them. Pass exog.")
        return self.found.sum(axis=0)
