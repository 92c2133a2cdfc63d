"""Quick simulations of the defaults on data that defeat textbook inference."""

import numpy as np
import pytest
from scipy import stats

import kronmodel as km

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
SAMPLES = 150
FACTORS = [np.array([[1, 0.5], [0.5, 1]]), np.eye(4)]
TRUTH = np.append(0.5, np.zeros(6))
ZIPF = np.repeat(np.arange(50), 150 // np.arange(1, 51))


def draw(rng, nobs, **options):
    return km.simulate(FACTORS, nobs, seed=rng, **options)


def fit(rows, exog=None, **options):
    return km.KroneckerCorrelation(rows, exog, dims=(2, 4)).fit(**options)


def clustered(groups):
    return {"cov_type": "cluster", "cov_kwds": {"groups": groups}}


DESIGNS = {
    "t(3)": lambda rng: fit(draw(rng, 300, df=3)),
    "outliers": lambda rng: fit(draw(rng, 300) * np.where(rng.random((300, 1)) < 0.02, 8, 1)),
    "regressors": lambda rng: fit(draw(rng, 120), rng.standard_normal((120, 59))),
    "pairs": lambda rng: fit(
        draw(rng, 120), np.eye(60).repeat(2, axis=0), **clustered(np.arange(120) // 2)
    ),
    "Zipf": lambda rng: fit(draw(rng, len(ZIPF)) + draw(rng, 50)[ZIPF], **clustered(ZIPF)),
    "AR(0.8)": lambda rng: fit(draw(rng, 300, ar=0.8), cov_type="HAC"),
}


def assert_rate_at_most(events, rate):
    assert stats.binomtest(int(np.sum(events)), len(events), rate, "greater").pvalue > 0.01


@pytest.mark.parametrize("name", DESIGNS)
def test_intervals_and_tests_hold(name):
    rng, covered, wald, robust = np.random.default_rng(0), [], [], []
    for _ in range(SAMPLES):
        res = DESIGNS[name](rng)
        low, high = res.rho.conf_int().T
        covered.append((low < TRUTH) & (high > TRUTH))
        wald.append(res.wald_test_terms().table["pvalue"].iloc[1] < 0.05)
        robust.append(res.overid_test().pvalue < 0.05)
    assert 0.91 <= np.mean(covered) <= 0.98
    assert_rate_at_most(wald, 0.08)
    assert_rate_at_most(robust, 0.09)


def test_wald_test_on_the_wage_panel():
    rng, rows = np.random.default_rng(0), km.datasets.load_wage_panel().to_numpy()
    full = km.KroneckerCorrelation(rows, dims=(2, 8)).fit()
    null, careful, textbook = (np.eye(29)[1:], full.rho.params[1:]), [], []
    for _ in range(60):
        res = km.KroneckerCorrelation(rng.choice(rows, 545), dims=(2, 8)).fit()
        test = res.rho.wald_test(null)
        careful.append(test.pvalue < 0.05)
        textbook.append(stats.chi2.sf(test.statistic, 28) < 0.05)
    assert_rate_at_most(careful, 0.08)
    assert np.mean(textbook) > 0.25


def test_wald_test_has_power():
    rng, lags = np.random.default_rng(0), np.abs(np.subtract.outer(range(8), range(8)))
    missed = []
    for _ in range(60):
        rows = km.simulate([FACTORS[0], 0.08**lags], 500, df=6, seed=rng)
        table = km.KroneckerCorrelation(rows, dims=(2, 8)).fit().wald_test_terms().table
        missed.append(table["pvalue"].iloc[1] > 0.05)
    assert_rate_at_most(missed, 0.45)
