"""The part of a model that statsmodels expects: its data, likelihood and derivatives."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from statsmodels.base.model import LikelihoodModel

from .._core.algebra.arrays import Array
from .._core.algebra.tangent import Tangent
from .._core.gaussian import derivatives
from .._core.gaussian.matrix import KroneckerMatrix
from .._fitting.mean import mean_at, own_mean
from .._fitting.names import Names
from .._fitting.problem import Problem
from .._input.table import aligned, finite, positive_by_column
from .._saving.paths import Public
from .._saving.state import load_problem, save_problem

Model = TypeVar("Model", bound="BaseModel")


class _ResponseNames(list[Any]):
    """`summary_col` heads a column with `str` of the names, which for a wide panel is too long."""

    def __str__(self) -> str:
        return f"{len(self)} variables"


class _Data:
    """The labels, where statsmodels' own functions look for them."""

    def __init__(self, problem: Problem) -> None:
        self._grid, panel = problem.grid, problem.panel
        unnamed = (f"y{j + 1}" for j in range(panel.size))
        self.ynames = _ResponseNames(unnamed if panel.columns is None else panel.columns)
        self.xnames = list(panel.exog_names)
        self.row_labels = panel.index
        self.missing_row_idx = [] if panel.kept is None else np.flatnonzero(~panel.kept).tolist()

    @property
    def param_names(self) -> list[str]:
        return Names(self._grid).of("theta")

    cov_names = param_names


def _read_only(array: Array | None) -> Array | None:
    if array is None:
        return None
    view = array.view()
    view.flags.writeable = False
    return view


class BaseModel(LikelihoodModel, metaclass=Public):
    _problem: Problem

    @classmethod
    def _on(cls: type[Model], problem: Problem) -> Model:
        model = cls.__new__(cls)
        model._problem = problem
        return model

    def __getstate__(self) -> dict[str, Any]:
        return save_problem(self._problem)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._problem = load_problem(state)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: dims={self.dims}, nobs={self.nobs}>"

    @property
    def data(self) -> Any:
        """The labels, under statsmodels' names."""
        return _Data(self._problem)

    @property
    def endog(self) -> Any:
        """The rows used, T x n; None for a model from a matrix."""
        return _read_only(self._problem.panel.endog)

    @property
    def exog(self) -> Any:
        """Their regressors, with any added constant."""
        return _read_only(self._problem.panel.exog)

    @property
    def dims(self) -> tuple[int, ...]:
        """The factors' sizes."""
        return self._problem.grid.dims

    @property
    def nobs(self) -> int:
        """T, the number of rows used."""
        return self._problem.panel.nobs

    @property
    def param_names(self) -> list[str]:
        """The names of the entries of θ."""
        return Names(self._problem.grid).of("theta")

    def _read_params(self, params: Any, name: str = "params") -> Array:
        count = self._problem.layout.n_theta
        if isinstance(params, pd.Series) and not pd.api.types.is_integer_dtype(params.index):
            params = aligned(params, pd.Index(self.param_names), name)
        theta = finite(params, name)
        if theta.shape != (count,):
            raise ValueError(f"{name} needs the {count} entries of θ, but has shape {theta.shape}.")
        if np.abs(theta).max() > 300:
            raise ValueError(f"{name} are logarithms, and {np.abs(theta).max():g} overflows.")
        return theta

    def _at(self, params: Any, scale: Any) -> tuple[Tangent, Array]:
        """The factors at `params`, and D on the grid."""
        problem, panel = self._problem, self._problem.panel
        tangent = Tangent(problem.layout, self._read_params(params))
        if scale is None:
            return tangent, problem.variances
        given = positive_by_column(scale, panel.columns, panel.size, "scale")
        return tangent, problem.grid.place(given)

    def _for_derivative(self, params: Any, scale: Any, name: str) -> tuple[Tangent, Array]:
        """The factors, and what turns standardised residuals into residuals over sqrt(D)."""
        self._problem.require_unpadded(name)
        tangent, variances = self._at(params, scale)
        return tangent, np.sqrt(self._problem.variances / variances)

    def loglike(self, params: Any, scale: Any = None) -> float:
        """The Gaussian log-likelihood at θ, with the mean at least squares.

        ``scale`` is D: by default the known or sample variances. At an "ml" fit,
        ``loglike(res.params, scale=res.scale)`` is ``res.llf``.
        """
        return KroneckerMatrix.at(*self._at(params, scale)).loglike(self._problem.real)

    def loglikeobs(self, params: Any, scale: Any = None) -> Array:
        """Each row's term of `loglike`."""
        resid = self._problem.resid("loglikeobs")
        return KroneckerMatrix.at(*self._at(params, scale)).logpdf(resid)

    def score(self, params: Any, scale: Any = None) -> Array:
        """The gradient of `loglike` in θ."""
        tangent, rescale = self._for_derivative(params, scale, "score")
        score = derivatives.coordinate_score(tangent, self._problem.real.moments, rescale)
        return self.nobs * tangent.from_theta_adjoint(score)

    def score_obs(self, params: Any, scale: Any = None) -> Array:
        """Each row's term of `score`, T x s."""
        tangent, rescale = self._for_derivative(params, scale, "score_obs")
        return derivatives.row_scores(tangent, self._problem.require_rows("score_obs") * rescale)

    def hessian(self, params: Any, scale: Any = None) -> Array:
        """The second derivatives of `loglike` in θ."""
        tangent, rescale = self._for_derivative(params, scale, "hessian")
        return self.nobs * derivatives.hessian(tangent, self._problem.real.moments.root * rescale)

    def information(self, params: Any, scale: Any = None) -> Array:
        """Minus the expected `hessian`: T times the paper's Υ, whatever ``scale`` is."""
        tangent, _ = self._for_derivative(params, scale, "information")
        return self.nobs * derivatives.information(tangent)

    def predict(self, params: Any = None, exog: Any = None) -> Array:
        """The least squares mean, which does not depend on ``params``."""
        if exog is None:
            return own_mean(self._problem)
        return mean_at(self._problem, exog, EvalEnvironment.capture(1))[0]
