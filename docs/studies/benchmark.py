"""Time and peak memory on one BLAS thread, beside baselines from the same run.

R's sepcor and robustmatrix are timed where they are installed.
"""

from common import decaying, label, parser, write_table  # isort: skip

import multiprocessing
import resource
import shutil
import subprocess
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import kronmodel as km

SHAPES = [((21, 21), 504), ((2, 222), 504), ((32, 32), 2000)]
R_SCRIPT = """
a <- commandArgs(TRUE); size <- as.integer(a[3:5])
if (!requireNamespace(a[1], quietly = TRUE)) quit()
y <- matrix(readBin(a[2], "double", prod(size)), size[1] * size[2])
cube <- array(y, size[c(2, 1, 3)])
fit <- if (a[1] == "sepcor") function() sepcor::sepcor(y - rowMeans(y), n_rows = size[2])$ll else
  function() { robustmatrix::mmle(cube); 0 }
times <- replicate(5, { start <- Sys.time(); ll <<- fit(); as.numeric(Sys.time() - start, "secs") })
cat(sprintf("%.6f", c(min(times), ll)))
"""


def panel(dims, nobs):
    variances = np.random.default_rng(0).uniform(0.25, 4, np.prod(dims))
    return km.simulate(decaying(dims), nobs, variances=variances, seed=1)


def seconds(work, budget=3.0):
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


def in_r(package, rows, dims):
    """Seconds and log-likelihood, or nothing if the package is absent."""
    if not shutil.which("Rscript"):
        return []
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "rows"), Path(folder, "time.R")
        rows.tofile(data)
        script.write_text(R_SCRIPT)
        command = ["Rscript", script, package, data, *map(str, (*dims, len(rows)))]
        return [float(v) for v in subprocess.check_output(command, text=True).split()]


def row(name, work, baseline, baseline_seconds, rows):
    took, peak = seconds(work), peak_mb(work)
    return {
        "work": name,
        "seconds": f"{took:.3g}",
        "baseline": baseline,
        "its seconds": f"{baseline_seconds:.3g}",
        "ours / baseline": f"{took / baseline_seconds:.3g}",
        "peak MB": f"{peak:.0f}",
        "peak / data": f"{1e6 * peak / rows.nbytes:.1f}",
    }


def against_peer(model, package, dims, nobs):
    rows = panel(dims, nobs)
    peer, name = in_r(package, rows, dims), f"`{model.__name__}` {label(dims)}, T = {nobs}"
    if not peer:
        package, peer = "`np.cov`", [seconds(lambda: np.cov(rows.T))]
    elif package == "sepcor":
        package += f" (llf {peer[1] - model(rows, dims=dims).fit().llf:+.0e} from ours)"
    return row(name, lambda: model(rows, dims=dims).fit(), package, peer[0], rows)


def speed():
    table = [against_peer(km.KroneckerCorrelation, "sepcor", *shape) for shape in SHAPES]
    table += [against_peer(km.KroneckerCovariance, "robustmatrix", *shape) for shape in SHAPES]

    binary = panel((2,) * 8, 300)
    covariance = "`np.cov`", seconds(lambda: np.cov(binary.T)), binary
    table.append(row("ml 2^8, T = 300", lambda: km.KroneckerCorrelation(binary).fit(), *covariance))
    candidates = km.select_factorization(binary).table["dims"].dropna()
    singles = seconds(lambda: [km.KroneckerCorrelation(binary, dims=d).fit() for d in candidates])
    name = "selection, n = 256, T = 300"
    table.append(row(name, lambda: km.select_factorization(binary), "127 fits", singles, binary))

    wide = panel((2, 222), 504)
    floor = "`corrcoef` + `eigh`", seconds(lambda: np.linalg.eigh(np.corrcoef(wide.T))), wide

    def fit(method):
        return km.KroneckerCorrelation(wide, dims=(2, 222)).fit(method)

    table.append(row("md 2x222, T = 504", lambda: fit("md"), *floor))
    for method in ("md", "ml"):
        name = f"{method} 2x222 and"
        table.append(row(f"{name} all 24,755 `bse`", lambda m=method: fit(m).bse, *floor))
        wald = row(f"{name} a Wald test", lambda m=method: fit(m).wald_test("log.f1[0,1]"), *floor)
        table.append(wald)
    return table


def everything(dims, nobs):
    """Run in a fresh process, so that the peak is that of this work, data and imports included."""
    rows = panel(dims, nobs)
    marks = [time.perf_counter()]
    res = km.KroneckerCorrelation(rows, dims=dims).fit()
    marks.append(time.perf_counter())
    for step in (lambda: res.bse, lambda: str(res.summary()), res.overid_test):
        step()
        marks.append(time.perf_counter())
    res.solve(rows[0])
    marks.append(time.perf_counter())
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, ru_maxrss also counts the parent's peak.
        peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    else:
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    steps = zip(["fit", "`bse`", "summary", "robust test", "`solve`"], np.diff(marks), strict=True)
    return {
        "dims": label(dims),
        "T": nobs,
        **{name: f"{took:.2f}" for name, took in steps},
        "total seconds": f"{marks[-1] - marks[0]:.1f}",
        "process peak GB": f"{peak / 1e9:.2f}",
    }


def reach():
    spawn = multiprocessing.get_context("spawn")
    table = []
    for shape in [((2,) * 16, 100), ((8, 8), 200_000)]:
        with ProcessPoolExecutor(1, spawn) as pool:
            table.append(pool.submit(everything, *shape).result())
    return table


def growth():
    table = []
    for name, shapes in {
        "more rows, n x n path": [((8, 8), nobs) for nobs in (2000, 20_000, 200_000)],
        "more rows, row path": [((16, 16, 16), nobs) for nobs in (50, 500)],
        "more columns, n x n path": [((d, d), 2000) for d in (8, 16, 32)],
        "more columns, row path": [((2,) * v, 100) for v in (12, 14, 16)],
    }.items():
        before = None
        for dims, nobs in shapes:
            rows = panel(dims, nobs)

            def work(rows=rows, dims=dims):
                model = km.KroneckerCorrelation(rows, dims=dims)
                return model.fit(cov_kwds={"information": "expected"}).bse

            now = np.array([rows.size, seconds(work, 1.0), peak_mb(work)])
            ratios = [""] * 3 if before is None else [f"{r:.1f}" for r in now / before]
            table.append(
                {"series": name if before is None else "", "dims": label(dims), "T": nobs}
                | {"seconds": f"{now[1]:.3g}", "peak MB": f"{now[2]:.0f}"}
                | dict(zip(["data grew", "time grew", "memory grew"], ratios, strict=True))
            )
            before = now
    return table


if __name__ == "__main__":
    parts = {"speed": speed, "reach": reach, "growth": growth}
    command = parser(__doc__)
    command.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    args = command.parse_args()
    for part in args.parts or parts:
        write_table(args, part, parts[part]())
