"""Size and power of the joint tests, and the notes' false alarms.

KRONMODEL_DATA names the folder with Fama and French's portfolios and factors.
"""

from common import decaying, label, replicate, run_parts  # isort: skip

import numpy as np
import pandas as pd
from designs import fama_french, innovations, real_panel, rows_of, with_last
from scipy import stats

import kronmodel as km

Model = km.KroneckerCorrelation


def rates(function, cell, args):
    """Percentages of samples. `function` gives a p-value and whether there was a note, or pairs."""
    found = np.array(replicate(function, cell, args), dtype=float).reshape(args.samples, -1, 2)
    return [
        f"{100 * np.mean(own[:, 0] <= 0.05):.1f}" + "\\*" * bool(own[:, 1].mean() > 0.5)
        for own in found.swapaxes(0, 1)
    ]


def read(test):
    return test.pvalue, bool(test.note)


def holed(rng, rows, share):
    return np.where(rng.random(rows.shape) < share, np.nan, rows) if share else rows


#: A model's options, and the share of holes.
FITS = {
    "plain": ({}, 0),
    "t": ({"dist": "t"}, 0),
    "15% missing": ({"missing": "fiml"}, 0.15),
    "t, 15% missing": ({"missing": "fiml", "dist": "t"}, 0.15),
    "pattern": ({"patterns": ["ar1", None]}, 0),
    "common factor": ({"common_factors": 1}, 0),
}


def coefficient(rng, tested, kind, nobs, count, fit, cov_type, shift):
    """All 25 columns have the same constant or last slope: zero, and then `shift`."""
    if kind == "25 portfolios":
        chosen = rng.integers(len(fama_french()[0]), size=nobs)
        rows, exog = (own[chosen] for own in fama_french())
    else:
        rows = innovations(rng, kind, nobs, 25)
        rows = (rows - np.exp(0.5)) / np.sqrt(np.e**2 - np.e) if kind == "lognormal" else rows
        exog = rng.standard_normal((nobs, count - 1)) if count > 1 else None
    if "sd" in tested:
        rows = rows * np.exp(float(tested.split()[-1]) * exog)
    options, share = FITS[fit]
    rows = rows + rng.standard_normal((nobs, 1)) * np.cos(range(25)) * (fit == "common factor")
    model = Model(holed(rng, rows, share), exog, dims=(5, 5), **options)
    mean, own = model.fit(cov_type=cov_type).mean, np.eye(25 * count)
    own = own[:25] if tested.startswith("constant") else own[-25:]
    return [read(mean.wald_test((own, np.full(25, -gap)))) for gap in (0, shift)]


def coefficients(args):
    headers = ["tested", "rows", "T", "k", "model", "`cov_type`", "shift", "size", "power"]
    return [
        dict(zip(headers, [*design, *rates(coefficient, design, args)], strict=True))
        for design in [
            ("constant", "t(5)", 60, 1, "plain", "HC0", 0.15),
            ("constant", "lognormal", 120, 1, "plain", "HC0", 0.1),
            ("constant", "lognormal", 120, 1, "plain", "HC0", 0.17),
            ("constant", "lognormal", 60, 1, "plain", "HC0", 0.25),
            ("constant", "25 portfolios", 60, 4, "plain", "HC0", 0.25),
            ("constant", "normal", 150, 30, "plain", "HC0", 0.1),
            ("slope", "normal", 60, 4, "plain", "HC0", 0.18),
            ("slope, log sd x times 0.2", "normal", 100, 2, "plain", "HC0", 0.12),
            ("constant, log sd x times 0.5", "normal", 100, 2, "plain", "HC0", 0.12),
            ("slope", "25 portfolios", 150, 4, "plain", "HC0", 0.1),
            *(("constant", "t(5)", 60, 1, fit, "HC0", 0.14) for fit in list(FITS)[1:]),
            *(("slope", "t(5)", 80, 3, fit, "HC0", 0.13) for fit in ("t", "15% missing")),
            ("constant", "AR(0.3)", 300, 1, "plain", "HAC", 0.08),
            ("constant", "AR(0.5)", 100, 1, "plain", "HAC", 0.18),
            ("constant", "AR(0.5)", 100, 1, "plain", "HAC", 0.5),
            ("slope", "AR(0.5)", 100, 3, "plain", "HAC", 0.12),
            ("constant", "AR(0.3)", 300, 1, "t, 15% missing", "HAC", 0.09),
        ]
    ]


