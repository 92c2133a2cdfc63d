"""Tables 1 to 3 of Hafner, Linton and Tang, with a row added for "ml"."""

from common import replicate, run_parts  # isort: skip

import csv
from functools import partial, reduce
from pathlib import Path

import numpy as np
from scipy import stats

import kronmodel as km

NOBS, HELD = 300, 21
POWERS = range(2, 9)
CRITERIA = ("RI-1", "RI-2", "VR")
FITS = {
    "ml": {},
    "QMLE": {"method": "qmle", "unit_diagonal": True},
    "MD1": {"method": "md"},
    "MD2": {"method": "md", "weights": "variance"},
}
ESTIMATORS = [*FITS, "nonlinear"]


def covariance_and_precision(name, rows):
    if name in FITS:
        res = km.KroneckerCorrelation(rows).fit(**FITS[name])
        if not res.converged:
            raise ValueError("no convergence")
        return res.covariance, res.precision
    matrix = (
        km.shrinkage.nonlinear_shrinkage(rows) if name == "nonlinear" else np.cov(rows.T, bias=True)
    )
    return matrix, np.linalg.inv(matrix)


def criteria(rng, power, ar, df, inflation):
    """RI-1, RI-2 and VR of each estimator on one sample; NaN where its fit fails."""
    factors = [np.array([[1, r], [r, 1]]) for r in rng.uniform(-1, 1, power)]
    truth = reduce(np.kron, factors), reduce(np.kron, map(np.linalg.inv, factors))
    draw = partial(km.simulate, factors, variances=inflation, df=df, ar=ar, seed=rng)
    rows, held = draw(NOBS), draw(HELD)

    def losses(name):
        try:
            found = covariance_and_precision(name, rows)
        except (ValueError, np.linalg.LinAlgError):
            return np.full(3, np.nan)
        weights = found[1].sum(axis=0) / found[1].sum()
        errors = [((a - b) ** 2).sum() for a, b in zip(found, truth, strict=True)]
        return np.array([*errors, (held @ weights).std()])

    ratios = np.array([losses(name) for name in ESTIMATORS]) / losses("sample")
    return np.column_stack([1 - ratios[:, :2], ratios[:, 2]])


def median_with_error(values):
    """The error comes from the order statistics around the median."""
    values = values[~np.isnan(values)]
    z = stats.norm.isf(0.025)
    low, high = np.quantile(
        values, np.clip(0.5 + np.array([-z, z]) / (2 * len(values) ** 0.5), 0, 1)
    )
    return f"{np.median(values):.3f} ({(high - low) / (2 * z):.3f})"


def table(printed, design, args):
    with Path(__file__).with_name("paper_tables.csv").open() as file:
        paper = {tuple(row[:3]): row[3:] for row in csv.reader(file)}
    found = [np.array(replicate(criteria, (power, *design), args)) for power in POWERS]
    header, rows = ["", "estimator", *(f"n = {2**power}" for power in POWERS)], []
    for k, criterion in enumerate(CRITERIA):
        for j, name in enumerate(ESTIMATORS):
            rows.append(
                [criterion * (j == 0), name, *(median_with_error(f[:, j, k]) for f in found)]
            )
            if theirs := paper.get((printed, criterion, name)):
                rows.append(["", "*paper*", *(f"*{value}*" for value in theirs)])
    for j, name in enumerate(ESTIMATORS):
        rows.append(["failed" * (j == 0), name, *(np.isnan(f[:, j, 0]).sum() for f in found)])
    return [dict(zip(header, row, strict=True)) for row in rows]


if __name__ == "__main__":
    run_parts(
        __doc__,
        {
            "table1": partial(table, "1", (0.0, None, 1.0)),
            "table2": partial(table, "2", (0.5, None, 1.0)),
            # As printed, the t(5) rows have covariance 5/3 Σ and errors are taken against Σ.
            "table3": partial(table, "3", (0.5, 5, 5 / 3)),
            "table3_scaled": partial(table, None, (0.5, 5, 1.0)),
        },
    )
