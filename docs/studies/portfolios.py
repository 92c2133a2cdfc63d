"""Table 4 of Hafner, Linton and Tang, and the comparison of shrinkage estimators.

Each file is a CSV with dates in its first column and one column of returns for each asset.
"""

from common import label, parser, replicate, write_table  # isort: skip

import warnings
from functools import partial, reduce

import numpy as np
import pandas as pd
from sklearn.covariance import LedoitWolf

import kronmodel as km

#: The paper's Impr and Prop, for the original order and its two random ones.
PAPER = {
    (2, 2, 3, 37): [(0.265, 0.811), (0.259, 0.811), (0.263, 0.811)],
    (4, 111): [(0.379, 0.896), (0.364, 0.887), (0.351, 0.887)],
    (3, 148): [(0.394, 0.915), (0.404, 0.915), (0.366, 0.906)],
    (2, 222): [(0.440, 0.953), (0.431, 0.943), (0.436, 0.943)],
    "linear": [(0.459, 0.991)] * 3,
    "nonlinear": [(0.518, 0.981)] * 3,
}
UNSTRUCTURED = {"linear": LedoitWolf(), "nonlinear": km.shrinkage.nonlinear_shrinkage}


def padded_md(dims, rows):
    return km.KroneckerCorrelation(rows, dims=dims, pad="random", seed=0).fit("md")


def table4(returns, jobs):
    names = {key: key if key in UNSTRUCTURED else f"MD {label(key)}" for key in PAPER}
    estimators = {names[key]: UNSTRUCTURED.get(key) or partial(padded_md, key) for key in PAPER}
    rng, rows = np.random.default_rng(0), []
    for j, order in enumerate(["original", "random 1", "random 2"]):
        shuffled = returns.iloc[:, rng.permutation(returns.shape[1])] if j else returns
        table = km.portfolio.backtest(shuffled, estimators, n_jobs=jobs).table
        for k, column in enumerate(["impr", "prop"]):
            cells = {
                n: f"{table.loc[n, column]:.3f} (*{PAPER[key][j][k]:.3f}*)"
                for key, n in names.items()
            }
            rows.append({"order": order * (k == 0), "": column.title(), **cells})
    return rows


def kronecker(dims, shrinkage, rows):
    res = km.KroneckerCorrelation(rows, dims=dims).fit()
    return res.shrunk_covariance(shrinkage) if shrinkage else res.covariance


def shrinkers(factorisations):
    estimators = {
        **UNSTRUCTURED,
        "nonlinear, standardised": partial(km.shrinkage.nonlinear_shrinkage, standardize=True),
    }
    for dims in factorisations:
        for shrinkage in (None, "core", "adaptive"):
            estimators[f"{shrinkage or 'ml'} {label(dims)}"] = partial(kronecker, dims, shrinkage)
    return estimators


def compare(returns, factorisations, window, horizon, jobs):
    estimators = shrinkers(factorisations)
    table = km.portfolio.backtest(returns, estimators, window, horizon, n_jobs=jobs).table
    table["volatility"] /= table.loc["nonlinear", "volatility"]
    headers = ["Impr", "Prop", "volatility / nonlinear's", "turnover"]
    return [
        {"estimator": name} | {h: f"{value:.3f}" for h, value in zip(headers, row, strict=True)}
        for name, row in table.iterrows()
    ]


def near_square(returns, jobs):
    """The same months are held whatever the window."""
    estimators = {
        "nonlinear": UNSTRUCTURED["nonlinear"],
        "adaptive 10x10": partial(kronecker, (10, 10), "adaptive"),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = {
            window: km.portfolio.backtest(
                returns.iloc[120 - window :],
                estimators,
                window,
                12,
                benchmark="nonlinear",
                n_jobs=jobs,
            ).table["volatility"]
            for window in (85, 90, 95, 100, 101, 102, 107, 112, 120)
        }
    return [
        {"window": name} | {str(window): f"{values[name]:.2f}" for window, values in found.items()}
        for name in estimators
    ]


def improvements(rng, power):
    factors = [np.array([[1, r], [r, 1]]) for r in rng.uniform(-1, 1, power)]
    truth, rows = reduce(np.kron, factors), km.simulate(factors, 300, seed=rng)

    def improvement(estimator):
        try:
            matrix = estimator(rows) if callable(estimator) else LedoitWolf().fit(rows).covariance_
        except ValueError:
            return np.nan
        return 1 - ((matrix - truth) ** 2).sum() / ((np.cov(rows.T, bias=True) - truth) ** 2).sum()

    return {name: improvement(estimator) for name, estimator in shrinkers([(2,) * power]).items()}


def true_model(args):
    found = pd.DataFrame(replicate(improvements, (6,), args))
    return [
        {"estimator": name, "RI-1": f"{values.median():.3f}", "failed": values.isna().sum()}
        for name, values in found.items()
    ]


if __name__ == "__main__":
    command = parser(__doc__)
    command.add_argument("--stocks", help="daily returns of 441 stocks")
    command.add_argument("--drop", nargs="*", default=[], help="columns of that file to leave out")
    command.add_argument("--portfolios", help="monthly returns of 100 portfolios, 10 x 10")
    command.add_argument("--samples", type=int, default=1000)
    args = command.parse_args()
    write_table(args, "shrinkage_true", true_model(args))
    if args.portfolios:
        monthly = pd.read_csv(args.portfolios, index_col=0)["1963-07":].dropna()
        write_table(args, "shrinkage_portfolios", compare(monthly, [(10, 10)], 120, 12, args.jobs))
        write_table(args, "near_square", near_square(monthly, args.jobs))
    if args.stocks:
        daily = pd.read_csv(args.stocks, index_col=0, parse_dates=True).drop(columns=args.drop)
        if daily.shape[1] != 441:
            command.error(f"The paper's factorisations need 441 stocks, not {daily.shape[1]}.")
        write_table(args, "table4", table4(daily, args.jobs))
        grids = [(3, 3, 7, 7), (21, 21), (3, 147)]
        write_table(args, "shrinkage_stocks", compare(daily, grids, 504, 21, args.jobs))
