"""The model as a scikit-learn covariance estimator."""

from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from ._api.models import KroneckerCorrelation
from ._core.likelihood.new_rows import NewRows
from ._core.operators.kronecker import Kronecker
from ._core.operators.rescaled import Rescaled
from ._input.frames import as_pandas
from ._input.grid import is_complete
from ._input.table import as_floats, finite
from ._messages import missing_extra, one_of, switch

try:
    from sklearn.covariance import EmpiricalCovariance
    from sklearn.utils import check_array
    from sklearn.utils.validation import check_is_fitted
except ImportError:
    raise missing_extra("scikit-learn", "sklearn") from None

__all__ = ["KroneckerEstimator"]
_MODEL_OPTIONS = ("missing", "dist", "nu", "patterns", "common_factors")
_ANY_VALUES = {
    name: False for name in signature(check_array).parameters if name.endswith("all_finite")
}
if len(_ANY_VALUES) > 1:
    del _ANY_VALUES["force_all_finite"]


def __dir__() -> list[str]:
    return __all__


class KroneckerEstimator(EmpiricalCovariance):
    """A covariance with Kronecker correlations, with ``score`` and ``mahalanobis``.

    Parameters
    ----------
    dims : tuple or dict, optional
        As for `kronmodel.KroneckerCorrelation`. MultiIndex columns that fill a grid are placed
        by label, and all others by position.
    method : {"ml", "qmle", "onestep", "md"}
    shrinkage : {"adaptive", "core", "blend"}, optional
        Give the fit's ``shrunk_covariance``, which does not depend on ``method``.
    pad : {"identity"}, optional
        Lets the product of ``dims`` exceed the number of features.
    assume_centered, store_precision : bool
        As for ``sklearn.covariance.EmpiricalCovariance``.
    missing, dist, nu, patterns, common_factors
        As for `kronmodel.KroneckerCorrelation`. ``score`` is the density of the model asked for.

    Attributes
    ----------
    location_ : ndarray
    covariance_ : ndarray
    precision_ : ndarray
    results_ : KroneckerResults
        The Kronecker fit, before any shrinkage.
    """

    #: A backtest passes other estimators bare arrays.
    _reads_labels = True
    #: What an estimator that was saved without them has.
    missing, dist = "raise", "normal"
    nu: Any = None
    patterns: Any = None
    common_factors: Any = 0

    def __init__(
        self,
        dims: Any = None,
        *,
        method: str = "ml",
        shrinkage: str | None = None,
        pad: str | None = None,
        assume_centered: bool = False,
        store_precision: bool = True,
        missing: str = "raise",
        dist: str = "normal",
        nu: float | None = None,
        patterns: Any = None,
        common_factors: int | str = 0,
    ) -> None:
        super().__init__(store_precision=store_precision, assume_centered=assume_centered)
        self.dims = dims
        self.method = method
        self.shrinkage = shrinkage
        self.pad = pad
        self.missing = missing
        self.dist = dist
        self.nu = nu
        self.patterns = patterns
        self.common_factors = common_factors

    def fit(self, X: Any, y: Any = None) -> "KroneckerEstimator":
        """Fit to the rows of ``X``. ``y`` is ignored."""
        one_of("shrinkage", self.shrinkage, (None, "adaptive", "core", "blend"))
        one_of("pad", self.pad, (None, "identity"))
        labels = getattr(as_pandas(X), "columns", None)
        names = [] if labels is None else list(labels)
        if labels is None and not np.ma.isMaskedArray(X):
            # The model judges NaN, and says what to do about it.
            X = check_array(
                X, allow_nd=True, ensure_min_samples=2, ensure_min_features=2, **_ANY_VALUES
            )
        elif labels is not None and labels.nlevels > 1 and not is_complete(labels):
            X = as_pandas(X).set_axis(labels.to_flat_index(), axis=1)
        trend = "n" if switch("assume_centered", self.assume_centered) else "c"
        model = KroneckerCorrelation(
            X,
            dims=self.dims,
            trend=trend,
            pad=self.pad,
            **{name: getattr(self, name) for name in _MODEL_OPTIONS},
        )
        self.results_ = results = model.fit(self.method)
        matrix = results.shrunk_covariance(self.shrinkage) if self.shrinkage else results.covariance
        self.covariance_ = np.array(matrix)
        self.location_ = np.asarray(results.mean_params).sum(axis=0)
        self.precision_ = self._inverse() if self.store_precision else None
        self.n_features_in_ = len(self.covariance_)
        self.__dict__.pop("feature_names_in_", None)
        if names and all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "raise"
        return tags

    def _inverse(self) -> Any:
        if not self.shrinkage:
            return np.array(self.results_.precision)
        scale = np.outer(*[np.sqrt(self.covariance_.diagonal())] * 2)
        return np.linalg.inv(self.covariance_ / scale) / scale

    def get_precision(self) -> Any:
        """The inverse of ``covariance_``, the same whether it is stored or not."""
        return self._inverse() if self.precision_ is None else self.precision_

    def _aligned(self, X: Any, name: str, axis: int = 1) -> Any:
        check_is_fitted(self)
        if not isinstance(X, pd.DataFrame):
            return X
        columns = replace(self.results_.model._problem.columns, strict=False)
        return columns.align(X, name, axis)

    def _seen(self, X: Any) -> NewRows:
        """The rows under ``covariance_`` and the fitted law."""
        results, law = self.results_, self.results_._fit.law
        rows = results.model._problem.columns.rows(self._aligned(X, "X"), "X", holes=True)
        if law.shape <= law.nu_for_variance:
            raise ValueError(
                f"With nu = {law.shape:.2f} the rows have no covariance to shrink, so they have no "
                "density under covariance_. Fix nu above 2, or leave shrinkage out."
            )
        scatter = Kronecker.of([self.covariance_ / law.variance])
        return NewRows.of(
            Rescaled(scatter, np.ones(len(self.location_))), law, rows - self.location_
        )

    def score(self, X_test: Any, y: Any = None) -> float:
        """The mean log density of the rows, also with shrinkage: t with ``dist="t"``.

        Unless ``missing`` is "raise", a row with NaN counts by its other cells, and an empty one
        not at all.
        """
        X = self._aligned(X_test, "X")
        if self.dist == "normal" and self.missing == "raise":
            return float(super().score(X))
        if self.missing == "raise":
            finite(X, "X_test")
        densities = self._seen(X).logpdf() if self.shrinkage else self.results_.logpdf(X)
        is_seen = ~np.isnan(as_floats(X, "X")).reshape(np.size(densities), -1).all(axis=1)
        if not is_seen.any():
            raise ValueError("X is empty (all NaN), so there is nothing to score.")
        return float(np.ravel(densities)[is_seen].mean())

    def mahalanobis(self, X: Any) -> Any:
        """The rows' squared distances from ``location_``; with NaN allowed, of their seen cells."""
        X = self._aligned(X, "X")
        if self.missing != "raise" and np.isnan(as_floats(X, "X")).any():
            # A row with conditional means in its holes lies as far as its seen cells do.
            filled = self._seen(X).means() + self.location_ if self.shrinkage else None
            filled = self.results_.impute(X) if filled is None else filled
            X = pd.DataFrame(filled, X.index, X.columns) if isinstance(X, pd.DataFrame) else filled
        return super().mahalanobis(X)

    def error_norm(
        self, comp_cov: Any, norm: str = "frobenius", scaling: bool = True, squared: bool = True
    ) -> Any:
        """As in ``EmpiricalCovariance``. A labelled ``comp_cov`` is aligned."""
        comp_cov = self._aligned(self._aligned(comp_cov, "comp_cov"), "comp_cov", axis=0)
        return super().error_norm(np.asarray(comp_cov), norm, scaling, squared)
