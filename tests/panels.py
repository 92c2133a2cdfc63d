"""Seeded data for the tests."""

from functools import reduce
from math import prod

import numpy as np
import pandas as pd


def factor(size, rng):
    draws = rng.standard_normal((size, 3 * size))
    matrix = draws @ draws.T + size * np.ones((size, size))
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def kronecker(dims, nobs, seed=0):
    """Normal rows from the model, with unequal means and variances."""
    rng, size = np.random.default_rng(seed), prod(dims)
    root = np.linalg.cholesky(reduce(np.kron, [factor(d, rng) for d in dims]))
    rows = rng.standard_normal((nobs, size)) @ root.T
    return rows * rng.uniform(0.5, 2, size) + rng.normal(size=size)


def misspecified(size, nobs, seed=0):
    """Heavy-tailed rows whose correlations are no Kronecker product."""
    rng = np.random.default_rng(seed)
    rows = rng.standard_t(7, (nobs, size)) @ np.linalg.cholesky(factor(size, rng)).T
    return rows * rng.uniform(0.5, 2, size) + rng.normal(size=size)


def labelled(nobs=120, seed=0):
    levels = [["small", "big"], ["low", "mid", "high"]]
    columns = pd.MultiIndex.from_product(levels, names=["size", "value"])
    index = pd.date_range("2001-01-01", periods=nobs, name="date")
    return pd.DataFrame(kronecker((2, 3), nobs, seed), index, columns)


#: Every estimator, as arguments of `fit`.
ESTIMATORS = {
    "ml": {},
    "qmle": {"method": "qmle"},
    "qmle-rho": {"method": "qmle", "unit_diagonal": True},
    "onestep": {"method": "onestep"},
    "onestep-sample": {"method": "onestep", "information": "sample"},
    "md": {"method": "md"},
    "md-variance": {"method": "md", "weights": "variance"},
    "md-filled": {"method": "md", "unit_diagonal": True},
    "md-optimal": {"method": "md", "weights": "optimal"},
}
