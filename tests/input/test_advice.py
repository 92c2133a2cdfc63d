"""A long table is refused in its own words, and each piece of advice leads to a fit."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tables import gls, heard, visits

import kronmodel as km

LONG = visits(["V0", "V1", "V2", "V3"]).rename(columns={"y": "score"})
FIRST = LONG["visit"] == "V0"
WAYS = {
    "gls": lambda long, **options: gls(long, "score ~ x", **options),
    "from_long": lambda long, **options: km.KroneckerCorrelation.from_long(
        long, "score", "id", "visit", **options
    ).fit(),
}


def with_score(where, value):
    return LONG.assign(score=LONG["score"].astype(type(value)).mask(where, value))


def without_first(long):
    return long[long["visit"] != "V0"], {}


def as_fiml(long):
    return long, {"missing": "fiml"}


def as_numbers(long):
    numbers = pd.to_numeric(long["score"], errors="coerce").replace([-999, np.inf], np.nan)
    return as_fiml(long.assign(score=numbers))


#: The table, the options, what the refusal must say, and its advice as a function.
FAULTS = {
    "NaN": (with_score(LONG.index == 3, np.nan), {}, r"in 'score': rows 3.*'fiml'", as_fiml),
    "absent": (LONG[1:], {}, r"\(0, 'V0'\).*'drop'", lambda long: (long, {"missing": "drop"})),
    "none complete": (
        LONG[LONG.index % 4 != LONG["id"] % 4],
        {"missing": "drop"},
        "No observation is complete.*'fiml'",
        as_fiml,
    ),
    "text": (with_score(LONG.index == 3, "ND"), {}, "'score' hold text.*to_numeric", as_numbers),
    "code": (
        with_score(LONG.index == 3, -999.0),
        {},
        "'score' at visit 'V3' hold -999",
        as_numbers,
    ),
    "infinite": (with_score(LONG.index == 3, np.inf), {}, "'score' is infinite", as_numbers),
    "change": (with_score(FIRST, 0.0), {}, "constant.*where 'visit' is 'V0'", without_first),
    "rare visit": (
        LONG[~FIRST | (LONG["id"] < 2)],
        {"missing": "fiml"},
        "too few values.*where 'visit' is 'V0'",
        without_first,
    ),
    "twice": (pd.concat([LONG, LONG[:1]]), {}, "duplicate", lambda v: (v.drop_duplicates(), {})),
    "one visit": (LONG[FIRST], {}, "2 or more levels of 'visit'", lambda _: (LONG, {})),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", FAULTS)
def test_the_refusal_is_in_the_tables_words_and_its_advice_works(name, way):
    long, options, message, follow = FAULTS[name]
    with pytest.raises(ValueError, match=message) as refusal:
        WAYS[way](long, **options)
    assert not re.search(r"endog|exog|axis=1|' y'|set_index|[Cc]olumns \(", str(refusal.value))
    long, options = follow(long)
    assert WAYS[way](long, **options).converged


def test_drop_is_advised_only_where_it_leaves_enough():
    long = LONG.assign(x=LONG["x"].mask(LONG.index % 4 == LONG["id"] % 4))
    with pytest.raises(ValueError, match="in 'x'.*'fiml'") as refusal:
        WAYS["gls"](long)
    assert "'drop'" not in str(refusal.value)
    assert WAYS["gls"](long, missing="fiml").converged


def test_own_times_are_pointed_to_their_model():
    long = LONG.assign(visit=LONG.index % 4 + LONG["id"] / 50)
    with pytest.raises(ValueError, match="patterns='exponential', structure='covariance'"):
        WAYS["gls"](long, missing="fiml")
    options = {"patterns": "exponential", "structure": "covariance", "missing": "fiml"}
    assert WAYS["gls"](long, **options).converged


@pytest.mark.parametrize("missing", ["fiml", "drop"])
@pytest.mark.parametrize("way", WAYS)
def test_a_visit_without_outcomes_is_left_out_aloud(way, missing):
    res, said = heard(WAYS[way], with_score(FIRST, np.nan), missing=missing)
    assert "Where 'visit' is 'V0', every row lacks 'score'" in said
    assert_allclose(res.llf, WAYS[way](LONG[~FIRST]).llf)


@pytest.mark.parametrize("missing", ["fiml", "drop"])
def test_a_lag_costs_the_first_visit_and_its_dummy(missing):
    long = LONG.assign(before=LONG.groupby("id")["x"].shift())
    res, said = heard(gls, long, "score ~ before + visit", missing=missing)
    assert "every row lacks 'before'" in said
    right = gls(long[~FIRST], "score ~ before + visit")
    pd.testing.assert_series_equal(res.params, right.params)
    pd.testing.assert_series_equal(res.resid, right.resid)
    clustered = res.get_robustcov_results("cluster", groups=long["id"] // 2)
    assert_allclose(
        clustered.bse, right.get_robustcov_results("cluster", groups=long["id"] // 2).bse
    )


@pytest.mark.parametrize("missing", ["fiml", "drop"])
def test_a_category_without_outcomes_gets_no_coefficient(missing):
    long = LONG.assign(site=np.array(list("ABCD"))[LONG["id"] % 4])
    lost = (long["site"] == "A") & (FIRST | (missing == "fiml"))
    res, said = heard(
        gls, long.assign(score=long["score"].mask(lost)), "score ~ site", missing=missing
    )
    assert "levels 'A' of site" in said
    pd.testing.assert_series_equal(
        res.params, gls(long.query("site != 'A'"), "score ~ site").params
    )


@pytest.mark.parametrize("structure", ["correlation", "covariance"])
def test_a_baseline_among_the_outcomes_is_named(structure):
    long = LONG.assign(start=LONG.groupby("id")["score"].transform("first"))
    options = {"structure": structure, "patterns": "ar1"}
    _, said = heard(km.KroneckerGLS.from_formula, "score ~ start", long, "id", "visit", **options)
    assert "'start' repeats the values of 'score' at visit 'V0'" in said
    assert gls(long[~FIRST], "score ~ start", **options).converged


def test_an_outcome_that_one_visit_lacks_is_named_by_both():
    long = LONG.assign(other=LONG["x"].mask(FIRST))
    with pytest.raises(ValueError, match=r"\('other', 'V0'\) are empty.*where 'visit' is 'V0'"):
        km.KroneckerCorrelation.from_long(long, ["score", "other"], "id", "visit", missing="fiml")
