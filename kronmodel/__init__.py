"""Kronecker product models for large correlation and covariance matrices."""

from . import datasets, portfolio, shrinkage
from ._api.models import KroneckerCorrelation, KroneckerCovariance, select_factorization
from ._api.results import FactorCorrelations, KroneckerResults
from ._api.simulate import simulate
from ._checking.overid import SpecificationTest
from ._checking.selection import Selection
from ._core.limits import limits

__version__ = "1.0.0"
__all__ = [
    "FactorCorrelations",
    "KroneckerCorrelation",
    "KroneckerCovariance",
    "KroneckerResults",
    "Selection",
    "SpecificationTest",
    "datasets",
    "limits",
    "portfolio",
    "select_factorization",
    "shrinkage",
    "simulate",
]
