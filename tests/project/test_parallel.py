"""Long loops give the same result on any backend."""

import os
import subprocess
import sys
import warnings

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import kronecker

import kronmodel as km
from kronmodel._parallel import Seeds, run_all


def long_loops(n_jobs, progress=False):
    rows = kronecker((3, 4), 200)
    res = km.KroneckerCorrelation(rows, dims=(3, 4)).fit()
    loop = {"n_jobs": n_jobs, "progress": progress}
    estimators = {"ml": lambda window: km.KroneckerCorrelation(window).fit()}
    return [
        res.overid_test(bootstrap=39, seed=3, **loop).pvalue,
        *res.select_factorization(max_pad=2, **loop).table["bic"],
        *km.portfolio.backtest(rows, estimators, 100, 20, **loop).table["volatility"],
    ]


def test_workers_and_progress_change_nothing(capsys):
    assert_allclose(long_loops(2, progress=True), long_loops(1), rtol=1e-12)
    assert "39/39" in capsys.readouterr().err


def test_workers_share_the_cores_and_leave_the_callers_threads():
    pytest.importorskip("threadpoolctl")
    code = """
import joblib, threadpoolctl
from kronmodel._parallel import run_all

def threads(_):
    return [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]

before = threads(0)
for own in run_all(threads, range(4), 2, False):
    assert max(own) <= max(joblib.cpu_count() // 2, 1), own
assert threads(0) == before
"""
    unpinned = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    subprocess.run([sys.executable, "-c", code], env=unpinned, check=True)


@pytest.mark.parametrize(("package", "options"), [("joblib", (2, False)), ("tqdm.auto", (1, True))])
def test_missing_extra_is_named(package, options, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match="pip install"):
        run_all(abs, [1], *options)


def test_core_needs_no_extra():
    code = (
        "import sys, runpy;"
        "sys.modules.update(dict.fromkeys(['joblib', 'tqdm', 'sklearn', 'matplotlib']));"
        "runpy.run_module('kronmodel', run_name='__main__')"
    )
    assert "Correlations of year" in subprocess.check_output(
        [sys.executable, "-c", code], text=True
    )


@pytest.mark.filterwarnings("ignore")
def test_dask_cluster_on_loopback():
    distributed, array = pytest.importorskip("distributed"), pytest.importorskip("dask.array")
    rows = kronecker((3, 4), 4000)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster):
        with joblib.parallel_backend("dask"):
            found = long_loops(-1)
        matrix = array.cov(array.from_array(rows, chunks=(500, 12)), rowvar=False).compute()
    assert_allclose(found, long_loops(1), rtol=1e-12)
    res = km.KroneckerCorrelation.from_cov(matrix, len(rows), dims=(3, 4), ddof=1).fit()
    assert_allclose(res.llf, km.KroneckerCorrelation(rows, dims=(3, 4)).fit().llf)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_see_the_limits_and_the_caller_their_warnings(backend, monkeypatch):
    def function(item):
        warnings.warn(f"item {item}", UserWarning, stacklevel=1)
        return km.limits.memory_gb

    with joblib.parallel_backend(backend):
        for limit in (32, 2):
            monkeypatch.setattr(km.limits, "memory_gb", limit)
            with pytest.warns(UserWarning) as caught:
                assert run_all(function, range(5), 2, False) == [limit] * 5
            assert sorted(str(w.message) for w in caught) == [f"item {j}" for j in range(5)]
        with pytest.raises(UserWarning, match="item"):
            run_all(function, range(5), 2, False)


def test_seeds_are_numpys_spawned_ones():
    seeds = Seeds.of(3, 10**12)
    spawned = np.random.SeedSequence(seeds.entropy).spawn(8)
    assert seeds[5:9][2].generate_state(4).tolist() == spawned[7].generate_state(4).tolist()
