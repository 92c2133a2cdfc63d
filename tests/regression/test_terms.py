"""Tests of a formula's terms, and designs of which a part cannot be estimated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.anova import anova_lm
from tables import TRIAL, heard, trial_fit

import kronmodel as km

DATA = TRIAL.assign(sex=np.where(TRIAL["id"] % 5 < 2, "F", "M"), kilos=60.0 + TRIAL["id"] % 17)
DATA["pounds"] = 2.2 * DATA["kilos"]


@pytest.mark.parametrize("typ", [2, 3])
def test_on_independent_cells_they_are_those_of_least_squares(typ):
    options = {"patterns": "identity", "structure": "covariance"}
    found = trial_fit("base + arm * visit * sex", DATA, **options).anova(typ)
    ols = smf.ols("change ~ base + C(arm, Sum) * C(visit, Sum) * C(sex, Sum)", DATA).fit()
    right = anova_lm(ols, typ=typ).drop(["Intercept", "Residual"], errors="ignore")
    assert_allclose(found[["F", "df_num", "pvalue"]], right[["F", "df", "PR(>F)"]], rtol=1e-6)
    assert_allclose(found["df_denom"], ols.df_resid)


@pytest.mark.filterwarnings("ignore:.*(may cover too little|rejects too often)")
@pytest.mark.parametrize("typ", [2, 3])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize(
    "terms",
    [
        "C(arm, Treatment('Low')) * C(visit, Poly) + base * C(visit, Poly)",
        "0 + C(arm, Helmert) * C(visit, Diff) + base * C(visit, Diff)",
    ],
)
def test_the_coding_changes_nothing(terms, cov_type, typ):
    right = trial_fit("arm * visit + base * visit", cov_type=cov_type).anova(typ)
    assert_allclose(trial_fit(terms, cov_type=cov_type).anova(typ), right, rtol=1e-5)


def test_two_arms_without_dropout_get_hotellings_exact_test():
    data = TRIAL[TRIAL.groupby("id")["change"].transform("count").eq(4) & (TRIAL["arm"] != "Low")]
    data = data[data["id"] < 20]
    found = trial_fit("0 + visit + visit:arm", data).anova().loc["visit:arm"]
    groups = [
        own["change"].to_numpy().reshape(-1, 4) for _, own in data.groupby("arm", observed=True)
    ]
    (n, m), gap = map(len, groups), groups[0].mean(0) - groups[1].mean(0)
    pooled = sum((len(own) - 1) * np.cov(own.T) for own in groups)
    exact = n * m / (n + m) * gap @ np.linalg.solve(pooled, gap) * (n + m - 5) / 4
    assert_allclose(found, [exact, 4, n + m - 5, stats.f.sf(exact, 4, n + m - 5)], rtol=1e-6)


@pytest.mark.parametrize(
    "errors",
    [
        {"cov_type": "cluster", "groups": TRIAL["id"] // 2},
        {"cov_type": "HC0", "information": "observed"},
        {"cov_type": "nonrobust", "use_t": False},
    ],
)
def test_other_errors_have_the_p_value_of_the_wald_test(errors):
    res = trial_fit().get_robustcov_results(**errors)
    found = res.anova().loc["arm:visit"]
    assert_allclose(found["pvalue"], res.wald_test_terms().table.loc["arm:visit", "pvalue"])
    degrees = min(found["df_denom"], 1e9)
    assert_allclose(stats.f.sf(found["F"], 6, degrees), found["pvalue"], rtol=1e-5)


def test_term_tests_say_what_they_test():
    text = str(trial_fit("arm * visit + site * base + C(sex, Sum) * kilos", DATA).wald_test_terms())
    notes = {line.split(":")[0][8:]: line for line in text.splitlines() if line[:4] == "Note"}
    assert set(notes) == {"arm", "visit", "site", "base", "C(sex, Sum)"}
    assert "where visit is 'Week 2'. For the type III test, use anova()" in notes["arm"]
    assert "where base is 0" in notes["site"]
    assert "chi2" not in text


@pytest.fixture(scope="module", params=["Week 2", "Week 12"])
def emptied(request):
    """The fit without one cell of arm by visit, what it said, and the fit of the other cells."""
    is_empty = (DATA["arm"] == "Low") & (DATA["visit"] == request.param)
    data = DATA.assign(change=DATA["change"].mask(is_empty))
    data["cell"] = data["arm"].astype(str) + data["week"].astype(str).str.zfill(2)
    res, said = heard(trial_fit, "base + arm * visit", data)
    return request.param, is_empty, res, said, trial_fit("base + cell", data[~is_empty])


def test_an_empty_cell_is_dropped_and_named(emptied):
    _, _, res, said, right = emptied
    name = "arm[T.Low]:visit[T.Week 12]"
    assert name in said and name in " ".join(res.notes) and name not in res.params
    assert res.df_model == right.df_model
    assert_allclose(res.fittedvalues, right.fittedvalues, atol=1e-7)
    assert "aliased" in str(res.summary().tables[1])
    with pytest.raises(ValueError, match="not estimable"):
        res.t_test(f"{name} = 0")


def test_an_empty_cell_gets_no_number(emptied):
    visit, is_empty, res, _, right = emptied
    means, said = heard(res.marginal_means, ["arm", "visit"])
    frame, cells = means.summary_frame(), right.marginal_means("cell").summary_frame()
    assert f"'arm[Low]:visit[{visit}]'." in said and "not estimable" in str(means)
    assert frame.loc["Low", visit].isna().all()
    assert_allclose(np.sort(frame.dropna(), axis=0), np.sort(cells, axis=0), rtol=1e-6)
    plain, adjusted = (heard(means.contrasts, "arm", adjust=a)[0] for a in (None, "mvt"))
    assert plain.params.isna().sum() == 1
    name = f"arm[High - Placebo]:visit[{visit}]"
    assert adjusted.pvalues[name] == plain.pvalues[name]
    assert heard(res.marginal_means, "arm")[0].params.isna().tolist() == [False, True, False]
    with pytest.raises(ValueError, match="not estimable"):
        means.t_test(f"arm[Low]:visit[{visit}] = 0")
    for call in (res.predict, res.impute, lambda rows: res.get_prediction(rows).se_mean):
        found, said = heard(call, DATA.assign(change=DATA["change"].mask(is_empty)))
        assert "not estimable" in said and np.array_equal(np.isnan(found), is_empty)
    assert np.array_equal(heard(res.impute)[0].isna(), is_empty)


def test_the_estimable_part_of_a_term_is_tested(emptied):
    _, _, res, _, right = emptied
    found, said = heard(res.anova)
    assert "A part of the hypothesis of 'arm', 'visit', 'arm:visit'" in said
    assert found["df_num"].tolist() == [1, 2, 5, 1]
    means = right.marginal_means("cell")
    row = [name.count("High") - name.count("Placebo") for name in means.param_names]
    assert_allclose(found.loc["arm", "pvalue"], means.t_test(row).pvalue, rtol=1e-6)
    second = heard(res.anova, 2)[0]
    assert second["df_num"].tolist() == [2, 3, 5, 1]
    assert_allclose(second.loc["arm:visit"], found.loc["arm:visit"], rtol=1e-6)


def test_a_term_with_nothing_estimable_is_nan():
    data = DATA[(DATA["arm"] != "High") & ((DATA["arm"] != "Low") | (DATA["week"] < 12))]
    found, said = heard(heard(trial_fit, "arm * visit", data)[0].anova)
    assert "hypothesis of 'arm' is not estimable" in said
    assert found.loc["arm"].drop("df_num").isna().all()


@pytest.mark.parametrize("typ", [2, 3])
def test_a_copied_regressor_changes_nothing(typ):
    right = trial_fit("kilos * arm + visit", DATA)
    res, said = heard(trial_fit, "(kilos + pounds) * arm + visit", DATA)
    assert "'pounds' follows from 'kilos'" in said and "pounds:arm[T.High]" in said
    assert_allclose(res.conf_int(), right.conf_int())
    assert_allclose(heard(res.anova, typ)[0].dropna(), right.anova(typ))
    assert_allclose(res.marginal_means("arm").conf_int(), right.marginal_means("arm").conf_int())
    assert heard(res.marginal_means, "arm", at={"kilos": 90})[0].params.isna().all()


def test_nested_sites_have_means_under_proportional_weights():
    data = DATA.assign(region=np.where(DATA["site"] == "North", "N", "S"))
    res, right = heard(trial_fit, "region + site + arm", data)[0], trial_fit("site + arm", data)
    means = [own.marginal_means("arm", "proportional").conf_int() for own in (res, right)]
    assert_allclose(*means, rtol=1e-6)
    equal = heard(res.marginal_means, "arm")[0]
    assert equal.params.isna().all()
    assert_allclose(equal.contrasts("arm").bse, right.marginal_means("arm").contrasts("arm").bse)


@pytest.mark.parametrize(("name", "level"), [("site", "North"), ("visit", "Week 2")])
def test_a_level_without_outcomes_gets_no_number(name, level):
    is_empty = DATA[name] == level
    data = DATA.assign(change=DATA["change"].mask(is_empty))
    (res, said), right = heard(trial_fit, data=data), trial_fit(data=data[~is_empty])
    assert level in said
    frames = (own.marginal_means(["site", "visit"]).summary_frame() for own in (res, right))
    pd.testing.assert_frame_equal(*frames)
    for found, said in (heard(res.impute), heard(res.impute, data), heard(res.predict, data)):
        assert np.array_equal(found.isna(), is_empty) and "not estimable" in said


def test_arrays_drop_their_aliased_regressors():
    rng = np.random.default_rng(0)
    rows, exog = rng.normal(size=(40, 3)), rng.normal(size=(40, 3, 3))
    exog[..., 1] = 3 * exog[..., 0]
    res, said = heard(lambda: km.KroneckerGLS(rows, exog, dims=(3,)).fit())
    assert "'x2' follows from 'x1'" in said and res.param_names == ["x1", "x3"]
    assert_allclose(res.predict(exog), res.fittedvalues)
    assert_allclose(res.predict(res.model.exog), res.fittedvalues)
    assert np.isnan(heard(res.predict, [[1, 0, 0]])[0]).all()


@pytest.mark.parametrize("visit", ["visit", "C(visit, Sum)", "C(visit, Treatment('Week 12'))"])
@pytest.mark.parametrize("typ", [2, 3])
def test_a_term_that_takes_up_another_is_tested_only_for_what_is_its_own(visit, typ):
    data = DATA.assign(site=DATA["arm"].astype(str) + DATA["site"])
    found, right = (
        heard(heard(trial_fit, terms, data)[0].anova, typ)[0].loc["site"]
        for terms in (f"site + arm * {visit}", "arm * visit + site")
    )
    assert found["df_num"] == 6
    assert_allclose(found, right, rtol=1e-6)


def test_a_variable_under_two_names_is_not_tested_at_its_reference():
    found = heard(heard(trial_fit, "arm + C(arm) * visit")[0].anova)[0]
    assert found["F"].isna().tolist() == [True, True, False, False]


def test_what_rests_on_one_subject_is_named():
    last = DATA.dropna().query("arm == 'High' and week == 12")
    res = trial_fit("arm * visit", DATA.drop(last.index[1:]), "HC0")
    assert "of 'arm[High]:visit[Week 12]' comes" in heard(res.marginal_means, ["arm", "visit"])[1]
    assert "'arm:visit' comes from a level with one" in heard(res.anova)[1]
