"""Missing cells, t rows, patterns, common factors and the mean, by simulation."""

from common import decaying, label, power_of, replicate, run_parts  # isort: skip

from functools import reduce

import numpy as np
import statsmodels.api as sm
from designs import (
    covered,
    departed,
    ideal_departure,
    noncentrality,
    outcome,
    percent,
    rows_of,
    rows_worth,
    with_power,
)

import kronmodel as km

Model = km.KroneckerCorrelation


def holds(view, truth):
    """Of the first intervals, if `truth` is short."""
    low, high = view.conf_int()[: len(truth) if np.ndim(truth) else None].T
    return np.mean((low <= truth) & (truth <= high)), False


def table_of(function, headers, designs, measures, args, powers):
    """`powers` gives, for a design, the samples of some measures under an alternative."""
    table = []
    for design in designs:
        found = np.swapaxes(replicate(function, design, args), 0, 1)
        row = dict(zip(headers, design, strict=True))
        row |= dict(zip(measures, map(percent, found), strict=True))
        table.append(row | {k: with_power(row[k], own) for k, own in powers(*design).items()})
    return table


def misfit(rng, matrix, nobs, kind, dims, options):
    return outcome(Model(rows_of(rng, [np.array(matrix)], nobs, kind), dims=dims, **options).fit())


def misfit_power(matrix, nobs, kind, dims, options, args):
    matrix = departed(matrix, ideal_departure(matrix, rows_worth(kind, nobs), dims, **options))
    return {"robust test": power_of(misfit, (matrix.tolist(), nobs, kind, dims, options), args)}


def with_holes(rng, rows, holes):
    """Who is missing depends on the first column, or for dropout on the last value seen."""
    grid, scores = rows.reshape(-1, 3, 4).copy(), (rows - 1) / rows.std(axis=0)
    if holes == "dropout":
        leaves = rng.random((len(rows), 3)) < 1 / (1 + np.exp(2 - 1.5 * scores[:, :3]))
        grid[:, :, 1:] += np.where(leaves.cumsum(axis=1), np.nan, 0)[:, None]
    elif holes != "none":
        rate = float(holes.rstrip("%")) / 100 * 12 / 11 * np.where(scores[:, :1] > 0, 1.5, 0.5)
        grid.reshape(-1, 12)[:, 1:][rng.random((len(rows), 11)) < rate] = np.nan
    return grid.reshape(rows.shape)


def holed(rng, holes, kind, dist, departure=0.0):
    matrix = departed(np.kron(*decaying((3, 4))), departure)
    rows = with_holes(rng, rows_of(rng, [matrix], 300, kind), holes)
    res = Model(rows, dims=(3, 4), missing="fiml", dist=dist).fit()
    if departure:
        return outcome(res, "lr")
    normal = res.get_robustcov_results("nonrobust")
    own = [covered(res, decaying((3, 4))), covered(normal, decaying((3, 4)))]
    return [*own, holds(res.mean, 1.0), outcome(res, "lr")]


def holes(args):
    designs = [(holes, "normal", "normal") for holes in ("10%", "40%", "dropout")]
    designs += [("none", f"t({df})", "t") for df in (3, 5, 8)]
    designs += [("none", "normal", "t"), ("10%", "t(5)", "normal"), ("dropout", "t(5)", "t")]
    measures = ["ρ", "ρ, nonrobust", "mean", "lr rejects"]

    def powers(holes, kind, dist):
        seen = np.isfinite(
            with_holes(
                np.random.default_rng(0), km.simulate(decaying((3, 4)), 9000, mean=1, seed=0), holes
            )
        )
        rows = 300 * (seen.T @ (seen / len(seen)))[~np.eye(12, dtype=bool)].mean()
        departure = ideal_departure(np.kron(*decaying((3, 4))), rows, (3, 4))
        return {"lr rejects": power_of(holed, (holes, kind, dist, departure), args)}

    return table_of(holed, ["missing", "rows", "`dist`"], designs, measures, args, powers)


def with_and_without_t(rng, kind):
    factors = decaying((2, 2, 3))
    truth = np.concatenate([f[np.triu_indices(len(f), 1)] for f in factors])
    rows = rows_of(rng, factors, 500, kind)
    fits = [Model(rows, dims=(2, 2, 3), dist=dist).fit() for dist in ("t", "normal")]
    best = km.select_factorization(rows, dist="t").best
    return *(((res.rho.params - truth) ** 2).sum() for res in fits), best == (2, 2, 3)


