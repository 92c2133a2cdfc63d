"""Regression with Kronecker errors: the results."""

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import pandas as pd
from patsy import EvalEnvironment
from statsmodels.base.model import LikelihoodModelResults

from .._fitting.anova import anova
from .._fitting.conditional import imputed, whitened_residuals
from .._fitting.listing import listing_of
from .._fitting.marginal import least_squares_means
from .._fitting.mean_uncertainty import MeanUncertainty
from .._fitting.uncertainty import Uncertainty
from .._input.term_coding import TermCoding
from .._messages import boolean
from .._report import regression_plots
from .._report.regression_summary import summarize_regression
from .._saving.paths import Public
from .fit_results import FitResults
from .marginal_means import MarginalMeans
from .models import KroneckerCorrelation, KroneckerCovariance
from .parameter_view import ParameterView
from .prediction import Prediction, design_at, like_the_data, mean_by_cell
from .results import KroneckerResults


class KroneckerGLSResults(ParameterView, FitResults, LikelihoodModelResults, metaclass=Public):
    """What `KroneckerGLS.fit` returns. ``params`` is β, and ``errors`` holds the covariance.

    ``nobs`` counts the observations of ``index``, such as subjects, and not the rows of the table.
    """

    _target = "mean"

    @cached_property
    def _uncertainty(self) -> Uncertainty:  # type: ignore[override]
        return MeanUncertainty(self._of_covariance)

    @property
    def errors(self) -> KroneckerResults:
        """The errors' covariance at the joint maximum, with its own inference.

        With weights it is that of a cell of weight 1, and its residuals are scaled to that.
        """
        problem = self._fit.shared_mean.problem
        kind = KroneckerCorrelation if problem.estimated else KroneckerCovariance
        return KroneckerResults(kind._on(problem), self._of_covariance)

    _of_errors = errors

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
        return like_the_data(self._fit.problem, lambda own: own.values - beta @ own.regressors)

    @property
    def wresid(self) -> Any:
        """``resid``, whitened: the error of predicting each cell from its observation's earlier
        ones, over that error's standard deviation; with ``dist="t"``, over its scale.

        These are nlme's and mmrm's normalized residuals. The cells go in the order of the levels,
        the first factor slowest.
        """
        return like_the_data(self._fit.problem, lambda _: whitened_residuals(self._fit))

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """The mean of new cells: a long table with the formula's variables, or the regressors.

        The variables may be in the index. Regressors go by the coefficients' names if they have
        those, and else by position.
        """
        beta = self._uncertainty.values("mean")
        environment = EvalEnvironment.capture(1) if transform else None
        return mean_by_cell(self._fit.problem, beta, exog, environment)

    def get_prediction(
        self, rows: Any = None, transform: bool = True, *, exog: Any = None
    ) -> Prediction:
        """The means of `predict`, with their standard errors and intervals.

        ``rows``, which statsmodels calls ``exog``, are as for `predict`; by default those fitted.
        """
        if rows is not None and exog is not None:
            raise ValueError("rows and exog are two names for one argument. Pass one.")
        self._fit.problem.require_data()
        environment = EvalEnvironment.capture(1) if transform else None
        given = exog if rows is None else rows
        return Prediction(self._inference, *design_at(self._fit.problem, given, environment))

    def impute(self, rows: Any = None, return_std: bool = False) -> Any:
        """The outcomes, with the conditional mean given the observation's other cells in each NaN.

        Parameters
        ----------
        rows : DataFrame, optional
            A long table like the model's. By default that table, or for a model from arrays its
            T x n outcomes. To fill a visit that has no row, add one with NaN for its outcome.
        return_std : bool
            Also return the conditional standard deviations, which are zero where the outcome was
            seen. They take the estimates for the truth.
        """
        boolean("return_std", return_std)
        cells = listing_of(self._fit.problem, rows, EvalEnvironment.capture(1))
        filled, deviations = imputed(self.errors._whole, cells, return_std)
        filled = cells.labelled(filled)
        return (filled, cells.labelled(deviations)) if return_std else filled

    def _require_formula(self, what: str) -> None:
        self._fit.problem.require_data()
        if self._fit.problem.formula is None:
            raise ValueError(
                f"{what} needs the terms of a formula. Use from_formula(), or t_test()."
            )

    def marginal_means(self, by: Any, weights: str = "equal", at: Any = None) -> MarginalMeans:
        """Least-squares means (estimated marginal means), under this fit's ``cov_type``.

        Parameters
        ----------
        by : label or list
            Variables of the formula, as the table names them. There is a mean for each combination
            of their levels. A number with few values, such as a 0/1 arm, stands at each of them.
        weights : {"equal", "proportional"}
            How the combinations of the other categorical variables are averaged: alike, or by their
            shares of the rows used. As in emmeans, a category that is in ``at`` and not in ``by``
            narrows those to the rows at its levels.
        at : dict, optional
            One or more values for some variables. Other numbers stand at their plain means over the
            rows used, and a term such as ``np.log(x)`` is evaluated there.
        """
        self._require_formula("marginal_means")
        found = least_squares_means(self._fit.problem, by, weights, at, EvalEnvironment.capture(1))
        return MarginalMeans(self, found)

    def anova(self, typ: int = 3) -> pd.DataFrame:
        """F tests of the formula's terms, whatever its coding: ``F``, ``df_num``, ``df_denom`` and
        ``pvalue``.

        Parameters
        ----------
        typ : {3, 2}
            Type III tests a term's effect averaged equally over the categories that it interacts
            with. Type II tests it given the terms that do not contain it. In both, as in SAS and
            mmrm, a number that it interacts with stands at 0: centre that number first.

        Notes
        -----
        The tests are mmrm's under "nonrobust", "kenward_roger" and CR2. Other sandwiches have the
        p-value of `wald_test`, and F is scaled to agree with it. Of a hypothesis that is not
        estimable, the estimable part is tested, with a warning; if there is none, it is NaN.
        """
        kinds = {2: 2, 3: 3, "II": 2, "III": 3}
        if not isinstance(typ, Hashable) or typ not in kinds:
            raise ValueError(f"typ must be 2 or 3, not {typ!r}.")
        self._require_formula("anova")
        return anova(self._inference, kinds[typ])

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> Any:
        """Refused: use the ``contrasts`` of `marginal_means`."""
        raise ValueError(
            "t_test_pairwise is not offered. Use t_test('a = b'), or "
            "marginal_means(name).contrasts(name, method='pairwise')."
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """Test that each term's coefficients are zero. The arguments are statsmodels'.

        With ``arm * visit``, the row "arm" tests the arms at the first visit only, as the printed
        table says. For the type III tests of SAS and mmrm, use `anova`.
        """
        remarks = {}
        if formula := self._fit.problem.formula:
            coding = TermCoding(formula.description)
            remarks = {
                term: f"Beside its interaction, this tests the effect only where {condition}. For "
                "the type III test, use anova()."
                for term in coding.codes
                if (condition := coding.condition(term))
            }
        return self._term_tests(skip_single, extra_constraints, combine_terms, remarks)

    def plot_diagnostics(self, fig: Any = None, *, ax: Any = None) -> Any:
        """Draw ``wresid`` against the fitted values and as a Q-Q plot, on ``fig`` or on two ``ax``.

        Returns the figure.
        """
        return regression_plots.residuals(self._fit, whitened_residuals(self._fit), fig, ax)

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
