"""Inference on heavy tails, many regressors, unequal clusters and dependent rows.

KRONMODEL_DATA names the folder with ff25_size_bm_monthly.csv, which the part `wald` resamples.
"""

from common import decaying, label, replicate, run_parts  # isort: skip

import numpy as np
from designs import (
    coloured,
    covered,
    doubted,
    garch_sd,
    innovations,
    model_of,
    outcome,
    percent,
    real_panel,
    rows_of,
    with_last,
)

import kronmodel as km


def both(measure, model, **options):
    """A list of pairs for `percent`: those of the default fit, and then of the textbook one."""
    return [measure(model.fit(small_sample=wanted, **options)) for wanted in (True, False)]


def cells(function, cell, args):
    """For each measure, "default (textbook)"."""
    found = np.array(replicate(function, cell, args), dtype=float)
    return [f"{percent(a)} ({percent(b)})" for a, b in found.transpose(2, 1, 0, 3)]


def rejects(res, hypothesis):
    try:
        return res.wald_test(hypothesis).pvalue <= 0.05, doubted(res)
    except ValueError:
        return np.nan, np.nan


def off_diagonals(res, factors, values=0.0):
    """The hypothesis that those log parameters of these factors have the `values`."""
    pairs = [name.rstrip("]").split("[") for name in res.param_names]
    names = [f"log.{list(res.factors)[j]}" for j in factors]
    chosen = [head in names and len(set(cell.split(","))) > 1 for head, cell in pairs]
    return np.eye(len(pairs))[chosen], (values * np.ones(len(pairs)))[chosen]


def simulated_wald(rng, dims, nobs, kind, r):
    model = km.KroneckerCorrelation(rows_of(rng, with_last(dims, r), nobs, kind), dims=dims)
    return both(lambda res: [rejects(res, off_diagonals(res, [-1]))], model)


def real_wald(rng, name, nobs):
    """Rows drawn with replacement, or with no `nobs` a random sign for each man and year."""
    rows, full, factors = real_panel(name)
    if nobs:
        rows, values = rows[rng.integers(len(rows), size=nobs)], full.params
    else:
        rows, values = full.resid * np.tile(rng.choice([-1, 1], (len(rows), 8)), 2), 0.0
    hypothesis = off_diagonals(full, factors, values)
    return both(
        lambda res: [rejects(res, hypothesis)], km.KroneckerCorrelation(rows, dims=full.dims)
    )


