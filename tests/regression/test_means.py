"""The reference grid, the differences and their adjustment."""

import pickle

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.multitest import multipletests
from tables import TRIAL, trial_fit

import kronmodel as km
from kronmodel._core.inference.max_t import MaxT

matplotlib.use("agg")
USED = TRIAL.dropna()


@pytest.fixture(scope="module")
def res():
    return trial_fit()


def test_numbers_stand_at_their_means_before_any_function_of_them():
    res = trial_fit("np.log(base) + I(base ** 2) + center(week):arm + arm")
    rows = pd.DataFrame({"arm": ["Placebo", "Low", "High"]}).assign(**USED[["base", "week"]].mean())
    assert_allclose(res.marginal_means("arm").params, res.predict(rows))
    found = res.marginal_means("arm", at={"base": [20, 30]}).params
    assert_allclose(found, sum(res.predict(rows.assign(base=b)) for b in (20, 30)) / 2)


@pytest.mark.parametrize(
    ("terms", "by"),
    [
        ("base + site + C(arm, Sum) * C(visit, Helmert)", "visit"),
        ("0 + arm:visit + C(site, Treatment('West')) + standardize(base)", "visit"),
        ("base + site + arm * C(week)", "week"),
        ("Q('base score') + site + arm * visit", "visit"),
    ],
)
def test_means_do_not_depend_on_the_coding(res, terms, by):
    data = TRIAL.assign(**{"base score": TRIAL["base"], "West": 1.0}).sample(frac=1, random_state=0)
    found = trial_fit(terms, data).marginal_means(["arm", by]).summary_frame()
    assert_allclose(found, res.marginal_means(["arm", "visit"]).summary_frame(), rtol=1e-6)


def test_a_number_in_by_stands_at_each_of_its_few_values():
    res = trial_fit("treated * week", TRIAL.assign(treated=1 * (TRIAL["arm"] != "Placebo")))
    found = res.marginal_means(["treated", "week"]).summary_frame()
    assert found.index.tolist() == [(a, w) for a in (0, 1) for w in (2, 4, 8, 12)]
    assert_allclose(found["estimate"], res.predict(found.index.to_frame()))


def test_proportional_weights_are_the_joint_shares():
    data = TRIAL.assign(old=TRIAL["base"] > 27)
    res = trial_fit("site * old + arm", data)
    right = [res.predict(data.dropna().assign(arm=arm)).mean() for arm in TRIAL["arm"].unique()]
    assert_allclose(res.marginal_means("arm", "proportional").params, right)


def test_differences_follow_from_the_means(res):
    means = res.marginal_means(["visit", "arm"])
    values, matrix = means.params.to_numpy().reshape(4, 3), means.cov_params().to_numpy()
    found = means.contrasts("arm", reference="Low").summary_frame()
    assert found.index[:2].tolist() == [("Week 2", "Placebo"), ("Week 2", "High")]
    assert_allclose(found["estimate"], (values[:, [0, 2]] - values[:, [1]]).ravel())
    assert_allclose(found["se"].iloc[0] ** 2, matrix[0, 0] + matrix[1, 1] - 2 * matrix[0, 1])
    pairs = means.contrasts("arm", "pairwise").summary_frame().loc["Week 12"]
    test = means.t_test("visit[Week 12]:arm[High] = visit[Week 12]:arm[Low]")
    right = [test.effect[0], test.sd[0], test.df_denom, test.pvalue]
    assert_allclose(pairs.loc["High - Low"].iloc[:4], right)
    twice = means.contrasts("arm").contrasts("visit")
    assert_allclose(twice.wald_test(np.eye(6)).pvalue, res.anova().loc["arm:visit", "pvalue"])


@pytest.mark.parametrize("method", ["bonferroni", "sidak", "holm", "hommel", "fdr_bh"])
def test_adjustments_are_within_each_level_of_the_rest(res, method):
    means = res.marginal_means(["arm", "visit"])
    plain, found = (means.contrasts("arm", "pairwise", adjust=own) for own in (None, method))
    right = [multipletests(p, method=method)[1] for p in plain.pvalues.to_numpy().reshape(3, 4).T]
    assert_allclose(found.pvalues, np.transpose(right).ravel())
    level = 1 - 0.95 ** (1 / 3) if method == "sidak" else 0.05 / 3
    assert_allclose(found.conf_int(), plain.conf_int(level))


def test_an_adjusted_interval_touches_zero_at_the_adjusted_p(res):
    found = res.marginal_means(["arm", "visit"]).contrasts("arm", "pairwise", adjust="mvt")
    assert np.abs(found.conf_int(found.pvalues.iloc[2]).iloc[2]).min() < 1e-6


@pytest.mark.parametrize(("count", "tolerance"), [(3, 1e-5), (4, 1e-5), (6, 1e-3), (10, 3e-3)])
def test_all_pairs_of_equal_groups_have_tukeys_law(count, tolerance):
    first, second = np.triu_indices(count, 1)
    pairs = np.eye(count)[first] - np.eye(count)[second]
    law = MaxT(pairs @ pairs.T / 2)
    for t in (1.5, 3, 5):
        right = stats.studentized_range.sf(t * 2**0.5, count, 15)
        assert_allclose(law.sf(t, 15), right, rtol=tolerance)


@pytest.mark.parametrize(("count", "tolerance"), [(2, 1e-4), (3, 1e-4), (5, 1e-3), (9, 3e-3)])
def test_many_to_one_has_dunnetts_law(count, tolerance):
    def tail(z, t):
        outside = stats.norm.sf(t * 2**0.5 - z) + stats.norm.sf(t * 2**0.5 + z)
        return -np.expm1(count * np.log1p(-min(outside, 1 - 1e-16))) * stats.norm.pdf(z)

    law = MaxT(0.5 + 0.5 * np.eye(count))
    for t in (1, 2.5, 6):
        right = integrate.quad(tail, -12, 12, (t,), epsabs=0, points=[-4, 0, 4])[0]
        assert_allclose(law.sf(t, np.inf), right, rtol=tolerance)


