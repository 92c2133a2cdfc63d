"""Every way in gives the same fit, and labels follow the data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

import kronmodel as km

Model = km.KroneckerCorrelation


def long_form(frame):
    cells = [(date, *cell, v) for date, row in frame.iterrows() for cell, v in row.items()]
    long = pd.DataFrame(cells, columns=["date", "size", "value", "r"])
    for name in ("size", "value"):
        long[name] = pd.Categorical(long[name], frame.columns.unique(name), ordered=True)
    return long.sample(frac=1, random_state=0)


def flat(frame):
    return frame.set_axis(list("abcdef"), axis=1)


def test_all_ways_in_agree(frame, res):
    values = frame.to_numpy()
    for model in [
        Model(values),
        Model(values.tolist(), dims=[2, 3]),
        Model(values.reshape(-1, 2, 3)),
        Model(np.asfortranarray(values), dims={"a": 2, "b": ["x", "y", "z"]}),
        Model(frame.astype("Float64")),
        Model(frame.astype(object)),
        Model.from_formula("a + b + c + d + e + f ~ 1", flat(frame), dims=(2, 3)),
        Model.from_long(long_form(frame), values="r", index="date", factors=["size", "value"]),
    ]:
        other = model.fit()
        assert_allclose([*other.params, *other.bse, other.bic], [*res.params, *res.bse, res.bic])
    for matrix, ddof in [(frame.cov(), 1), (np.cov(values.T, bias=True), 0)]:
        other = Model.from_cov(matrix, len(frame), ddof=ddof).fit()
        assert other.cov_type == "nonrobust"
        assert_allclose(other.bse, res.get_robustcov_results("nonrobust").bse)
        assert_allclose(other.bic, res.bic)
    assert_allclose(Model.from_cov(frame.corr(), len(frame)).fit().params, res.params)


@pytest.mark.parametrize("dtype", ["int64", "float32", "Int64"])
def test_other_number_types(frame, dtype):
    whole = (frame * 100).round()
    assert_allclose(Model(whole.astype(dtype)).fit().params, Model(whole).fit().params)


def test_names_and_types(frame, res):
    assert res.params.index[:3].tolist() == [
        "log.size[small,big]",
        "log.size[big,big]",
        "log.value[low,low]",
    ]
    assert res.rho.params.index[-1] == "corr.value[mid,high]"
    assert res.factors["value"].loc["mid", "high"] == res.rho.params.iloc[-1]
    assert res.covariance.index.equals(frame.columns)
    assert_frame_equal(res.resid + res.fittedvalues, frame)
    plain = Model(frame.to_numpy()).fit()
    assert plain.rho.param_names[0] == "corr.f1[0,1]"
    for value in (
        plain.params,
        plain.conf_int(),
        plain.covariance,
        plain.resid,
        plain.factors["f2"],
    ):
        assert type(value) is np.ndarray


def test_columns_are_placed_by_label(frame, res):
    shuffled = frame.iloc[:, [4, 0, 5, 2, 1, 3]]
    other = Model(shuffled, dims={"size": ["small", "big"], "value": ["low", "mid", "high"]}).fit()
    assert_series_equal(other.params, res.params)
    for fit in (other, Model(shuffled).fit()):
        assert_frame_equal(fit.covariance, res.covariance.loc[shuffled.columns, shuffled.columns])
        assert_frame_equal(fit.resid, res.resid[shuffled.columns])
        assert_series_equal(fit.scale, res.scale[shuffled.columns])
        assert_series_equal(fit.solve(frame.iloc[0]), res.solve(frame.iloc[0])[shuffled.columns])
        assert_series_equal(fit.logpdf(frame), res.logpdf(shuffled))
        assert_allclose(
            fit.shrunk_covariance(alpha=0.5)[frame.columns].loc[frame.columns],
            res.shrunk_covariance(alpha=0.5),
        )


def test_dims_that_cut_across_the_labels_warn(frame, res):
    with pytest.warns(UserWarning, match="cuts across"):
        Model(frame, dims=(3, 2))
    assert_allclose(Model(frame, dims={"value": 3, "size": 2}).fit().llf, res.llf)


def test_data_are_neither_changed_nor_shared(frame):
    values = frame.to_numpy().copy()
    before = values.copy()
    res = Model(values).fit()
    assert (values == before).all()
    values[:] = 0
    for array in (res.params, res.bse, res.factors["f1"], res.scale, res.mean_params):
        array[:] = 0
    assert_allclose(res.bse, Model(before).fit().bse)
    assert_allclose(res.resid, before - before.mean(axis=0))


def test_regressors_variances_and_groups_align_after_dropping(frame):
    rng = np.random.default_rng(1)
    exog = pd.DataFrame(rng.standard_normal((120, 2)), frame.index, ["m", "h"])
    groups, variances = pd.Series(np.arange(120) // 3, frame.index), frame.var()
    frame.iloc[3, 1] = exog.iloc[50, 0] = np.nan
    kept = np.delete(np.arange(120), [3, 50])
    by_position = Model(
        frame.to_numpy()[kept], exog.to_numpy()[kept], variances=variances.to_numpy()
    )
    expected = by_position.fit(cov_type="cluster", cov_kwds={"groups": groups.to_numpy()[kept]})
    model = Model(frame, exog.iloc[::-1], variances=variances.iloc[::-1].to_dict(), missing="drop")
    for given in (groups.iloc[::-1], groups.to_numpy(), groups.iloc[kept].astype(str)):
        res = model.fit(cov_type="cluster", cov_kwds={"groups": given})
        assert_allclose(res.bse, expected.bse)
    assert "2 rows with missing values were dropped" in str(res.summary())
    assert_allclose(res.predict(exog.iloc[:2, ::-1]), res.fittedvalues.iloc[:2])
    assert_allclose(res.logpdf(frame.iloc[:2], exog), res.logpdf(frame.iloc[kept]).iloc[:2])


def test_constant_is_added_only_if_absent(frame):
    dummies = np.eye(3)[np.arange(120) % 3]
    full, reduced = Model(frame, dummies).fit(), Model(frame, dummies[:, 1:]).fit()
    assert full.mean_params.index.tolist() == ["x1", "x2", "x3"]
    assert reduced.mean_params.index.tolist() == ["const", "x1", "x2"]
    assert_allclose(full.bic, reduced.bic)
    assert_frame_equal(Model(frame, trend="n").fit().resid, frame)


def test_formula_with_categories_transforms_and_local_names(frame):
    def cube(x):
        return x**3

    data = (
        flat(frame)
        .rename(columns={"f": "f g"})
        .assign(x=np.linspace(1, 2, 120), g=list("uvw") * 40)
    )
    formula = "a + b + c + d + I(2 * e) + Q('f g') ~ center(x) + cube(x) + C(g)"
    res = Model.from_formula(formula, data, dims=(2, 3)).fit()
    exog = np.c_[data.x, data.x**3, data.g == "v", data.g == "w"]
    expected = Model(frame * [1, 1, 1, 1, 2, 1], exog).fit()
    assert_allclose([*res.bse, res.llf], [*expected.bse, expected.llf])
    assert_frame_equal(res.predict(data[["g", "x"]].iloc[[7, 1]]), res.fittedvalues.iloc[[7, 1]])
    assert Model.from_formula(formula, data, subset=data.x > 1.5).nobs == 60
    with pytest.raises(ValueError, match="cannot be evaluated"):
        res.predict(pd.DataFrame({"x": [1.0], "g": ["new"]}))


def test_formula_with_a_thousand_responses():
    data = pd.DataFrame(km.simulate((10, 10, 10), 20, seed=0)).add_prefix("y")
    model = km.KroneckerCovariance.from_formula(" + ".join(data) + " ~ 0", data, dims=(10, 10, 10))
    assert_allclose(
        model.fit().llf, km.KroneckerCovariance(data, dims=(10, 10, 10), trend="n").fit().llf
    )


@pytest.mark.parametrize(
    "levels",
    [
        [2, 10, 11],
        ["q2", "q10", "q11"],
        list(pd.to_datetime(["1999-12-01", "2000-02-01", "2000-11-01"])),
    ],
)
def test_long_levels_keep_their_natural_order(frame, res, levels):
    long = long_form(frame)
    long["value"] = [levels[code] for code in long["value"].cat.codes]
    other = Model.from_long(long.set_index("date"), "r", "date", ["size", "value"]).fit()
    assert other.factors["value"].index.tolist() == levels
    assert_allclose(other.params, res.params)


def test_long_with_regressors_and_several_values(frame):
    long = long_form(frame).assign(x=lambda d: d.date.dt.day, s=lambda d: d.r**2)
    res = Model.from_long(long, ["r", "s"], "date", ["size", "value"], exog="x").fit()
    expected = Model(np.c_[frame, frame**2], frame.index.day.to_numpy(), dims=(2, 2, 3)).fit()
    assert list(res.factors) == ["variable", "size", "value"]
    assert_allclose(res.bse, expected.bse)


def test_long_reports_cells_by_label(frame):
    long, roles = long_form(frame).sort_index(), ("r", "date", ["size", "value"])
    with pytest.raises(ValueError, match="duplicate.*2001-01-01.*'small', 'mid'"):
        Model.from_long(pd.concat([long, long.iloc[[1]]]), *roles)
    with pytest.raises(ValueError, match="absent.*2001-01-02.*'small', 'low'.*missing='drop'"):
        Model.from_long(long.drop(6), *roles)
    with pytest.raises(ValueError, match="'x' differ between the cells"):
        Model.from_long(long.assign(x=long.r), *roles, exog="x")
    assert Model.from_long(long.drop(6), *roles, missing="drop").nobs == 119


def test_wage_panel():
    wages = km.datasets.load_wage_panel()
    assert wages.shape == (545, 16) and wages.columns.names == ["variable", "year"]
    assert_allclose(wages.loc[13, [("lwage", 1980), ("hours", 1981)]], [1.19754, 2320])