def wald(args):
    table = []
    for dims, nobs, kind, r in [
        *(((2, 8), 500, kind, 0) for kind in ("normal", "t(6)", "lognormal")),
        ((3, 4), 100, "t(6)", 0),
        ((4, 3), 300, "outliers", 0),
        ((3, 4), 300, "outliers", 0),
        ((2, 8), 300, "outliers", 0),
        ((2, 8), 100, "normal", 0),
        ((2, 8), 500, "normal", 0.06),
        ((2, 8), 500, "t(6)", 0.08),
    ]:
        design = f"power at r = {r}: " * bool(r) + f"{label(dims)}, {kind}"
        found = cells(simulated_wald, (dims, nobs, kind, r), args)
        table.append([design, nobs, dims[-1] * (dims[-1] - 1) // 2, *found])
    for design, name, nobs in [
        ("wage panel, signs flipped", "wages", 0),
        ("wage panel, resampled", "wages", 545),
        ("wage panel, resampled", "wages", 200),
        ("25 portfolios, resampled", "portfolios", len(real_panel("portfolios")[0])),
        ("25 portfolios, resampled", "portfolios", 200),
    ]:
        count = 28 if name == "wages" else 20
        table.insert(-2, [design, nobs or 545, count, *cells(real_wald, (name, nobs), args)])
    return [dict(zip(["design", "T", "q", "rejects"], row, strict=True)) for row in table]


MEASURES = ["coverage", "false correlations", "Wald test", "robust test"]


def measures(rows, dims, exog=None, **options):
    """On rows whose last factor is the identity."""

    def measure(res):
        null = res.rho.pvalues[-dims[-1] * (dims[-1] - 1) // 2 :]
        return [
            covered(res, with_last(dims, 0)),
            (np.mean(null <= 0.05), doubted(res)),
            rejects(res, off_diagonals(res, [-1])),
            outcome(res),
        ]

    return both(measure, km.KroneckerCorrelation(rows, exog, dims=dims), **options)


def table_of(function, headers, designs, args):
    return [
        dict(zip(headers + MEASURES, [*design, *cells(function, design, args)], strict=True))
        for design in designs
    ]


def plain_rows(rng, kind, nobs, cov_type="HC0"):
    return measures(rows_of(rng, with_last((4, 4), 0), nobs, kind), (4, 4), cov_type=cov_type)


def tails(args):
    designs = [(kind, nobs) for kind in ("normal", "t(3)", "outliers") for nobs in (30, 100, 300)]
    designs += [(kind, 200) for kind in ("lognormal", "five-point scale", "volatility break")]
    return table_of(plain_rows, ["rows", "T"], designs, args)


def serial(args):
    designs = [("AR(0.5)", 300, "HC0"), ("AR(0.8)", 300, "HC0")]
    for kind in ("normal", "AR(0.5)", "AR(0.8)"):
        designs += [(kind, nobs, "HAC") for nobs in (100, 300)]
    designs += [("AR(0.95)", 300, "HAC"), ("AR(-0.5)", 300, "HAC"), ("GARCH", 300, "HAC")]
    return table_of(plain_rows, ["rows", "T", "`cov_type`"], designs, args)


def regressed_rows(rng, regressors, count, kind, cov_type):
    """200 rows, and `count` regressors with the constant."""
    rows, groups = rows_of(rng, with_last((4, 4), 0), 200, kind), np.arange(200) * count // 200
    if regressors == "dummies":
        exog = np.eye(count)[groups, 1:]
    else:
        exog = innovations(rng, regressors, 200, count - 1)
    keywords = {"groups": groups} if cov_type == "cluster" else None
    return measures(rows, (4, 4), exog, cov_type=cov_type, cov_kwds=keywords)


def regressors(args):
    designs = [("normal", count, "normal", "HC0") for count in (20, 67, 100)]
    designs += [("normal", 100, "normal", cov_type) for cov_type in ("nonrobust", "HAC", "cluster")]
    designs += [("normal", 100, "t(6)", "HC0"), ("lognormal", 100, "normal", "HC0")]
    for cov_type in ("HC0", "cluster"):
        designs += [("dummies", count, "normal", cov_type) for count in (20, 50, 100)]
        designs += [("dummies", 100, "t(6)", cov_type)]
    return table_of(regressed_rows, ["regressors", "k", "rows", "`cov_type`"], designs, args)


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
    rows = coloured(rng, draws, with_last((4, 4), 0))
    return measures(rows, (4, 4), cov_type="cluster", cov_kwds={"groups": groups})


def clusters(args):
    designs = [("equal", count, 0.5) for count in (10, 20, 50)]
    designs += [("Zipf", 50, share) for share in (0, 0.2, 0.5, 0.9)]
    designs += [("Zipf", 200, 0.5), ("lognormal", 50, 0.5), ("one has half", 50, 0.5)]
    return table_of(clustered_rows, ["sizes", "G", "shared variance"], designs, args)


def separate_volatilities(rng, dims, nobs, owner):
    """Each shock has its own GARCH volatility before they are mixed, or each column after."""
    if owner == "shocks":
        rows = rows_of(rng, decaying(dims), nobs, "GARCH by column")
    else:
        rows = km.simulate(decaying(dims), nobs + 100, seed=rng)
        rows = (rows * garch_sd(rows))[100:]
    model = km.KroneckerCorrelation(rows, dims=dims)
    return [outcome(model.fit(cov_type=cov_type)) for cov_type in ("HC0", "HAC")]


def garch(args):
    sizes = [((2, 3), 300), ((4, 4), 150), ((4, 4), 300), ((4, 4), 1000), ((8, 8), 300)]
    designs = [(*size, "shocks") for size in sizes] + [((4, 4), 300, "columns")]
    return [
        {"volatilities of": owner, "dims": label(dims), "T": nobs}
        | dict(zip(["HC0", "HAC"], map(percent, np.swapaxes(found, 0, 1)), strict=True))
        for dims, nobs, owner in designs
        for found in [replicate(separate_volatilities, (dims, nobs, owner), args)]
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
    studies = [wald, tails, regressors, clusters, serial, garch, bic_tails, notes]
    run_parts(__doc__, {study.__name__: study for study in studies})
