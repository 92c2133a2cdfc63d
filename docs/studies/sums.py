"""Sums of Kronecker products, by simulation: intervals, the choice by BIC, and the tests."""

from common import power_of, replicate, run_parts  # isort: skip

import numpy as np
import pandas as pd

import kronmodel as km

TIMES = np.arange(6)
LAGS, LINE = np.abs(TIMES[:, None] - TIMES), np.vander(TIMES, 2, increasing=True)
PATTERNS = {"J": "constant", "R": "ar1", "I": "identity", "Z": km.patterns.RandomEffects(LINE)}
#: Each true term: its matrix between the outcomes, and that between the times.
TERMS = {
    "J": ([[1.0, 0.5], [0.5, 1.0]], np.ones((6, 6))),
    "R": ([[1.5, -0.4], [-0.4, 1.2]], 0.6**LAGS),
    "I": ([[0.5, 0.15], [0.15, 0.6]], np.eye(6)),
    "Z": ([[1.0, 0.5], [0.5, 1.0]], LINE @ [[1.0, -0.05], [-0.05, 0.06]] @ LINE.T),
}


def matrices(names, outcomes=2):
    return [np.kron(np.array(TERMS[k][0])[:outcomes, :outcomes], TERMS[k][1]) for k in names]


def draw(rng, matrix, nobs, kind="normal"):
    rows = rng.normal(size=(nobs, len(matrix))) @ np.linalg.cholesky(matrix).T
    if kind.startswith("t(6)"):
        rows /= np.sqrt(rng.chisquare(6, (nobs, 1)) / 6)
    if kind == "15% missing":
        rows[rng.random(rows.shape) < 0.15] = np.nan
    return rows


def options(names, size):
    parts = {name: [None, PATTERNS[name]] for name in names}
    return {"dims": (size // 6, 6), "missing": "fiml", "components": parts}


def fit(rows, names):
    return km.KroneckerCovariance(rows, **options(names, rows.shape[1])).fit()


def covers(rng, names, nobs, kind):
    parts, exog = matrices(names), np.dstack([np.ones((nobs, 12)), rng.normal(size=(nobs, 12))])
    own = options(names, 12) | {"dist": "t" if kind == "t(6)" else "normal"}
    own["structure"] = "correlation" if kind == "with D" else "covariance"
    res = km.KroneckerGLS(draw(rng, sum(parts), nobs, kind), exog, **own).fit(own["dist"] != "t")
    found = [
        (low <= (truth := part.diagonal() / sum(parts).diagonal())) & (truth <= high)
        for part, component in zip(parts, res.components.values(), strict=True)
        for low, high in [component.share.conf_int().T]
        if not component.singular
    ]
    is_singular = len(found) < len(names)
    return {
        "mean": np.mean(res.pvalues > 0.05),
        "shares": np.mean(found) if found else np.nan,
        "singular": is_singular,
        "shares beside a singular one": np.mean(found) if found and is_singular else np.nan,
    }


def sum_coverage(args):
    table = []
    for design in [
        ("JI", 50, "normal"),
        ("JI", 150, "15% missing"),
        ("JI", 150, "t(6)"),
        ("JI", 150, "t(6), fitted as normal"),
        ("ZI", 150, "normal"),
        ("ZI", 150, "with D"),
        ("JRI", 150, "normal"),
        ("JRI", 500, "normal"),
        ("JRI", 2000, "normal"),
    ]:
        shares = 100 * pd.DataFrame(replicate(covers, design, args)).astype(float).mean()
        row = {"sum": " + ".join(design[0]), "T": design[1], "rows": design[2]}
        table.append(row | {k: "" if np.isnan(v) else f"{v:.1f}" for k, v in shares.items()})
    return table


def chooses(rng, truth, nobs):
    rows = draw(rng, sum(matrices(truth)), nobs)
    fits = {names: fit(rows, names) for names in ("R", "JI", "ZI", "JR", "RI", "JRI")}
    fits["free"] = km.KroneckerCovariance(rows, dims=(2, 6)).fit()
    return min(fits, key=lambda name: fits[name].bic) == truth


def sum_choice(args):
    return [
        {"true sum": " + ".join(truth)}
        | {
            f"T = {nobs}": f"{100 * np.mean(power_of(chooses, (truth, nobs), args)):.0f}"
            for nobs in (150, 500, 2000)
        }
        for truth in ("R", "JI", "ZI", "JRI")
    ]


def ratio_rejects(rng, smaller, larger, outcomes, size):
    """The truth is `size` of the way from the smaller sum to the larger."""
    low, high = (sum(matrices(names, outcomes)) for names in (smaller, larger))
    rows = draw(rng, low + size * (high - low), 150)
    return fit(rows, larger).compare_lr_test(fit(rows, smaller))[1] < 0.05


def misfit_rejects(rng, smaller, larger, outcomes, size):
    low, high = (sum(matrices(names, outcomes)) for names in (smaller, larger))
    return fit(draw(rng, low + size * (high - low), 150), smaller).overid_test().pvalue < 0.05


def sum_tests(args):
    table = []
    for test, *design, size in [
        (ratio_rejects, "I", "JI", 1, 0.035),
        (ratio_rejects, "I", "JI", 2, 0.035),
        (ratio_rejects, "JI", "ZI", 2, 0.12),
        (ratio_rejects, "R", "RI", 2, 0.5),
        (ratio_rejects, "JI", "JRI", 2, 0.15),
        (misfit_rejects, "JI", "JRI", 2, 0.4),
    ]:
        level = np.mean(replicate(test, (*design, 0.0), args))
        power = np.mean(power_of(test, (*design, size), args))
        name = "likelihood ratio" if test is ratio_rejects else "robust test of fit"
        table.append(
            {"test": name, "null": " + ".join(design[0]), "towards": " + ".join(design[1])}
            | {"outcomes": design[2], "part of the way": size}
            | {"size / power": f"{100 * level:.1f} / {100 * power:.0f}"}
        )
    return table


if __name__ == "__main__":
    run_parts(
        __doc__, {"sum_coverage": sum_coverage, "sum_choice": sum_choice, "sum_tests": sum_tests}
    )
