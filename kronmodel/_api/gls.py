"""Regression with Kronecker errors: the model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from statsmodels.base.model import LikelihoodModel

from .._core.estimation.estimators import Options
from .._core.likelihood.likelihood import Evaluation
from .._fitting.fit import Fit
from .._fitting.problem import Problem
from .._fitting.uncertainties import uncertainty_of
from .._input.alignment import aligned
from .._input.cell_regressors import from_arrays, from_long_formula
from .._input.cov_type import read_cov_type
from .._input.formula import environment_of
from .._input.table import finite
from .._messages import between, boolean, integer, one_of
from .._report.notes import warn_of_estimates
from .._saving.paths import Public
from .base_model import HoldsProblem, ModelData
from .gls_results import KroneckerGLSResults
from .prediction import mean_by_cell


class KroneckerGLS(HoldsProblem, LikelihoodModel, metaclass=Public):
    """Regression whose errors have a Kronecker covariance within each observation.

    Cell i of observation t has the mean ``x_ti'β``. β and the covariance are estimated together.

    Parameters
    ----------
    endog : array_like
        T x n, or T x n1 x ... x nv.
    exog : ndarray
        The shape of ``endog`` and one more axis, for the p regressors. No constant is added.
    dims : tuple or dict, optional
        As for `KroneckerCorrelation`. ``(n,)`` is a single factor.
    structure : {"correlation", "covariance"}
        Each cell has its own variance, or the covariance itself is the Kronecker product.
    missing : {"raise", "drop", "fiml"}
        A cell is missing if its response or one of its regressors is.
    dist, nu, patterns, common_factors, components
        As for `KroneckerCorrelation`.
    weights : array_like, optional
        The shape of ``endog``; a DataFrame is aligned by label. A cell's variance is divided by its
        weight, as in SAS and mmrm. They are not rescaled, and must be positive in the cells used.

    Notes
    -----
    A regressor that follows from earlier ones is dropped, with a warning that names it.

    Examples
    --------
    >>> import kronmodel as km
    >>> long = km.datasets.load_wage_table()
    >>> model = km.KroneckerGLS.from_formula("lwage ~ union + C(year)", long, "nr", "year")
    >>> round(float(model.fit().params["union"]), 2)
    0.09
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        dims: Any = None,
        structure: str = "correlation",
        missing: str = "raise",
        dist: str = "normal",
        nu: float | None = None,
        patterns: Any = None,
        common_factors: int | str = 0,
        components: Any = None,
        weights: Any = None,
    ) -> None:
        problem = Problem.read(
            from_arrays(endog, exog, missing, structure == "covariance", weights),
            dims,
            _variances(structure),
        )
        self._problem = problem.with_options(dims, dist, nu, patterns, common_factors, components)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        index: Any,
        factors: Any,
        *,
        subset: Any = None,
        eval_env: Any = 0,
        dims: Any = None,
        structure: str = "correlation",
        missing: str = "raise",
        dist: str = "normal",
        nu: float | None = None,
        patterns: Any = None,
        common_factors: int | str = 0,
        components: Any = None,
        weights: Any = None,
    ) -> "KroneckerGLS":
        """A model from a patsy formula on a table with a row for each observation and cell.

        Interactions with a factor, as in ``"y ~ 0 + C(firm) + C(firm):x"``, give seemingly
        unrelated regressions.

        Parameters
        ----------
        formula : str
        data : DataFrame
        index, factors : label or list
            As for `KroneckerCorrelation.from_long`.
        subset, eval_env
            As for `KroneckerCorrelation.from_formula`.
        dims : dict, optional
            Sets the order of the levels, for some or all of the factors.
        structure, missing, dist, nu, patterns, common_factors, components
            As for the constructor. Absent rows of the table are missing cells.
        weights : label or array_like, optional
            As for the constructor; or a column's name, or a number for each row of ``data``.
        """
        panel, wide, recipe = from_long_formula(
            formula,
            data,
            index,
            factors,
            subset,
            environment_of(eval_env),
            missing,
            structure == "covariance",
            dims,
            weights,
        )
        problem = Problem.read(panel, wide.dims, _variances(structure))
        problem = problem.with_options(
            dims, dist, nu, patterns, common_factors, components, wide.table
        )
        return cls._on(replace(problem, formula=recipe))

    @property
    def data(self) -> Any:
        """The labels, under statsmodels' names."""
        panel = self._problem.panel
        data = ModelData(self._problem, self._names or [str(name) for name in panel.cell_names])
        data.xnames, data.ynames = data.param_names, panel.response  # type: ignore[assignment]
        return data

    @property
    def exog(self) -> Any:
        """The regressors, T x n x p, with zeros in missing cells."""
        cells: Any = self._problem.panel.cells
        return cells and np.moveaxis(cells.seen.spread(cells.regressors), 0, 2).copy()

    def fit(
        self,
        reml: bool = False,
        cov_type: str | None = None,
        cov_kwds: Any = None,
        *,
        maxiter: int = Options.maxiter,
        tol: float = Options.tol,
        small_sample: bool = True,
    ) -> KroneckerGLSResults:
        """Maximise the likelihood over β and the covariance.

        Parameters
        ----------
        reml : bool
            Maximise the restricted likelihood, which allows for β in the covariance's estimate.
        cov_type : {"HC0", "nonrobust", "kenward_roger", "HAC", "cluster"}, optional
            By default the bias-reduced sandwich by observation (CR2) with Bell and McCaffrey's
            degrees of freedom, which holds if the covariance model is wrong. With
            ``cov_kwds={"information": "observed"}`` it also allows for the covariance's estimate.
            "nonrobust" is ``inv(Σ X_t' inv(Σ) X_t)``, with Satterthwaite's degrees of freedom.
            "kenward_roger" adjusts that for the covariance's estimate, in the linear form, which
            does not depend on how the covariance is parametrised. It needs ``reml=True``.
        cov_kwds, maxiter, tol, small_sample
            As for `KroneckerCorrelation.fit`.
        """
        self._problem.require_data()
        problem = replace(self._problem, restricted=boolean("reml", reml))
        if reml:
            problem.refuse("reml")
        options = Options(
            maxiter=integer("maxiter", maxiter, 1), tol=between("tol", tol, 0, np.inf)
        )
        chosen = read_cov_type(cov_type, cov_kwds, problem.panel, "ml", small_sample)
        if chosen.is_kenward_roger:
            problem.refuse("kenward_roger")
        uncertainty = uncertainty_of(Fit.of(problem, options), chosen)
        warn_of_estimates(uncertainty)
        return KroneckerGLSResults(self._on(self._problem) if self._names else self, uncertainty)

    def _read_params(self, params: Any) -> Any:
        names = [str(name) for name in self._problem.panel.cell_names]
        beta = finite(aligned(params, pd.Index(names), "params"), "params")
        if beta.shape != (len(names),):
            raise ValueError(
                f"params needs the {len(names)} coefficients, but has shape {beta.shape}."
            )
        return beta

    def _at(self, params: Any) -> Evaluation:
        fit = self._maximum
        return fit.residuals.objective.at(replace(fit.solution, mean=self._read_params(params)))

    def loglike(self, params: Any) -> float:
        """The log-likelihood at β, with the covariance at its maximum likelihood estimate."""
        return self._maximum.residuals.objective.loglike(self._at(params))

    def score(self, params: Any) -> Any:
        """The gradient of `loglike`."""
        return np.linalg.solve(self._problem.mean.mixing.T, self._at(params).mean_gradient)

    def hessian(self, params: Any) -> Any:
        """The second derivatives of `loglike`."""
        at, unmixing = self._at(params), np.linalg.inv(self._problem.mean.mixing)
        own = at.likelihood.places[2]
        return -unmixing.T @ at.curvature().rows[own, own] @ unmixing

    def information(self, params: Any) -> Any:
        """Refused: use `hessian`."""
        raise ValueError("Only the observed information is offered. Use -hessian().")

    def predict(self, params: Any, exog: Any = None) -> Any:
        """The mean at β, of the model's own cells or of new regressors."""
        return mean_by_cell(
            self._problem, self._read_params(params), exog, EvalEnvironment.capture(1)
        )


def _variances(structure: str) -> float | None:
    is_free = one_of("structure", structure, ("correlation", "covariance")) == "correlation"
    return None if is_free else 1.0
