"""Kronecker product models for large correlation and covariance matrices."""

from . import datasets, patterns, portfolio, shrinkage
from ._api.components import Component, ComponentParameters
from ._api.gls import KroneckerGLS
from ._api.gls_results import KroneckerGLSResults
from ._api.marginal_means import MarginalMeans
from ._api.models import KroneckerCorrelation, KroneckerCovariance
from ._api.prediction import Prediction
from ._api.results import KroneckerResults
from ._api.selection import select_factorization
from ._api.simulate import simulate
from ._api.views import FactorCorrelations, MeanParameters, PatternParameters
from ._checking.comparison import Comparison, compare
from ._checking.overid import SpecificationTest
from ._checking.selection import Selection
from ._core.limits import limits

__version__ = "1.0.0"
__all__ = [
    "Comparison",
    "Component",
    "ComponentParameters",
    "FactorCorrelations",
    "KroneckerCorrelation",
    "KroneckerCovariance",
    "KroneckerGLS",
    "KroneckerGLSResults",
    "KroneckerResults",
    "MarginalMeans",
    "MeanParameters",
    "PatternParameters",
    "Prediction",
    "Selection",
    "SpecificationTest",
    "compare",
    "datasets",
    "limits",
    "patterns",
    "portfolio",
    "select_factorization",
    "shrinkage",
    "simulate",
]
