"""Size and power of the tests, coverage of the intervals, and how often BIC is right."""

from common import decaying, label, power_of, replicate, run_parts  # isort: skip

from functools import partial, reduce

import numpy as np
from designs import (
    covered,
    head,
    ideal_departure,
    model_of,
    outcome,
    percent,
    rows_worth,
    with_power,
)

import kronmodel as km

ROWS = ("normal", "t(6)", "skewed", "GARCH")
DESIGNS = [
    ((2, 2), 300),
    ((2, 2, 2), 300),
    ((4, 4), 300),
    ((5, 5), 300),
    ((8, 8), 300),
    ((8, 8), 100),
    ((16, 16), 300),
    ((16, 16), 100),
    ((2,) * 8, 100),
]
TESTS = {
    "robust": ("robust", None),
    "chi2, sample": ("chi2", "sample"),
    "chi2, gaussian": ("chi2", "gaussian"),
    "diagonal, sample": ("diagonal", "sample"),
    "diagonal, gaussian": ("diagonal", "gaussian"),
    "lr": ("lr", None),
}


def departure_for(dims, nobs, kind, known=False):
    matrix, options = reduce(np.kron, decaying(dims)), {"variances": 1.0} if known else {}
    return ideal_departure(matrix, rows_worth(kind, nobs), dims, **options)


def robust(rng, dims, nobs, kind, regressors=0, cov_type="HC0", bootstrap=0, departure=0.0):
    keywords = {"groups": np.arange(nobs) // 15} if cov_type == "cluster" else None
    res = model_of(rng, dims, nobs, kind, regressors=regressors, departure=departure).fit(
        cov_type=cov_type, cov_kwds=keywords
    )
    return outcome(res, bootstrap=bootstrap, seed=rng)


def robust_power(cell, args):
    whole = (*cell, *(0, "HC0", 0)[len(cell) - 3 :], departure_for(*cell[:3]))
    return power_of(robust, whole, args)


def size(args):
    def rates(cell):
        return with_power(percent(replicate(robust, cell, args)), robust_power(cell, args))

    return [head(*design) | {kind: rates((*design, kind)) for kind in ROWS} for design in DESIGNS]


def open_points(args):
    table = []
    for cell in [
        ((4, 4), 100, "t(6)", 5, "HC0", 0),
        ((16, 16), 100, "t(6)", 5, "HC0", 0),
        ((2, 20), 100, "normal", 0, "HC0", 0),
        ((2, 50), 300, "normal", 0, "HC0", 0),
        ((2, 50), 100, "normal", 0, "HC0", 0),
        ((2, 50), 100, "normal", 0, "HC0", 19),
        *(((4, 4), 300, "AR(0.5)", 0, cov_type, 0) for cov_type in ("HC0", "HAC", "cluster")),
        ((16, 16), 300, "AR(0.5)", 0, "HAC", 0),
    ]:
        found = np.mean(replicate(robust, cell, args), axis=0)
        settings = dict(
            zip(["rows", "regressors", "`cov_type`", "`bootstrap`"], cell[2:], strict=True)
        )
        rejects = with_power(f"{100 * found[0]:.1f}", robust_power(cell, args))
        shares = {"rejects": rejects, "warns": f"{100 * found[1]:.0f}"}
        table.append(head(*cell[:2]) | settings | shares)
    return table


def all_tests(rng, dims, nobs, kind, known, departure):
    res = model_of(rng, dims, nobs, kind, known, departure=departure).fit()
    return [outcome(res, test, moments=moments) for test, moments in TESTS.values()]


def by_test(cell, args):
    found = np.array(replicate(all_tests, cell, args), dtype=float)
    off = np.array(power_of(all_tests, (*cell[:4], departure_for(*cell[:4])), args), dtype=float)
    return {name: with_power(percent(found[:, j]), off[:, j]) for j, name in enumerate(TESTS)}


def classical(args):
    cells = [
        (dims, nobs, "normal", known)
        for dims, nobs in [((2, 2), 2000), ((2, 2, 2), 2000), ((2, 2), 300), ((2, 2, 2), 300)]
        for known in (False, True)
    ]
    cells += [((4, 4), 2000, "normal", False)]
    cells += [(dims, 300, "normal", False) for dims in [(4, 4), (5, 5), (8, 8)]]
    cells += [(dims, 2000, kind, False) for dims in [(2, 2), (2, 2, 2)] for kind in ROWS[1:]]
    return [
        head(*cell[:2])
        | {"rows": cell[2], "D": "known" if cell[3] else "estimated"}
        | by_test((*cell, 0.0), args)
        for cell in cells
    ]


def covers(rng, dims, nobs, kind, fits):
    """For each fit, which intervals hold the true ρ, and whether its summary notes a doubt."""
    model, found = model_of(rng, dims, nobs, kind), []
    for options in fits:
        try:
            res = model.fit(**options)
            found.append(covered(res, decaying(dims)))
        except ValueError:
            found.append((np.nan, np.nan))
    return found


def by_fit(design, kind, fits, args):
    found = np.array(replicate(covers, (*design, kind, list(fits.values())), args))
    return {name: percent(found[:, j]) for j, name in enumerate(fits)}


def coverage(args):
    table = []
    for design in DESIGNS:
        row = head(*design)
        for kind in ROWS:
            row |= by_fit(design, kind, {kind: {}}, args)
        serial = {"AR(0.5)": {}, "AR(0.5), HAC": {"cov_type": "HAC"}}
        table.append(row | by_fit(design, "AR(0.5)", serial, args))
    return table


def methods(args):
    fits = {method: {"method": method} for method in ("ml", "qmle", "onestep", "md")}
    sizes = [
        (2, 2),
        (4, 4),
        (5, 5),
        (2,) * 5,
        (6, 8),
        (8, 8),
        (2,) * 6,
        (8, 16),
        (2,) * 7,
        (16, 16),
    ]
    return [head(dims, 300) | by_fit((dims, 300), "normal", fits, args) for dims in sizes]


def very_wide(rng, dims, nobs):
    rows = km.simulate(decaying(dims), nobs, seed=rng)
    model = km.KroneckerCorrelation(rows, dims=dims)
    fit = partial(model.fit, cov_kwds={"information": "expected"})
    fits = [fit("ml"), fit("qmle"), fit("ml", bias_correction=True)]
    return [*(covered(res, decaying(dims)) for res in fits), outcome(fits[0])]


def wide(args):
    columns, table = ["ml", "qmle", "ml, `bias_correction`", "robust test rejects"], []
    for design in [
        ((2,) * 8, 100),
        ((2,) * 8, 50),
        ((32, 32), 50),
        ((2,) * 10, 100),
        ((2,) * 11, 100),
    ]:
        found = np.array(replicate(very_wide, design, args), dtype=float)
        row = {c: percent(found[:, j]) for j, c in enumerate(columns)}
        row[columns[-1]] = with_power(row[columns[-1]], robust_power((*design, "normal"), args))
        table.append(head(*design) | row)
    return table


def finds(rng, dims, kind):
    return km.select_factorization(model_of(rng, dims, 500, kind).endog).best == dims, False


def bic(args):
    return [
        {"true dims": label(dims)}
        | {kind: percent(replicate(finds, (dims, kind), args)) for kind in ROWS}
        for dims in [(4, 6), (12, 2), (2, 3, 4), (3, 2, 2, 2)]
    ]


if __name__ == "__main__":
    studies = [size, open_points, classical, coverage, methods, wide, bic]
    run_parts(__doc__, {study.__name__: study for study in studies})
