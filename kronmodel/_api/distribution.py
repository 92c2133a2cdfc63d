"""The results' view of the fitted distribution: its mean, matrices and draws."""

import sys
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array, Seed
from .._core.likelihood.new_rows import NewRows
from .._core.operators.draw import draw_rows
from .._fitting.fit import Fit
from .._fitting.problem import Problem
from .._fitting.shrinkage import shrunk_covariance
from .._fitting.uncertainty import Uncertainty
from .._input.alignment import aligned
from .._input.frames import as_pandas, detached
from .._input.table import as_floats, finite
from .._messages import generator, integer, switch, warn


def _like(given: Any, values: Array) -> Any:
    """With the shape and the labels of what was given."""
    if isinstance(given, pd.DataFrame):
        return pd.DataFrame(values, detached(given.index), detached(given.columns))
    if isinstance(given, pd.Series):
        return pd.Series(values.ravel(), detached(given.index), name=given.name)
    return values.reshape(np.shape(given))


class FittedDistribution:
    _of_covariance: Uncertainty
    _fit: Any

    @property
    def _problem(self) -> Problem:
        """A mean that varies by cell has been taken out of it."""
        return self._fit.shared_mean.problem

    @property
    def _whole(self) -> Fit:
        """The fit, for what depends on all of its matrix."""
        if self._fit.solution.is_open:
            warn(
                f"This depends on {self._of_covariance.unidentified_names()}, which the "
                "data do not identify, wherever it joins cells that were never seen together. It "
                "takes one of the many matrices that fit alike. Use a simpler pattern.",
                ValueWarning,
            )
        return self._fit

    def _square(self, matrix: Array) -> Any:
        problem = self._problem
        return problem.panel.square(problem.grid.restore_square(matrix))

    def _aligned(self, given: Any, name: str, axis: int) -> Any:
        """In the model's order; as pandas, with the model's labels, if it came as pandas."""
        problem = self._problem
        data = problem.columns.align(given, name, axis)
        if not isinstance(given, pd.Series | pd.DataFrame):
            return as_floats(data, name)
        return data.set_axis(problem.panel.columns, axis=axis) if problem.panel.labelled else data

    @property
    def factors(self) -> dict[Any, Any]:
        """Each factor as a correlation matrix, by name."""
        grid, labelled = self._problem.grid, self._problem.panel.labelled
        parts = zip(grid.names, grid.levels, self._fit.correlations(), strict=True)
        return {
            name: pd.DataFrame(matrix.copy(), detached(levels), detached(levels))
            if labelled
            else matrix.copy()
            for name, levels, matrix in parts
        }

    @property
    def scale(self) -> Any:
        """The diagonal of D. The fitted variances are D times the diagonal of exp Ω(θ).

        See ``params`` for how the two share them.
        """
        # summary2 prints a model's `scale` as one number, or leaves it out if there is none.
        if sys._getframe(1).f_globals.get("__name__") == "statsmodels.iolib.summary2":
            raise AttributeError("scale")
        problem = self._problem
        return problem.panel.by_column(problem.grid.restore(self._fit.scale), "scale")

    @property
    def covariance(self) -> Any:
        """``scatter``, times ν / (ν - 2) for t rows, which needs ν > 2."""
        return self._square(self._fit.identified(self._fit.covariance.dense()))

    @property
    def scatter(self) -> Any:
        """ΛΛ' + D^(1/2) exp(Ω(θ)) D^(1/2), n x n. For normal rows it is the covariance."""
        return self._square(self._fit.identified(self._fit.matrix.dense()))

    @property
    def common_factors(self) -> int:
        """k, the number of columns of ``loadings``."""
        return self._fit.common_factors

    @property
    def loadings(self) -> Any:
        """Λ, n x k. Over the fitted standard deviations, its columns are orthogonal, the longest
        comes first, and each has a positive sum.
        """
        problem = self._problem
        values = self._fit.matrix.loadings
        names = [f"common{j + 1}" for j in range(len(values))]
        return problem.panel.rows(np.array(problem.grid.restore(values)), names).T

    @property
    def nu(self) -> float:
        """The degrees of freedom of t rows; infinite for normal ones."""
        return self._fit.law.shape

    @property
    def row_weights(self) -> Any:
        """(ν + m) / (ν + d) for a row of m cells at the squared distance d; low for outliers."""
        panel, weights = self._problem.panel, self._fit.residuals.weights
        return (
            pd.Series(weights, detached(panel.index), name="weight") if panel.labelled else weights
        )

    @property
    def correlation(self) -> Any:
        """The Kronecker product of ``factors``, or with common factors the whole model's; n x n."""
        return self._square(self._fit.identified(self._fit.matrix.correlation()))

    @property
    def precision(self) -> Any:
        """The inverse of ``covariance``."""
        return self._square(self._whole.covariance.precision())

    @property
    def mean_params(self) -> Any:
        """The mean's coefficients, k x n: least squares, unless cells are missing or rows t."""
        problem = self._problem
        return problem.panel.rows(
            self._fit.shared_mean.coefficients.copy(), problem.panel.exog_names
        )

    @property
    def fittedvalues(self) -> Any:
        """The fitted mean, T x n."""
        problem = self._problem
        return problem.panel.rows(self._fit.shared_mean.own(), problem.panel.index)

    @property
    def resid(self) -> Any:
        """The data less their fitted mean, T x n."""
        problem = self._problem
        panel, resid = (
            problem.panel,
            problem.grid.restore(self._fit.residuals.rows("resid") * self._fit.matrix.unit),
        )
        return panel.rows(np.where(panel.absent, np.nan, resid), panel.index)

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """The mean at new regressors, which are aligned by name; by default ``fittedvalues``.

        For a model from a formula, ``exog`` holds the formula's variables, unless ``transform``
        is False.
        """
        if exog is None:
            return self.fittedvalues
        environment = EvalEnvironment.capture(1) if transform else None
        return self._problem.panel.rows(*self._fit.shared_mean.at(exog, environment))

    def solve(self, b: Any) -> Any:
        """``inv(covariance) @ b`` for b of shape (n,) or (n, m), without an n x n matrix."""
        panel, grid = self._problem.panel, self._problem.grid
        b = self._aligned(b, "b", 0)
        values = finite(b, "b")
        if values.ndim not in (1, 2) or len(values) != panel.size:
            raise ValueError(
                f"b needs a row for each of the {panel.size} variables, but has shape "
                f"{values.shape}. For observations in rows, pass b.T."
            )
        solved = grid.restore(self._whole.covariance.solve(grid.place(np.atleast_2d(values.T)))).T
        return _like(b, solved)

    def whiten(self, y: Any) -> Any:
        """Each row of ``y`` times the inverse Cholesky factor of ``covariance``.

        With common factors it is another root.
        No mean is removed: ``whiten(resid)`` has the identity for its fitted covariance.
        """
        columns, grid = self._problem.columns, self._problem.grid
        y = self._aligned(y, "y", int(isinstance(as_pandas(y), pd.DataFrame)))
        white = grid.restore(self._whole.covariance.whiten(grid.place(columns.rows(y, "y"))))
        return _like(y, white)

    def _new_rows(self, y: Any, exog: Any, what: str) -> tuple[NewRows, Array, Array]:
        """Their residuals under the fit, their values and their mean."""
        problem = self._problem
        panel, rows = problem.panel, problem.columns.rows(y, "y", holes=True)
        if exog is not None:
            if isinstance(y, pd.DataFrame):
                exog = aligned(exog, y.index, "exog")
            mean = self._fit.shared_mean.at(exog, EvalEnvironment.capture(2))[0]
            if len(mean) != len(rows):
                raise ValueError(f"exog has {len(mean)} rows and y {len(rows)}. They must match.")
        elif panel.endog is not None and np.array_equal(rows, panel.endog, equal_nan=True):
            mean = self._fit.shared_mean.own()
        else:
            mean = self._fit.shared_mean.constant(what)
        return (
            NewRows.of(self._whole.matrix, self._fit.law, problem.grid.place(rows - mean)),
            rows,
            mean,
        )

    def _is_one_row(self, y: Any) -> bool:
        panel = self._problem.panel
        return isinstance(y, pd.Series) or np.shape(as_pandas(y)) in (panel.shape, (panel.size,))

    def logpdf(self, y: Any, exog: Any = None) -> Any:
        """The log density of each row of ``y`` under the fit; with NaN, that of its other cells.

        With regressors, new rows need their ``exog``. A model from a matrix takes the mean as 0.
        """
        densities = self._new_rows(y, exog, "logpdf")[0].logpdf()
        if isinstance(y, pd.DataFrame):
            return pd.Series(densities, detached(y.index), name="logpdf")
        return float(densities[0]) if self._is_one_row(y) else densities

    def impute(self, y: Any = None, exog: Any = None, return_std: bool = False) -> Any:
        """The data, or new rows, with the conditional mean in each NaN cell.

        Parameters
        ----------
        y : array_like, optional
            New rows. By default the rows that were fitted.
        exog : array_like, optional
            The regressors of new rows.
        return_std : bool
            Also return the conditional standard deviations, which are zero in cells that were
            seen. They take the estimates for the truth.
        """
        problem = self._problem
        if y is None:
            problem.require_rows("impute")
            assert problem.panel.endog is not None
            y = problem.panel.rows(problem.panel.endog, problem.panel.index)
        found, rows, mean = self._new_rows(y, exog, "impute")
        y = self._aligned(y, "y", int(isinstance(as_pandas(y), pd.DataFrame)))

        filled = _like(
            y, np.where(np.isnan(rows), problem.grid.restore(found.means()) + mean, rows)
        )
        if not switch("return_std", return_std):
            return filled
        return filled, _like(y, problem.grid.restore(found.deviations()))

    def simulate(self, nobs: int | None = None, seed: Seed = None, *, exog: Any = None) -> Any:
        """Draw rows from the fitted distribution, without an n x n matrix.

        Parameters
        ----------
        nobs : int, optional
            The number of rows; by default that of ``exog``, or of the data. Only in that last
            case do they get the data's missing cells.
        seed : int or Generator, optional
        exog : array_like, optional
            The regressors of the new rows. The model's own serve if ``nobs`` is their number.
        """
        problem, index = self._problem, None
        panel = problem.panel
        nobs = None if nobs is None else integer("nobs", nobs, 1)
        if exog is not None:
            mean, index = self._fit.shared_mean.at(exog, EvalEnvironment.capture(1))
            if nobs not in (None, len(mean)):
                raise ValueError(f"exog has {len(mean)} rows and nobs is {nobs}. Leave nobs out.")
            nobs = len(mean)
        elif panel.has_regressors and panel.exog is not None and nobs in (None, panel.nobs):
            mean, index = self._fit.shared_mean.own(), panel.index
        else:
            mean = self._fit.shared_mean.constant("simulate")
        rng = generator(seed)
        noise = draw_rows(self._whole.matrix, self._fit.law, nobs or panel.nobs, rng)
        rows = problem.grid.restore(noise) + mean
        if nobs is None and panel.n_missing and panel.endog is not None:
            rows[panel.absent] = np.nan
        return panel.rows(rows, index)

    def min_variance_weights(self) -> Any:
        """The weights, adding up to 1, of the portfolio with the least fitted variance."""
        panel, grid = self._problem.panel, self._problem.grid
        weights = grid.restore(self._whole.matrix.solve(np.ones((1, panel.size))))[0]
        return panel.by_column(weights / weights.sum(), "weight")

    def shrunk_covariance(
        self, method: str = "adaptive", *, alpha: float | None = None, return_weight: bool = False
    ) -> Any:
        """A covariance that takes from the Kronecker structure only what the data support.

        Each kind makes the fit that it needs, whatever this fit's ``method`` and ``dist``.

        Parameters
        ----------
        method : {"adaptive", "core", "blend"}
            "adaptive" whitens the rows by the fit to the power ``alpha``, applies Ledoit and
            Wolf's nonlinear shrinkage and colours back. "core" is Hoff, McCormack and Zhang's
            ``(1 - w) S + w K``, with K the Kronecker covariance of the same ``dims``. "blend"
            averages a fit with common factors and nonlinear shrinkage, and damps outlying rows.
            It takes this fit's patterns and k; without common factors the data choose k.
        alpha : float, optional
            From 0, which ignores the structure, to 1. By default it is chosen by
            cross-validation in blocks of rows.
        return_weight : bool
            Return the pair of the matrix and ``alpha``, w or k.
        """
        matrix, weight = shrunk_covariance(self._fit, method, alpha)
        return (self._square(matrix), weight) if return_weight else self._square(matrix)
