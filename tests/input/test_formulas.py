"""A formula means what its writer meant, or says that it may not."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tables import gls, heard, visits

import kronmodel as km

LONG = visits([1, 2, 3])
_RNG = np.random.default_rng(1)
LONG = LONG.assign(
    age=_RNG.integers(20, 90, 120),
    a=_RNG.integers(0, 2, 120),
    b=_RNG.integers(0, 2, 120),
    base=_RNG.normal(size=120),
    arm=_RNG.choice(["drug", "placebo"], 120),
)


def build(terms, long=LONG, **options):
    formula = terms if " ~ " in terms else f"y ~ {terms}"
    return km.KroneckerGLS.from_formula(formula, long, "id", "visit", **options)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        *(
            (f"x + {term}", "components=")
            for term in ("(1|id)", "(1|a)", "(1 + x | id)", "(x || id)", "us(visit | id)")
        ),
        ("x | id", "components="),
        ("age^2", r"I\(x \*\* 2\)"),
        ("I(x^2)", r"I\(x \*\* 2\)"),
        ("(a + b)^2", r"\(a \+ b\) \*\* 2"),
        ("a#b", "a:b here"),
        ("a##b", "a:b here"),
        ("i.arm", r"C\(x\)"),
        ("factor(visit)", r"C\(x\)"),
        ("L.x", "groupby"),
        ("log(age)", "np.log"),
        ("poly(x, 2)", "For a curve"),
        (".", "no dot"),
        ("Body.Mass", r"Q\('Body.Mass'\)"),
    ],
)
def test_a_foreign_habit_is_refused_with_ours(terms, message):
    with pytest.raises(ValueError, match=message):
        build(terms, LONG.assign(**{"Body.Mass": LONG["base"]}))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x + x**2", "For its square"),
        ("x*x", "For its square"),
        ("x + x:x", "For its square"),
        ("I(~a)", "flips the bits"),
        ("I(a == 1 & b)", "takes & and | before"),
        ("I((a > 0) + (b > 0))", "their 'or'"),
        ("I(age & visit)", "works on the bits"),
        ("I(x.where(x < 1) > 0)", "is False where its variable is missing"),
        ("x.shift().fillna(0)", "from one observation into the next"),
    ],
)
def test_a_likely_slip_warns(terms, message):
    assert message in heard(build, terms)[1]


@pytest.mark.parametrize(
    "terms",
    [
        "(a + b)**2 + I(x**2)",
        "I((a == 1) & (b == 1)) + I(a | b) + I(age & 1) + I(~(x > 0))",
        "x.groupby(id).shift().fillna(0)",
        "I(arm == 'a#b|c^2') + 0",
    ],
)
def test_sound_python_passes_in_silence(terms):
    long = LONG.replace("drug", "a#b|c^2")
    assert np.isfinite(build(terms, long).fit().llf)


def test_the_advice_for_a_random_intercept_gives_that_model():
    from statsmodels.formula.api import mixedlm

    right = heard(mixedlm("y ~ x", LONG, groups="id").fit, reml=False)[0]
    found = gls(LONG, patterns="exchangeable", structure="covariance")
    assert_allclose(found.llf, right.llf, atol=1e-4)


@pytest.mark.parametrize("response", ["y - base", "(y - base)", "y / age", "y**2", "-y"])
def test_the_left_side_is_arithmetic(response):
    right = gls(LONG.assign(z=LONG.eval(response)), "z ~ x")
    assert_allclose(gls(LONG, f"{response} ~ x").params, right.params)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int16", "uint64", "int64", "float16", "Int8"])
@pytest.mark.parametrize("term", ["I(age**2)", "I((age - 50) * age)", "np.log(age**11)"])
def test_no_type_wraps_around(dtype, term):
    small, wide = LONG.astype({"age": dtype}), LONG.astype({"age": float})
    assert_allclose(build(term, small).exog, build(term, wide).exog, rtol=1e-12)


def test_small_integers_are_widened_for_functions_codes_and_predict():
    long = LONG.assign(g=pd.Categorical(LONG["age"]), small=LONG["age"].astype("int8"))
    found = gls(long, "y ~ np.log(small) + np.square(small) + I(g.cat.codes**2)")
    right = gls(long, "y ~ np.log(age) + I(age**2) + I(g.cat.codes.astype(float)**2)")
    assert_allclose(found.predict(long[:5]), right.fittedvalues[:5])


@pytest.mark.parametrize("terms", ["x", "I(x**2)", "center(x):arm", "I(y - x) ~ age"])
def test_a_missing_code_in_a_regressor_is_named(terms):
    long = LONG.assign(x=LONG["x"].mask(LONG.index % 40 == 5, -999))
    _, said = heard(build, terms, long)
    assert "'x' holds -999" in said and "missing='fiml'" in said
    build(terms, long.replace(-999, np.nan), missing="fiml")
    build("x.replace(-999, 0)", long)


def test_arrays_and_wide_formulas_get_the_same_screening():
    x = np.where(np.arange(120) == 5, -999, LONG["x"])
    exog = np.dstack([np.ones((40, 3)), x.reshape(40, 3)])
    assert (
        "'x1' holds -999"
        in heard(
            km.KroneckerGLS,
            x.reshape(40, 3) * 0 + LONG["y"].to_numpy().reshape(40, 3),
            exog,
            dims=(3,),
        )[1]
    )
    formula, data = "y + base + age ~ I(x**2)", LONG.assign(x=x)
    assert (
        "'x' holds -999" in heard(km.KroneckerCorrelation.from_formula, formula, data, dims=(3,))[1]
    )


@pytest.mark.parametrize("odd", [".", "<20", "1,5", "n/a"])
def test_a_number_column_left_as_text_is_named(odd):
    long = LONG.assign(dose=(LONG["age"] // 10).astype(str).mask(LONG.index < 2, odd))
    assert f"'dose' is text (it holds '{odd}')" in heard(build, "dose", long)[1]
    build("C(dose)", long)
    numbers = long.assign(dose=pd.to_numeric(long["dose"], errors="coerce"))
    assert len(gls(numbers, "y ~ dose", missing="fiml").params) == 2


def test_a_few_numbers_as_text_are_groups():
    assert len(gls(LONG.assign(g=LONG["a"].map({0: "10", 1: "placebo"})), "y ~ g").params) == 2


@pytest.mark.parametrize("other", ["Drug", "drug "])
def test_labels_that_look_alike_are_named_wherever_they_stand(other):
    arm = LONG["arm"].mask(LONG.index < 9, other)
    wide, long = LONG[["x", "y", "base"]], LONG.assign(arm=arm)
    for _, said in (
        heard(build, "arm", long),
        heard(build, "C(arm)", long.astype({"arm": "category"})),
        heard(km.KroneckerCorrelation, wide, arm, dims=(3,)),
        heard(
            km.KroneckerCorrelation(wide, dims=(3,)).fit,
            cov_type="cluster",
            cov_kwds={"groups": arm},
        ),
    ):
        assert "differ only in case, spaces" in said
    build("arm.str.strip().str.lower()", long)


def test_a_grouped_lag_needs_the_rows_in_order_and_complete():
    terms, weeks = (
        "x.groupby(id).shift().fillna(0)",
        LONG.assign(visit="W" + (4 * LONG["visit"]).astype(str)),
    )
    build(terms, weeks)
    for long in (LONG[::-1], LONG.drop(index=1), weeks.sort_values(["id", "visit"])):
        assert "not always the visit before" in heard(build, terms, long, missing="fiml")[1]


@pytest.mark.parametrize("terms", ["x.gt(0)", "x.between(0, 1)", "np.digitize(x, [0])"])
def test_a_missing_value_that_a_term_swallows_is_named(terms):
    long = LONG.assign(x=LONG["x"].mask(LONG.index < 5))
    assert "where x is missing" in heard(build, terms, long)[1]
    build(f"{terms} + x.isna()", long)


def test_new_rows_are_screened_too():
    res = gls(LONG, "y ~ age")
    with pytest.raises(ValueError, match="age was a number in the fit"):
        res.predict(LONG.astype({"age": str}))
    for code in (-999, 9999):
        assert (
            f"holds {code}" in heard(res.predict, LONG.replace({"age": {LONG["age"][0]: code}}))[1]
        )
