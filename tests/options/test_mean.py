"""Inference on the mean, and regression with Kronecker errors."""

import io
import pickle

import dense
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from panels import kronecker
from scipy import stats
from statsmodels.base.model import LikelihoodModel
from statsmodels.iolib.summary2 import summary_col

import kronmodel as km

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(may cover too little|The likelihood ratio|The covariance of 6)"
)
LONG = km.datasets.load_wage_table().query("nr < 2500")
FORMULA = "lwage ~ union + educ + C(year)"


def gls(formula=FORMULA, data=LONG, **options):
    return km.KroneckerGLS.from_formula(formula, data, "nr", "year", **options)


@pytest.mark.parametrize(
    ("cov_type", "keywords"),
    [
        ("HC0", {}),
        ("HAC", {"maxlags": 3}),
        ("cluster", {"groups": np.arange(120) // 3, "use_correction": False}),
    ],
)
def test_errors_of_the_mean_are_statsmodels(frame, cov_type, keywords):
    frame, exog = frame.iloc[:, ::-1], np.sin(np.arange(120.0))
    res = km.KroneckerCorrelation(frame, exog).fit(
        cov_type=cov_type, cov_kwds=keywords, small_sample=False
    )
    fits = [
        sm.OLS(frame[c].to_numpy(), sm.add_constant(exog)).fit(cov_type=cov_type, cov_kwds=keywords)
        for c in frame
    ]
    assert_allclose(res.mean.bse, np.transpose([fit.bse for fit in fits]).ravel())
    assert res.mean.params["mean.x1[big,high]"] == res.mean_params.loc["x1", ("big", "high")]
    assert res.mean.wald_test_terms().table["df_constraint"].to_dict() == {"const": 6, "x1": 6}
    normal = res.get_robustcov_results("nonrobust").mean.cov_params()
    assert_allclose(normal, np.kron(fits[0].normalized_cov_params, res.covariance))


def test_with_one_factor_the_joint_test_is_gibbons_ross_and_shankens():
    market = np.random.default_rng(0).normal(0.5, 1, 60)
    res = km.KroneckerCorrelation(kronecker((8,), 60) / 9 + market[:, None], market, dims=(8,)).fit(
        cov_type="nonrobust"
    )
    alphas = res.mean_params[0] * 0.1
    statistic = 51 / 8 * alphas @ res.solve(alphas) / (1 + market.mean() ** 2 / market.var())
    found = res.mean.wald_test((np.eye(16)[:8], res.mean_params[0] - alphas))
    assert_allclose(found.pvalue, stats.f.sf(statistic, 8, 51))


def test_joint_test_on_more_columns_than_rows():
    pvalues = []
    for seed in range(150):
        model = km.KroneckerCorrelation(km.simulate((6, 8), 30, seed=seed), dims=(6, 8))
        pvalues.append(model.fit(cov_type="nonrobust").mean.wald_test_terms().pvalues[0])
    assert stats.kstest(pvalues, "uniform").pvalue > 1e-3
    with pytest.raises(ValueError, match="rank 29.*nonrobust"):
        model.fit().mean.wald_test_terms()


@pytest.mark.parametrize("reml", [False, True])
def test_regression_is_its_dense_formula(reml):
    data = LONG.sample(frac=0.8, random_state=0)
    res = gls(data=data, missing="fiml", patterns=["arma11"]).fit(reml, "nonrobust")
    exog, endog, matrix = res.model.exog, res.model.endog, res.errors.covariance.to_numpy()
    information, moment, llf = 0, 0, 0
    for x, y in zip(exog, endog, strict=True):
        seen = ~np.isnan(y)
        own = matrix[np.ix_(seen, seen)]
        information += x[seen].T @ np.linalg.solve(own, x[seen])
        moment += x[seen].T @ np.linalg.solve(own, y[seen])
        llf += stats.multivariate_normal.logpdf(y[seen], x[seen] @ res.params, own)
    llf -= reml * np.linalg.slogdet(information / (2 * np.pi))[1] / 2
    assert_allclose(res.params, np.linalg.solve(information, moment), atol=1e-8)
    assert_allclose(res.cov_params(), np.linalg.inv(information), atol=1e-12)
    assert_allclose(res.llf, llf)
    assert_allclose(res.predict(data), res.fittedvalues)
    pd.testing.assert_series_equal(res.fittedvalues + res.resid, data["lwage"], check_names=False)


def test_satterthwaite_is_exact_in_a_balanced_design():
    """In a split plot, a regressor by man has T - 2, and the years have 7 (T - 1)."""
    res = gls("lwage ~ educ + C(year)", patterns=["exchangeable"], structure="covariance").fit(
        True, "nonrobust"
    )
    assert_allclose(res.t_test("educ").df_denom, res.nobs - 2, rtol=1e-4)
    test = res.wald_test_terms()
    assert test.table["df_constraint"].to_dict() == {"Intercept": 1, "C(year)": 7, "educ": 1}
    assert f"F(7, {(res.nobs - 1) * 7:.1f})" in test.references[1]


def test_shared_regressors_give_the_correlation_model(frame):
    exog = np.broadcast_to(np.eye(6), (120, 6, 6))
    for options in ({}, {"dist": "t"}, {"patterns": ["identity", "ar1"]}):
        res = km.KroneckerGLS(frame.to_numpy(), exog, **options).fit(small_sample=False)
        expected = km.KroneckerCorrelation(frame.to_numpy(), **options).fit(small_sample=False)
        assert_allclose([res.bic, *res.bse], [expected.bic, *expected.mean.bse], rtol=1e-5)
        assert_allclose(res.errors.rho.bse, expected.rho.bse, rtol=1e-5)
        assert km.compare({"a": res, "b": expected}).table["delta"].iloc[1] < 1e-6


def test_derivatives_of_the_model():
    res = gls("lwage ~ union", dist="t").fit()
    model, beta = res.model, res.params.to_numpy() + 0.05
    assert isinstance(model, LikelihoodModel)
    assert_allclose(model.loglike(res.params[::-1]), res.llf)
    assert_allclose(model.score(beta), dense.jacobian(model.loglike, beta), rtol=1e-6)
    assert_allclose(model.hessian(beta), dense.jacobian(model.score, beta), rtol=1e-5)


def test_tables_and_comparisons():
    res, small = gls().fit(), gls("lwage ~ C(year)", patterns=["ar1"]).fit()
    assert res.compare_lr_test(small)[2] == 29
    text = str(res.summary())
    assert text.index("union") < text.index("Correlations of year") and "lwage" in text
    assert f"({res.bse['union']:.4f})" in str(summary_col([res, small]))
    assert km.compare({"large": res, "small": small}).best == "large"
    assert_allclose(
        res.t_test("C(year)[T.1981] = union").effect, res.params.iloc[1] - res.params["union"]
    )
    assert small.errors.overid_test().pvalue < 0.01
    clustered = res.get_robustcov_results("cluster", groups=LONG["nr"] // 40)
    assert_allclose(clustered.bse, res.bse, rtol=0.5)
    reml = [gls(patterns=[p]).fit(reml=True) for p in ("arma11", "ar1")]
    assert reml[0].compare_lr_test(reml[1])[2] == 1
    for other in (
        res,
        small.model.fit(reml=True),
        gls(FORMULA.replace("educ", "I(2 * educ)")).fit(reml=True),
    ):
        with pytest.raises(ValueError, match="REML"):
            km.compare({"a": reml[0], "b": other})
        with pytest.raises(ValueError, match="REML"):
            reml[0].compare_lr_test(other)


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("cov_type", ["HC0", "nonrobust"])
def test_saving(cov_type, remove_data):
    res, file = (
        gls(data=LONG[3:], missing="fiml", patterns=["ar1"]).fit(True, cov_type),
        io.BytesIO(),
    )
    res.save(file, remove_data)
    loaded = km.KroneckerGLSResults.load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == str(res.summary()) and b"kronmodel._" not in file.getvalue()
    assert_allclose(loaded.predict(LONG[:9]), res.predict(LONG[:9]))
    assert_allclose(loaded.wald_test_terms().table, res.wald_test_terms().table, rtol=1e-4)
    assert str(pickle.loads(pickle.dumps(loaded.errors)).summary()) == str(res.errors.summary())


def test_missing_regressors_make_missing_cells():
    data = LONG.assign(union=LONG["union"].where(np.arange(len(LONG)) % 50 > 0))
    assert_allclose(
        gls(data=data, missing="fiml").fit().llf, gls(data=data.dropna(), missing="fiml").fit().llf
    )
    assert gls(data=data, missing="drop").nobs == data.groupby("nr")["union"].count().eq(8).sum()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gls("lwage + hours ~ union"), "one response"),
        (lambda: gls(data=LONG[1:]), "absent.*fiml"),
        (lambda: gls(dist="t").fit(reml=True), "REML needs normal rows"),
        (lambda: gls(structure="cov"), "'correlation', 'covariance'"),
        (lambda: km.KroneckerGLS(kronecker((2, 3), 9), np.ones((9, 2))), r"shape \(9, 6, p\)"),
    ],
)
def test_fault_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_intervals_cover_when_the_covariance_model_is_wrong():
    rng, covered = np.random.default_rng(0), []
    for _ in range(1000):
        exog = np.dstack([np.ones((30, 5)), rng.normal(size=(30, 5)) + rng.normal(size=(30, 1))])
        endog = rng.normal(size=(30, 5)) + rng.standard_t(6, (30, 1))
        low, high = km.KroneckerGLS(endog, exog, dims=(5,), patterns=["ar1"]).fit().conf_int().T
        covered.append((low < 0) & (high > 0))
    assert 0.92 <= np.mean(covered) <= 0.98


