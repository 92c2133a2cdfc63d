"""A formula is sized before its columns are built, and gives what patsy gives."""

import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest

import kronmodel as km
from kronmodel._input.formula import evaluate

LIMIT = 0.01
WAYS_IN = {
    "gls": lambda terms, data: km.KroneckerGLS.from_formula(f"y ~ {terms}", data, "id", "t"),
    "wide": lambda terms, data: km.KroneckerCorrelation.from_formula(
        f"y + u + v + w ~ {terms}", data, dims=(2, 2), missing="drop"
    ),
}


def table(nobs=4000):
    rows = np.arange(nobs)
    values = np.random.default_rng(0).normal(size=(nobs, 6))
    return pd.DataFrame(values, columns=list("yuvwxz")).assign(
        id=rows // 2,
        t=rows % 2,
        pair=pd.Categorical(rows // 4),
        a=[f"a{row % 3}" for row in rows],
        b=rows % 5 < 2,
        holed=np.where(rows < 20, values[:, 4], np.nan),
    )


def refusal_peak(call):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"^A mean with .* raise km.limits.memory_gb"):
            call()
        return tracemalloc.get_traced_memory()[1] / 1e9
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("way", WAYS_IN)
@pytest.mark.parametrize(
    "terms",
    [
        "C(id // 2)",
        "C(id // 2) + holed",
        "pair",
        "id.astype(str)",
        "pd.cut(x, 1000)",
        *(f"C(id // 2, {contrast})" for contrast in ("Sum", "Poly", "Helmert()", "Diff")),
        "C(t, levels=range(10**7))",
        "C(id % 40):C(id // 40)",
        "bs(x, 30):bs(z, 30)",
        ":".join(f"I(x > {j / 30})" for j in range(30)),
        "bs(x, df=10**8)",
        "bs(x, knots=np.linspace(-1, 1, 1000))",
        "bs(x, knots=[], degree=1000)",
        "cr(x, 1000, constraints='center')",
        "center(cc(x, df=1000))",
        "te(cr(x, 30), cr(z, 30), constraints='center')",
        " + ".join(f"bs(x + {j}, 40)" for j in range(30)),
    ],
    ids=lambda terms: terms[:40],
)
def test_refusal_comes_before_the_columns(way, terms, monkeypatch):
    data = table()
    patsy.bs(data["x"], 4)  # Its import is no part of the peak.
    monkeypatch.setattr(km.limits, "memory_gb", LIMIT)
    assert refusal_peak(lambda: WAYS_IN[way](terms, data)) < LIMIT


@pytest.mark.parametrize("way", WAYS_IN)
@pytest.mark.parametrize("terms", ["C(id % 50)", "cr(x, 50) - 1"])
def test_predict_is_refused_before_the_columns(way, terms, monkeypatch):
    res, new = WAYS_IN[way](terms, table(600)).fit(), table(40_000)
    monkeypatch.setattr(km.limits, "memory_gb", LIMIT)
    assert refusal_peak(lambda: res.predict(new)) < LIMIT
    assert len(res.predict(new[:1000])) == 1000


class Linear:
    def code_without_intercept(self, levels):
        return patsy.ContrastMatrix(np.arange(len(levels))[:, None], [".Linear"])


@pytest.mark.parametrize("way", WAYS_IN)
@pytest.mark.parametrize(
    "terms",
    [
        "C(id // 2, Linear)",
        "C(id // 2, np.arange(1000)[:, None])",
        "b * I(x > 0) * I(z > 0) * I(u > 0) * I(v > 0)",
    ],
)
def test_only_the_columns_that_are_built_count(way, terms, monkeypatch):
    monkeypatch.setattr(km.limits, "memory_gb", LIMIT)
    WAYS_IN[way](terms, table())


@pytest.mark.parametrize(
    "terms",
    [
        "x + a * b",
        "0 + a:x + C(t, Sum)",
        "C(a, Treatment('a1'), levels=['a2', 'a1', 'a0'])",
        "C(t.values) + C(pair, Helmert)",
        "pd.cut(x, 3) + center(z):a.shift()",
        "te(cr(x, 3), bs(z, 4), constraints='center')",
    ],
)
def test_the_design_is_that_of_patsy(terms):
    data, environment = table(60).astype({"a": object}), patsy.EvalEnvironment.capture()
    _, design, formula = evaluate(f"y ~ {terms}", data, None, environment, "drop")
    expected = patsy.dmatrix(terms, data, environment, return_type="dataframe")
    pd.testing.assert_frame_equal(design.dropna(), expected, check_exact=True)
    assert formula.description["columns"] == expected.design_info.column_names


@pytest.mark.parametrize("terms", ["x.sort_values()", "a.sort_values()"])
def test_a_term_in_another_order_is_refused(terms):
    with pytest.raises(ValueError, match="Index mismatch"):
        WAYS_IN["gls"](terms, table(60))
