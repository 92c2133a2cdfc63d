"""The blend beside nonlinear shrinkage, and beside the same blend with plain factor analysis.

KRONMODEL_DATA names the folder with the stocks' and the portfolios' returns.
"""

from common import run_parts  # isort: skip

import os
import warnings
from functools import partial
from pathlib import Path

import pandas as pd

import kronmodel as km

#: For each panel: its file, grid, window and horizon.
PANELS = {
    "441 stocks": ("sp500_2005_2015_returns.csv.gz", (21, 21), 504, 21),
    "100 portfolios": ("ff100_size_bm_monthly.csv", (10, 10), 120, 12),
    "32 portfolios": ("ff32_size_bm_op_monthly.csv", (2, 4, 4), 120, 12),
    "25 portfolios": ("ff25_size_bm_monthly.csv", (5, 5), 120, 12),
}
#: Two second classes of shares, and a stock with a faulty return.
LEFT_OUT = ["FOX", "GOOG", "JCI"]


def blended(dims, patterns, rows):
    model = km.KroneckerCorrelation(rows, dims=dims, patterns=patterns)
    return model.fit().shrunk_covariance("blend")


def blend(args):
    table = []
    for name, (file, dims, window, horizon) in PANELS.items():
        returns = pd.read_csv(Path(os.environ["KRONMODEL_DATA"]) / file, index_col=0)["1963-07":]
        estimators = {
            "nonlinear": km.shrinkage.nonlinear_shrinkage,
            "nonlinear, standardised": partial(km.shrinkage.nonlinear_shrinkage, standardize=True),
            "blend": partial(blended, dims, None),
            "blend, plain factor analysis": partial(blended, dims, ["identity"] * len(dims)),
        }
        returns = returns.drop(columns=LEFT_OUT, errors="ignore").dropna()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = km.portfolio.backtest(
                returns, estimators, window, horizon, n_jobs=args.jobs
            ).table
        ratios = found["volatility"] / found.loc["nonlinear", "volatility"]
        cells = {own: f"{found.loc[own, 'impr']:.3f}; {ratios[own]:.3f}" for own in estimators}
        table.append({"panel": name} | cells)
    return table


if __name__ == "__main__":
    run_parts(__doc__, {"blend": blend})
