"""Memory follows the cells that were seen, and no work is done on what cannot come of it."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kronmodel as km
from kronmodel._checking import baselines
from kronmodel._core.algebra import definite
from kronmodel._core.gaussian import seen

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")


def peak_of(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def visits(subjects, times, outcomes=1):
    rng = np.random.default_rng(0)
    days = np.repeat([rng.choice(times, 5, replace=False) for _ in range(subjects)], outcomes)
    ids = np.arange(len(days)) // (5 * outcomes)
    long = pd.DataFrame({"id": ids, "day": days, "outcome": np.arange(len(days)) % outcomes})
    long["x"] = rng.normal(size=len(long))
    return long.assign(y=long["x"] + rng.normal(size=len(long)) + rng.normal(size=subjects)[ids])


def gls(long, pattern, formula="y ~ x"):
    options = {"patterns": {"day": pattern}, "structure": "covariance", "missing": "fiml"}
    factors = ["outcome", "day"] if long["outcome"].any() else "day"
    return km.KroneckerGLS.from_formula(formula, long, "id", factors, **options)


@pytest.mark.parametrize("outcomes", [1, 2])
def test_own_times_take_memory_in_proportion(outcomes):
    def everything(long):
        res, smaller = (gls(long, "exponential", own).fit() for own in ("y ~ x", "y ~ 1"))
        res.save(io.BytesIO())
        res.save(io.BytesIO(), remove_data=True)
        tests = res.wald_test_terms(), res.compare_lr_test(smaller), km.compare({"a": res})
        return res.summary(), res.errors.summary(), res.resid, tests

    small, large = (visits(count, 10**6, outcomes) for count in (100, 1000))
    assert peak_of(lambda: everything(large)) < 12 * peak_of(lambda: everything(small))


@pytest.mark.parametrize("pattern", ["ar1", "arma11", "exchangeable", "exponential", "identity"])
def test_nothing_of_the_order_of_the_levels_is_factored(pattern, monkeypatch):
    orders, root = [], definite.lower_root
    monkeypatch.setattr(definite, "lower_root", lambda own: orders.append(len(own)) or root(own))
    res = gls(visits(400, 500), pattern).fit(reml=True)
    assert res.converged and "RMSE" not in str(res.summary())
    assert max(orders) < 10


def test_a_thin_panel_gives_what_the_whole_grid_gives(monkeypatch):
    long = visits(80, 70).sample(frac=1, random_state=0)
    long.loc[long.index[::40], "y"] = long.loc[long["id"] == 3, "x"] = np.nan

    def numbers():
        res = gls(long, "exponential").fit(cov_type="cluster", cov_kwds={"groups": long["id"] // 2})
        return [
            res.llf,
            res.nobs,
            res.errors.correlation_rmse,
            *res.bse,
            *res.resid,
            *res.resid.index,
        ]

    thin = numbers()
    monkeypatch.setattr(seen, "_THIN_SIZE", 10**6)
    assert_allclose(thin, numbers(), rtol=1e-7)


def test_rows_that_share_their_holes_share_the_memory():
    def peak(count, width):
        rows = km.simulate((10, 20), 600, seed=0)
        rows[:count, :width] = np.nan
        model = km.KroneckerCorrelation(rows, dims=(10, 20), missing="fiml", dist="t")
        return peak_of(model.fit)

    assert max(peak(500, 95), peak(500, 120)) < 2 * peak(1, 1)


@pytest.mark.parametrize("pattern", [None, "toeplitz", "onefactor", "ar1", "exponential"])
def test_a_large_pattern_is_refused_before_it_is_formed(pattern, monkeypatch):
    rows = np.random.default_rng(0).normal(size=(8, 2, 1500))
    monkeypatch.setattr(km.limits, "memory_gb", 0.01)

    def attempt():
        with pytest.raises(ValueError, match="memory|too few"):
            km.KroneckerCorrelation(rows, patterns=["ar1", pattern]).fit()

    assert peak_of(attempt) < 1e7


def test_compare_does_not_search_for_what_has_no_maximum(monkeypatch):
    searched, search = [], baselines._searched
    monkeypatch.setattr(
        baselines, "_searched", lambda *own: searched.append(own[1]) or search(*own)
    )
    table = km.compare({"a": gls(visits(120, 20), "exchangeable").fit()}).table
    assert searched == ["diagonal"] and "no maximum" in table["note"]["unrestricted"]
    assert np.isfinite(km.compare({"a": gls(visits(120, 6), "ar1").fit()}).table["llf"]).all()
