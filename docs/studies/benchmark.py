"""Time and peak memory, on one BLAS thread and on the default number, beside baselines.

The R packages of `peers.R` are timed where they are installed. KRONMODEL_DATA names the folder
with the stocks' returns.
"""

from common import decaying, label, parser, write_table  # isort: skip

import multiprocessing
import os
import resource
import shutil
import subprocess
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import kronmodel as km

warnings.simplefilter("ignore")

#: A shared machine slows down for a minute at a time, so the contenders take turns.
ROUNDS, LONG_ROUNDS = 5, 2
TRIAL = Path(__file__).parents[2] / "tests" / "reference" / "trial.csv"
#: A peer that takes more seconds than this runs in the first round only.
SLOW_PEER = 3
THREADS = "default threads, over that"


def panel(dims, nobs):
    variances = np.random.default_rng(0).uniform(0.25, 4, np.prod(dims))
    return km.simulate(decaying(dims), nobs, variances=variances, seed=1)


def seconds(work, budget=1.0):
    """The fastest of as many runs as fit the budget, and of two at least."""
    times = []
    while len(times) < 2 or sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_mb(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def in_fresh_process(function, *arguments, default_threads=False):
    os.environ["KRONMODEL_DEFAULT_THREADS"] = "1" * default_threads
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def both_settings(function, *arguments):
    """Its figures on one thread, and on the default number."""
    return [in_fresh_process(function, *arguments, default_threads=own) for own in (False, True)]


def in_r(package, rows, dims):
    """Seconds and log-likelihood, or nothing if the package is absent."""
    if not shutil.which("Rscript"):
        return []
    with tempfile.TemporaryDirectory() as folder:
        data, sizes = Path(folder, "rows"), []
        if isinstance(rows, pd.DataFrame):
            rows.to_csv(data, index=False)
        else:
            rows.tofile(data)
            sizes = map(str, (*dims, len(rows)))
        command = ["Rscript", Path(__file__).with_name("peers.R"), *package.split(), data, *sizes]
        return [float(v) for v in subprocess.check_output(command, text=True).split()]


def holed(dims, nobs, share):
    rows = panel(dims, nobs)
    return np.where(np.random.default_rng(2).random(rows.shape) < share, np.nan, rows)


def stocks():
    returns = pd.read_csv(
        Path(os.environ["KRONMODEL_DATA"]) / "sp500_2005_2015_returns.csv.gz", index_col=0
    )
    return returns[:504]


def one_hole(rows):
    rows = rows.copy()
    rows[100, 7] = np.nan
    return rows


def own_times(dims, nobs):
    """A long table in which every subject is seen at times of their own within a year."""
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 365, (nobs, *dims))).round(6)
    roots = np.linalg.cholesky(np.exp(-abs(times[:, :, None] - times[:, None]) / 60))
    x = rng.normal(size=times.shape)
    y = x + np.einsum("tij,tj->ti", roots, rng.normal(size=x.shape))
    columns = {"id": np.indices(x.shape)[0], "time": times, "x": x, "y": y}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def correlations(rows, dims, **options):
    res = km.KroneckerCorrelation(rows, dims=dims, **options).fit()
    return res.rho.params, res


def with_errors(rows, dims, model=km.KroneckerCorrelation, **options):
    res = model(rows, dims=dims, **options).fit()
    return res.rho.bse, res


def summary(rows, dims, **options):
    return km.KroneckerCorrelation(rows, dims=dims, **options).fit().summary(), None


def regression(rows, dims, patterns):
    """The first half of the columns is the response, and the second a regressor."""
    size = dims[0]
    exog = np.dstack([np.ones((len(rows), size)), rows[:, size:]])
    res = km.KroneckerGLS(rows[:, :size], exog, dims=(size,), patterns=patterns).fit(
        cov_type="nonrobust"
    )
    return res.bse, res


def in_continuous_time(long, dims):
    options = {"patterns": {"time": "exponential"}, "structure": "covariance", "missing": "fiml"}
    res = km.KroneckerGLS.from_formula("y ~ x", long, "id", "time", **options).fit(
        cov_type="nonrobust"
    )
    return res.bse, res


def trial(long, dims):
    formula = "y ~ base + site + arm * visit"
    model = km.KroneckerGLS.from_formula(formula, long, "id", "visit", missing="fiml")
    res = model.fit(reml=True, cov_type="nonrobust")
    return (res.bse, res.pvalues), res


