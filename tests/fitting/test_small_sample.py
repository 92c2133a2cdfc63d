"""The small-sample corrections, each against its formula written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import kronecker, misspecified
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

import kronmodel as km

pytestmark = pytest.mark.filterwarnings("ignore:.*may cover too little")
DIMS = (2, 3)


def response(matrix, changes):
    """How ρ̂ moves with each change of the second moments, by central differences."""

    def rho(moments):
        return km.KroneckerCorrelation.from_cov(moments, 1000, DIMS).fit(tol=1e-13).rho.params

    return np.array([rho(matrix + 1e-5 * c) - rho(matrix - 1e-5 * c) for c in changes]) / 2e-5


@pytest.fixture(scope="module")
def heavy():
    res = km.KroneckerCorrelation(misspecified(6, 60), dims=DIMS).fit()
    matrix = res.resid.T @ res.resid / 60
    return res, response(matrix, [np.outer(e, e) - matrix for e in res.resid]) / 60


def test_only_p_values_and_intervals_move(frame, estimator):
    careful, textbook = (
        km.KroneckerCorrelation(frame).fit(**estimator, small_sample=wanted).rho
        for wanted in (True, False)
    )
    assert_allclose(careful.cov_params(), textbook.cov_params(), rtol=1e-12)
    assert_allclose(textbook.pvalues, 2 * stats.norm.sf(np.abs(textbook.tvalues)))
    assert (careful.pvalues > textbook.pvalues).all()
    assert (careful.conf_int()[1] > textbook.conf_int()[1]).all()
    ours, theirs = (view.wald_test(np.eye(4)[1:]) for view in (careful, textbook))
    assert_allclose(ours.statistic, theirs.statistic, rtol=1e-12)
    assert ours.pvalue == careful.wald_test(np.eye(4)[1:]).pvalue
    assert "small-sample" in str(ours) and theirs.reference == "chi2(3)"


def test_degrees_of_freedom(heavy):
    res, values = heavy
    degrees = (values**2).sum(axis=0) ** 2 / (values**4).sum(axis=0)
    assert_allclose(res.rho.pvalues, 2 * stats.t.sf(np.abs(res.rho.tvalues), degrees), rtol=1e-5)
    assert_allclose(res.rho.wald_test(np.eye(4)[2]).pvalue, res.rho.pvalues[2])
    assert "small-sample t" in str(res.summary())


@pytest.mark.parametrize("shift", [0.02, 0.1, 0.3])
def test_joint_test(heavy, shift):
    (res, values), gaps = heavy, shift * np.array([1, -1, 0.5, 1])
    count, order = values.shape

    def hat(a):
        return a @ np.linalg.solve(a.T @ a, a.T)

    def wald(a, power):
        a = a / (1 - np.diag(hat(a)))[:, None] ** power
        return gaps @ np.linalg.solve(a.T @ a, gaps)

    h = hat(values)
    d = np.diag(h) - np.diag(h).mean()
    skewness = max(((h**3 + np.outer(d, d) * h) * (1 - np.eye(count))).sum(), 0)
    lengths = np.einsum("ti,ik,tk->t", res.resid, res.precision, res.resid)
    at_null = wald(values + np.outer(lengths / lengths.sum(), gaps), 1 / 4)
    expected = max(
        stats.chi2.sf(wald(values, 1) / (1 + 5 * skewness / order), order),
        stats.beta.sf(at_null / count, order / 2, (count - order) / 2),
    )
    # A trace of θ keeps it from being a hypothesis on whole factors, which has its own scale.
    names = [f"{name} + 1e-12 * log.f1[0,1]" for name in res.rho.param_names]
    found = res.rho.wald_test(
        [f"{a} = {b!r}" for a, b in zip(names, (res.rho.params - gaps).tolist(), strict=True)]
    )
    members = res.rho.t_test((np.eye(4), res.rho.params - gaps)).pvalue
    expected = min(expected, 200 * members.min())
    assert_allclose([found.statistic, found.pvalue], [wald(values, 0), expected], rtol=1e-5)


def test_cosine_hac(heavy):
    res, values = heavy
    terms = round(0.4 * 60 ** (2 / 3))
    waves = np.sqrt(2) * np.cos(np.pi * np.outer(range(1, terms + 1), np.arange(60) + 0.5) / 60)
    hac, sums = res.get_robustcov_results("HAC").rho, waves @ values
    assert_allclose(hac.cov_params(), sums.T @ sums / terms, rtol=1e-5)
    inverse = (values**4).sum(axis=0) / (values**2).sum(axis=0) ** 2 + 1 / terms - 1 / 60
    assert_allclose(hac.t_test(np.eye(4)).df_denom, 1 / inverse, rtol=1e-5)


def test_clusters_are_the_linearised_jackknife():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(30), 3000 // np.arange(4, 34))
    rows = kronecker(DIMS, len(groups)) + 0.7 * rng.standard_normal((30, 6))[groups]
    res = km.KroneckerCorrelation(rows, dims=DIMS).fit(
        cov_type="cluster", cov_kwds={"groups": groups}
    )
    matrix, shares = np.cov(rows.T, ddof=0), np.bincount(groups)[:, None] / len(groups)
    moves = response(matrix, [np.cov(rows[groups != g].T, ddof=0) - matrix for g in range(30)])
    moves -= shares / (1 - shares) * ((1 - shares) * moves).sum(axis=0)
    assert_allclose(res.rho.cov_params(), 29 / 30 * moves.T @ moves, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The covariance of 2 restrictions")
@pytest.mark.parametrize("small_sample", [True, False])
def test_use_t_and_f_test_take_one_less_than_the_clusters(frame, small_sample):
    res = km.KroneckerCorrelation(frame).fit(
        cov_type="cluster", cov_kwds={"groups": np.arange(120) % 12}, small_sample=small_sample
    )
    null = (np.eye(8)[[0, 3]], res.params.iloc[[0, 3]] + 0.03)
    single, joint = res.t_test(null, use_t=True), res.f_test(null)
    assert_allclose(single.pvalue, 2 * stats.t.sf(np.abs(single.tvalue), 11))
    assert_allclose(joint.pvalue, stats.f.sf(joint.fvalue, 2, 11))


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_regressors_inflate_the_variance(cov_type):
    exog = np.random.default_rng(0).lognormal(size=(80, 30))
    model = km.KroneckerCorrelation(kronecker(DIMS, 80), exog, dims=DIMS)
    careful, textbook = (model.fit(cov_type=cov_type, small_sample=s) for s in (True, False))
    rest = np.diag(np.eye(80) - model.exog @ np.linalg.pinv(model.exog))
    expected = 79 / 49 if cov_type == "nonrobust" else 49 / (rest @ rest) * 79 / 80
    assert_allclose(careful.cov_params(), expected * textbook.cov_params())


def test_bias_correction_is_the_half_panel_jackknife(frame, estimator):
    def fit(rows, **options):
        return km.KroneckerCorrelation(rows).fit(**estimator, **options)

    plain, corrected = fit(frame), fit(frame, bias_correction=True)
    halves = fit(frame[:60]).rho.params + fit(frame[60:]).rho.params
    assert_allclose(corrected.rho.params, 2 * plain.rho.params - halves / 2, atol=1e-7)
    assert_allclose(corrected.rho.bse, plain.rho.bse)
    assert_allclose(corrected.factors["size"].iloc[0, 1], corrected.rho.params.iloc[0])
    assert corrected.llf == plain.llf


def test_bias_correction_needs_rows_enough(frame):
    with pytest.raises(ValueError, match="bias_correction"):
        km.KroneckerCorrelation.from_cov(frame.cov(), 120).fit(bias_correction=True)
    with pytest.raises(ValueError, match="each half.*leave bias_correction out"):
        km.KroneckerCorrelation(frame[:10]).fit("md", bias_correction=True)


@pytest.mark.parametrize("cov_type", ["HC0", "HAC"])
def test_removing_the_rows_keeps_the_p_values(frame, cov_type):
    full, stripped = (km.KroneckerCorrelation(frame).fit(cov_type=cov_type) for _ in range(2))
    stripped.remove_data()
    pd.testing.assert_frame_equal(stripped.rho.conf_int(), full.rho.conf_int())
    pd.testing.assert_frame_equal(stripped.wald_test_terms().table, full.wald_test_terms().table)
    null = (np.eye(4)[:3], full.rho.params[:3] + 0.08)
    with pytest.warns(ValueWarning, match="rough"):
        rough = stripped.rho.wald_test(null)
    assert 0.5 < rough.pvalue / full.rho.wald_test(null).pvalue < 2
