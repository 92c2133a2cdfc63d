"""What the results of every model have."""

import copy
from typing import Any

import numpy as np

from .._checking.nested import compare_lr
from .._fitting.fit import Fit
from .._fitting.solvers import solver_of
from .._fitting.uncertainties import uncertainty_of, without_data
from .._fitting.uncertainty import Uncertainty
from .._input.cov_type import read_cov_type
from .._messages import switch
from .._report import sum_plots
from .._report.notes import notes_on
from .._saving.paths import load, save
from .._saving.state import load_fit, save_fit
from .components import Component


class FitResults:
    """All follows from `_of_covariance`, the uncertainty of the covariance's parameters."""

    cov_params_default = None
    normalized_cov_params = None
    method: Any

    def __init__(self, model: Any, uncertainty: Uncertainty) -> None:
        self.model = model
        self._of_covariance = uncertainty

    @property
    def _fit(self) -> Fit:
        return self._of_covariance.fit

    def _copy(self) -> Any:
        """One that shares all that has been worked out, and outlives `remove_data`."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def initialize(self, model: Any, params: Any, **kwargs: Any) -> None:
        """Refused: results do not change."""
        raise ValueError("Results cannot be given other parameters. Call model.fit() again.")

    def __repr__(self) -> str:
        problem = self._fit.problem
        return (
            f"<{type(self).__name__}: dims={problem.grid.dims}, nobs={self.nobs}, "
            f"method={self.method!r}; see summary()>"
        )

    @property
    def use_t(self) -> bool:
        """Whether p-values and intervals come from t, which is the fit's ``small_sample``."""
        return self._of_covariance.cov_type.small_sample

    @property
    def notes(self) -> list[str]:
        """The summary's notes on what needs care."""
        return notes_on(self._of_covariance)

    @property
    def dims(self) -> tuple[int, ...]:
        """The factors' sizes."""
        return self._fit.problem.grid.dims

    @property
    def nobs(self) -> int:
        """T, the number of rows used."""
        return self._fit.problem.panel.nobs

    @property
    def df_model(self) -> int:
        """The number of free parameters: means, variances and correlations."""
        return self._fit.df_model

    @property
    def llf(self) -> float:
        """The log-likelihood, of the real variables if there is padding."""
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
    def converged(self) -> bool:
        """Whether the iteration converged; True for the closed forms."""
        return self._fit.converged

    @property
    def mle_retvals(self) -> dict[str, Any]:
        """``converged``, ``iterations`` and the last relative ``change``."""
        ended = self._fit.solution.convergence
        return {name: getattr(ended, name) for name in ("converged", "iterations", "change")}

    @property
    def mle_settings(self) -> dict[str, Any]:
        """The options of the fit."""
        options = self._fit.options
        optimizer = solver_of(self._fit.problem).name(options)
        corrections = {
            "small_sample": self.use_t,
            "bias_correction": self._fit.corrected is not None,
        }
        return {"optimizer": optimizer, **copy.deepcopy(vars(options)), **corrections}

    @property
    def cov_type(self) -> str:
        """The kind of standard errors."""
        return self._of_covariance.cov_type.name

    @property
    def cov_kwds(self) -> dict[str, Any]:
        """Their settings, with the defaults filled in."""
        keywords = dict(self._of_covariance.cov_type.keywords)
        if self._of_covariance.wants_observed:
            keywords["information"] = "observed" if self._of_covariance.observed else "expected"
        return keywords

    def get_robustcov_results(
        self, cov_type: str = "HC0", use_t: bool | None = None, **cov_kwds: Any
    ) -> Any:
        """The same fit with other standard errors. The keywords are those of ``cov_kwds``.

        ``use_t`` sets ``small_sample``, which by default stays as it is.
        """
        panel = self._fit.problem.panel
        self._fit.problem.require_data()
        cov_kwds |= cov_kwds.pop("cov_kwds", None) or {}
        small_sample = self.use_t if use_t is None else switch("use_t", use_t)
        chosen = read_cov_type(cov_type, cov_kwds, panel, self._fit.options.method, small_sample)
        return type(self)(self.model, uncertainty_of(self._fit, chosen))

    @property
    def _of_errors(self) -> Any:
        """The results that hold the covariance."""
        return self

    @property
    def components(self) -> dict[Any, Component]:
        """The terms of a sum of Kronecker products, by name."""
        if not (names := self._fit.problem.specification.components):
            raise ValueError("This model is one Kronecker product. Pass it components for a sum.")
        return {name: Component(self._of_errors, name) for name in names}

    def plot_components(self, ax: Any = None) -> Any:
        """Draw each component's share of every column's variance, and return the figure."""
        shares = {name: np.asarray(own.share.params) for name, own in self.components.items()}
        return sum_plots.shares(self._fit, shares, ax)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> Any:
        """Refused: write the comparisons out for `t_test`."""
        raise ValueError("t_test_pairwise is not offered. Use t_test('a = b').")

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """Test a nested fit against this one: the statistic, p-value and degrees of freedom.

        ``restricted`` may split this fit's factors further, give them narrower patterns, fix its
        variances or drop regressors. The test assumes independent rows of the fitted distribution,
        and warns where that or the sample size fails.

        Of a sum it may also leave out components, or random effects. Their variances are then on
        the boundary, and the p-value comes from a mixture of χ² distributions.
        """
        if not isinstance(restricted, FitResults):
            raise ValueError(
                f"restricted must be a kronmodel fit, not {type(restricted).__name__}."
            )
        return compare_lr(self._of_covariance, restricted._of_covariance)

    def remove_data(self) -> None:
        """Drop the rows, and keep the estimates, standard errors, matrices and summary.

        With up to 1000 parameters their covariance is kept too, so that tests still work.
        Small-sample p-values stay the same for single parameters and for `wald_test_terms`, and
        become approximate for other hypotheses. The model that was fitted, and other results of
        it, keep their data.
        """
        model, stripped = (
            self.model._on(self.model._problem.without_data()),
            without_data(self._of_covariance),
        )
        vars(self).clear()
        self.model, self._of_covariance = model, stripped

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle to a path or file. ``remove_data`` strips the saved copy only.

        If it fails, an earlier file at that path stays as it was.
        """
        saved = self._copy()
        if remove_data:
            saved.remove_data()
        save(saved, fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open a saved result, from a path or a file. Load only files that you trust."""
        return load(fname)

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, **save_fit(self._of_covariance, self.model._problem)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.model = state["model"]
        self._of_covariance = load_fit(self.model._problem, state)
