"""The blocks of a fit's estimates, each with the whole of statsmodels' inference."""

from typing import Any

from .._core.inference.charts import Target
from .._fitting.uncertainty import Uncertainty
from .._report.summary import summarize
from .._saving.paths import Public
from .parameter_view import ParameterView

#: What the rows under a ``summary_col`` may ask of a view.
_OF_THE_FIT = {"nobs", "llf", "aic", "bic", "df_model", "df_resid", "use_t", "k_constant", "dims"}
_OF_THE_FIT |= {"method", "cov_type", "converged", "correlation_rmse", "notes"}


class View(ParameterView):
    """Estimates that follow from a fit's `_results`."""

    _target: Target
    _results: Any

    def __getattr__(self, name: str) -> Any:
        if name in _OF_THE_FIT:
            return getattr(self._results, name)
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(name for name in _OF_THE_FIT if name in dir(self._results))]

    @property
    def model(self) -> Any:
        """The model, as ``summary_col`` needs it."""
        return self._results.model._with_names(self.param_names)


class _Block(View):
    _described: str

    def __init__(self, results: Any) -> None:
        self._results = results

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._results, self._target)

    def __repr__(self) -> str:
        return f"{self._described}, with bse, conf_int() and tests:\n{self.params}"

    @property
    def _uncertainty(self) -> Uncertainty:  # type: ignore[override]
        return self._results._uncertainty

    def summary(self, alpha: float = 0.05, *, max_rows: int | None = 40) -> Any:
        """The results' summary, with these estimates alone."""
        title = self._results._title
        return summarize(self._uncertainty, [self._target], title, None, alpha, max_rows)


class FactorCorrelations(_Block, metaclass=Public):
    """``results.rho``: the entries of the factors as correlation matrices, with their inference.

    It works in ``summary_col``, and has the fit's ``nobs``, ``llf``, ``aic``, ``bic`` and the like.
    """

    _target, _described = "rho", "Factor correlations"


class PatternParameters(_Block, metaclass=Public):
    """``results.patterns``: a view like ``rho`` on the patterns' own parameters."""

    _target, _described = "patterns", "Parameters of the patterns"


class MeanParameters(_Block, metaclass=Public):
    """``results.mean``: a view like ``rho`` on the entries of ``mean_params``, row by row."""

    _target, _described = "mean", "Coefficients of the mean"

    @property
    def _uncertainty(self) -> Uncertainty:  # type: ignore[override]
        return self._results._mean_uncertainty

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """For each regressor, test that its coefficients are zero in all columns.

        Under "nonrobust" the constant's row is the Kronecker form of Gibbons, Ross and Shanken's
        test, which also exists for n > T. The arguments are those of the results' own method.
        """
        return self._term_tests(skip_single, extra_constraints, combine_terms)
