"""A pattern has its levels in their true order and at their true distances, or warns."""

import datetime
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from tables import gls, heard, visits

import kronmodel as km

Model = km.KroneckerCorrelation
MONTHS = pd.period_range("2019-11", periods=4, freq="M")
DAYS = pd.date_range("2020-03-27", periods=4)
NAMES = ["Screening", "Baseline", "Midway", "End"]
#: Four evenly spaced levels, with the length of a step and its unit.
EVEN = {
    "numbers": ([-2, 0, 2, 4], 2, "the levels' own units"),
    "numbers as text": (["8", "9", "10", "11"], 1, "the levels' own units"),
    "weeks": (["Week 8", "week 10", "Week 12", "WEEK 14"], 2, "weeks"),
    "hyphens": (["Week-8", "Week-9", "Week-10", "Week-11"], 1, "weeks"),
    "baseline": (["Baseline", "Week 5", "Week 10", "Week 15"], 5, "weeks"),
    "minus": (["Day -14", "Day -7", "Day 0", "Day 7"], 7, "days"),
    "signs": (["T-2", "T-1", "T0", "T+1"], 1, "the levels' own units"),
    "decimals": (["0.25 hr", "0.5 hr", "0.75 hr", "1 hr"], 0.25, "hours"),
    "no zero": (["Hour .5", "Hour 1", "Hour 1.5", "Hour 2"], 0.5, "hours"),
    "commas": (["0,25 hr", "0,5 hr", "0,75 hr", "1 hr"], 0.25, "hours"),
    "mixed units": (["30 min", "1 h", "90 min", "2 h"], 30, "minutes"),
    "clock": (["9:00 AM", "11:00 AM", "1:00 PM", "3:00 PM"], 2, "hours"),
    "times": ([datetime.time(hour) for hour in (8, 9, 10, 11)], 1, "hours"),
    "winter": (["November", "December", "January", "February"], 1, "months"),
    "weekend": (["Fri", "Sat", "Sun", "Mon"], 1, "days"),
    "yyyymm": ([201911, 201912, 202001, 202002], 1, "months"),
    "yyyymm floats": ([201911.0, 201912.0, 202001.0, 202002.0], 1, "months"),
    "yyyymmdd": ([20191230, 20191231, 20200101, 20200102], 1, "days"),
    "yyyyq": ([20193, 20194, 20201, 20202], 1, "quarters"),
    "periods": (MONTHS, 1, "months"),
    "quarters": (["Q3 2019", "Q4 2019", "Q1 2020", "Q2 2020"], 1, "quarters"),
    "Stata months": (["2019m11", "2019m12", "2020m1", "2020m2"], 1, "months"),
    "ISO weeks": (["2020-W52", "2020-W53", "2021-W01", "2021-W02"], 1, "weeks"),
    "month text": (MONTHS.strftime("%b-%y"), 1, "months"),
    "no year": (["Dec 18", "Dec 25", "Jan 01", "Jan 08"], 7, "days"),
    "dates": (DAYS, 1, "days"),
    "nanoseconds": (DAYS.as_unit("ns"), 1, "days"),
    "durations": (DAYS - DAYS[0], 1, "days"),
    **{form: (DAYS.strftime(form), 1, "days") for form in ("%Y-%m-%d", "%d.%m.%Y", "%d%b%Y")},
}


def pooled(long, pattern="ar1", **options):
    return gls(long, patterns=[pattern], structure="covariance", **options)


@cache
def truth(pattern, times=(0, 1, 2, 3)):
    return pooled(visits(times, times), pattern)


def estimate(res):
    return np.ravel(getattr(res, "errors", res).patterns.params)[0]


