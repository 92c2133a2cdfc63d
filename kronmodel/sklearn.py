"""The model as a scikit-learn covariance estimator."""

from typing import Any

import numpy as np

from ._api.models import KroneckerCorrelation
from ._messages import missing_extra, one_of

try:
    from sklearn.covariance import EmpiricalCovariance
except ImportError:
    raise missing_extra("scikit-learn", "sklearn") from None

__all__ = ["KroneckerEstimator"]


def __dir__() -> list[str]:
    return __all__


class KroneckerEstimator(EmpiricalCovariance):
    """A covariance with Kronecker correlations, with ``score`` and ``mahalanobis``.

    Parameters
    ----------
    dims : tuple or dict, optional
        As for `kronmodel.KroneckerCorrelation`. Columns are taken by position, as everywhere in
        scikit-learn.
    method : {"ml", "qmle", "onestep", "md"}
    shrinkage : {"adaptive", "core"}, optional
        Give the fit's ``shrunk_covariance``, which does not depend on ``method``.
    pad : {"identity"}, optional
        Lets the product of ``dims`` exceed the number of features.
    assume_centered, store_precision : bool
        As for ``sklearn.covariance.EmpiricalCovariance``.

    Attributes
    ----------
    location_, covariance_, precision_ : ndarray
    results_ : KroneckerResults
        The Kronecker fit, before any shrinkage.
    """

    def __init__(
        self,
        dims: Any = None,
        *,
        method: str = "ml",
        shrinkage: str | None = None,
        pad: str | None = None,
        assume_centered: bool = False,
        store_precision: bool = True,
    ) -> None:
        super().__init__(store_precision=store_precision, assume_centered=assume_centered)
        self.dims = dims
        self.method = method
        self.shrinkage = shrinkage
        self.pad = pad

    def fit(self, X: Any, y: Any = None) -> "KroneckerEstimator":
        """Fit to the rows of ``X``. ``y`` is ignored."""
        one_of("shrinkage", self.shrinkage, (None, "adaptive", "core"))
        one_of("pad", self.pad, (None, "identity"))
        names = list(getattr(X, "columns", ()))
        if names and X.columns.nlevels > 1:
            X = X.set_axis(X.columns.to_flat_index(), axis=1)
        trend = "n" if self.assume_centered else "c"
        model = KroneckerCorrelation(X, dims=self.dims, trend=trend, pad=self.pad)
        self.results_ = results = model.fit(self.method)
        matrix = results.shrunk_covariance(self.shrinkage) if self.shrinkage else results.covariance
        self.covariance_ = np.array(matrix)
        self.location_ = np.asarray(results.mean_params).sum(axis=0)
        self.precision_ = None
        if self.store_precision:
            self.precision_ = (
                np.linalg.inv(matrix) if self.shrinkage else np.array(results.precision)
            )
        self.n_features_in_ = len(self.covariance_)
        self.__dict__.pop("feature_names_in_", None)
        if names and all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)
        return self
