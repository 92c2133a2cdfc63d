"""The results of a fit."""

from functools import cached_property
from typing import Any

from statsmodels.base.model import LikelihoodModelResults
from statsmodels.tools.sm_exceptions import ValueWarning

from .._checking.overid import SpecificationTest, overid_test
from .._checking.selection import Selection, search
from .._core.algebra.arrays import Seed
from .._core.gaussian.sample import MeanDesign
from .._fitting.fit import Fit
from .._fitting.mean_uncertainty import MeanUncertainty
from .._fitting.uncertainty import Uncertainty
from .._messages import warn
from .._report import matrix_plots
from .._report.summary import summarize
from .._saving.paths import Public
from .distribution import FittedDistribution
from .fit_results import FitResults
from .parameter_view import ParameterView
from .views import FactorCorrelations, MeanParameters, PatternParameters


class KroneckerResults(
    ParameterView, FitResults, FittedDistribution, LikelihoodModelResults, metaclass=Public
):
    """What ``fit`` returns. ``params`` is the paper's θ, and ``rho`` holds the correlations.

    Standard errors and matrices are computed when first asked for. pandas in gives labelled
    pandas out.

    The diagonal entries of ``params`` and ``scale`` share the fitted variances. In the paper's
    model, ``scale`` keeps the sample variances' effects of each level. With missing cells, t rows,
    patterns, common factors or a mean by cell, an estimated ``scale`` holds the variances whole,
    and θ is the log of correlation matrices. So one NaN moves both, but not ``covariance``.

    A sum has no θ, ``rho``, ``patterns`` or ``factors``; see its ``components``. Its ``params``
    are their mean shares of a column's variance, correlations and patterns' parameters.
    """

    _target = "theta"

    @property
    def _uncertainty(self) -> Uncertainty:  # type: ignore[override]
        return self._of_covariance

    @cached_property
    def _mean_uncertainty(self) -> Uncertainty:
        return MeanUncertainty(self._of_covariance)

    @property
    def rho(self) -> FactorCorrelations:
        """The factors' correlations, with their own ``params``, ``bse`` and tests."""
        self._problem.require_product("rho")
        return FactorCorrelations(self)

    @property
    def patterns(self) -> PatternParameters:
        """The patterns' own parameters, such as ``ar1.year``, with their inference."""
        self._problem.require_product("patterns")
        if "patterns" not in self._uncertainty.counts:
            raise ValueError("No factor of this model has a pattern with parameters. Use rho.")
        return PatternParameters(self)

    @property
    def mean(self) -> MeanParameters:
        """The entries of ``mean_params``, with their inference."""
        self._mean_uncertainty.values("mean")
        return MeanParameters(self)

    @property
    def nu_bse(self) -> float:
        """The standard error of ``nu``: zero if that is fixed, infinite or at its cap."""
        return (
            float(self._inference.standard_errors("nu")[0])
            if "nu" in self._uncertainty.counts
            else 0.0
        )

    @property
    def method(self) -> str:
        """The estimator."""
        return self._fit.options.method

    @property
    def df_resid(self) -> int:
        """T less the length of ``params``, as in statsmodels. No default test uses it."""
        return self.nobs - self._uncertainty.counts["theta"]

    @property
    def k_constant(self) -> int:
        """1 if the mean has a constant, and otherwise 0."""
        panel = self._fit.problem.panel
        if panel.exog is not None:
            return int(MeanDesign(panel.exog).spans_constant)
        return int(panel.added_constant or not {"const", "Intercept"}.isdisjoint(panel.exog_names))

    @property
    def correlation_rmse(self) -> float:
        """The root mean square of sample minus fitted correlations, over distinct pairs."""
        return self._fit.rmse

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """For each factor, test that its levels are uncorrelated.

        The test is that the factor's off-diagonal log parameters are zero, or its pattern's own.
        Patterns that have no such test are left out: all but "exchangeable", "ar1", "toeplitz" and
        "antedependence".

        Parameters
        ----------
        skip_single : bool
            Leave out factors of size 2.
        extra_constraints : list of (name, hypothesis), optional
            Further rows, as for `wald_test`.
        combine_terms : list of str, optional
            For each text, a joint test of the factors whose names hold it.
        scalar : bool
            Has no effect: the table holds numbers.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``references`` name the distributions behind the p-values.
        """
        self._problem.require_product("wald_test_terms", "Use compare_lr_test()")
        return self._term_tests(skip_single, extra_constraints, combine_terms)

    def overid_test(
        self,
        kind: str = "robust",
        *,
        moments: str | None = None,
        bootstrap: int = 0,
        seed: Seed = None,
        n_jobs: int = 1,
        progress: bool = False,
    ) -> SpecificationTest:
        """Test that the matrix is a Kronecker product of these sizes, or the model that was fitted.

        Each test makes the estimate that it needs, so none depends on this fit's ``method``.

        Parameters
        ----------
        kind : {"robust", "chi2", "diagonal", "lr"}
            "robust" allows n > T and heavy tails, and follows a "HAC" or "cluster" ``cov_type``.
            Its size rests on simulation. "chi2" and "diagonal" are the paper's tests, and "lr" is
            the likelihood ratio against the unrestricted matrix; they warn outside their range.
            For t rows "robust" is that of the normal fit. It and "lr" allow missing cells.
        moments : {"sample", "gaussian"}, optional
            The fourth moments of the paper's tests; by default the sample's, where T allows.
        bootstrap : int
            If positive, take the p-value from this many samples of the "ml" fit's distribution,
            with the same cells missing.
        seed : int or Generator, optional
        n_jobs : int
            Workers for the bootstrap, through joblib. The result does not depend on it.
        progress : bool
            Show a tqdm bar.
        """
        return overid_test(self._uncertainty, kind, moments, bootstrap, seed, n_jobs, progress)

    def select_factorization(
        self,
        candidates: Any = None,
        *,
        ic: str = "bic",
        method: str = "ml",
        max_pad: int | None = None,
        n_jobs: int = 1,
        progress: bool = False,
    ) -> Selection:
        """`kronmodel.select_factorization` on this fit's data, mean, ``dist`` and common factors.

        ``max_pad`` defaults to this fit's padding, and the best result keeps its ``cov_type``.
        """
        if self._fit.problem.panel.cell_names:
            warn(
                "This search holds the regression's coefficients fixed and does not count them, so "
                "its criteria cannot be set beside the regression's. Use km.compare() for that.",
                ValueWarning,
            )
        problem, cov_type = self.model._problem, self._uncertainty.cov_type.for_any_method()

        def results_of(fit: Fit) -> KroneckerResults:
            return KroneckerResults(self.model._on(fit.problem), Uncertainty(fit, cov_type))

        problem = problem.specified(common_factors=self.common_factors)
        max_pad = problem.padding if max_pad is None else max_pad
        return search(problem, results_of, candidates, ic, method, max_pad, n_jobs, progress)

    @property
    def _title(self) -> str:
        return type(self.model).__name__.replace("Kronecker", "Kronecker ") + " Results"

    def summary(
        self,
        alpha: float = 0.05,
        *,
        title: str | None = None,
        yname: str | None = None,
        max_rows: int | None = 40,
    ) -> Any:
        """The fit, each factor's correlations, the log parameters and notes on what needs care.

        Parameters
        ----------
        alpha : float
            Intervals are at level ``1 - alpha``.
        title, yname : str, optional
            The heading, and a name for the variables.
        max_rows : int or None
            Longer tables are cut.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        title = self._title if title is None else title
        return summarize(self._uncertainty, None, title, yname, alpha, max_rows)

    def plot_fit(self, fig: Any = None, *, ax: Any = None) -> Any:
        """Draw the sample correlations beside the fitted ones and their factors.

        The sample is that of the residuals: weighted under ``dist="t"``, and with missing cells
        the one expected given the observed cells. Pairs that no row has, or that are not
        identified, are grey. The fit includes any common factors, which `plot_factors` draws. A
        sum, or a model of one factor, has two panels. It draws on ``fig`` or on one ``ax`` each,
        and returns the figure.
        """
        return matrix_plots.beside_sample(self._fit, fig, ax)

    def plot_factors(self, fig: Any = None, *, ax: Any = None) -> Any:
        """Draw a heatmap for each factor, and for each common factor its loadings on the grid.

        It draws on ``fig`` or on one ``ax`` each, and returns the figure.
        """
        return matrix_plots.factors(self._fit, fig, ax)

    def plot_diagnostics(self, fig: Any = None, *, ax: Any = None) -> Any:
        """Draw how well the model fits, on ``fig`` or on three ``ax``. Returns the figure.

        The panels are sample against fitted correlations, their difference on the grid, and the
        eigenvalues of the whitened residuals against the Marchenko-Pastur law of white noise.
        """
        return matrix_plots.diagnostics(self._fit, fig, ax)
