"""Inference on heavy tails, many regressors, unequal clusters and dependent rows."""

from common import decaying, label, power_of, replicate, run_parts  # isort: skip

import numpy as np
from designs import (
    coloured,
    covered,
    departed,
    doubted,
    effective_rows,
    garch_sd,
    ideal_departure,
    innovations,
    model_of,
    noncentrality,
    outcome,
    percent,
    rows_of,
    rows_worth,
    with_last,
    with_power,
)

import kronmodel as km


def both(measure, model, **options):
    """A list of pairs for `percent`: those of the default fit, and then of the textbook one."""
    return [measure(model.fit(small_sample=wanted, **options)) for wanted in (True, False)]


def rejects(res):
    """The joint test that the last factor's log is diagonal."""
    try:
        return res.wald_test(np.eye(19)[[10, 11, 12, 14, 15, 17]]).pvalue <= 0.05, doubted(res)
    except ValueError:
        return np.nan, np.nan


MEASURES = ["coverage", "false correlations", "Wald test", "robust test"]
#: The last factor is the identity.
NULL = with_last((4, 4), 0)


def fitted(rng, design, cell, factors):
    """The model and the options of its fit."""
    draws, exog, options = design(rng, *cell)
    return km.KroneckerCorrelation(coloured(rng, draws, factors), exog, dims=(4, 4)), options


def sizes(rng, name, *cell):
    def measure(res):
        false = np.mean(res.rho.pvalues[-6:] <= 0.05), doubted(res)
        return [covered(res, NULL), false, rejects(res), outcome(res)]

    model, options = fitted(rng, DRAWS[name], cell, NULL)
    return both(measure, model, **options)


def powers(rng, name, r, gap, departure, *cell):
    """Of one correlation's test at a `gap`, of the Wald test at `r` and of the robust test."""
    res, off = (
        model.fit(**options)
        for factors in (with_last((4, 4), r), [departed(np.kron(*NULL), departure)])
        for model, options in [fitted(rng, DRAWS[name], cell, factors)]
    )
    single = res.rho.t_test((np.eye(12)[[6, 9, 11]], np.full(3, r - gap))).pvalue <= 0.05
    return (single.mean(), 0), rejects(res), outcome(off)


def alternatives(name, cell):
    """Where exact tests on normal rows of the same worth would have the power 80%."""

    def resid(rng):
        draws, exog, _ = DRAWS[name](rng, *cell)
        return (
            draws
            if exog is None
            else draws - exog @ np.linalg.lstsq(exog, draws - draws.mean(axis=0), rcond=None)[0]
        )

    rows = effective_rows(resid)
    # The factor has four copies, and -log det is -3 log(1 - r²).
    r = np.sqrt(1 - np.exp(-noncentrality(6) / (12 * rows)))
    gap = (1 - r**2) * np.sqrt(noncentrality(1) / (4 * rows))
    return round(float(r), 3), round(float(gap), 3), ideal_departure(np.kron(*NULL), rows, (4, 4))


def table_of(name, headers, designs, args):
    """Each cell is "default (textbook) / the default's power"."""
    table = []
    for cell in designs:
        found = np.array(replicate(sizes, (name, *cell), args), dtype=float)
        first, *rest = (f"{percent(a)} ({percent(b)})" for a, b in found.transpose(2, 1, 0, 3))
        off = np.array(power_of(powers, (name, *alternatives(name, cell), *cell), args), float)
        row = [*cell, first, *map(with_power, rest, off.swapaxes(0, 1))]
        table.append(dict(zip(headers + MEASURES, row, strict=True)))
    return table


def plain_rows(rng, kind, nobs, cov_type="HC0"):
    return innovations(rng, kind, nobs, 16), None, {"cov_type": cov_type}


def tails(args):
    designs = [(kind, nobs) for kind in ("normal", "t(3)", "outliers") for nobs in (30, 100, 300)]
    designs += [(kind, 200) for kind in ("lognormal", "five-point scale", "volatility break")]
    return table_of("plain", ["rows", "T"], designs, args)


def serial(args):
    designs = [("AR(0.5)", 300, "HC0"), ("AR(0.8)", 300, "HC0")]
    for kind in ("normal", "AR(0.5)", "AR(0.8)"):
        designs += [(kind, nobs, "HAC") for nobs in (100, 300)]
    designs += [("AR(0.95)", 300, "HAC"), ("AR(-0.5)", 300, "HAC"), ("GARCH", 300, "HAC")]
    return table_of("plain", ["rows", "T", "`cov_type`"], designs, args)


def regressed_rows(rng, regressors, count, kind, cov_type):
    """200 rows, and `count` regressors with the constant."""
    draws, groups = innovations(rng, kind, 200, 16), np.arange(200) * count // 200
    if regressors == "dummies":
        exog = np.eye(count)[groups, 1:]
    else:
        exog = innovations(rng, regressors, 200, count - 1)
    keywords = {"groups": groups} if cov_type == "cluster" else None
    return draws, exog, {"cov_type": cov_type, "cov_kwds": keywords}


