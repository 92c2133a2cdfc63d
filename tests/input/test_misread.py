"""Input that could be read as something else gives the right number, or a warning."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tables import gls, heard, visits

import kronmodel as km

LONG = visits(range(4), subjects=60)


def test_a_filtered_column_is_not_silently_matched_to_the_ids():
    long = LONG.assign(id=LONG["id"] + 1, age=LONG["id"] % 7).sort_values("visit", kind="stable")
    long = long.reset_index(drop=True)
    part = long[:-5].drop(index=200)
    arguments = long, "y", "id", "visit"
    assert (
        "row numbers" in heard(km.KroneckerCorrelation.from_long, *arguments, exog=part[["age"]])[1]
    )
    groups = {"groups": part["age"]}
    assert "row numbers" in heard(gls(long).get_robustcov_results, "cluster", **groups)[1]
    assert not heard(km.KroneckerCorrelation.from_long, *arguments, exog=long[["age"]])[1]


def test_a_series_by_subject_in_a_formula_is_noticed():
    age = LONG.groupby("id")["x"].first()
    said = heard(gls, LONG, "y ~ age", missing="fiml", eval_env={"age": age})[1]
    assert "data['id'].map(age)" in said
    assert not heard(gls, LONG.assign(age=LONG["id"].map(age)), "y ~ age")[1]


def test_a_lag_beside_a_centred_variable_with_gaps_is_noticed():
    long, lag = LONG.assign(z=LONG["y"].shift(7).mask(LONG.index % 8 == 1)), "x.groupby(id).shift()"
    assert "skips them" in heard(gls, long, f"y ~ center(z) + {lag}", missing="fiml")[1]
    assert "skips them" not in heard(gls, long, f"y ~ z + {lag}", missing="fiml")[1]


@pytest.mark.parametrize("call", ["cummax()", "rolling(2, min_periods=1).mean()", "ewm(1).mean()"])
def test_a_window_down_the_whole_table_is_noticed(call):
    assert "runs from one" in heard(gls, LONG, f"y ~ x.{call}")[1]


def test_a_relative_term_warns_on_any_other_table():
    long = LONG.assign(date=pd.Timestamp("2020") + pd.to_timedelta(LONG["visit"] + LONG["id"], "D"))
    res = gls(long, "y ~ I((date - date.min()).dt.days)")
    later = long.assign(date=long["date"] + pd.Timedelta(days=365))
    for own in (res, pickle.loads(pickle.dumps(res))):
        assert "found anew" in heard(own.predict, later)[1]
        assert not heard(own.predict, long[::-1])[1]


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (["0,125 h", "0,25 h", "0,5 h", "1 h"], [0.125, 0.25, 0.5, 1]),
        (["0,5 h", "1,125 h", "2 h", "3 h"], [0.5, 1.125, 2, 3]),
        (["Day 500", "Day 1,000", "Day 1,250", "Day 2,000"], [500, 1000, 1250, 2000]),
    ],
)
def test_a_comma_is_read_alike_in_all_labels(labels, times):
    ours, plain = (gls(visits(own), patterns="exponential") for own in (labels, times))
    assert_allclose(ours.errors.patterns.params, plain.errors.patterns.params, rtol=1e-6)


def test_text_is_one_term_to_combine():
    res = gls(LONG, "y ~ x + C(visit)")
    assert res.wald_test_terms(combine_terms="visit").table.index[-1] == "visit"


def test_a_search_of_a_regressions_errors_says_what_it_leaves_out():
    assert "does not count them" in heard(gls(LONG).errors.select_factorization)[1]


def test_a_refit_from_a_view_has_the_models_own_names():
    res = gls(LONG, "y ~ x + C(visit)")
    model = res.marginal_means("visit").model
    assert model.fit().model.data.param_names == list(res.params.index)
    assert_allclose(model.loglike(res.params), res.llf)
    assert "nobs" in dir(res.errors.rho)


def stripped():
    res = gls(LONG)
    res.remove_data()
    return res


ROWS = km.simulate((2, 3), 60, seed=0)


def fit():
    return km.KroneckerCorrelation(ROWS, dims=(2, 3)).fit()


def component():
    return gls(LONG, components={"a": "constant", "b": "identity"}).components["a"]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: km.simulate((2, 2), 9, seed="a"), "seed must"),
        (lambda: km.datasets.simulate_trial(seed=1.5), "seed must"),
        (lambda: km.compare({"a": fit()}, ic="cv", seed=-1), "seed must"),
        (lambda: fit().simulate(seed="a"), "seed must"),
        (lambda: fit().overid_test(bootstrap=9, seed="a"), "seed must"),
        (lambda: km.KroneckerCorrelation(ROWS, dims=(2, 4), pad="random", seed="a"), "seed must"),
        (lambda: fit().impute(return_std="no"), "True or False"),
        (lambda: fit().get_robustcov_results(use_t="False"), "True or False"),
        (lambda: fit().get_robustcov_results("HAC", use_correction="no"), "True or False"),
        (lambda: km.shrinkage.nonlinear_shrinkage(ROWS, standardize="no"), "True or False"),
        (lambda: fit().wald_test_terms(extra_constraints=["a = 0"]), "list of pairs"),
        (lambda: gls(LONG).t_test("x = 0", cov_p=-np.eye(2)), "cov_p gives a negative"),
        (lambda: gls(LONG).model.information([0, 1]), "-hessian"),
        (lambda: stripped().model.loglike([0, 1]), "which were removed"),
        (lambda: gls(LONG, eval_env="a"), "eval_env must"),
        (lambda: km.compare({"a": component()}), "kronmodel's results"),
        (lambda: fit().save(3.5), "a path or"),
        (lambda: km.KroneckerResults.load(3.5), "a path or"),
        (lambda: setattr(km.limits, "memory_gb", "a"), "must be a number"),
        (
            lambda: (
                gls(LONG, "y ~ C(visit)").marginal_means("visit").contrasts("visit", reference=[0])
            ),
            "one level",
        ),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
