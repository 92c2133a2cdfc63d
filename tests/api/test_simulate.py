import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kronmodel as km

FACTORS = [[[1, 0.6], [0.6, 1]], [[2, -0.5, 0], [-0.5, 1, 0.3], [0, 0.3, 1]]]


@pytest.mark.parametrize(("df", "ar"), [(None, 0.0), (12, 0.0), (12, 0.5)])
def test_moments(df, ar):
    sd = np.linspace(1, 2, 6)
    rows = (km.simulate(FACTORS, 200_000, variances=sd**2, mean=3, df=df, ar=ar, seed=0) - 3) / sd
    truth = np.kron(*FACTORS)
    assert_allclose(rows.T @ rows / len(rows), truth, atol=0.04)
    assert_allclose(rows[1:].T @ rows[:-1] / len(rows), ar * truth, atol=0.04)
    if not ar:
        assert_allclose(stats.kurtosis(rows).mean(), 6 / (df - 4) if df else 0, atol=0.1)


def test_random_factors_are_uniform_and_seeded():
    rng = np.random.default_rng(0)
    drawn = [km.simulate([2], 1, seed=rng, return_factors=True)[1][0][0, 1] for _ in range(500)]
    assert stats.kstest(drawn, "uniform", (-1, 2)).pvalue > 1e-3
    assert (km.simulate((2, 3), 4, seed=1) == km.simulate((2, 3), 4, seed=1)).all()


def test_from_a_fit(frame):
    res = km.KroneckerCorrelation(frame.iloc[:, [4, 0, 5, 2, 1, 3]]).fit()
    rows = res.simulate(200_000, seed=0)
    assert_allclose(rows.cov(), res.covariance, atol=0.05)
    assert_allclose(rows.mean(), res.mean_params.iloc[0], atol=0.02)
    assert set(km.simulate(res.factors, 3).columns) == set(frame.columns)


def test_with_regressors(frame):
    res = km.KroneckerCorrelation(frame, np.sin(np.arange(120))).fit()
    assert_allclose(
        res.simulate(exog=np.full(50_000, 9.0), seed=0).mean(),
        res.predict([9.0]).iloc[0],
        atol=0.04,
    )
    assert res.simulate().index.equals(frame.index)
    with pytest.raises(ValueError, match="Pass exog"):
        res.simulate(7)


@pytest.mark.parametrize(
    ("factors", "options", "message"),
    [
        (6, {}, "must list"),
        ([np.ones((2, 2))], {}, "singular"),
        (np.eye(2), {}, "list of factors"),
        ([[[1, 2], [2, 1]]], {}, "positive"),
        ([2], {"df": 2}, "df"),
        ([2], {"ar": 1}, "ar"),
    ],
)
def test_refusals(factors, options, message):
    with pytest.raises(ValueError, match=message):
        km.simulate(factors, 10, **options)