def regressors(args):
    designs = [("normal", count, "normal", "HC0") for count in (20, 67, 100)]
    designs += [("normal", 100, "normal", cov_type) for cov_type in ("nonrobust", "HAC", "cluster")]
    designs += [("normal", 100, "t(6)", "HC0"), ("lognormal", 100, "normal", "HC0")]
    for cov_type in ("HC0", "cluster"):
        designs += [("dummies", count, "normal", cov_type) for count in (20, 50, 100)]
        designs += [("dummies", 100, "t(6)", cov_type)]
    return table_of("regressed", ["regressors", "k", "rows", "`cov_type`"], designs, args)


def clustered_rows(rng, sizes, count, share):
    """1000 rows, of whose variance a cluster has the `share` in common."""
    weights = {
        "equal": np.ones(count),
        "Zipf": 1 / np.arange(1, count + 1),
        "lognormal": np.exp(rng.standard_normal(count)),
        "one has half": np.append(count - 1, np.ones(count - 1)),
    }[sizes]
    groups = np.repeat(np.arange(count), np.ceil(1000 * weights / weights.sum()).astype(int))
    draws = np.sqrt(1 - share) * rng.standard_normal((len(groups), 16))
    draws += np.sqrt(share) * rng.standard_normal((count, 16))[groups]
    return draws, None, {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


def clusters(args):
    designs = [("equal", count, 0.5) for count in (10, 20, 50)]
    designs += [("Zipf", 50, share) for share in (0, 0.2, 0.5, 0.9)]
    designs += [("Zipf", 200, 0.5), ("lognormal", 50, 0.5), ("one has half", 50, 0.5)]
    return table_of("clustered", ["sizes", "G", "shared variance"], designs, args)


DRAWS = {"plain": plain_rows, "regressed": regressed_rows, "clustered": clustered_rows}


def separate_volatilities(rng, dims, nobs, owner, departure=0.0):
    """Each shock has its own GARCH volatility before they are mixed, or each column after."""
    factors = [departed(np.kron(*decaying(dims)), departure)]
    if owner == "shocks":
        rows = rows_of(rng, factors, nobs, "GARCH by column")
    else:
        rows = km.simulate(factors, nobs + 100, seed=rng)
        rows = (rows * garch_sd(rows))[100:]
    model = km.KroneckerCorrelation(rows, dims=dims)
    return [outcome(model.fit(cov_type=cov_type)) for cov_type in ("HC0", "HAC")]


def garch(args):
    sizes = [((2, 3), 300), ((4, 4), 150), ((4, 4), 300), ((4, 4), 1000), ((8, 8), 300)]
    designs = [(*size, "shocks") for size in sizes] + [((4, 4), 300, "columns")]
    return [
        {"volatilities of": owner, "dims": label(dims), "T": nobs}
        | {
            name: with_power(percent(found[:, j]), off[:, j])
            for j, name in enumerate(["HC0", "HAC"])
        }
        for dims, nobs, owner in designs
        for found in [np.array(replicate(separate_volatilities, (dims, nobs, owner), args))]
        for far in [
            ideal_departure(np.kron(*decaying(dims)), rows_worth("GARCH by column", nobs), dims)
        ]
        for off in [np.array(power_of(separate_volatilities, (dims, nobs, owner, far), args))]
    ]


def selects(rng, kind):
    found = km.select_factorization(rows_of(rng, decaying((2, 2, 3)), 500, kind))
    named = any("2x2x3 is" in note for note in found.notes)
    return found.best == (2, 2, 3), bool(found.notes), named


def bic_tails(args):
    columns = ["BIC is right", "warns", "the warning names the true sizes"]
    return [
        {"rows": kind} | {c: f"{100 * share:.1f}" for c, share in zip(columns, shares, strict=True)}
        for kind in ("normal", "t(4)", "outliers", "lognormal")
        for shares in [np.mean(replicate(selects, (kind,), args), axis=0)]
    ]


#: A phrase of each note.
NOTES = {"any": "", "HAC": "Neighbouring", "differencing": "Difference", "rare": "rarely"}


def noted(rng, dims, nobs, kind):
    if kind == "5% dummies":
        rows = innovations(rng, kind, nobs, np.prod(dims))
        rows[0] += rows.sum(axis=0) == 0
        model = km.KroneckerCorrelation(rows, dims=dims)
    else:
        model = model_of(rng, dims, nobs, kind)
    notes = model.fit().notes
    return [any(phrase in note for note in notes) for phrase in NOTES.values()]


def notes(args):
    designs = [((2, 2), 30), ((2, 2), 300), ((4, 4), 30), ((4, 4), 100), ((2, 8), 500)]
    designs = [(*design, "normal") for design in [*designs, ((10, 10), 60), ((16, 16), 300)]]
    kinds = ["t(3)", "outliers", "GARCH", "sorted", "AR(0.2)", "AR(0.5)", "AR(0.8)", "trend"]
    designs += [((4, 4), 200, kind) for kind in [*kinds, "random walk", "5% dummies"]]
    designs += [((2, 2), 50, kind) for kind in ("AR(0.5)", "random walk")]
    return [
        {"dims": label(dims), "T": nobs, "rows": kind}
        | {name: f"{100 * share:.1f}" for name, share in zip(NOTES, shares, strict=True)}
        for dims, nobs, kind in designs
        for shares in [np.mean(replicate(noted, (dims, nobs, kind), args), axis=0)]
    ]


if __name__ == "__main__":
    studies = [tails, regressors, clusters, serial, garch, bic_tails, notes]
    run_parts(__doc__, {study.__name__: study for study in studies})
