"""Tests of the structure: what they report, refuse and warn of."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import kronecker, misspecified
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

import kronmodel as km
from kronmodel._core.misfit import robust

Model = km.KroneckerCorrelation
KINDS = ["robust", "chi2", "diagonal", "lr"]


@pytest.mark.parametrize("kind", KINDS)
def test_result_prints_itself_and_ignores_the_estimator(kind):
    model = Model(kronecker((2, 3), 600))
    test = model.fit().overid_test(kind)
    assert test.df == 11 and test.moments == ("sample" if kind in KINDS[1:3] else None)
    for text in (
        "2x3 Kronecker product",
        f"{test.statistic:.4f}",
        test.distribution,
        f"{test.pvalue:.4f}",
    ):
        assert text in str(test)
    assert_allclose(model.fit("md").overid_test(kind).statistic, test.statistic)


@pytest.mark.parametrize("kind", KINDS)
def test_wrong_factorisation_is_rejected(kind):
    assert Model(kronecker((2, 3), 2000), dims=(3, 2)).fit().overid_test(kind).pvalue < 1e-6


@pytest.mark.filterwarnings("ignore:At n")
@pytest.mark.parametrize("kind", KINDS)
def test_bootstrap_is_seeded_and_near_the_limit_where_that_holds(kind):
    res = Model(kronecker((2, 3), 600)).fit()
    test = res.overid_test(kind, bootstrap=199, seed=1)
    assert test.asymptotic_pvalue == res.overid_test(kind).pvalue and "199" in str(test)
    # Three Monte Carlo errors, and the gap between χ²(11) and its normal limit.
    assert abs(test.pvalue - test.asymptotic_pvalue) < 3 * 0.5 / 199**0.5 + 0.06 * (
        kind == "diagonal"
    )
    assert res.overid_test(kind, bootstrap=19, seed=1) == res.overid_test(
        kind, bootstrap=19, seed=1
    )


def test_matrix_without_rows():
    rows = kronecker((2, 3), 600)
    res, full = Model.from_cov(np.cov(rows.T), 600).fit(), Model(rows).fit()
    assert res.overid_test("chi2").moments == "gaussian"
    ours, expected = (r.overid_test("lr", bootstrap=19, seed=0) for r in (res, full))
    assert_allclose([ours.statistic, ours.pvalue], [expected.statistic, expected.pvalue])
    for options in ({}, {"kind": "chi2", "moments": "sample"}):
        with pytest.raises(ValueError, match="from a matrix"):
            res.overid_test(**options)


@pytest.mark.parametrize(
    ("shape", "model", "options", "message"),
    [
        ((12, 40), {}, {"kind": "chi2", "moments": "sample"}, "66 x 66.*40 rows.*'gaussian'"),
        ((12, 10), {}, {"kind": "chi2"}, "singular.*robust test"),
        ((12, 10), {}, {"kind": "lr"}, "singular.*robust test"),
        ((12, 7), {}, {}, "at least 8"),
        ((11, 40), {"pad": "identity"}, {}, "padded"),
        ((12, 40), {"dims": (12,)}, {}, "restrict nothing"),
        ((12, 40), {}, {"kind": "wald"}, "'robust', 'chi2', 'diagonal', 'lr'"),
        ((12, 40), {}, {"moments": "sample"}, "moments applies only"),
        ((12, 40), {}, {"bootstrap": -1}, "bootstrap must be"),
    ],
)
def test_refusals(shape, model, options, message):
    with pytest.raises(ValueError, match=message):
        Model(misspecified(*shape), **model).fit().overid_test(**options)


@pytest.mark.parametrize(
    ("dims", "nobs", "rows", "options", "message"),
    [
        *(((8, 8), 300, {}, {"kind": kind}, "too often.*'robust'") for kind in KINDS[1:]),
        ((2, 4), 300, {}, {"kind": "chi2"}, "too often.*'robust'"),
        ((2, 4), 2000, {"df": 6}, {"kind": "lr"}, "heavier tails.*'robust'"),
        ((2, 4), 2000, {"df": 6}, {"kind": "chi2"}, "too often.*'robust'"),
        ((2, 50), 100, {}, {}, "bootstrap"),
        ((4, 4), 300, {"ar": 0.5}, {}, "dependent.*'HAC'"),
    ],
)
def test_warnings_outside_the_measured_range(dims, nobs, rows, options, message):
    res = Model(km.simulate(dims, nobs, seed=0, **rows), dims=dims).fit()
    with pytest.warns(ValueWarning, match=message):
        assert "Note:" in str(res.overid_test(**options))


def test_columns_with_their_own_slow_volatility_warn():
    rng = np.random.default_rng(0)
    volatility = np.exp(0.4 * km.simulate([np.eye(16)], 300, ar=0.95, seed=rng))
    res = Model(volatility * rng.standard_normal((300, 16)), dims=(4, 4)).fit()
    with pytest.warns(ValueWarning, match="volatility"):
        res.overid_test()


def test_dependence_past_maxlags_warns():
    model = Model(km.simulate((4, 4), 600, ar=0.9, seed=0), dims=(4, 4))
    with pytest.warns(ValueWarning, match="Raise maxlags"):
        model.fit(cov_type="HAC", cov_kwds={"maxlags": 2}).overid_test()


@pytest.mark.parametrize("cov_type", ["HC0", "HAC"])
def test_long_panels_get_the_same_statistic_without_a_kernel_of_all_rows(cov_type, monkeypatch):
    res = Model(kronecker((2, 3), 900), np.sin(np.arange(900))).fit(cov_type=cov_type)
    monkeypatch.setattr(robust, "_by_rows", lambda *sizes: True)
    by_rows = res.overid_test()
    monkeypatch.setattr(robust, "_by_rows", lambda *sizes: False)
    # The two differ in how the estimated mean enters the variance, by a term of order 1/T.
    assert_allclose(res.overid_test().statistic, by_rows.statistic, atol=10 / 900)


def test_nested_fits():
    rows, exog = kronecker((2, 2, 2), 400), np.sin(np.arange(400))
    fine, coarse = Model(rows).fit(), Model(rows, dims=(4, 2)).fit()
    statistic, pvalue, df = coarse.compare_lr_test(fine)
    assert_allclose(
        [statistic, pvalue, df], [2 * (coarse.llf - fine.llf), stats.chi2.sf(statistic, 4), 4]
    )
    assert Model(rows, exog).fit().compare_lr_test(fine)[2] == 8
    for full, restricted, message in [
        (fine, coarse, "Call compare_lr_test on the larger"),
        (Model(rows, dims=(2, 4)).fit(), coarse, "no split.*bic"),
        (km.KroneckerCovariance(rows, dims=(4, 2)).fit(), fine, "variances"),
        (coarse, Model(rows, exog).fit(), "regressors"),
        (coarse, Model(rows[1:]).fit(), "different data"),
        (coarse, Model(rows).fit("md"), "needs maxima"),
        (fine, fine, "same model"),
    ]:
        with pytest.raises(ValueError, match=message):
            full.compare_lr_test(restricted)


def test_nested_fits_warn_of_heavy_tails():
    rows = km.simulate((2, 2, 2), 1000, df=5, seed=0)
    with pytest.warns(ValueWarning, match="heavier tails"):
        Model(rows, dims=(4, 2)).fit().compare_lr_test(Model(rows).fit())


def test_a_sample_of_very_many_rows_gives_the_same_test(monkeypatch):
    res = km.KroneckerCorrelation(km.simulate((2, 3), 20_000, df=5, seed=0)).fit()
    exact = res.overid_test()
    monkeypatch.setattr("kronmodel._core.misfit.kernel._MOST_ROWS", 4000)
    monkeypatch.setattr("kronmodel._core.misfit.kernel._MOST_PRODUCTS", 0)
    sampled = res.overid_test()
    assert sampled.statistic != exact.statistic and abs(sampled.pvalue - exact.pvalue) < 0.005