def with_dropout(dims, nobs):
    """A trial like the tests', of which 4% leave after each visit."""
    rng, (subject, visit) = np.random.default_rng(0), np.indices((nobs, *dims)).reshape(2, -1)
    long = pd.DataFrame({"id": subject, "visit": np.char.add("V", visit.astype(str))})
    long["arm"], long["site"] = rng.choice(list("ABC"), (2, nobs))[:, subject]
    long["base"] = rng.normal(20, 4, nobs)[subject]
    long["y"] = km.simulate(decaying(dims), nobs, seed=rng).ravel() + long["base"] / 2
    return long[visit < rng.geometric(0.04, nobs)[subject]]


def trial_report(long, dims):
    formula = "y ~ base + site + arm * visit"
    model = km.KroneckerGLS.from_formula(formula, long, "id", "visit", missing="fiml")
    res = model.fit(reml=True, cov_type="kenward_roger")
    means = res.marginal_means(["arm", "visit"])
    effects = means.contrasts("arm", adjust="mvt")
    return (means.summary_frame(), effects.summary_frame(), res.anova()), res


def cases():
    """Each is a name, the work on (rows, dims), those two, and what it is set against."""
    ar1, fiml = {"patterns": [None, "ar1"]}, {"missing": "fiml"}
    covariance = "`np.cov`", lambda rows, dims: np.cov(rows.T)
    plain = "a plain fit", lambda rows, dims: correlations(np.nan_to_num(rows), dims)
    for dims, nobs in [((21, 21), 504), ((2, 222), 504), ((32, 32), 2000)]:
        yield "fit", correlations, panel(dims, nobs), dims, "sepcor"
    yield "fit, stocks", correlations, stocks().to_numpy(), (2, 222), "sepcor"
    yield "fit and summary", summary, panel((32, 32), 2000), (32, 32), covariance
    yield "fit and summary", summary, panel((2, 222), 504), (2, 222), plain
    yield "fit and all errors", with_errors, panel((2, 222), 504), (2, 222), plain
    yield "fit", correlations, panel((2,) * 8, 300), (2,) * 8, covariance
    md = lambda rows, dims: (km.KroneckerCorrelation(rows, dims=dims).fit("md"), None)  # noqa: E731
    yield "minimum distance", md, panel((2, 222), 504), (2, 222), plain
    yield (
        "10% missing",
        partial(correlations, **fiml),
        holed((3, 8), 545, 0.1),
        (3, 8),
        "OpenMx free",
    )
    yield "5% missing", partial(correlations, **fiml), holed((21, 21), 504, 0.05), (21, 21), plain
    yield "t rows", partial(correlations, dist="t"), panel((21, 21), 504), (21, 21), plain
    yield (
        "AR(1), with errors",
        partial(with_errors, **ar1),
        panel((4, 12), 500),
        (4, 12),
        "OpenMx ar1",
    )
    work = lambda rows, dims: correlations(rows, dims, variances=1.0, **ar1)  # noqa: E731
    rows = km.simulate(decaying((21, 21)), 504, seed=1)
    for side in ("columns", "rows"):
        yield f"AR(1) covariance, as the peer's {side}", work, rows, (21, 21), f"MixMatrix {side}"
    rows = stocks().drop(columns=["FOX", "GOOG", "JCI"]).to_numpy()
    yield "6 common factors, stocks", partial(correlations, common_factors=6), rows, (21, 21), plain
    rows = np.hstack([panel((8,), 2000), np.random.default_rng(3).normal(size=(2000, 8))])
    for name in ("free", "ar1"):
        work = partial(regression, patterns=None if name == "free" else [name])
        yield f"GLS, {name}, with errors", work, rows, (8, 2), f"nlme {name}"


def option_cases():
    """What the options cost, and the regressions on long tables. Each is as in `cases`."""
    rows = stocks().drop(columns=["FOX", "GOOG", "JCI"]).to_numpy()
    plain = "a plain fit and summary", lambda _, dims, whole=rows: summary(whole, dims)
    for name, data, options in [
        ("t rows", rows, {"dist": "t"}),
        ("one NaN", one_hole(rows), {"missing": "fiml"}),
        ("6 common factors", rows, {"common_factors": 6}),
    ]:
        yield f"fit and summary, {name}, stocks", partial(summary, **options), data, (21, 21), plain
    work = partial(correlations, missing="fiml")
    for name, rows in [("", panel((2, 222), 504)), (", stocks", stocks().to_numpy())]:
        plain = "a plain fit", lambda _, dims, whole=rows: correlations(whole, dims)
        yield f"fit, one NaN{name}", work, one_hole(rows), (2, 222), plain
    for subjects in (100, 300, 3000):
        long = own_times((6,), subjects)
        yield "GLS, own times, with errors", in_continuous_time, long, (6,), "mmrm sp_exp"
    yield "GLS, unstructured, REML, with errors", trial, pd.read_csv(TRIAL), (4,), "mmrm us"
    for long, dims in [(pd.read_csv(TRIAL), (4,)), (with_dropout((10,), 1000), (10,))]:
        yield "GLS, a trial's report", trial_report, long, dims, "mmrm report"


