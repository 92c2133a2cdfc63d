"""Other libraries' tables, and pandas' other types, work in every way in."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from saved.labels import label_types

import kronmodel as km
from kronmodel.sklearn import KroneckerEstimator

Model = km.KroneckerCorrelation
WIDE = pd.DataFrame(km.simulate((2, 2), 120, seed=0), columns=list("abcd"))
DATA = WIDE.assign(
    x=np.sin(np.arange(120)),
    arm=["placebo", "low", "high"] * 40,
    flag=np.arange(120) % 5 == 0,
    day=pd.date_range("2020", periods=4).repeat(30),
    id=np.arange(120),
)
LONG = DATA.melt(["id", "x", "arm"], list("abcd"))
LONG = LONG.assign(p=LONG["variable"] > "b", q=LONG["variable"].isin(["b", "d"]))
LEFT = "a + b + c + d ~ "


@pytest.fixture(
    params=["polars", "lazy polars", "polars alone", "arrow", "nullable", "arrow types"]
)
def convert(request, monkeypatch):
    if request.param == "nullable":
        return lambda frame: frame.convert_dtypes()
    arrow = pytest.importorskip("pyarrow")
    if request.param == "arrow":
        return lambda frame: arrow.Table.from_pandas(frame, preserve_index=False)
    if request.param == "arrow types":
        return lambda frame: frame.convert_dtypes(dtype_backend="pyarrow")
    polars = pytest.importorskip("polars")
    if request.param == "polars alone":
        for kind in (polars.DataFrame, polars.Series):
            monkeypatch.setattr(kind, "to_pandas", lambda _: __import__("no_pyarrow"))
    return lambda frame: (polars.LazyFrame if "lazy" in request.param else polars.DataFrame)(frame)


def test_constructor_and_results(convert):
    groups = {"cov_type": "cluster", "cov_kwds": {"groups": DATA[["id"]] // 3}}
    expected = Model(WIDE, DATA[["x", "arm", "flag"]]).fit(**groups)
    groups["cov_kwds"]["groups"] = convert(DATA[["id"]] // 3)
    res = Model(convert(WIDE), convert(DATA[["x", "arm", "flag"]])).fit(**groups)
    assert_allclose(res.bse, expected.bse)
    backwards, new = convert(WIDE.iloc[:, ::-1]), convert(DATA[["flag", "arm", "x"]])
    for fit in (res, expected):
        assert_allclose(fit.logpdf(backwards, new), expected.logpdf(WIDE))
        assert_allclose(fit.whiten(backwards), expected.whiten(WIDE))
        assert_allclose(fit.predict(new), expected.fittedvalues)
    with pytest.raises(ValueError, match="'day' hold dates"):
        Model(convert(DATA[["a", "b", "c", "day"]]))
    with pytest.raises(ValueError, match="NaN.*'a'"):
        Model(convert(WIDE.assign(a=WIDE.a.shift())))


def test_other_ways_in(convert):
    formula = LEFT + "np.where(~flag, x, 0) + I(flag * x) + arm + C(day)"
    for call, data in [
        (lambda d: Model.from_formula(formula, d).fit().predict(d), DATA),
        (lambda d: Model.from_long(d, "value", "id", ["p", "q"], ["x", "arm"]).fit().bse, LONG),
        (lambda d: Model.from_cov(d, 120).fit().bse, WIDE.cov().reset_index(drop=True)),
        (lambda d: km.select_factorization(d).table["bic"], WIDE),
        (km.shrinkage.nonlinear_shrinkage, WIDE),
        (km.portfolio.min_variance_weights, WIDE.cov().reset_index(drop=True)),
        (lambda d: km.portfolio.backtest(d, {"k": KroneckerEstimator()}, 60, 30).table, WIDE),
        (lambda d: KroneckerEstimator().fit(d).covariance_, WIDE),
    ]:
        assert_allclose(call(convert(data)), call(data), atol=1e-9)


def test_polars_columns_give_arrays_as_ever():
    res = Model(pytest.importorskip("polars").DataFrame(WIDE)).fit()
    assert type(res.params) is type(res.covariance) is type(res.factors["f1"]) is np.ndarray
    assert_allclose(res.solve(pd.Series(np.ones(4))), res.solve(np.ones(4)))


@pytest.mark.parametrize("trend", ["c", "n"])
@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_text_regressors_become_patsys_dummies(dtype, trend):
    data = DATA.astype({"arm": dtype})
    res = Model(WIDE, data[["arm", "x"]], trend=trend).fit()
    expected = Model.from_formula(LEFT + "arm + x" + " - 1" * (trend == "n"), data).fit()
    assert_allclose(res.mean_params, expected.mean_params)
    assert res.mean_params.index[1:].equals(expected.mean_params.index[1:])
    assert_allclose(res.predict(data[7:8]), res.fittedvalues[7:8])
    with pytest.raises(ValueError, match="'arm' holds 'new'"):
        res.predict(data.assign(arm="new"))


def test_a_list_of_text_and_levels_that_drop_out():
    res = Model(WIDE.mask(DATA["arm"] == "low"), DATA["arm"].tolist(), missing="drop").fit()
    assert res.mean_params.index.tolist() == ["const", "x1[T.placebo]"]
    assert_allclose(res.predict(["high"]), [WIDE[2::3].mean()])


def test_numbers_that_were_read_as_text_are_no_categories():
    for column in (
        DATA["x"].round().astype(str),
        DATA["x"].round().astype(str).replace("0.0", "."),
    ):
        with pytest.raises(ValueError, match="text"):
            Model(WIDE, column)


def test_missing_values_in_a_formula():
    data = DATA.astype({"flag": "boolean"}).assign(z=DATA["x"].map(Decimal))
    data.loc[3, "flag"], data.loc[8, "x"] = pd.NA, np.nan
    for right in ("I(flag * x)", "center(x) + flag", "bs(x, 4) + flag", "x:z + flag"):
        res = Model.from_formula(LEFT + right, data, missing="drop").fit()
        expected = Model.from_formula(LEFT + right, DATA.assign(z=DATA.x).drop([3, 8])).fit()
        assert_allclose(res.llf, expected.llf)
    with pytest.raises(ValueError, match="NaN. in 'x': rows 8. Pass missing='drop'"):
        Model.from_formula(LEFT + "x + id", data)


def test_other_inputs_of_a_formula():
    expected = Model.from_formula(LEFT + "np.abs(x)", DATA).fit()
    numbered = DATA.rename(columns={"x": 1980})
    res = Model.from_formula(LEFT + "f(Q(1980))", numbered, eval_env={"f": np.abs}).fit()
    assert_allclose(res.llf, expected.llf)
    for new in (DATA["x"][:1], DATA.iloc[0], {"x": 0.0}):
        assert_allclose(expected.predict(new), expected.fittedvalues[:1])


@pytest.mark.parametrize("name", label_types(3))
def test_any_type_of_label(name):
    levels, ids = label_types(2)[name], label_types(120)[name]
    long = LONG.assign(q=levels.take(LONG["q"].astype(int)), id=ids.take(LONG["id"]))
    res = Model.from_long(long, "value", "id", ["p", "q"]).fit()
    assert_allclose(res.llf, Model(WIDE).fit().llf)
    assert_allclose(res.t_test(res.rho.param_names).tvalue, res.rho.tvalues)
    assert_allclose(Model(res.resid.iloc[:, ::-1]).fit().logpdf(res.resid).sum(), res.llf)
    assert_allclose(res.shrunk_covariance(), Model(WIDE).fit().shrunk_covariance(), rtol=1e-6)
    assert "Correlations of q" in res.summary().as_latex()