def student(args):
    return [
        {
            "rows": kind,
            "squared error, t over normal": f"{t / normal:.2f}",
            "BIC is right": f"{100 * right:.1f}",
        }
        for kind in ("normal", "t(5)", "t(4)", "outliers")
        for t, normal, right in [np.mean(replicate(with_and_without_t, (kind,), args), axis=0)]
    ]


TIMES = np.array([0, 1, 1.5, 4, 5, 9])
LAGS = np.abs(np.subtract.outer(range(6), range(6)))
LOADINGS = np.array([0.8, 0.3, 0.6, -0.4, 0.7, 0.5])
STEPS = [0.3, 0.5, 0.8, 0.4, 0.7]
ELAPSED = np.cumsum(-np.log([1, *STEPS]))
#: Each pattern's true parameters and matrix, on six levels.
PATTERNS = {
    "identity": ([], np.eye(6)),
    "exchangeable": ([0.4], np.where(LAGS, 0.4, 1)),
    "ar1": ([0.6], 0.6**LAGS),
    "arma11": ([0.5, 0.8], np.where(LAGS, 0.5 * 0.8 ** (LAGS - 1.0), 1)),
    "toeplitz": (BY_LAG := [0.5, 0.1, 0.2, 0.3, 0.0], np.append(1, BY_LAG)[LAGS]),
    "antedependence": (STEPS, np.exp(-np.abs(np.subtract.outer(ELAPSED, ELAPSED)))),
    "exponential": ([2.0], np.exp(-np.abs(np.subtract.outer(TIMES, TIMES)) / 2)),
    "onefactor": (LOADINGS, np.where(LAGS, np.outer(LOADINGS, LOADINGS), 1)),
}


def patterned(rng, name, kind):
    truth, matrix = PATTERNS[name]
    factors = [*decaying((3,)), matrix]
    rows, own = rows_of(rng, factors, 500, kind), {"exponential": km.patterns.Exponential(TIMES)}
    fits = {
        p: Model(rows, dims=(3, 6), patterns=[None, own.get(p, p)]).fit() for p in [*PATTERNS, None]
    }
    res, best = fits[name], min(fits, key=lambda p: fits[p].bic)
    coverage = holds(res.patterns, truth) if len(truth) else holds(res.rho, [0.5, 0.25, 0.5])
    return [coverage, outcome(res), (best == name, False)]


def patterns(args):
    designs = [(name, "normal") for name in PATTERNS] + [("ar1", "t(6)")]

    def powers(name, kind):
        options = {
            "patterns": [None, km.patterns.Exponential(TIMES) if name == "exponential" else name]
        }
        matrix = np.kron(*decaying((3,)), PATTERNS[name][1])
        return misfit_power(matrix, 500, kind, (3, 6), options, args)

    measures = ["coverage", "robust test", "BIC is right"]
    return table_of(patterned, ["pattern", "rows"], designs, measures, args, powers)


def beside_factors(count, size):
    loadings = np.random.default_rng(0).normal(0, 0.7, (size**2, count))
    return reduce(np.kron, decaying((size, size))) + loadings @ loadings.T


def with_factors(rng, count, size, nobs, kind):
    factors, rows = decaying((size, size)), rows_of(rng, [beside_factors(count, size)], nobs, kind)
    res = Model(rows, dims=(size, size), common_factors="bic").fit()
    right = res.common_factors == count
    res = res if right else Model(rows, dims=(size, size), common_factors=count).fit()
    return [covered(res, factors), outcome(res), (right, False)]


def common(args):
    designs = [(1, 5, 500, "normal"), (3, 5, 500, "normal"), (1, 5, 500, "t(6)")]
    measures = ["coverage", "robust test", "BIC is right"]

    def powers(count, size, nobs, kind):
        matrix, options = beside_factors(count, size), {"common_factors": count}
        return misfit_power(matrix, nobs, kind, (size, size), options, args)

    headers = ["k", "factors' size", "T", "rows"]
    return table_of(with_factors, headers, designs, measures, args, powers)