def mixed(long, dims, variant):
    line = km.patterns.RandomEffects(np.vander(np.arange(dims[-1]), 2, increasing=True))
    parts = {"subject": line, "rest": "ar1" if variant == "slope_ar1" else "identity"}
    formula, factors = "y ~ x + time", "time"
    if variant == "outcomes":
        parts = {"subject": [None, "constant"], "rest": [None, "identity"]}
        formula, factors = "y ~ outcome + x", ["outcome", "time"]
    options = {"structure": "covariance", "missing": "fiml", "components": parts}
    res = km.KroneckerGLS.from_formula(formula, long, "id", factors, **options).fit(
        cov_type="nonrobust"
    )
    return res.bse, res


def sum_cases():
    """The tests' panel with holes, and the wages with hours in thousands."""
    wages = km.datasets.load_wage_table().rename(columns={"nr": "id", "union": "x"})
    wages = wages.assign(time=wages["year"] - 1980, a=wages["lwage"], b=wages["hours"] / 1000)
    wages = wages.melt(["id", "time", "x"], ["a", "b"], "outcome", "y")
    for long, size in [(pd.read_csv(TRIAL.with_name("components.csv")), 6), (wages, 8)]:
        for variant, name in [
            ("outcomes", "intercepts and noise"),
            ("slope", "slope and noise"),
            ("slope_ar1", "slope and AR(1)"),
        ]:
            rows, dims = long, (2, size)
            if variant != "outcomes":
                rows, dims = long[long["outcome"] == "a"], (size,)
            for peer in ("lme", "glmmTMB"):
                yield name, partial(mixed, variant=variant), rows, dims, f"{peer} {variant}"


def sums():
    return speed(sum_cases, LONG_ROUNDS)


def count_of(rows):
    """Of observations: in a long table, the subjects."""
    return rows["id"].nunique() if isinstance(rows, pd.DataFrame) else len(rows)


def all_seconds(cases):
    return [seconds(partial(work, rows, dims)) for _, work, rows, dims, _ in cases()]


def time_baseline(baseline, rows, dims, before):
    """Seconds, and a peer's log-likelihood: the quicker of a new run and the one `before`."""
    if not isinstance(baseline, str):
        found = [seconds(partial(baseline[1], rows, dims))]
    elif before and before[0] > SLOW_PEER:
        return before
    else:
        found = in_r(baseline, rows, dims)
    return min(found, before or found)


def speed(cases=cases, turns=ROUNDS):
    table, rounds, others = [], [], {}
    for _ in range(turns):
        rounds.append(both_settings(all_seconds, cases))
        for k, (_, _, rows, dims, baseline) in enumerate(cases()):
            others[k] = time_baseline(baseline, rows, dims, others.get(k))
    for (name, work, rows, dims, baseline), took, default, found in zip(
        cases(), *np.min(rounds, axis=0), others.values(), strict=True
    ):
        if not isinstance(baseline, str):
            against = f"{took / found[0]:.3g} times {baseline[0]}"
        elif found:
            gap = found[1] - work(rows, dims)[1].llf
            peer = f"{baseline.split()[0]}'s {found[0]:.3g} s"
            lead = found[0] / took
            against = f"1/{lead:.{int(lead < 100)}f} of {peer} (llf {gap:+.0e})"
        else:
            against = ""
        grid = dims[:1] if "GLS" in name else dims
        table.append(
            {"work": name, "dims": label(grid), "T": count_of(rows), "seconds": f"{took:.3g}"}
            | {THREADS: f"{default / took:.2f}", "against": against}
        )
    return table


def options():
    return speed(option_cases, LONG_ROUNDS)


def process_peak():
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss also counts the parent's peak.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def large_model(name):
    rng = np.random.default_rng(0)
    if "sites" in name:
        sites = rng.uniform(0, 50, (2000, 2))
        rows = km.simulate([*decaying((3,)), np.exp(-cdist(sites, sites) / 2)], 50, seed=rng)
        return km.KroneckerCorrelation(
            rows, dims=(3, 2000), patterns=[None, km.patterns.Exponential(sites)]
        )
    if "GLS" in name:
        exog = rng.standard_normal((62_500, 16, 20))
        return km.KroneckerGLS(panel((2, 8), 62_500) + exog.sum(axis=2), exog, dims=(2, 8))
    dims, nobs = ((2,) * 16, 100) if "^" in name else ((8, 8), 200_000)
    return km.KroneckerCorrelation(panel(dims, nobs), dims=dims)


