"""Weights, and what a regression says of single cells."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from tables import TRIAL, heard, trial_fit

import kronmodel as km

DATA = TRIAL.assign(w=np.random.default_rng(0).uniform(0.3, 3, len(TRIAL)))
SHUFFLED = DATA.sample(frac=1, random_state=0)
WIDE = DATA.pivot(index="id", columns="visit", values="w")


@pytest.fixture(scope="module")
def res():
    return trial_fit(data=DATA, weights="w")


@pytest.mark.parametrize(
    "weights",
    [
        "w",
        DATA["w"],
        DATA[["w"]],
        SHUFFLED["w"].to_numpy(),
        SHUFFLED["w"].astype("Float64").where(SHUFFLED["change"].notna()),
        WIDE.iloc[::-1, ::-1],
        WIDE.to_numpy(),
    ],
    ids=["name", "series", "frame", "array", "holes", "wide", "wide array"],
)
def test_every_way_to_give_weights(res, weights):
    assert_allclose(trial_fit(data=SHUFFLED, weights=weights).llf, res.llf, rtol=1e-12)


def test_the_scale_of_the_weights_goes_into_the_covariance(res):
    other = trial_fit(data=DATA, weights=7 * DATA["w"])
    assert_allclose(other.conf_int(), res.conf_int(), rtol=1e-6)
    assert_allclose(other.llf, res.llf)
    assert_allclose(other.errors.covariance, 7 * res.errors.covariance, rtol=1e-6)
    assert_allclose(res.resid, (DATA["change"] - res.predict(DATA)).dropna(), atol=1e-12)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (DATA["w"].mask(DATA.index == 4, 0), "zero in rows 4"),
        (DATA["w"].mask(DATA.index == 4, -1), "negative in rows 4"),
        (DATA["w"].mask(DATA.index == 4), "missing .* in rows 4"),
        (DATA["w"].mask(DATA.index == 4, np.inf), "infinite in rows 4"),
        (DATA["w"][1:], "aligned.*lacks 0"),
        (DATA.groupby("id")["w"].first(), "aligned.*lacks"),
        (DATA["w"].to_numpy()[1:], "each of the 360 rows"),
        (WIDE[1:], "aligned by label and lacks 1"),
        (WIDE.to_numpy().T, "shape"),
        ("weight", "names 'weight'"),
        ("site", "real numbers"),
        (2.0, "a column's name"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(ValueError, match=message):
        trial_fit(data=DATA, weights=weights)


def test_fits_are_compared_only_where_that_has_a_meaning(res):
    plain = trial_fit(data=DATA, patterns="antedependence")
    assert km.compare({"weighted": res, "plain": plain}).best == "plain"
    with pytest.raises(ValueError, match="its weights are not"):
        res.compare_lr_test(plain)
    with pytest.raises(ValueError, match="REML likelihoods are comparable only"):
        km.compare({"a": res, "b": trial_fit("arm * visit", DATA, weights="w")})


def test_ar1_is_nested_in_antedependence():
    data = DATA.assign(visit=DATA["visit"].cat.codes)
    free, own, ar1 = (trial_fit(data=data, patterns=p) for p in (None, "antedependence", "ar1"))
    assert [free.compare_lr_test(own)[2], own.compare_lr_test(ar1)[2]] == [3, 2]
    assert own.errors.patterns.param_names[0] == "antedependence.visit[0,1]"
    assert_allclose(own.errors.correlation.iloc[0, 3], own.errors.patterns.params.prod())


def test_predictions_have_the_errors_of_their_t_tests(res):
    rows = DATA.iloc[[5, 2, 5]]
    found = res.get_prediction(rows).summary_frame(0.1)
    right = res.t_test(res.model.exog.reshape(len(DATA), -1)[[5, 2, 5]])
    assert found.index.equals(rows.index)
    assert_allclose(found, np.c_[right.effect, right.sd, right.conf_int(0.1)])
    own = res.get_prediction().summary_frame(0.1)
    assert own.index.equals(res.fittedvalues.index)
    assert_allclose(own.loc[rows.index], found)


def test_a_table_in_another_order_gives_the_same_cells(res):
    text = SHUFFLED.assign(visit=SHUFFLED["visit"].astype(str).replace("Week 2", "Baseline"))
    other = trial_fit(
        data=text, weights="w", dims={"visit": ["Baseline", "Week 4", "Week 8", "Week 12"]}
    )
    assert_allclose(other.wresid.sort_index(), res.wresid, atol=1e-6)
    assert_allclose(other.impute().sort_index(), res.impute(), atol=1e-6)
    assert_allclose(other.impute(text).sort_index(), res.impute(), atol=1e-6)


def test_cells_in_own_times_are_imputed_from_their_neighbours():
    rng = np.random.default_rng(0)
    data = DATA.assign(day=7 * DATA["week"] + rng.uniform(0, 7, len(DATA)))
    options = {"patterns": "exponential", "structure": "covariance", "weights": "w"}
    res = trial_fit("arm * week", data, factors="day", **options)
    filled, sd = res.impute(return_std=True)
    reach, variance = res.errors.patterns.params.iloc[0], res.errors.covariance.iloc[0, 0]
    # The process is Markov, so only the last outcome before dropout counts.
    seen = data.assign(resid=res.resid * data["w"] ** 0.5).dropna().groupby("id").last()
    holes = data[data["change"].isna()]
    last = seen.loc[holes["id"]].set_axis(holes.index)
    rho = np.exp((last["day"] - holes["day"]) / reach)
    assert_allclose(
        filled[holes.index], res.predict(holes) + rho * last["resid"] / holes["w"] ** 0.5
    )
    assert_allclose(sd[holes.index] ** 2, variance * (1 - rho**2) / holes["w"])


def test_a_cell_that_lacks_a_regressor_or_a_weight_stays_nan(res):
    holes = DATA.index[DATA["change"].isna()][:2]
    data = DATA.assign(base=DATA["base"].mask(DATA.index == holes[0]))
    found, said = heard(res.impute, data.assign(w=data["w"].mask(data.index == holes[1])))
    assert found.index[found.isna()].equals(holes) and "stay NaN" in said
    assert_allclose(found.dropna(), res.impute().drop(holes))


def test_a_new_subject_without_outcomes_gets_the_mean(res):
    rows = DATA[:4].assign(id=999, change=np.nan)
    filled, sd = res.impute(rows, True)
    assert_allclose(filled, res.predict(rows))
    assert_allclose(sd**2, np.diag(res.errors.covariance) / rows["w"])
    with pytest.raises(ValueError, match="levels of 'visit' that the model lacks"):
        trial_fit("arm").impute(DATA.assign(visit=DATA["week"]))


@pytest.mark.parametrize("options", [{}, {"dist": "t", "nu": 4}])
def test_a_small_trial_with_two_outcomes_and_dropout_is_covered(options):
    rng, arm, covered = np.random.default_rng(0), np.arange(24) % 2, []
    root = np.linalg.cholesky(np.kron(0.5 + 0.5 * np.eye(2), 0.4 + 0.6 * np.eye(3)))
    exog = np.kron(np.c_[np.ones(24), arm][:, None], np.eye(6))
    for _ in range(200):
        rows = (rng.normal(size=(24, 6)) @ root.T).reshape(24, 2, 3)
        rows /= np.sqrt(rng.chisquare(4, (24, 1, 1)) / 4) if options else 1
        leaves = rng.random((24, 2)) < stats.logistic.cdf(rows[:, 0, :2] - 2)
        rows[:, :, 1:] += np.where(leaves.cumsum(axis=1), np.nan, 0)[:, None]
        model = km.KroneckerGLS(rows.reshape(24, 6), exog, dims=(2, 3), missing="fiml", **options)
        res = model.fit(not options, "nonrobust" if options else "kenward_roger")
        covered.append(heard(lambda: res.pvalues[6:])[0] > 0.05)  # noqa: B023
    # Three standard errors of a share from about 600 independent intervals.
    assert abs(np.mean(covered) - 0.95) < 0.027


def test_wide_frames_align_their_weights_and_impute_their_holes(res):
    endog = DATA.pivot(index="id", columns="visit", values="change")
    exog = np.broadcast_to(np.eye(4), (90, 4, 4))
    found = km.KroneckerGLS(endog, exog, dims=(4,), missing="fiml", weights=WIDE[::-1]).fit(True)
    right = trial_fit("0 + visit", DATA, weights="w")
    pd.testing.assert_index_equal(found.impute().index, endog.index)
    assert_allclose(found.impute().to_numpy().ravel(), right.impute(), atol=1e-6)
    with pytest.raises(ValueError, match="needs the terms of a formula"):
        found.anova()


@pytest.mark.parametrize("subset", [DATA.index[::-1], DATA["site"] != "West"])
def test_weights_follow_their_rows_into_a_subset(subset):
    found = trial_fit(data=DATA, weights=DATA["w"].to_numpy(), subset=subset)
    assert_allclose(found.llf, trial_fit(data=DATA.loc[subset], weights="w").llf)


def test_visits_may_be_dates_with_a_zone():
    dates = pd.Timestamp("2020", tz="UTC") + pd.to_timedelta(7 * DATA["week"], "D")
    found = trial_fit("arm * C(visit)", DATA.assign(visit=dates)).marginal_means("visit")
    assert_allclose(found.params, trial_fit("arm * visit").marginal_means("visit").params)
