"""The rows that the studies of inference draw, and what they record of a fit."""

from common import decaying, label  # isort: skip

import os
import re
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.signal import lfilter

import kronmodel as km


def garch_sd(shocks):
    variances = np.ones_like(shocks)
    for t in range(1, len(shocks)):
        variances[t] = 0.05 + (0.85 + 0.1 * shocks[t - 1] ** 2) * variances[t - 1]
    return np.sqrt(variances)


def innovations(rng, kind, nobs, size):
    """Uncorrelated columns of equal variance, after 100 rows of burn-in."""
    draws = rng.standard_normal((nobs + 100, size))
    name, number = re.fullmatch(r"([^(]+)(?:\((.+)\))?", kind).groups()
    match name:
        case "t":
            draws *= np.sqrt((int(number) - 2) / rng.chisquare(int(number), (len(draws), 1)))
        case "AR":
            draws = lfilter([np.sqrt(1 - float(number) ** 2)], [1, -float(number)], draws, axis=0)
        case "skewed":
            draws = (rng.chisquare(4, draws.shape) - 4) / np.sqrt(8)
        case "lognormal":
            draws = np.exp(draws)
        case "outliers":
            draws[rng.random(len(draws)) < 0.02] *= 8
        case "GARCH":
            draws *= garch_sd(draws.sum(axis=1) / np.sqrt(size))[:, None]
        case "GARCH by column":
            draws *= garch_sd(draws)
        case "volatility break":
            draws[-nobs // 5 :] *= 3
        case "five-point scale":
            draws = rng.choice(5, draws.shape, p=[0.05, 0.1, 0.15, 0.3, 0.4]).astype(float)
        case "5% dummies":
            draws = (rng.random(draws.shape) < 0.05).astype(float)
        case "random walk":
            draws = draws.cumsum(axis=0)
        case "trend":
            draws += np.outer(np.arange(len(draws)) / nobs, rng.uniform(1, 4, size))
        case "sorted":
            return draws[100 + np.argsort(draws[100:, 0])]
        case _:
            assert name == "normal", kind
    return draws[100:]


def coloured(rng, draws, factors):
    root = np.linalg.cholesky(reduce(np.kron, factors))
    return draws @ root.T * rng.uniform(0.5, 2, len(root)) + 1


def rows_of(rng, factors, nobs, kind):
    return coloured(rng, innovations(rng, kind, nobs, np.prod([len(f) for f in factors])), factors)


def with_last(dims, r):
    """The usual factors, but for a last one with correlations r^|i - k|."""
    lags = np.abs(np.subtract.outer(range(dims[-1]), range(dims[-1])))
    return [*decaying(dims[:-1]), float(r) ** lags]


def departed(matrix, departure):
    """That share of the variance comes from a factor that is off the grid."""
    loadings = np.sign(np.sin(np.arange(1, len(matrix) + 1) ** 2))
    return (1 - departure) * matrix + departure * np.outer(loadings, loadings)


def effective_rows(draw):
    """So many independent normal rows give correlations as precise as those of `draw(rng)`."""
    rng = np.random.default_rng(0)
    found = [np.corrcoef(draw(rng)[:, :16].T) for _ in range(300)]
    return (stats.norm.ppf(0.75) / np.median(np.abs([m[0, 1:] for m in found]))) ** 2


@cache
def rows_worth(kind, nobs):
    return effective_rows(lambda rng: innovations(rng, kind, nobs, 16))


def noncentrality(df):
    """At which a χ² test has the power 80%."""
    return special.chndtrinc(stats.chi2.isf(0.05, df), df, 0.2)


def ideal_departure(matrix, rows, dims, **options):
    """The departure that a χ² score test would find 80% of the time on so many normal `rows`."""
    size, found = len(matrix), 0.5 / np.sqrt(rows)
    for _ in range(5):
        own = departed(matrix, found)
        res = km.KroneckerCorrelation.from_cov(own, 10**6, dims, **options).fit(tol=1e-6)
        gap = ((res.whiten(res.whiten(own).T) - np.eye(size)) ** 2).sum() / 2
        needed = noncentrality(size * (size + 3) // 2 - res.df_model) / rows
        found = min(found * (needed / gap) ** 0.5, 0.8)
    return float(f"{found:.2g}")


def model_of(rng, dims, nobs, kind, known=False, regressors=0, departure=0.0):
    matrix = departed(reduce(np.kron, decaying(dims)), departure)
    size = len(matrix)
    sd = rng.uniform(0.5, 2, size)
    rows = innovations(rng, kind, nobs, size) @ np.linalg.cholesky(matrix).T * sd + 1
    exog = rng.standard_normal((nobs, regressors)) if regressors else None
    return km.KroneckerCorrelation(rows, exog, dims=dims, variances=sd**2 if known else None)


@cache
def real_panel(name):
    """Its rows, its fit, and the factors that are tested."""
    if name == "wages":
        rows, dims, factors = km.datasets.load_wage_panel(), (2, 8), [1]
    else:
        path = Path(os.environ["KRONMODEL_DATA"]) / "ff25_size_bm_monthly.csv"
        rows, dims, factors = pd.read_csv(path, index_col=0)["1963-07":], (5, 5), [0, 1]
    return rows.to_numpy(), km.KroneckerCorrelation(rows.to_numpy(), dims=dims).fit(), factors


@cache
def fama_french():
    """Excess returns less their fitted means, and the three factors."""
    folder = Path(os.environ["KRONMODEL_DATA"])
    rows = pd.read_csv(folder / "ff25_size_bm_monthly.csv", index_col=0)["1963-07":]
    factors = pd.read_csv(folder / "ff3_factors_monthly.csv", index_col=0)
    rows, factors = rows.align(factors, "inner", axis=0)
    exog = factors.drop(columns="RF").to_numpy()
    return km.KroneckerCorrelation(
        rows.sub(factors["RF"], axis=0).to_numpy(), exog, dims=(5, 5)
    ).fit().resid, exog


def doubted(res):
    return any("cover too little" in note or "spurious" in note for note in res.notes)


def covered(res, factors):
    """The share of intervals that hold the true ρ, and whether a note doubts them."""
    truth = np.concatenate([f[np.triu_indices(len(f), 1)] for f in factors])
    low, high = res.rho.conf_int().T
    return np.mean((low < truth) & (truth < high)), doubted(res)


def outcome(res, *args, **options):
    """Whether the test rejects at 5% and whether it warns; NaN if it is refused."""
    try:
        test = res.overid_test(*args, **options)
    except ValueError:
        return np.nan, np.nan
    return test.pvalue <= 0.05, bool(test.notes)


def percent(pairs):
    """A star marks a cell in which most samples came with a warning or a note."""
    share, warned = np.mean(pairs, axis=0)
    return "refused" if np.isnan(share) else f"{100 * share:.1f}" + "\\*" * bool(warned > 0.5)


def with_power(size, pairs):
    """A cell "size / power"."""
    power = np.mean(pairs, axis=0)[0]
    return size if np.isnan(power) or size == "refused" else f"{size} / {100 * power:.0f}"


def head(dims, nobs):
    return {"dims": label(dims), "n": np.prod(dims), "T": nobs}
