"""Programs as they were written against the releases, on columns of every common type.

Their right answers are least squares on plain floats, so they do not move with the package.
"""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kronmodel as km

Model = km.KroneckerCorrelation
CODES = np.arange(90) % 3
WORDS = np.array(["low", "mid", "high"])
DATA = pd.DataFrame(km.simulate((2, 2), 90, seed=0) + CODES[:, None] ** 2, columns=list("abcd"))
NUMBERS = ["int8", "uint8", "int32", "int64", "float32", "float64", "Int8", "Int64", "Float64"]
GROUPS = {
    **{name: pd.Series(WORDS[CODES], dtype=name) for name in ("object", "string", "category")},
    "ordered": pd.Categorical(WORDS[CODES], WORDS, ordered=True),
    "unused category": pd.Categorical(WORDS[CODES], ["none", *WORDS]),
    "numbered categories": pd.Categorical(10 * CODES),
    "intervals": pd.cut(CODES, 3),
}
LINE, DUMMIES = np.c_[np.ones(90), CODES], np.eye(3)[CODES]
ORDERED = GROUPS["ordered"]
#: A term, its column, and the design that it stands for.
PROGRAMS = {
    **{name: ("g", pd.Series(CODES).astype(name), LINE) for name in NUMBERS},
    **{name: ("g", column, DUMMIES) for name, column in GROUPS.items()},
    **{f"C of {name}": ("C(g, Sum)", column, DUMMIES) for name, column in GROUPS.items()},
    **{n: ("g", pd.Series(CODES > 0, dtype=n), np.sign(LINE)) for n in ("bool", "boolean")},
    "decimals": ("g", [Decimal(int(code)) for code in CODES], LINE),
    "dates": ("g.dt.day", pd.Timestamp("2020") + pd.to_timedelta(CODES, "D"), LINE),
    "codes": ("g.cat.codes", ORDERED, LINE),
    "threshold": ("I(g >= 'mid')", ORDERED, np.sign(LINE)),
    "own contrast": ("C(g, [[0], [1], [2]])", ORDERED, LINE),
}


def least_squares(design, values):
    return design @ np.linalg.lstsq(design, values, rcond=None)[0]


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_formula_sees_the_column_as_it_is_held(name):
    term, column, design = PROGRAMS[name]
    data, right = DATA.assign(g=column), least_squares(design, DATA.to_numpy())
    before = data.copy()
    res = Model.from_formula(f"a + b + c + d ~ {term}", data, dims=(2, 2)).fit()
    assert_allclose(res.fittedvalues, right, atol=1e-9)
    for own in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(own.predict(data[2:4]), right[2:4], atol=1e-9)
        assert_allclose(own.logpdf(DATA[2:4], data[2:4]), res.logpdf(DATA)[2:4])
        assert own.simulate(exog=data[2:4], seed=0).shape == (2, 4)
    pd.testing.assert_frame_equal(data, before)
    # Without the middle group, any of these terms fits the other two means.
    part = data[CODES != 1]
    res = Model.from_formula(f"a + b + c + d ~ {term}", part, dims=(2, 2)).fit()
    right = least_squares(LINE[CODES != 1], DATA[CODES != 1].to_numpy())
    assert_allclose(res.fittedvalues, right, atol=1e-9)
    if name in ("codes", "own contrast"):
        assert_allclose(res.mean_params.iloc[1], (right[1] - right[0]) / 2)


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_regression_predicts_a_few_of_its_rows(name):
    term, column, design = PROGRAMS[name]
    long = DATA.assign(g=column, id=np.arange(90) // 2, t=np.arange(90) % 2)
    options = {"patterns": "identity", "structure": "covariance"}
    res = km.KroneckerGLS.from_formula(f"a ~ {term}", long, "id", "t", **options).fit()
    assert_allclose(res.predict(long[2:4]), least_squares(design, DATA["a"])[2:4], atol=1e-7)


@pytest.mark.parametrize("name", [*NUMBERS, *GROUPS])
def test_the_constructor_and_long_tables_take_the_same_columns(name):
    _, column, design = PROGRAMS[name]
    column = pd.Series(column, name="g")
    res = Model(DATA, column, dims=(2, 2)).fit()
    assert_allclose(res.predict(column[2:4]), least_squares(design, DATA.to_numpy())[2:4])
    long = DATA.assign(g=column, id=np.arange(90) // 3)
    found = Model.from_long(long, ["a", "b"], "id", "g").fit()
    assert_allclose(found.llf, Model(DATA[["a", "b"]].to_numpy().reshape(30, 3, 2)).fit().llf)


@pytest.mark.parametrize("term", ["g.cat.codes", "I(g >= 'mid')", "g"])
@pytest.mark.parametrize("new", [["high", "low"], pd.Categorical(["high", "low"])])
def test_new_rows_get_the_categories_of_the_fit(term, new):
    res = Model.from_formula(f"a + b + c + d ~ {term}", DATA.assign(g=ORDERED), dims=(2, 2)).fit()
    assert_allclose(res.predict(pd.DataFrame({"g": new})), res.fittedvalues[2:4])