def flipped_wages(rng, r):
    """The residuals, with a sign for each man and year. Neighbouring signs correlate by r."""
    signs = np.where(rng.random((545, 8)) < (1 - r) / 2, -1, 1).cumprod(axis=1)
    return real_panel("wages")[1].resid * np.tile(signs, 2)


def factor(rng, dims, kind, nobs, clusters, fit, r):
    found, (options, share), groups = [], FITS.get(fit, ({}, 0)), np.arange(nobs) % (clusters or 1)
    settings = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if clusters else {}
    for own in (0, r):
        factors = with_last(dims, own)
        rows = flipped_wages(rng, own) if kind == "wages" else rows_of(rng, factors, nobs, kind)
        if clusters:
            rows += km.simulate(factors, clusters, seed=rng)[groups] * rows.std(axis=0) / 2
        if fit == "GLS":
            exog = np.dstack([np.ones_like(rows), rng.standard_normal(rows.shape)])
            res = km.KroneckerGLS(rows, exog, dims=dims).fit(**settings).errors
        else:
            options = {"patterns": [None, fit]} if fit == "toeplitz" else options
            res = Model(holed(rng, rows, share), dims=dims, **options).fit(**settings)
        tests = res.wald_test_terms()
        found.append((tests.table["pvalue"].iloc[-1], bool(tests.notes[-1])))
    return found


def factors(args):
    headers = ["dims", "rows", "T", "clusters", "model", "r", "size", "power"]
    return [
        dict(zip(headers, [label(own[0]), *own[1:], *rates(factor, own, args)], strict=True))
        for own in [
            ((2, 8), "t(5)", 60, 0, "plain", 0.25),
            ((2, 8), "lognormal", 200, 0, "plain", 0.1),
            ((2, 8), "outliers", 300, 0, "plain", 0.25),
            ((2, 8), "wages", 545, 0, "plain", 0.15),
            ((4, 4), "normal", 200, 10, "plain", 0.12),
            ((4, 4), "t(5)", 200, 10, "15% missing", 0.15),
            *(((2, 8), "t(5)", 60, 0, fit, 0.22) for fit in ("t", "15% missing", "pattern", "GLS")),
            ((2, 8), "t(5)", 60, 0, "toeplitz", 0.18),
            ((4, 4), "t(5)", 200, 0, "common factor", 0.12),
        ]
    ]


def all_correlations(rng, name, nobs, shrink):
    """The truth, and then `shrink` times it, for the last factor of the wages or for both."""
    if name == "t(5)":
        rows = rows_of(rng, own := with_last((2, 8), 0.6), nobs, name)
        dims, truth = (2, 8), np.concatenate([f[np.triu_indices(len(f), 1)] for f in own])
    else:
        rows, full, _ = real_panel(name)
        rows, dims, truth = rows[rng.integers(len(rows), size=nobs)], full.dims, full.rho.params
    rho, own = Model(rows, dims=dims).fit().rho, np.eye(len(truth))[name != "portfolios" :]
    return [read(rho.wald_test((own, share * own @ truth))) for share in (1, shrink)]


def correlations(args):
    headers = ["rows", "T", "false null, over the truth", "size", "power"]
    designs = [
        ("wages", 200, 0.75),
        ("wages", 545, 0.85),
        ("portfolios", 200, 0.9),
        ("t(5)", 60, 0.4),
    ]
    return [
        dict(zip(headers, [*own, *rates(all_correlations, own, args)], strict=True))
        for own in designs
    ]


