"""t and Wald tests, intervals, and the ways to write a restriction."""

import re

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from panels import kronecker
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

import kronmodel as km


def test_every_way_to_write_a_restriction(frame):
    res = km.KroneckerCorrelation(frame).fit(small_sample=False)
    rows = np.zeros((2, 8))
    rows[0, 0], rows[1, [3, 4]] = 1, [2, -1]
    gap = rows @ res.params - [0.3, 1e-3]
    wald = gap @ np.linalg.solve(rows @ res.cov_params().to_numpy() @ rows.T, gap)
    texts = ["log.size[big, small] = .3", "2*log.value[low,mid] = log.value[low,high] + 1e-3"]
    by_label = pd.DataFrame(rows, columns=res.params.index).iloc[:, ::-1]
    for given in ((rows, [0.3, 1e-3]), (by_label, [0.3, 1e-3]), texts, ", ".join(texts)):
        test = res.wald_test(given)
        assert_allclose([test.statistic, test.pvalue], [wald, stats.chi2.sf(wald, 2)])
        assert_allclose(res.t_test(given).tvalue, gap / np.sqrt(np.diag(res.cov_params(rows))))
    assert_allclose(res.f_test(texts).pvalue, stats.f.sf(wald / 2, 2, 112))
    assert_allclose(res.wald_test(texts, cov_p=4 * res.cov_params()).statistic, wald / 4)
    assert "chi2" in str(res.wald_test(texts))
    assert "2*log.value[low,mid] - log.value[low,high]" in str(res.t_test(texts))


def test_correlation_names_work_on_both_objects(res):
    text = "corr.value[low,mid] = corr.value[low,high] = corr.value[mid,high]"
    expected = res.rho.wald_test(np.array([[0, 1, -1, 0], [0, 0, 1, -1]]))
    for test in (res.wald_test(text), res.rho.wald_test(text)):
        assert_allclose([test.statistic, test.df_denom], [expected.statistic, 2])
    single = res.t_test({"corr.size[small,big]": 0.2})
    assert_allclose(single.tvalue, (res.rho.params.iloc[0] - 0.2) / res.rho.bse.iloc[0])


@pytest.mark.parametrize("small_sample", [True, False])
def test_tables_agree_with_single_tests(frame, small_sample):
    res = km.KroneckerCorrelation(frame).fit(small_sample=small_sample)
    for part in (res, res.rho):
        test = part.t_test(np.eye(len(part.params)))
        assert_allclose([test.tvalue, test.pvalue], [part.tvalues, part.pvalues])
    assert_allclose(res.conf_int(0.1), res.t_test(np.eye(8)).conf_int(0.1))
    degrees = res.rho.t_test(np.eye(4)).df_denom if small_sample else np.inf
    half = stats.t.isf(0.025, degrees) * res.rho.bse / (1 - res.rho.params**2)
    assert_allclose(res.rho.conf_int()[1], np.tanh(np.arctanh(res.rho.params) + half))


def test_parts_of_the_covariance(res):
    full, eye = res.cov_params().to_numpy(), np.eye(8)
    assert_allclose(res.cov_params(column=[4, 1]), full[np.ix_([4, 1], [4, 1])])
    assert_allclose(res.cov_params(column="log.size[big,big]", scale=2), 2 * full[1, 1])
    assert_allclose(res.cov_params(eye[:2], other=eye[2:5]), full[:2, 2:5])
    assert_allclose(res.cov_params(cov_p=eye), eye)


def test_one_test_for_each_factor(res):
    table = res.wald_test_terms().table
    assert table["df_constraint"].to_dict() == {"size": 1, "value": 3}
    assert_allclose(table.loc["value", "statistic"], res.wald_test(np.eye(8)[[3, 4, 6]]).statistic)
    extra = res.wald_test_terms(True, [("mine", "corr.size[small,big] = 0")], ["e"])
    assert extra.table["df_constraint"].to_dict() == {"value": 3, "e": 4, "mine": 1}
    assert "P>chi2" not in str(extra)
    assert "P>chi2" in str(res.model.fit(small_sample=False).wald_test_terms())


