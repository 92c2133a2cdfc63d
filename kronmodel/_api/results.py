"""The results of a fit."""

import copy
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.iolib.smpickle import save_pickle

from .._checking.nested import compare_lr
from .._checking.overid import SpecificationTest, overid_test
from .._checking.selection import Selection, search
from .._core.algebra.arrays import Seed
from .._core.gaussian.sample import MeanDesign
from .._fitting.fit import Fit
from .._fitting.uncertainty import Uncertainty
from .._input.cov_type import read_cov_type
from .._report import plots
from .._report.contrasts import TermTests
from .._report.notes import notes_on, warn_of_doubts
from .._report.summary import summarize
from .._saving.paths import Public, load
from .._saving.state import load_fit, save_fit
from .base_model import BaseModel, ModelOfView
from .distribution import FittedDistribution
from .parameter_view import ParameterView

#: What the rows under a ``summary_col`` may ask of a view.
_OF_THE_FIT = {"nobs", "llf", "aic", "bic", "df_model", "df_resid", "use_t", "k_constant", "dims"}
_OF_THE_FIT |= {"method", "cov_type", "converged", "correlation_rmse", "notes"}


class FactorCorrelations(ParameterView, metaclass=Public):
    """``results.rho``: the entries of the factors as correlation matrices, with their inference.

    It works in ``summary_col``, and has the fit's ``nobs``, ``llf``, ``aic``, ``bic`` and the like.
    """

    _target = "rho"

    def __init__(self, results: "KroneckerResults") -> None:
        self._results = results

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._results, "rho")

    def __repr__(self) -> str:
        return f"Factor correlations, with bse, conf_int() and tests:\n{self.params}"

    @property
    def _uncertainty(self) -> Uncertainty:  # type: ignore[override]
        return self._results._uncertainty

    @property
    def model(self) -> Any:
        """The model, as ``summary_col`` needs it."""
        return ModelOfView(self._results.model, self._target)

    def __getattr__(self, name: str) -> Any:
        if name in _OF_THE_FIT:
            return getattr(self._results, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def summary(self, alpha: float = 0.05, *, max_rows: int | None = 40) -> Any:
        """The results' summary without the log parameters."""
        title = self._results._title
        return summarize(self._uncertainty, ["rho"], title, None, alpha, max_rows)


class KroneckerResults(ParameterView, FittedDistribution, LikelihoodModelResults, metaclass=Public):
    """What ``fit`` returns. ``params`` is the paper's θ, and ``rho`` holds the correlations.

    Standard errors and matrices are computed when first asked for. pandas in gives labelled
    pandas out.
    """

    _target = "theta"
    cov_params_default = None
    normalized_cov_params = None

    def __init__(self, model: BaseModel, uncertainty: Uncertainty) -> None:
        self.model = model
        self._uncertainty = uncertainty

    def initialize(self, model: Any, params: Any, **kwargs: Any) -> None:
        """Refused: results do not change."""
        raise ValueError("Results cannot be given other parameters. Call model.fit() again.")

    def __repr__(self) -> str:
        problem = self._fit.problem
        return (
            f"<KroneckerResults: dims={problem.grid.dims}, nobs={self.nobs}, "
            f"method={self.method!r}; see summary()>"
        )

    @property
    def rho(self) -> FactorCorrelations:
        """The factors' correlations, with their own ``params``, ``bse`` and tests."""
        return FactorCorrelations(self)

    @property
    def use_t(self) -> bool:
        """Whether p-values and intervals come from t, which is the fit's ``small_sample``."""
        return self._uncertainty.cov_type.small_sample

    @property
    def notes(self) -> list[str]:
        """The summary's notes on what needs care."""
        return notes_on(self._uncertainty)

    @property
    def dims(self) -> tuple[int, ...]:
        """The factors' sizes."""
        return self._fit.problem.grid.dims

    @property
    def method(self) -> str:
        """The estimator."""
        return self._fit.options.method

    @property
    def nobs(self) -> int:
        """T, the number of rows used."""
        return self._fit.problem.panel.nobs

    @property
    def df_model(self) -> int:
        """The number of free parameters: means, variances and correlations."""
        return self._fit.df_model

    @property
    def df_resid(self) -> int:
        """T less the length of ``params``. Only textbook t and F tests use it."""
        return self.nobs - len(self._fit.estimate.theta)

    @property
    def k_constant(self) -> int:
        """1 if the mean has a constant, and otherwise 0."""
        panel = self._fit.problem.panel
        if panel.exog is not None:
            return int(MeanDesign(panel.exog).spans_constant)
        return int(panel.added_constant or not {"const", "Intercept"}.isdisjoint(panel.exog_names))

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood of the real variables."""
        return self._fit.llf

    @property
    def aic(self) -> float:
        """``-2 llf + 2 df_model``."""
        return self._fit.criterion("aic")

    @property
    def bic(self) -> float:
        """``-2 llf + log(nobs) df_model``."""
        return self._fit.criterion("bic")

    @property
    def correlation_rmse(self) -> float:
        """The root mean square of sample minus fitted correlations, over distinct pairs."""
        return self._fit.rmse

    @property
    def converged(self) -> bool:
        """Whether the iteration converged; True for the closed forms."""
        return self._fit.estimate.convergence.converged

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """``converged``, ``iterations`` and the last relative ``change``."""
        return dict(vars(self._fit.estimate.convergence))

    @property
    def mle_settings(self) -> dict[str, Any]:
        """The options of the fit."""
        options = self._fit.options
        optimizer = "accelerated flip-flop" if options.iterative else "closed form"
        corrections = {
            "small_sample": self.use_t,
            "bias_correction": self._fit.corrected is not None,
        }
        return {"optimizer": optimizer, **copy.deepcopy(vars(options)), **corrections}

    @property
    def cov_type(self) -> str:
        """The kind of standard errors."""
        return self._uncertainty.cov_type.name

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """Their settings, with the defaults filled in."""
        keywords = dict(self._uncertainty.cov_type.keywords)
        if self._uncertainty.wants_observed:
            keywords["information"] = "observed" if self._uncertainty.observed else "expected"
        return keywords

    def get_robustcov_results(
        self, cov_type: str = "HC0", use_t: bool | None = None, **cov_kwds: Any
    ) -> "KroneckerResults":
        """The same fit with other standard errors. The keywords are those of ``cov_kwds``.

        ``use_t`` sets ``small_sample``, which by default stays as it is.
        """
        panel = self._fit.problem.panel
        self._fit.problem.require_data()
        cov_kwds |= cov_kwds.pop("cov_kwds", None) or {}
        small_sample = self.use_t if use_t is None else bool(use_t)
        chosen = read_cov_type(cov_type, cov_kwds, panel, self.method, small_sample)
        return KroneckerResults(self.model, Uncertainty(self._fit, chosen))

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """For each factor, test that its levels are uncorrelated.

        The test is that the factor's off-diagonal log parameters are zero.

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
        uncertainty, names = self._uncertainty, self._uncertainty.names.factors
        own = dict(zip(names, self._fit.problem.layout.off_diagonals, strict=True))
        rows = [
            (name, len(which), *uncertainty.factor_test(factor))
            for factor, (name, which) in enumerate(own.items())
            if len(which) > skip_single
        ]
        for text in combine_terms or ():
            if not (matches := [which for name, which in own.items() if text in name]):
                raise ValueError(f"No factor's name holds {text!r}. The factors are {names}.")
            which = np.concatenate(matches)
            rows.append((text, len(which), *uncertainty.zero_test(which)))
        for name, hypothesis in extra_constraints or ():
            test = self.wald_test(hypothesis)
            rows.append((name, test.df_denom, test.statistic, float(test.pvalue), test.reference))
        warn_of_doubts(uncertainty)
        return TermTests(rows)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> Any:
        """Refused: it compares the levels of a regressor, and ``params`` holds none."""
        raise ValueError("t_test_pairwise does not apply to correlations. Use t_test('a = b').")

    def compare_lr_test(self, restricted: "KroneckerResults") -> tuple[float, float, int]:
        """Test a nested fit against this one: the statistic, p-value and degrees of freedom.

        ``restricted`` may split this fit's factors further, fix its variances or drop regressors.
        The test assumes independent normal rows, and warns where that or the sample size fails.
        """
        if not isinstance(restricted, KroneckerResults):
            raise ValueError(
                f"restricted must be a kronmodel fit, not {type(restricted).__name__}."
            )
        return compare_lr(self._uncertainty, restricted._uncertainty)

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
        """Test that the matrix is a Kronecker product of these sizes.

        Each test makes the estimate that it needs, so none depends on this fit's ``method``.

        Parameters
        ----------
        kind : {"robust", "chi2", "diagonal", "lr"}
            "robust" allows n > T and heavy tails, and follows a "HAC" or "cluster" ``cov_type``.
            Its size rests on simulation. "chi2" and "diagonal" are the paper's tests, and "lr" is
            the likelihood ratio against the unrestricted matrix; they warn outside their range.
        moments : {"sample", "gaussian"}, optional
            The fourth moments of the paper's tests; by default the sample's, where T allows.
        bootstrap : int
            If positive, take the p-value from this many normal samples from the "ml" fit.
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
        """`kronmodel.select_factorization` on this fit's data, variances and regressors.

        ``max_pad`` defaults to this fit's padding, and the best result keeps its ``cov_type``.
        """
        problem, cov_type = self._fit.problem, self._uncertainty.cov_type.for_any_method()

        def results_of(fit: Fit) -> KroneckerResults:
            return KroneckerResults(self.model._on(fit.problem), Uncertainty(fit, cov_type))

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
        return summarize(self._uncertainty, ["rho", "theta"], title, yname, alpha, max_rows)

    def plot_factors(self, fig: Any = None, *, ax: Any = None) -> Any:
        """Draw a heatmap for each factor, on ``fig`` or on one ``ax`` each. Returns the figure."""
        return plots.factors(self._fit, self._uncertainty.names, fig, ax)

    def plot_diagnostics(self, fig: Any = None, *, ax: Any = None) -> Any:
        """Draw how well the model fits, on ``fig`` or on three ``ax``. Returns the figure.

        The panels are sample against fitted correlations, their difference on the grid, and the
        eigenvalues of the whitened residuals against the Marchenko-Pastur law of white noise.
        """
        return plots.diagnostics(self._fit, self._uncertainty.names, fig, ax)

    def remove_data(self) -> None:
        """Drop the rows, and keep the estimates, standard errors, matrices and summary.

        With up to 1000 parameters their covariance is kept too, so that tests still work.
        Small-sample p-values stay the same for single parameters and for `wald_test_terms`, and
        become approximate for other hypotheses. The model that was fitted, and other results of
        it, keep their data.
        """
        self._uncertainty = self._uncertainty.without_data()
        self.model = self.model._on(self._fit.problem)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle to a path or file. ``remove_data`` strips the saved copy only."""
        saved = KroneckerResults(self.model, self._uncertainty)
        if remove_data:
            saved.remove_data()
        save_pickle(saved, fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open a saved result, from a path or a file. Load only files that you trust."""
        return load(fname)

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, **save_fit(self._uncertainty)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.model = state["model"]
        self._uncertainty = load_fit(self.model._problem, state)
