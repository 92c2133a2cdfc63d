"""Work is refused before it allocates, and what is allowed keeps under the limit."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.sandwich_covariance import S_hac_simple

import kronmodel as km
from kronmodel._core.inference.dependence import Dependence
from kronmodel._core.inference.sandwich import Sandwich

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
Model = km.KroneckerCorrelation
RNG = np.random.default_rng(0)


def model(dims, nobs):
    return Model(np.random.default_rng(0).normal(size=(nobs, *dims)))


def attempt(call):
    """The gigabytes that the call allocates, and those that it asks for if it is refused."""
    tracemalloc.start()
    try:
        call()
        needed = None
    except ValueError as error:
        needed = float(re.search(r"about (\S+) GB", str(error))[1])
    finally:
        peak = tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
    return peak, needed


def reversed_columns():
    columns = pd.MultiIndex.from_product([range(25), range(30)])[::-1]
    return Model(pd.DataFrame(RNG.normal(size=(30, 750)), columns=columns)).fit()


WORK = {
    "large factor": (lambda: model((2, 150), 200), lambda m: m.fit("qmle", unit_diagonal=True)),
    "normal errors": (lambda: model((2, 70), 99).fit(cov_type="nonrobust"), lambda r: r.summary()),
    "sandwich": (lambda: model((2, 60), 200).fit(), lambda r: r.rho.pvalues),
    "covariance": (reversed_columns, lambda r: r.covariance),
    "precision": (reversed_columns, lambda r: r.precision),
    "shrinkage": (lambda: model((16, 16), 300).fit(), lambda r: r.shrunk_covariance()),
    "chi2": (lambda: model((10, 10), 300).fit(), lambda r: r.overid_test("chi2")),
    "robust": (lambda: model((4, 4), 1500).fit(), lambda r: r.overid_test()),
    "wald": (lambda: model((2, 3), 3000).fit(), lambda r: r.wald_test_terms()),
    "hessian": (lambda: model((2, 25), 100).fit(), lambda r: r.model.hessian(r.params)),
    "matrix": (lambda: np.eye(600), lambda m: Model.from_cov(m, 900, (20, 30))),
    "weights": (lambda: np.eye(600), km.portfolio.min_variance_weights),
    "simulate": (lambda: (400, 2), lambda dims: km.simulate(dims, 50, df=5, ar=0.5)),
}


@pytest.mark.parametrize("name", WORK)
def test_the_least_limit_that_is_accepted_is_kept(name, monkeypatch):
    subject, limit = WORK[name][0](), 0.005
    while limit:
        monkeypatch.setattr(km.limits, "memory_gb", limit)
        peak, needed = attempt(lambda: WORK[name][1](subject))
        assert peak < 1.1 * limit
        limit = needed and 1.01 * needed


def test_refusal_comes_first(res, monkeypatch):
    ids = pd.DataFrame(RNG.normal(size=(3000, 4)), columns=list("abcd")).assign(i=range(3000))
    large = model((2, 4000), 30)
    monkeypatch.setattr(km.limits, "memory_gb", 0.05)
    for call in (
        large.fit,
        lambda: km.simulate((3000, 2), 5),
        lambda: km.simulate((2,) * 2000, 5),
        lambda: Model.from_formula("a + b + c + d ~ C(i)", ids),
        lambda: Model(ids.iloc[:, :4], ids["i"].astype("category")),
        lambda: res.overid_test(bootstrap=10**9),
    ):
        peak, needed = attempt(call)
        assert peak < 0.01 and needed


def test_a_sparse_long_table_is_named_without_its_grid():
    data = pd.DataFrame({name: RNG.permutation(5000) for name in "tabv"})
    with pytest.raises(ValueError, match="absent.*124999995000 in all"):
        Model.from_long(data, "v", "t", ["a", "b"])
    with pytest.raises(ValueError, match="which no panel has"):
        Model(data, dims=(10**30, 2))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_long_work_is_announced(res):
    with pytest.raises(RuntimeWarning, match="hours"):
        res.overid_test(bootstrap=10**6)
    with pytest.raises(RuntimeWarning, match="3400 regressors.*minutes"):
        Model(RNG.normal(size=(4000, 4)), RNG.random((4000, 3400), "float32"))
    long = Model(RNG.normal(size=(100_000, 4)), RNG.normal(size=(100_000, 2)))
    with pytest.raises(RuntimeWarning, match="Lower maxlags"):
        long.fit(cov_type="HAC", cov_kwds={"maxlags": 99_000})


@pytest.mark.parametrize("lags", [65, 299])
def test_many_lags_by_convolution(lags):
    values = RNG.normal(size=(300, 3))
    weights = tuple(1 - np.arange(1, lags + 1) / (lags + 1))
    sandwich = Sandwich(None, values, Dependence(weights))
    assert_allclose(sandwich.project(np.eye(3)), S_hac_simple(values, lags))