def treatment(rng, sizes, visits, kind, spread, dropout, effect):
    """Two arms with their own mean at each visit. The second one's errors are `spread` as wide."""
    arm, (matrix,) = np.repeat([0, 1], sizes), decaying((visits,))
    noise = innovations(rng, kind, len(arm), visits) @ np.linalg.cholesky(matrix).T
    noise *= np.where(arm, spread, 1)[:, None]
    left = (rng.random(noise.shape) < dropout * (np.arange(visits) > 0)).cumsum(axis=1) > 0
    left[[0, 1, 2, 3, -4, -3, -2, -1]] = False
    exog = np.kron(np.c_[np.ones(len(arm)), arm][:, None], np.eye(visits))
    model = km.KroneckerGLS(np.where(left, np.nan, noise), exog, dims=(visits,), missing="fiml")
    res, own = model.fit(reml=True), np.eye(2 * visits)[visits:]
    found = [read(res.wald_test((own, np.full(visits, -gap)))) for gap in (0, effect)]
    found.append((res.pvalues[-1], False))
    resid, spare = (
        noise - np.array([noise[arm == a].mean(axis=0) for a in (0, 1)])[arm],
        len(arm) - visits - 1,
    )
    for gap in (0, effect):
        gaps = noise[arm == 1].mean(axis=0) - noise[arm == 0].mean(axis=0) + gap
        exact = gaps @ np.linalg.solve(resid.T @ resid, gaps) * np.prod(sizes) / len(arm)
        found.append((stats.f.sf(exact * spare / visits, visits, spare), False))
    return found


def treatments(args):
    headers = ["arms", "visits", "errors", "second arm's spread", "dropout a visit", "effect"]
    headers += ["size", "power", "one visit's size", "Hotelling's size", "Hotelling's power"]
    return [
        dict(
            zip(
                headers,
                [" + ".join(map(str, own[0])), *own[1:], *rates(treatment, own, args)],
                strict=True,
            )
        )
        for own in [
            ((12, 12), 4, "normal", 1, 0, 1.1),
            ((15, 15), 6, "normal", 1, 0, 1.0),
            ((15, 15), 4, "t(5)", 1, 0, 0.9),
            ((20, 8), 4, "normal", 2, 0, 2.0),
            ((20, 8), 4, "normal", 0.5, 0, 0.8),
            ((20, 20), 4, "normal", 1, 0.1, 0.85),
        ]
    ]


