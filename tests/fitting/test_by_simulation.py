"""Quick checks of size and coverage. The manual's studies measure them closely."""

import numpy as np
import pytest
from panels import factor
from scipy import stats

import kronmodel as km

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
SAMPLES = 200


def samples(dims, nobs, **options):
    rng = np.random.default_rng(0)
    factors = [factor(size, rng) for size in dims]
    truth = np.concatenate([f[np.triu_indices(len(f), 1)] for f in factors])
    for _ in range(SAMPLES):
        yield (
            km.KroneckerCorrelation(km.simulate(factors, nobs, seed=rng, **options), dims=dims),
            truth,
        )


def assert_uniform(pvalues):
    assert stats.kstest(pvalues, "uniform").pvalue > 1e-3
    assert stats.binomtest(int(np.sum(np.less(pvalues, 0.05))), SAMPLES, 0.05).pvalue > 1e-3


def test_wald_tests_and_intervals_of_every_estimator(estimator):
    pvalues, covered = [], []
    for model, truth in samples((2, 3), 1500, df=10):
        rho = model.fit(**estimator).rho
        pvalues.append(rho.wald_test((np.eye(4), truth)).pvalue)
        covered.append(np.ptp(np.sign(rho.conf_int() - truth[:, None]), axis=1) > 0)
    assert_uniform(pvalues)
    assert 0.92 <= np.mean(covered) <= 0.98


@pytest.mark.parametrize(
    ("cov_type", "keywords"),
    [("HAC", {"maxlags": 12}), ("cluster", {"groups": np.arange(1500) // 25})],
)
def test_dependent_rows(cov_type, keywords):
    wald, structure = [], []
    for model, truth in samples((2, 3), 1500, ar=0.5):
        res = model.fit(cov_type=cov_type, cov_kwds=keywords)
        wald.append(res.rho.wald_test((np.eye(4)[0], truth[0])).pvalue)
        structure.append(res.overid_test().pvalue)
    assert_uniform(wald)
    assert_uniform(structure)


@pytest.mark.parametrize(("dims", "nobs"), [((2, 3), 300), ((8, 8), 50)])
def test_robust_test_with_heavy_tails(dims, nobs):
    assert_uniform([model.fit().overid_test().pvalue for model, _ in samples(dims, nobs, df=6)])


def test_classical_tests_in_their_range():
    pvalues = []
    for model, _ in samples((2, 2, 2), 2000):
        res = model.fit()
        coarse = km.KroneckerCorrelation(model.endog, dims=(2, 4)).fit()
        tests = [
            res.overid_test("lr"),
            res.overid_test("chi2"),
            res.overid_test("chi2", moments="gaussian"),
        ]
        pvalues.append([coarse.compare_lr_test(res)[1], *(test.pvalue for test in tests)])
    for column in np.transpose(pvalues):
        assert_uniform(column)


def test_bootstrap_repairs_the_likelihood_ratio():
    pairs = enumerate(samples((2, 3), 10))
    pvalues = [model.fit().overid_test("lr", bootstrap=4, seed=j).pvalue for j, (model, _) in pairs]
    assert (
        stats.chisquare(np.bincount(np.rint(5 * np.array(pvalues)).astype(int))[1:]).pvalue > 1e-3
    )
