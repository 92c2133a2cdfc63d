"""Regression with Kronecker errors: the results."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from statsmodels.base.model import LikelihoodModelResults

from .._core.algebra.arrays import Array
from .._fitting.mean_uncertainty import MeanUncertainty
from .._fitting.problem import Problem
from .._fitting.uncertainty import Uncertainty
from .._input.alignment import aligned
from .._input.frames import as_pandas, detached, is_cube
from .._input.table import finite
from .._report.summary import summarize_regression
from .._saving.paths import Public
from .fit_results import FitResults
from .models import KroneckerCorrelation, KroneckerCovariance
from .parameter_view import ParameterView
from .results import KroneckerResults


def _like_the_data(problem: Problem, values: Callable[[Any], Array]) -> Any:
    """A value for each of the cells: on the rows of the long table if there is one, or T x n."""
    problem.require_data()
    panel, flat = problem.panel, values(problem.panel.cells)
    assert panel.cells is not None
    if panel.long_rows is None:
        return panel.rows(panel.cells.seen.spread(flat, np.nan), panel.index)
    order = np.argsort(rows := panel.table_rows)
    return pd.Series(flat[order], detached(panel.long_rows.index[rows[order]]))


def _by_name(exog: Any, names: list[Any]) -> Any:
    """Labels that name any coefficient must name all. Others go by position."""
    exog = as_pandas(exog)
    if isinstance(exog, dict):
        exog = pd.DataFrame(exog) if any(map(np.ndim, exog.values())) else pd.Series(exog)
    if isinstance(exog, pd.Series | pd.DataFrame) and exog.axes[-1].isin(names).any():
        own = exog.axes[-1]
        if len(own) != len(names) or any(
            a in names and a != b for a, b in zip(own, names, strict=True)
        ):
            return aligned(exog, pd.Index(names), "exog", exog.ndim - 1)
    return exog


def mean_by_cell(problem: Problem, beta: Array, exog: Any, environment: Any) -> Any:
    """With an `environment`, a formula builds the regressors."""
    if exog is None:
        return _like_the_data(problem, lambda cells: beta @ cells.regressors)
    if problem.formula and environment and not isinstance(exog, np.ndarray):
        return problem.formula.regressors(exog, environment) @ beta
    names = problem.panel.cell_names
    if is_cube(exog):
        last = exog.dims[-1]
        exog = exog.sel({last: names}) if set(exog.indexes.get(last, ())) >= set(names) else exog
        return finite(exog.to_numpy(), "exog") @ beta
    values = finite(_by_name(exog, names), "exog")
    if values.shape[-1:] != beta.shape:
        raise ValueError(
            f"exog needs {len(beta)} regressors on its last axis, but has shape {values.shape}."
        )
    return values @ beta


class KroneckerGLSResults(ParameterView, FitResults, LikelihoodModelResults, metaclass=Public):
    """What `KroneckerGLS.fit` returns. ``params`` is β, and ``errors`` holds the covariance."""

    _target = "mean"

    @cached_property
    def _uncertainty(self) -> Uncertainty:  # type: ignore[override]
        return MeanUncertainty(self._of_covariance)

    @property
    def errors(self) -> KroneckerResults:
        """The errors' covariance at the joint maximum, with its own inference."""
        problem = self._fit.shared_mean.problem
        kind = KroneckerCorrelation if problem.estimated else KroneckerCovariance
        return KroneckerResults(kind._on(problem), self._of_covariance)

    @property
    def method(self) -> str:
        """The likelihood that was maximised: "ml" or "reml"."""
        return "reml" if self._fit.problem.restricted else "ml"

    @property
    def df_resid(self) -> int:
        """The number of cells that were seen, less the length of ``params``."""
        panel = self._fit.problem.panel
        return panel.nobs * panel.size - panel.n_missing - len(panel.cell_names)

    @property
    def k_constant(self) -> int:
        """1 if a regressor is named as the constant, and otherwise 0."""
        return int(not {"const", "Intercept"}.isdisjoint(self.param_names))

    @property
    def fittedvalues(self) -> Any:
        """The fitted mean: by row of the long table, for the cells that were used; or T x n."""
        return self.predict()

    @property
    def resid(self) -> Any:
        """The data less ``fittedvalues``."""
        beta = self._fit.coefficients
        return _like_the_data(self._fit.problem, lambda own: own.values - beta @ own.regressors)

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """The mean of new cells: a long table with the formula's variables, or the regressors.

        The variables may be in the index. Regressors go by the coefficients' names if they have
        those, and else by position.
        """
        beta = self._uncertainty.values("mean")
        environment = EvalEnvironment.capture(1) if transform else None
        return mean_by_cell(self._fit.problem, beta, exog, environment)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """Test each term of the formula, or each regressor. The arguments are statsmodels'."""
        return self._term_tests(skip_single, extra_constraints, combine_terms)

    def summary(
        self,
        alpha: float = 0.05,
        *,
        title: str | None = None,
        yname: str | None = None,
        max_rows: int | None = 40,
    ) -> Any:
        """The fit, the coefficients, the errors' structure and notes on what needs care."""
        title = "Kronecker GLS Results" if title is None else title
        yname = yname or self._fit.problem.panel.response
        return summarize_regression(
            self._uncertainty, self._of_covariance, title, yname, alpha, max_rows
        )
