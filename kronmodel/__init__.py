"""Kronecker product models for large correlation and covariance matrices."""

from . import datasets, portfolio, shrinkage
from ._core.limits import limits
from ._model import KroneckerCorrelation, KroneckerCovariance, select_factorization
from ._overid import SpecificationTest
from ._results import FactorCorrelations, KroneckerResults
from ._selection import Selection
from ._simulate import simulate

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

# Pickles then name the public path, and the private modules are free to move.
for _public in (
    KroneckerCorrelation,
    KroneckerCovariance,
    KroneckerResults,
    Selection,
    SpecificationTest,
):
    _public.__module__ = __name__