@pytest.mark.parametrize("name", EVEN)
def test_labels_that_tell_their_times_need_no_warning(name):
    levels, step, unit = EVEN[name]
    long = visits(levels).sample(frac=1, random_state=0)
    by_lag, by_distance = pooled(long), pooled(long, "exponential")
    assert_allclose([by_lag.llf, by_distance.llf], truth("ar1").llf)
    assert_allclose(estimate(by_distance), step * estimate(truth("exponential")), rtol=1e-6)
    assert by_lag.errors.factors["visit"].index.tolist() in (list(levels), list(levels)[::-1])
    assert f"the range is in {unit}" in str(by_distance.summary())


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(sorted(EVEN)), st.permutations(range(4)), st.booleans(), st.booleans())
def test_any_order_of_rows_or_columns_gives_the_same_fit_or_a_warning(name, turn, is_wide, coded):
    labels = pd.Index(EVEN[name][0])
    long = visits(pd.Categorical(labels, labels, ordered=True) if coded else labels)
    long = long.take((4 * np.arange(40)[:, None] + turn).ravel())
    right = Model(visits(range(4))["y"].to_numpy().reshape(40, 4), dims=(4,), patterns="ar1")
    if is_wide:
        wide = pd.DataFrame(long["y"].to_numpy().reshape(40, 4), columns=long["visit"][:4].array)
        model, said = heard(Model, wide, dims=(4,), patterns="ar1")
    else:
        model, said = heard(Model.from_long, long, "y", "id", "visit", patterns="ar1")
    assert np.isclose(model.fit().llf, right.fit().llf) or "a guess" in said


@pytest.mark.parametrize(
    "levels",
    [
        NAMES,
        ["Baseline", "Week 2", "Week 10", "End of study"],
        ["seed", "sprout", "bloom", "fruit"],
        ["C1D1", "C1D8", "C2D1", "C10D1"],
        ["Q3", "Q4", "Q1", "Q2"],
        ["22:00", "23:00", "00:00", "01:00"],
    ],
    ids=lambda levels: levels[0],
)
def test_a_guess_follows_the_table_and_its_advice_ends_the_warning(levels):
    long = visits(levels)
    assert_allclose(heard(pooled, long)[0].llf, truth("ar1").llf)
    long = long.sample(frac=1, random_state=0)
    if levels[0][:2] != "Q3":
        res, said = heard(pooled, long)
        assert "which is a guess" in said and any("a guess" in note for note in res.notes)
    ordered = long.assign(visit=pd.Categorical(long["visit"], levels, ordered=True))
    for res, said in (heard(pooled, long, dims={"visit": levels}), heard(pooled, ordered)):
        assert "guess" not in said
        assert_allclose(res.llf, truth("ar1").llf)


@pytest.mark.parametrize(
    "levels",
    [
        [1, 2, 4, 5],
        ["Week 1", "Week 2", "Week 4", "Week 5"],
        ["2020-01-01", "2020-01-02", "2020-01-04", "2020-01-05"],
        [201911, 201912, 202002, 202003],
        pd.Categorical(["V1", "V2", "V4", "V5"], [f"V{j}" for j in range(1, 6)], ordered=True),
    ],
    ids=lambda levels: str(levels[0]),
)
def test_uneven_steps_are_said_and_the_advice_allows_for_them(levels):
    long = visits(levels, times := (1, 2, 4, 5))
    assert "evenly spaced, but they are not" in (said := heard(pooled, long)[1])
    assert "Use 'exponential'" in said
    assert_allclose(pooled(long, "exponential").llf, truth("exponential", times).llf)


def test_a_level_without_rows_leaves_a_gap():
    names = ["seed", "sprout", "leaf", "bloom", "fruit"]
    long = visits(names).query("visit != 'leaf'")
    ordered = long.assign(visit=pd.Categorical(long["visit"], names, ordered=True))
    for _, said in (heard(pooled, ordered), heard(pooled, long, dims={"visit": names})):
        assert "with a gap where a level has no data. Use km.patterns.Exponential({" in said
    pooled(long, km.patterns.Exponential({name: j for j, name in enumerate(names)}))
    pooled(ordered.query("visit in ['seed', 'fruit'] or visit == 'sprout'"), "exchangeable")