def test_a_regressor_that_rests_on_one_observation_is_named(frame):
    notes = gls("lwage ~ union + I(nr == 13)").fit().notes
    assert "one observation" in notes[0] and "as known" not in str(notes)
    res = km.KroneckerCorrelation(frame, np.arange(120) == 7).fit()
    assert not res.notes and "one observation" in str(res.mean.summary())
    assert "one observation" not in str(gls().fit().notes)


def test_each_observation_may_have_its_own_times():
    rng = np.random.default_rng(0)
    times = np.concatenate([rng.choice(60, 4, replace=False) for _ in range(25)])
    data = pd.DataFrame({"nr": np.arange(100) // 4, "year": times, "y": rng.normal(size=100)})
    data["y"] += rng.normal(size=25).repeat(4)
    res = gls("y ~ 1", data, patterns=["exponential"], structure="covariance", missing="fiml").fit()
    reach, variance = res.errors.patterns.params.iloc[0], res.errors.covariance.iloc[0, 0]
    densities = [
        stats.multivariate_normal.logpdf(
            own["y"] - res.params.iloc[0],
            cov=variance
            * np.exp(-np.abs(np.subtract.outer(*[own["year"].to_numpy()] * 2)) / reach),
        )
        for _, own in data.groupby("nr")
    ]
    assert_allclose(res.llf, sum(densities))
    assert "nan" not in str(res.summary()).lower().replace("covariance", "")