def everything(name):
    """Run in a fresh process, so that the peak is that of this work, data and imports included."""
    model, marks = large_model(name), [time.perf_counter()]
    res = model.fit()
    marks.append(time.perf_counter())
    str(res.summary())
    marks.append(time.perf_counter())
    peak = process_peak()
    if "sites" not in name and "GLS" not in name:
        res.overid_test()
        marks.append(time.perf_counter())
        peak = process_peak()
    return [*np.diff(marks), peak / 1e9]


def reach():
    table = []
    for name in [
        "2^16, T = 100",
        "8x8, T = 200,000",
        "3 x 2000 sites, exponential, T = 50",
        "GLS, a million cells, 20 regressors",
    ]:
        rounds = [both_settings(everything, name) for _ in range(LONG_ROUNDS)]
        (*steps, peak), (*threaded, _) = np.min(rounds, axis=0)
        shown = [*(f"{step:.2f}" for step in steps), ""]
        table.append(
            {"model": name, **dict(zip(["fit", "summary", "robust test"], shown, strict=False))}
            | {THREADS: f"{sum(threaded) / sum(steps):.2f}", "process peak GB": f"{peak:.2f}"}
        )
    return table


def series():
    """Each is a name, the work, what makes its data, and their two shapes."""

    def gls(rows, dims):
        exog = np.dstack([np.ones_like(rows), np.roll(rows, 1, axis=0)])
        return km.KroneckerGLS(rows, exog, dims=dims).fit().bse

    def summed(rows, dims):
        parts = {name: [None, name] for name in ("constant", "ar1", "identity")}
        return km.KroneckerCorrelation(rows, dims=dims, missing="fiml", components=parts).fit().bse

    def of_sum(dims, nobs):
        rng = np.random.default_rng(3)
        lasting = np.repeat(rng.normal(size=(nobs, dims[0])), dims[1], axis=1)
        return km.simulate(decaying(dims), nobs, seed=rng) + lasting + holed(dims, nobs, 0.1) / 2

    wider = partial(with_errors, missing="fiml", dist="t", patterns=[None, "ar1"])
    return [
        ("more rows", with_errors, panel, [((8, 8), 2000), ((8, 8), 20_000)]),
        ("more rows, n > T", with_errors, panel, [((16, 16, 16), 50), ((16, 16, 16), 500)]),
        ("more columns", with_errors, panel, [((2,) * 12, 100), ((2,) * 14, 100)]),
        (
            "missing cells, t and AR(1)",
            wider,
            partial(holed, share=0.1),
            [((3, 8), 545), ((3, 8), 5450)],
        ),
        ("GLS", gls, panel, [((2, 8), 2000), ((2, 8), 20_000)]),
        ("GLS, own times", in_continuous_time, own_times, [((6,), 300), ((6,), 3000)]),
        ("a trial's report", trial_report, with_dropout, [((10,), 1000), ((10,), 10_000)]),
        ("a sum of three, missing cells", summed, of_sum, [((3, 8), 1000), ((3, 8), 10_000)]),
    ]


def cells_seconds_and_peaks(number):
    _, work, make, shapes = series()[number]
    found = []
    for dims, nobs in shapes:
        run = partial(work, rows := make(dims, nobs), dims)
        cells = len(rows) if isinstance(rows, pd.DataFrame) else rows.size
        found.append([cells, seconds(run), peak_mb(run)])
    return found


def growth():
    table = []
    for number, (name, _, _, shapes) in enumerate(series()):
        rounds = [both_settings(cells_seconds_and_peaks, number) for _ in range(ROUNDS)]
        (small, large), (_, threaded) = np.min(rounds, axis=0)
        ratios = (f"{ratio:.1f}" for ratio in large / small)
        table.append(
            {"series": name, "from": f"{label(shapes[0][0])}, T = {shapes[0][1]}"}
            | {"seconds": f"{small[1]:.3g}", "peak MB": f"{small[2]:.0f}"}
            | dict(zip(["data grew", "time grew", "memory grew"], ratios, strict=True))
            | {"default threads, at the larger": f"{threaded[1] / large[1]:.2f}"}
        )
    return table


if __name__ == "__main__":
    parts = {"speed": speed, "options": options, "sums": sums, "reach": reach, "growth": growth}
    command = parser(__doc__)
    command.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    args = command.parse_args()
    for part in args.parts or parts:
        write_table(args, part, parts[part]())