@pytest.mark.parametrize(
    "dates",
    [
        pd.date_range("2020-01-31", periods=4, freq=pd.offsets.MonthEnd()),
        pd.date_range("2020-01-31", periods=4, freq=pd.offsets.BMonthEnd()),
        pd.date_range("2020-03-27", periods=4, tz="Europe/Berlin"),
        pd.bdate_range("2020-01-02", periods=4),
    ],
    ids=["month ends", "business month ends", "clocks change", "business days"],
)
def test_the_calendar_makes_no_step_uneven(dates):
    assert_allclose(pooled(visits(dates)).llf, truth("ar1").llf)


def test_dates_that_read_both_ways_have_doubtful_distances():
    long = visits(["01/02/2020", "01/03/2020", "01/04/2020", "01/05/2020"])
    assert_allclose(pooled(long).llf, truth("ar1").llf)
    assert "more than one way" in heard(pooled, long, "exponential")[1]


@pytest.mark.parametrize("factors", [["visit"], ["score", "visit"]])
def test_dims_moves_the_data_with_the_labels(factors):
    long = visits(NAMES, subjects=80).eval("score = id % 2")
    long["id"] //= len(factors)
    ordered = long.assign(visit=pd.Categorical(long["visit"], NAMES, ordered=True))
    found = Model.from_long(long, "y", "id", factors, dims={"visit": NAMES}).fit()
    right = Model.from_long(ordered, "y", "id", factors).fit()
    assert found.factors["visit"].index.tolist() == NAMES
    assert_allclose(found.factors["visit"], right.factors["visit"], atol=1e-7)


def test_dims_that_misspell_a_level_do_not_pass_in_silence():
    long = visits(NAMES)
    assert "renamed by position" in heard(gls, long, dims={"visit": [*NAMES[:3], "end"]})[1]
    with pytest.raises(ValueError, match="Name each of these once"):
        gls(long, dims={"visit": NAMES[:3]})


def test_a_free_factor_keeps_its_names_and_nests_the_reordered_pattern():
    long = visits(["Day -14", "Day -7", "Day 0", "Day 7"])
    free, ar1, same = (gls(long, patterns=[own]) for own in (None, "toeplitz", "exchangeable"))
    assert free.errors.rho.param_names[0] == "corr.visit[Day 0,Day 7]"
    assert heard(free.compare_lr_test, ar1)[0][2] == 3
    assert heard(ar1.compare_lr_test, same)[0][2] == 2
    assert_allclose(ar1.errors.correlation.loc["Day -7", "Day 0"], estimate(ar1))


def test_the_summary_shows_the_order_and_the_unit_also_once_saved():
    res = pooled(visits(["Day -14", "Day -7", "Day 0", "Day 7"]))
    res.remove_data()
    text = str(pickle.loads(pickle.dumps(res)).summary())
    assert "visit  Day -14, Day -7, Day 0, Day 7\n       a lag is 7 days" in text


@pytest.mark.parametrize("levels", [[11, 12, 1, 2], ["Week 51", "Week 52", "Week 1", "Week 2"]])
def test_numbers_that_may_start_again_are_doubted_in_any_order(levels):
    long = visits(levels, name="month")
    for rows in (long, long.sample(frac=1, random_state=0)):
        assert "more than one way" in heard(pooled, rows, "exponential", name="month")[1]


def test_flat_names_tell_the_times_of_one_factor_among_two():
    rows = km.simulate([2, 0.7 ** np.abs(np.subtract.outer(range(4), range(4)))], 50, seed=0)
    names = [f"{score}_week{week}" for score in ("dbp", "sbp") for week in (4, 8, 12, 16)]
    found, right = (
        Model(own, dims=(2, 4), patterns=[None, "ar1"]).fit()
        for own in (pd.DataFrame(rows, columns=names).sort_index(axis=1), rows)
    )
    assert_allclose(found.covariance.loc[names, names], right.covariance, rtol=1e-6)


def test_a_lag_pattern_nests_in_either_direction():
    long = visits(range(4))
    full, turned = (
        gls(long, patterns="toeplitz"),
        gls(long, patterns="ar1", dims={"visit": [3, 2, 1, 0]}),
    )
    assert_allclose(full.compare_lr_test(turned), full.compare_lr_test(gls(long, patterns="ar1")))
