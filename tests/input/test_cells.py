"""Regressors by cell, integer names, intervals and cubes go by their labels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tables import gls, visits

import kronmodel as km

Model = km.KroneckerCorrelation
LONG = visits([1, 2, 3])
WIDE = LONG.pivot(index="id", columns="visit", values="y")
EXOG = np.dstack([np.ones((40, 3)), LONG["x"].to_numpy().reshape(40, 3)])
ROWS = km.simulate([2, 0.7 ** np.abs(np.subtract.outer(range(3), range(3)))], 60, seed=0)


def frame(levels=(0, 1, 2), names=("score", "visit")):
    return pd.DataFrame(ROWS, columns=pd.MultiIndex.from_product([["a", "b"], levels], names=names))


@pytest.mark.parametrize("missing", ["fiml", "drop"])
@pytest.mark.parametrize("blank", [np.nan, 0.0])
def test_a_hole_leaves_the_constant_its_name(missing, blank):
    wide, exog = WIDE.copy(), EXOG.copy()
    wide.iloc[0, 0], exog[0, 0] = np.nan, blank
    res = km.KroneckerGLS(wide, exog, dims=(3,), missing=missing).fit()
    assert (res.param_names, res.k_constant) == (["const", "x1"], 1)


def test_predict_takes_regressors_by_name():
    for res in (gls(LONG), km.KroneckerGLS(WIDE, EXOG, dims=(3,)).fit()):
        new, right = pd.DataFrame([[1.0, 3.0]], columns=res.param_names), res.params @ [1, 3]
        turned = new.iloc[:, ::-1]
        for own in (turned, turned.iloc[0], turned.to_dict("list"), new.set_axis([0, 1], axis=1)):
            assert_allclose(res.predict(own, transform=False), right)
        with pytest.raises(ValueError, match="lacks"):
            res.predict(turned.rename(columns={res.param_names[0]: "one"}), transform=False)


def test_predict_reads_the_index_as_the_fit_did():
    long = LONG.set_index(["id", "visit"])
    res = gls(long, "y ~ x + C(visit)")
    pd.testing.assert_series_equal(res.predict(long[1:3]), res.fittedvalues[1:3])


@pytest.mark.parametrize("names", [(1, 0), (0, 1), (5, 0), (1, "visit")])
def test_integer_names_are_names(names):
    right, wide = Model(frame(), patterns={"visit": "ar1"}).fit(), frame(names=names)
    long = frame().melt(ignore_index=False).reset_index().set_axis(["id", *names, 9], axis=1)
    options = {"patterns": {names[1]: "ar1"}}
    for model in (
        Model(wide, **options),
        Model(wide.iloc[:, ::-1], dims={names[1]: 3, names[0]: 2}, **options),
        Model.from_long(long, 9, "id", list(names), **options),
    ):
        res = model.fit()
        assert res.factors[names[1]].index.tolist() == [0, 1, 2]
        assert_allclose(res.patterns.params, right.patterns.params)
        assert_allclose(res.logpdf(wide.iloc[:, ::-1]), right.logpdf(ROWS))


def test_intervals_may_overlap():
    horizons = pd.IntervalIndex.from_tuples([(0, 1), (0, 5), (0, 10)])
    wide, right = frame(horizons), Model(frame()).fit()
    long = frame().melt(ignore_index=False).reset_index()
    long["visit"] = horizons[long["visit"]]
    for model in (
        Model(wide.iloc[:, ::-1]),
        Model.from_long(long, "value", "index", ["score", "visit"]),
    ):
        assert_allclose(model.fit().logpdf(wide), right.logpdf(ROWS))
    exog = pd.Series(pd.Categorical.from_codes(np.arange(60) % 3, horizons), name="h")
    res = Model(wide, exog).fit()
    assert_allclose(res.predict(exog[:2]), res.fittedvalues[:2])


def test_a_cube_is_the_frame_of_its_labels():
    xr = pytest.importorskip("xarray")
    axes = {"day": range(60), "score": ["a", "b"], "visit": [0, 1, 2]}
    cube = xr.DataArray(ROWS.reshape(60, 2, 3), axes)
    res, right = Model(cube).fit(), Model(frame()).fit()
    pd.testing.assert_series_equal(res.rho.params, right.rho.params)
    assert_allclose(res.logpdf(cube.transpose("day", "visit", "score")), right.logpdf(ROWS))
    assert list(Model(xr.DataArray(cube.values, dims=list(axes))).fit().factors) == [
        "score",
        "visit",
    ]

    exog = xr.concat([cube * 0 + 1, cube.roll(day=1)], pd.Index(["const", "lag"], name="term"))
    res = km.KroneckerGLS(cube, exog.isel(visit=[2, 0, 1])).fit()
    right = km.KroneckerGLS(cube.values, np.moveaxis(exog.values, 0, -1)).fit()
    assert res.param_names == ["const", "lag"]
    assert_allclose(res.params, right.params)
    assert_allclose(
        res.predict(exog.transpose(..., "term")[..., ::-1]).reshape(60, 6), right.predict()
    )