@pytest.mark.parametrize(
    "levels",
    [
        ["São Paulo", "a b", " c"],
        ["1,5", "2]", "x = y"],
        [1, 10, 100],
        ["a", "a,a", "a,a,a"],
        [0.5, -1.0, 2.0],
    ],
    ids=str,
)
def test_awkward_labels(frame, res, levels):
    other = km.KroneckerCorrelation(frame.to_numpy().tolist(), dims={"é, 1": 2, 2020: levels}).fit()
    for ours, expected in [(other, res), (other.rho, res.rho)]:
        assert len(set(ours.param_names)) == len(ours.params)
        assert_allclose(other.t_test(", ".join(ours.param_names)).tvalue, expected.tvalues)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("corr.size[small,huge] = 0", "levels are 'small', 'big'"),
        ("size = 0", "unknown name.*corr.size"),
        ("log.size[small,small] = 0", "fixes it at 0"),
        ("corr.size[big,big] = 1", "fixes it at 1"),
        ("corr.size[small,big] * corr.size[small,big]", "cannot be read"),
        ("", "names no parameter"),
        ("corr.size[small,big] / 0 = 1", "cannot be read"),
        (np.ones((1, 5)), "8 columns"),
        (np.zeros(8), "variance is zero"),
        (np.eye(8)[[0, 0]], "rank 1"),
        ((np.eye(8)[:2], [1, 2, 3]), "q needs one value"),
    ],
)
def test_bad_restrictions(res, given, message):
    with pytest.raises(ValueError, match=message):
        res.wald_test(given)


def test_restrictions_beyond_the_rank_are_refused_and_near_it_warn():
    res = km.KroneckerCorrelation(kronecker((8, 8), 20), dims=(8, 8)).fit()
    with pytest.raises(ValueError, match="28 restrictions.*rank 19"):
        res.wald_test_terms()
    with pytest.raises(ValueError, match="more rows"):
        res.f_test(np.eye(71)[0])
    with pytest.warns(ValueWarning) as caught:
        res.get_robustcov_results(use_t=False).rho.wald_test(np.eye(56)[:10])
    assert any("rejects a true null" in str(warning.message) for warning in caught)
    assert len(res.get_robustcov_results("nonrobust").wald_test_terms().table) == 2


def test_parameter_that_the_model_fixes(frame):
    res = km.KroneckerCorrelation(frame).fit("qmle", unit_diagonal=True)
    assert res.bse["log.size[big,big]"] == 0 and "fixed" in str(res.summary())
    with pytest.raises(ValueError, match="variance is zero"):
        res.t_test("log.size[big,big] = 1")
    with pytest.raises(ValueError, match="rank"):
        res.wald_test(np.eye(8)[2:])


def test_negative_hac_variance_is_refused(frame):
    res = km.KroneckerCorrelation(frame).fit(
        cov_type="HAC", cov_kwds={"maxlags": 100, "kernel": "uniform"}
    )
    with pytest.raises(ValueError, match="negative variance.*bartlett"):
        res.conf_int()


@pytest.mark.parametrize(
    "text",
    ["a", "a = b = c", "-a + 2*(b - c/4) = 1e-3 - a*3", "a + 1, 2 = -(-b)", " (a)/2=.5,b=c "],
)
def test_text_is_read_as_patsy_reads_it(res, text):
    expected = patsy.DesignInfo(list("abc")).linear_constraint(text)
    names = dict(zip("abc", res.rho.param_names, strict=False))
    found = res.rho.t_test(re.sub(r"\b[abc]\b", lambda name: names[name[0]], text))
    rows = np.pad(expected.coefs, ((0, 0), (0, 1)))
    assert_allclose(found.tvalue, res.rho.t_test((rows, expected.constants)).tvalue)


def test_a_sum_of_hundreds_of_names():
    rho = km.KroneckerCorrelation(kronecker((2, 40), 200), dims=(2, 40)).fit().rho
    found = rho.t_test(f"({' + '.join(rho.param_names)}) / 781")
    assert_allclose(found.effect, rho.params.mean())
