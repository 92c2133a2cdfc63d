"""Whatever depends on the order of time uses the true one, or says that it cannot."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ValueWarning

import kronmodel as km

Model = km.KroneckerCorrelation
WIDE = km.simulate({"p": 2, "q": 2}, 160, ar=0.5, seed=0)
DAYS = pd.date_range("2015-11-03", periods=160, freq="5D")
MONTHS = pd.period_range("1995-01", periods=160, freq="M")
TIMES = {
    "dates": DAYS,
    "zone": DAYS.tz_localize("Asia/Tokyo"),
    "date objects": pd.Index(DAYS.date),
    "periods": MONTHS,
    "yyyymm": MONTHS.year * 100 + MONTHS.month,
    "US": pd.Index([f"{d.month}/{d.day}/{d.year}" for d in DAYS]),
    "week": pd.Index([f"week{j}" for j in range(160)]),
    "Stata months": pd.Index([f"{m.year}m{m.month}" for m in MONTHS]),
    "quarter first": pd.Index([f"Q{j % 4 + 1} {1980 + j // 4}" for j in range(160)]),
    "categories": pd.CategoricalIndex(DAYS.strftime("%m/%d/%Y")),
    **{f: DAYS.strftime(f) for f in ("%Y-%m-%d", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%m/%d/%y")},
    **{f: MONTHS.strftime(f) for f in ("%b %Y", "%b-%y", "%m/%Y", "1/%m/%Y")},
    "clock": pd.date_range("2020-01-28", periods=160, freq="100min").strftime("%m/%d/%Y %I:%M %p"),
}


def hac(model):
    return model.fit(cov_type="HAC")


def backtest(returns):
    return km.portfolio.backtest(returns, {"k": lambda past: Model(past).fit()}, 80, 40)


EXPECTED = hac(Model(WIDE))


@pytest.mark.parametrize("name", TIMES)
def test_hac_finds_the_order(name):
    dated = WIDE.set_axis(TIMES[name].rename("when"))
    long = dated.melt(ignore_index=False).reset_index().sample(frac=1, random_state=0)
    ways = [Model(dated), Model(dated[::-1]), Model(dated.sort_index())]
    for model in [*ways, Model.from_long(long, "value", "when", ["p", "q"])]:
        assert_allclose(hac(model).rho.pvalues, EXPECTED.rho.pvalues, rtol=1e-6)


def test_all_that_depends_on_order_follows_the_dates():
    dated = WIDE.set_axis(DAYS)
    exog = pd.Series(np.sin(np.arange(160)), DAYS)
    mixed = dated.sample(frac=1, random_state=0)
    res, expected = (
        Model(rows, exog).fit(cov_type="HAC", bias_correction=True) for rows in (mixed, dated)
    )
    assert_allclose(res.conf_int(), expected.conf_int(), atol=1e-7)
    assert_allclose(res.overid_test().pvalue, expected.overid_test().pvalue, rtol=1e-6)
    assert_allclose(res.shrunk_covariance(), expected.shrunk_covariance(), rtol=1e-6)
    assert_allclose(res.resid, expected.resid.loc[mixed.index], atol=1e-10)
    assert "Neighbouring rows" in Model(mixed).fit().notes[0]


@pytest.mark.parametrize(
    "index",
    [
        np.random.default_rng(0).permutation(160),
        np.tile(DAYS[:80], 2),
        sorted(
            f"{a}/{b}/{year}" for a in range(1, 9) for b in range(1, 11) for year in (2001, 2002)
        ),
        sorted(f"{season} {year}" for season in ("spring", "autumn") for year in range(1900, 1980)),
        pd.MultiIndex.from_product([range(1, 11), range(1990, 2006)], names=["month", "year"]),
    ],
    ids=["numbers", "repeated", "day or month", "seasons", "month first"],
)
def test_an_order_that_cannot_be_known_is_said(index):
    rows = WIDE.set_axis(index)
    with pytest.warns(ValueWarning, match="HAC cannot know their order"):
        hac(Model(rows)).conf_int()
    with pytest.raises((ValueWarning, ValueError), match="look ahead"):
        backtest(rows)


@pytest.mark.parametrize("name", ["dates", "US", "week", "yyyymm", "%b %Y"])
def test_backtest_never_looks_ahead(name):
    dated = WIDE.set_axis(TIMES[name])
    assert_allclose(backtest(dated).table, backtest(WIDE).table)
    mixed = (
        dated.sort_index()
        if dated.index.dtype.kind == "O"
        else dated.sample(frac=1, random_state=0)
    )
    for rows in (mixed, dated[::-1]):
        with pytest.raises(ValueError, match="look ahead"):
            backtest(rows)


@pytest.mark.parametrize(
    "levels",
    [
        ["week2", "week10", "week11"],
        ["Jan", "Feb", "Mar"],
        ["Mon", "Tue", "Fri"],
        ["12/30/2019", "1/2/2020", "2/15/2020"],
        ["-1", "0.25", "0.5"],
    ],
    ids=lambda levels: levels[0],
)
def test_text_levels_take_the_order_that_they_tell(levels):
    wide = pd.DataFrame(km.simulate((2, 3), 50, seed=0))
    wide.columns = pd.MultiIndex.from_product([["a", "b"], levels], names=["v", "when"])
    long = wide.melt(ignore_index=False).reset_index()[::-1]
    for model in (
        Model.from_long(long, "value", "index", ["v", "when"]),
        Model(wide.iloc[:, [4, 0, 2, 1, 5, 3]]),
    ):
        assert model.fit().factors["when"].index.tolist() == levels
    if sorted(levels) != levels:
        with pytest.warns(ValueWarning, match="'when' stand in alphabetical order"):
            Model(wide.sort_index(axis=1))
        ordered = Model(wide.sort_index(axis=1), dims={"v": 2, "when": levels})
        assert_allclose(ordered.fit().params, Model(wide).fit().params)