def structure(rng, kind, nobs, holes, fit, cov_type, shock):
    """Three of 3 x 4 cells share a shock with the variance zero, and then `shock`."""
    found, groups = [], np.arange(nobs) // 5
    for own in (0, shock):
        matrix = np.kron(*decaying((3, 4)))
        matrix[np.ix_(*[[0, 6, 11]] * 2)] += own
        matrix += 0.5 * np.outer(*[np.cos(range(12))] * 2) * (fit == "common factor")
        rows = rows_of(rng, [matrix], nobs, kind)
        if cov_type == "cluster":
            rows += km.simulate([matrix], nobs // 5, seed=rng)[groups] * rows.std(axis=0) / 2
        if holes == "by value":
            rows[:, 1:][rng.random((nobs, 11)) < 0.05 + 0.2 * (rows[:, :1] > 1)] = np.nan
        else:
            rows = holed(rng, rows, int(holes[:-1]) / 100)
        options = FITS.get(fit, ({},))[0] | {"missing": "fiml", "dims": (3, 4)}
        if fit == "GLS":
            exog = np.dstack([np.ones_like(rows), rng.standard_normal(rows.shape)])
            res = km.KroneckerGLS(rows, exog, **options).fit().errors
        else:
            exog = rng.standard_normal((nobs, nobs // 10 - 1)) if fit == "k = T/10" else None
            keywords = {"groups": groups} if cov_type == "cluster" else None
            res = Model(rows, exog, **options).fit(cov_type=cov_type, cov_kwds=keywords)
        found.append(((test := res.overid_test()).pvalue, bool(test.notes)))
    return found


def structures(args):
    headers = ["rows", "T", "missing", "model", "`cov_type`", "shock", "size", "power"]
    return [
        dict(zip(headers, [*own, *rates(structure, own, args)], strict=True))
        for own in [
            ("t(5)", 200, "15%", "plain", "HC0", 0.35),
            ("normal", 200, "40%", "plain", "HC0", 0.5),
            ("skewed", 200, "by value", "plain", "HC0", 0.25),
            ("t(5)", 60, "15%", "plain", "HC0", 1.2),
            *(("t(5)", 200, "15%", own, "HC0", 0.4) for own in ("k = T/10", "pattern", "GLS")),
            ("t(5)", 200, "15%", "common factor", "HC0", 0.5),
            ("normal", 200, "15%", "plain", "cluster", 0.3),
            ("AR(0.5)", 300, "15%", "plain", "HAC", 0.25),
        ]
    ]


#: A phrase of each note that speaks of the data.
ALARMS = {
    "autocorrelation": "Neighbouring",
    "trend": "random walks",
    "collinear": "collinear",
    "misfit": "misses the sample",
    "skew": "skewed",
    "rare or idle": "rarely leave|all zero",
}


def alarmed(rng, design, fit):
    """120 independent, symmetric rows on a 2 x 3 grid, which the model describes."""
    (options, share), nobs = FITS[fit], 120
    rows = rows_of(rng, decaying((2, 3)), nobs, "t(4)" if "dist" in options else "normal")
    rows, size = holed(rng, rows, share), {"pairs": 2, "units": 1}.get(design.split()[-1], 6)
    dummies = np.eye(nobs // size)[np.arange(nobs) // size]
    if design.startswith("GLS"):
        exog = np.dstack([rng.standard_normal((nobs, 6)), np.ones((nobs, 6))])
        if design != "GLS":
            exog = np.dstack([exog[..., :1], np.repeat(dummies[:, None], 6, axis=1)])
        options = options | {"patterns": ["identity", "ar1"]} if size == 1 else options
        rows = (
            rows
            if size > 1
            else holed(rng, km.simulate([np.eye(2), decaying((3,))[0]], nobs, seed=rng), share)
        )
        res = km.KroneckerGLS(rows, exog, dims=(2, 3), **options).fit("dist" not in options)
    else:
        exog = {"constant": None, "dummies": dummies}.get(design, rng.standard_normal((nobs, 30)))
        res = Model(rows, exog, dims=(2, 3), **options).fit()
    notes = pd.Series(["", *res.notes])
    return [notes.str.contains(phrase).any() for phrase in ALARMS.values()]


def survived(rng, *cell):
    """A design whose dummies leave a column without values is refused, and drawn again."""
    while True:
        try:
            return alarmed(rng, *cell)
        except ValueError as error:
            if "too few values" not in str(error):
                raise


def alarms(args):
    designs = [("constant", fit) for fit in ("t", "15% missing", "t, 15% missing")]
    designs += [(own, fit) for own in ("30 regressors", "dummies") for fit in list(FITS)[:3]]
    designs += [("GLS", "t, 15% missing"), ("GLS, dummies for sixes", "15% missing")]
    designs += [(f"GLS, dummies for {own}", "plain") for own in ("pairs", "units")]
    return [
        {"mean": design, "model": fit}
        | {name: f"{100 * share:.1f}" for name, share in zip(ALARMS, shares, strict=True)}
        for design, fit in designs
        for shares in [np.mean(replicate(survived, (design, fit), args), axis=0)]
    ]


if __name__ == "__main__":
    studies = [coefficients, factors, correlations, treatments, structures, alarms]
    run_parts(__doc__, {study.__name__: study for study in studies})
