"""The part of a model that statsmodels expects: its data, likelihood and derivatives."""

from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from statsmodels.base.model import LikelihoodModel

from .._core.algebra.arrays import Array
from .._core.algebra.tangent import Tangent
from .._core.estimation.estimators import Options
from .._core.gaussian import derivatives
from .._fitting.derivatives import derivatives_of
from .._fitting.fit import Fit
from .._fitting.fitted_mean import FittedMean
from .._fitting.names import Names
from .._fitting.problem import Problem
from .._fitting.sum_names import sum_names
from .._input.alignment import aligned
from .._input.frames import detached
from .._input.table import finite
from .._saving.paths import Public
from .._saving.state import load_problem, save_problem

Model = TypeVar("Model", bound="HoldsProblem")


class _ResponseNames(list[Any]):
    """`summary_col` heads a column with `str` of the names, which for a wide panel is too long."""

    def __str__(self) -> str:
        return f"{len(self)} variables"


def _param_names(problem: Problem) -> list[str]:
    names = sum_names(problem) if problem.specification.components else Names(problem.grid)
    return names.of("theta")


class ModelData:
    """The labels, where statsmodels' own functions look for them. By default the names are θ's."""

    def __init__(self, problem: Problem, names: list[str] | None = None) -> None:
        self._problem, self._names, panel = problem, names, problem.panel
        unnamed = (f"y{j + 1}" for j in range(panel.size))
        self.ynames = _ResponseNames(unnamed if panel.columns is None else panel.columns)
        self.xnames = list(panel.exog_names)
        self.row_labels = detached(panel.index)
        self.missing_row_idx = [] if panel.kept is None else np.flatnonzero(~panel.kept).tolist()

    @property
    def param_names(self) -> list[str]:
        return _param_names(self._problem) if self._names is None else list(self._names)

    cov_names = param_names


def _read_only(array: Array | None) -> Array | None:
    if array is None:
        return None
    view = array.view()
    view.flags.writeable = False
    return view


class HoldsProblem:
    """What every model has."""

    _problem: Problem
    _names: list[str] | None = None

    @classmethod
    def _on(cls: type[Model], problem: Problem) -> Model:
        model = cls.__new__(cls)
        model._problem = problem
        return model

    def _with_names(self: Model, names: list[str]) -> Model:
        """The model as statsmodels' tables see it from a view: with the view's parameter names."""
        model = self._on(self._problem)
        model._names = names
        return model

    def __getstate__(self) -> dict[str, Any]:
        return save_problem(self._problem)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._problem = load_problem(state)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: dims={self.dims}, nobs={self.nobs}>"

    @property
    def endog(self) -> Any:
        """The rows used, T x n; None for a model from a matrix."""
        return _read_only(self._problem.panel.endog)

    @property
    def dims(self) -> tuple[int, ...]:
        """The factors' sizes."""
        return self._problem.grid.dims

    @property
    def nobs(self) -> int:
        """T, the number of rows used."""
        return self._problem.panel.nobs

    @cached_property
    def _maximum(self) -> Fit:
        self._problem.require_data()
        return Fit.of(self._problem, Options())


class BaseModel(HoldsProblem, LikelihoodModel, metaclass=Public):
    @property
    def data(self) -> Any:
        """The labels, under statsmodels' names."""
        return ModelData(self._problem, self._names)

    @property
    def exog(self) -> Any:
        """Their regressors, with any added constant."""
        return _read_only(self._problem.panel.exog)

    @property
    def param_names(self) -> list[str]:
        """The names of the entries of θ."""
        return _param_names(self._problem)

    def _read_params(self, params: Any, name: str = "params") -> Array:
        self._problem.require_product("A function of θ", "Use the results' llf and logpdf()")
        count = self._problem.layout.n_theta
        if isinstance(params, pd.Series) and not pd.api.types.is_integer_dtype(params.index):
            params = aligned(params, pd.Index(self.param_names), name)
        theta = finite(params, name)
        if theta.shape != (count,):
            raise ValueError(f"{name} needs the {count} entries of θ, but has shape {theta.shape}.")
        if np.abs(theta).max() > 300:
            raise ValueError(f"{name} are logarithms, and {np.abs(theta).max():g} overflows.")
        return theta

    def _in_theta(self, name: str, params: Any, scale: Any) -> Any:
        """The method `name` of the likelihood in θ."""
        problem = self._problem
        if not name.startswith("loglike"):
            problem.require_unpadded(name)
        tangent = Tangent(problem.layout, self._read_params(params))
        if scale is not None:
            scale = problem.grid.place(problem.columns.positive(scale, "scale"))
        likelihood = derivatives_of(problem).in_theta(problem, lambda: self._maximum, scale)
        return getattr(likelihood, name)(tangent)

    def loglike(self, params: Any, scale: Any = None) -> float:
        """The Gaussian log-likelihood at θ, with the mean at least squares.

        ``scale`` is D: by default the known or sample variances. At an "ml" fit,
        ``loglike(res.params, scale=res.scale)`` is ``res.llf``.

        With missing cells, t rows, patterns or common factors it is the likelihood of that model.
        The mean, ν, the loadings and by default D are then held at their joint maximum.
        """
        return self._in_theta("loglike", params, scale)

    def loglikeobs(self, params: Any, scale: Any = None) -> Array:
        """Each row's term of `loglike`."""
        return self._in_theta("loglikeobs", params, scale)

    def score(self, params: Any, scale: Any = None) -> Array:
        """The gradient of `loglike` in θ."""
        return self._in_theta("score", params, scale)

    def score_obs(self, params: Any, scale: Any = None) -> Array:
        """Each row's term of `score`, T x s."""
        return self._in_theta("score_obs", params, scale)

    def jac(self, params: Any) -> Array:
        """`score_obs` for statsmodels' ``sandwich_covariance``, refused where that would be wrong.

        Those functions hold D fixed, and take ``params`` for the maximum of `loglike`.
        """
        self._problem.refuse("statsmodels' sandwich")
        scores = self.score_obs(params)
        is_maximum = np.abs(scores.sum(axis=0)).max() < 1e-4 * np.abs(scores).sum(axis=0).max()
        if self._problem.estimated or not is_maximum:
            raise ValueError(
                "statsmodels' sandwich_covariance functions ignore that the variances are "
                "estimated, and fit no other estimator than the likelihood's. Use "
                "res.get_robustcov_results(cov_type, ...).cov_params()."
            )
        return scores

    def hessian(self, params: Any, scale: Any = None) -> Array:
        """The second derivatives of `loglike` in θ."""
        return self._in_theta("hessian", params, scale)

    def information(self, params: Any, scale: Any = None) -> Array:
        """Minus the expected `hessian`: T times the paper's Υ, whatever ``scale`` is."""
        self._problem.refuse("information")
        self._problem.require_unpadded("information")
        return self.nobs * derivatives.information(
            Tangent(self._problem.layout, self._read_params(params))
        )

    def predict(self, params: Any = None, exog: Any = None) -> Array:
        """The fitted mean, which does not depend on ``params``."""
        mean = FittedMean(self._problem, self._problem.mean.coefficients)
        mean = mean if self._problem.moments_suffice else self._maximum.shared_mean
        return mean.own() if exog is None else mean.at(exog, EvalEnvironment.capture(1))[0]