def test_a_repeated_contrast_costs_nothing():
    assert_allclose(MaxT(np.ones((3, 3))).isf(0.05, 9), stats.t.isf(0.025, 9), rtol=1e-7)


def test_the_view_is_saved_and_outlives_the_rows():
    res = trial_fit()
    found = res.marginal_means(["arm", "visit"]).contrasts("arm", adjust="mvt")
    before = found.summary_frame()
    res.remove_data()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).summary_frame(), before)
    assert "arm[High - Placebo]:visit[Week 12]" in str(summary_col([found]))
    for call in (lambda: res.marginal_means("arm"), res.anova, res.get_prediction, res.impute):
        with pytest.raises(ValueError, match="data, which were removed"):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.marginal_means("Arm"), "by names 'Arm'.*'site', 'arm', 'visit', 'base'"),
        (lambda r: r.marginal_means([]), "one or more"),
        (lambda r: r.marginal_means("base"), "many values.*at="),
        (lambda r: r.marginal_means("arm", at={"age": 3}), "at names 'age'"),
        (lambda r: r.marginal_means("arm", at={"site": "East"}), "'East'.*'North'"),
        (lambda r: r.marginal_means("arm", at={"base": np.nan}), "finite numbers"),
        (lambda r: r.marginal_means("arm", at=["base"]), "at must be a dict"),
        (lambda r: r.marginal_means("arm", "cells"), "Unknown weights"),
        (lambda r: r.marginal_means("arm").contrasts("visit"), "variables in by, 'arm'"),
        (lambda r: r.marginal_means("arm").contrasts("arm", reference="X"), "'X' is no level"),
        (lambda r: r.marginal_means("arm").contrasts("arm", "pairwise", "Low"), "applies only"),
        (lambda r: r.marginal_means("arm").contrasts("arm", adjust="tukey"), "adjust='mvt'"),
        (lambda r: r.marginal_means("arm").contrasts("arm", adjust="x"), "Unknown adjust"),
        (lambda r: r.anova(1), "2 or 3"),
        (lambda r: r.model.fit(cov_type="kenward_roger"), "reml=True.*has reml=False"),
        (lambda r: r.errors.model.fit(cov_type="kenward_roger"), "needs KroneckerGLS"),
        (lambda r: trial_fit("arm + base.rank()").marginal_means("arm"), "base.rank.*column"),
        (
            lambda r: trial_fit("arm + np.log(base)").marginal_means("arm", at={"base": -1}),
            "finite",
        ),
    ],
)
def test_fault_is_named(res, call, message):
    with pytest.raises(ValueError, match=message):
        call(res)


def test_a_number_that_is_cut_into_categories_is_told():
    with pytest.warns(UserWarning, match="cuts 'base' into categories"):
        trial_fit("arm + I(base > 25)").marginal_means("arm")


def test_plots_show_the_estimates(res):
    means = res.marginal_means(["arm", "visit"])
    (ax,) = means.plot().axes
    assert_allclose(
        [own[0].get_ydata() for own in ax.containers], means.params.to_numpy().reshape(3, 4)
    )
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Placebo", "Low", "High"]
    scatter, quantiles = res.plot_diagnostics().axes
    assert_allclose(scatter.collections[0].get_offsets(), np.c_[res.fittedvalues, res.wresid])
    assert_allclose(quantiles.collections[0].get_offsets()[:, 1], np.sort(res.wresid))
    pyplot.close("all")


def test_the_simulated_trial_has_its_stated_effects():
    res = trial_fit(data=km.datasets.simulate_trial(6000))
    found = res.marginal_means(["arm", "visit"]).contrasts("arm")
    assert (np.abs(found.params + np.outer([0.5, 1], range(1, 5)).ravel()) < 3.5 * found.bse).all()


@pytest.mark.filterwarnings("ignore:.*may cover too little")
@pytest.mark.parametrize("cov_type", ["HC0", "kenward_roger"])
@pytest.mark.parametrize("unit", [1e-10, 1e10])
def test_the_outcomes_unit_changes_no_test(unit, cov_type):
    def numbers(scale):
        res = trial_fit(data=TRIAL.assign(change=TRIAL["change"] * scale), cov_type=cov_type)
        gains = res.marginal_means(["arm", "visit"]).contrasts("arm", adjust="mvt")
        predicted = res.get_prediction(TRIAL[:4]).summary_frame()["mean_se"]
        return [*gains.bse / scale, *gains.pvalues, *predicted / scale, *res.anova()["F"]]

    assert_allclose(numbers(unit), numbers(1), rtol=1e-5, atol=1e-9)


def test_the_order_of_the_terms_changes_no_mean():
    first, second = (
        trial_fit(terms, factors="week").marginal_means("arm").params
        for terms in ("I(week > 4):base + C(week) + arm", "C(week) + arm + I(week > 4):base")
    )
    assert_allclose(first, second, rtol=1e-6)


def test_the_plot_follows_the_times_of_text_visits():
    text = TRIAL["visit"].astype(str).replace("Week 12", "End of treatment")
    ours, plain = (
        trial_fit(data=data).marginal_means(["arm", "visit"]).plot().axes[0]
        for data in (TRIAL.assign(visit=text), TRIAL)
    )
    assert ours.get_xticklabels()[-1].get_text() == "End of treatment"
    assert_allclose(ours.lines[0].get_xydata(), plain.lines[0].get_xydata(), rtol=1e-6)
    pyplot.close("all")
