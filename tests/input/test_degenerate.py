"""Degenerate columns and rows give a sound result, or are named."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import LedoitWolf
from statsmodels.tools.sm_exceptions import ValueWarning

import kronmodel as km
from kronmodel.shrinkage import nonlinear_shrinkage

Model = km.KroneckerCorrelation
FLAT = pd.DataFrame(km.simulate((3, 4), 300, seed=0) / 100, columns=list("abcdefghijkl"))
GRID = km.simulate({"asset": 5, "field": 3}, 400, seed=0) / 50
LONG = GRID.iloc[:40].melt(ignore_index=False).reset_index().astype({"field": str})
ROLES = ("value", "index", ["asset", "field"])


def with_level(values, name):
    level = pd.concat({name: values}, axis=1, names=["field"]).swaplevel(axis=1)
    return pd.concat([GRID.rename(columns=str, level=1), level], axis=1)


@pytest.mark.parametrize("method", ["ml", "qmle"])
def test_a_near_copy_of_a_level_is_named(method):
    adjusted = GRID.xs(2, axis=1, level=1) + 1e-7 * np.random.default_rng(0).normal(size=(400, 5))
    adjusted.iloc[::63, 4] += 0.004
    with pytest.warns(ValueWarning, match="times the sample's.*'2', 'adj' of factor 'field'"):
        res = Model(with_level(adjusted, "adj")).fit(method, cov_type="nonrobust")
    res.remove_data()
    assert "times the sample's" in res.notes[0]


@pytest.mark.parametrize("model", [Model, km.KroneckerCovariance])
@pytest.mark.parametrize("method", ["ml", "md"])
def test_a_level_of_totals_is_named(model, method):
    data = with_level(GRID.T.groupby("asset").sum().T, "total")
    with pytest.raises((ValueError, Warning), match="'1', '2', 'total' of factor 'field'"):
        model(data).fit(method)


def test_a_sum_of_columns_is_named_everywhere():
    data = FLAT.assign(l=FLAT.a - FLAT.b)
    res = Model(data, dims=(3, 4)).fit()
    with pytest.warns(ValueWarning, match="'a', 'b', 'l' are collinear"):
        res.conf_int()
    for call in (
        res.shrunk_covariance,
        lambda: res.shrunk_covariance(alpha=0.5),
        lambda: res.overid_test("lr"),
        lambda: res.overid_test("chi2"),
        lambda: res.model.fit("md"),
        lambda: nonlinear_shrinkage(data),
        lambda: km.portfolio.min_variance_weights(data.cov()),
        lambda: km.portfolio.backtest(data, {"linear": LedoitWolf()}, 100, 50),
    ):
        with pytest.raises(ValueError, match="'a', 'b', 'l' are collinear") as caught:
            call()
        assert "alpha" not in str(caught.value)


def test_a_copy_is_found_among_more_columns_than_rows():
    rows = km.simulate((10, 10), 40, seed=0)
    rows[:, 71] = 3 - 2 * rows[:, 5]
    assert "Columns 5, 71 are collinear" in Model(rows, dims=(10, 10)).fit().notes[0]


@pytest.mark.parametrize(
    "cash",
    [
        lambda prices: prices.pct_change(),
        lambda prices: 100 * prices.pct_change(),
        lambda prices: np.log(prices).diff(),
        lambda prices: prices.astype("float32").pct_change(),
        lambda prices: (prices + 0.1) - prices,
    ],
)
def test_rounding_noise_is_a_constant(cash):
    column = cash(pd.Series(1.0001 ** np.arange(301)))[1:].to_numpy()
    with pytest.raises(ValueError, match="'c' of endog are constant, up to rounding"):
        Model(FLAT.assign(c=column))


def test_small_units_and_large_means_are_no_rounding():
    scaled = FLAT.assign(a=FLAT.a * 1e-18, b=FLAT.b + 1e6)
    assert_allclose(Model(scaled).fit().params, Model(FLAT).fit().params, atol=1e-6)


def test_a_column_that_stands_still_for_a_while():
    data = FLAT.assign(c=np.where(FLAT.index < 245, 0, FLAT.c))
    for estimator in (LedoitWolf(), lambda past: Model(past).fit()):
        with pytest.raises(ValueError, match="before row 100: .*'c' .*(do not vary|constant)"):
            km.portfolio.backtest(data, {"mine": estimator}, 100, 50)
    km.portfolio.backtest(data, {"mine": LedoitWolf()}, 100, 50, benchmark="mine")
    assert_allclose(np.diag(Model(data).fit().shrunk_covariance()), data.var(), rtol=0.3)
    with pytest.raises(ValueError, match="'c' are constant"):
        Model(data).fit(bias_correction=True)


@pytest.mark.parametrize(("nobs", "holidays"), [(60, 2), (60, 12), (110, 10), (110, 20)])
def test_holidays_leave_the_shrunk_matrix_sound(nobs, holidays):
    rows = np.random.default_rng(0).standard_normal((nobs, 100)) + np.sin(np.arange(nobs))[:, None]
    rows[: 5 * holidays : 5] = 0

    def conditions(data):
        res = Model(data, dims=(10, 10)).fit()
        return np.linalg.cond([res.shrunk_covariance(), res.shrunk_covariance(alpha=0.5)])

    assert (conditions(rows) < 3 * conditions(rows[rows.any(axis=1)])).all()


def test_a_filled_calendar_is_named():
    trading = FLAT.set_axis(pd.bdate_range("2020-01-06", periods=300))
    for filled in (trading.asfreq("D", fill_value=0), trading.asfreq("D").ffill()):
        assert "2020-01-11" in Model(filled).fit().notes[0]


def test_prices_warn_in_shrinkage():
    with pytest.warns(ValueWarning, match="prices"):
        nonlinear_shrinkage((1 + FLAT).cumprod())


def test_a_row_of_totals():
    total = FLAT.sum().round(4).to_frame("all firms").T
    for data in (pd.concat([FLAT, total]), pd.concat([total, FLAT]).to_numpy()):
        for call in (Model, nonlinear_shrinkage, lambda r: km.portfolio.backtest(r, {}, 50, 50)):
            with pytest.raises(ValueError, match="sum of the other rows"):
                call(data)
    with pytest.warns(ValueWarning, match="'Average'.*summaries"):
        Model(pd.concat([FLAT, FLAT.mean().to_frame("Average").T]))
    Model(FLAT - FLAT.mean())


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize(
    ("usual", "odd"), [("a", "A"), ("a", "a "), ("a b", "a\xa0b"), ("é", "e\u0301"), (7, "7")]
)
def test_lookalike_levels_are_named(usual, odd, missing):
    field = LONG["field"].astype(object).where(LONG["field"] != "1", usual)
    field[41] = odd
    with pytest.raises(ValueError, match="of 'field' differ only in case, spaces"):
        Model.from_long(LONG.assign(field=field), *ROLES, missing=missing)


def test_lookalikes_that_are_both_in_use_are_levels():
    long = LONG.replace({"field": {"0": "a", "1": "A"}})
    assert Model.from_long(long[1:], *ROLES, missing="drop").dims == (5, 3)


def test_no_remedy_is_advised_that_fails_too():
    holes = FLAT.mask(np.arange(300)[:, None] % 12 == np.arange(12))
    with pytest.raises(ValueError, match="in every row"):
        Model(holes)
    with pytest.raises(ValueError, match="No observation is complete"):
        Model.from_long(LONG[40:], *ROLES)
    with pytest.raises(ValueError, match="no rows"):
        Model.from_long(LONG[:0], *ROLES)
    with pytest.raises(ValueError, match="at least 12.*linear shrinkage.$"):
        Model(FLAT[:10]).fit().shrunk_covariance()
    with pytest.raises(ValueError, match=r"pass dims=\(2,\)"):
        Model(FLAT[["a", "b"]], pad="identity")