def alphas(rng, dims, nobs, kind, is_off=False):
    dims = tuple(map(int, dims.split("x")))
    rows = rows_of(rng, decaying(dims), nobs, kind) - 1
    # The constants are as far off as an exact test would find 80% of the time.
    information = nobs / 1.27 * np.linalg.inv(np.kron(*decaying(dims)))
    direction = np.ones(len(information)) * is_off
    rows += (
        rows.std(axis=0) * direction * np.sqrt(noncentrality(len(direction)) / information.sum())
    )
    model, found = Model(rows, rng.normal(0.3, 1, (nobs, 3)), dims=dims), []
    for cov_type in ("HC0", "nonrobust"):
        mean = model.fit(cov_type=cov_type).mean
        try:
            rejects = mean.wald_test(np.eye(4 * rows.shape[1])[: rows.shape[1]]).pvalue < 0.05
        except ValueError:
            rejects = np.nan
        found += [holds(mean, 0.0), (rejects, False)]
    return found


def means(args):
    sizes = [((5, 5), 300), ((5, 5), 60), ((10, 10), 60), ((2, 20), 40)]
    designs = [(label(dims), nobs, "normal") for dims, nobs in sizes] + [("5x5", 300, "t(6)")]
    measures = ["coverage", "joint test", "coverage, nonrobust", "joint test, nonrobust"]

    def powers(*design):
        found = np.array(power_of(alphas, (*design, True), args), dtype=float)
        return {measures[j]: found[:, j] for j in (1, 3)}

    return table_of(alphas, ["dims", "T", "rows"], designs, measures, args, powers)


BETA = np.array([1.0, 0.2, 0.5, -0.3])


def regression(rng, nobs, errors, fitted):
    """A constant, a trend, a dummy by observation and a regressor by cell, on a 2 x 6 grid."""
    matrix = PATTERNS["ar1" if errors == "ar1" else "exchangeable"][1]
    noise = km.simulate(
        [*decaying((2,)), matrix], nobs, variances=np.linspace(0.5, 3, 12), seed=rng
    )
    dummy = (np.arange(nobs) % 3 == 0)[:, None] * np.ones(12)
    if errors == "uneven":
        noise *= (1 + dummy) * np.sqrt(6 / rng.chisquare(6, (nobs, 1)))
    columns = (
        np.ones(12),
        np.arange(12) % 6,
        dummy,
        rng.normal(size=(nobs, 12)) + rng.normal(size=(nobs, 1)),
    )
    exog = np.stack(np.broadcast_arrays(*columns), axis=-1)
    endog = exog @ BETA + noise
    model = km.KroneckerGLS(
        endog, exog, dims=(2, 6), patterns=[None, None if fitted == "free" else fitted]
    )
    res, reml = model.fit(), model.fit(reml=True, cov_type="nonrobust")
    plain = sm.OLS(endog.ravel(), exog.reshape(-1, 4)).fit(
        cov_type="cluster", cov_kwds={"groups": np.arange(nobs).repeat(12)}, use_t=True
    )
    joint = res.wald_test((np.eye(4)[1:], BETA[1:])).pvalue < 0.05
    # The false null is off in the last coefficient, by its own standard errors.
    gap = np.sqrt(noncentrality(3) / np.linalg.inv(res.cov_params()[1:, 1:])[-1, -1])
    power = res.wald_test((np.eye(4)[1:], BETA[1:] - [0, 0, gap])).pvalue < 0.05
    noted = any("as known" in note for note in res.notes)
    observed = holds(res.get_robustcov_results(information="observed"), BETA)[0]
    squares = [(own.params[-1] - BETA[-1]) ** 2 for own in (res, plain)]
    return (
        *(holds(own, BETA)[0] for own in (res, reml, plain)),
        joint,
        observed,
        noted,
        power,
        *squares,
    )


def gls(args):
    table, measures = [], ["sandwich", "nonrobust REML", "least squares", "joint test"]
    measures += ["sandwich, observed", "noted"]
    for nobs in (30, 300):
        for design in [("ar1", "ar1"), ("ar1", "free"), ("exchangeable", "ar1"), ("uneven", "ar1")]:
            *rates, power, ours, theirs = np.mean(
                replicate(regression, (nobs, *design), args), axis=0
            )
            row = dict(zip(["T", "errors", "fitted"], [nobs, *design], strict=True))
            row |= {name: f"{100 * rate:.1f}" for name, rate in zip(measures, rates, strict=True)}
            row["joint test"] = with_power(row["joint test"], [(power, 0)])
            table.append(row | {"variance over least squares'": f"{ours / theirs:.2f}"})
    return table


if __name__ == "__main__":
    run_parts(
        __doc__, {study.__name__: study for study in [holes, student, patterns, common, means, gls]}
    )
