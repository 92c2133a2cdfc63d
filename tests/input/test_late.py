"""No result moves with a variable or a function of the caller's, after the fit or once loaded."""

import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tables import visits

import kronmodel as km

LAGS = np.abs(np.subtract.outer(np.arange(4.0), np.arange(4.0)))
ROWS = km.simulate([0.7**LAGS], 100, seed=0)
LONG = visits([1, 2, 3])
SETTINGS = {"power": 1.0}
CUT = 0.5


class Shared:
    power = 1.0


def steps():
    return LAGS ** SETTINGS["power"]


def decay(params):
    return np.exp(-steps() / params[0])


def above(x):
    return x > CUT


def model_of(function):
    return km.KroneckerCorrelation(ROWS, dims=(4,), patterns=km.patterns.Custom(function, [1.0]))


def figures(res):
    return [res.llf, *res.patterns.bse, res.factors["f1"][0, 2]]


class Decay:
    def __init__(self, power):
        self.power = power

    def __call__(self, params):
        return np.exp(-(LAGS**self.power) / params[0])

    def method(self, params):
        return self(params)


def test_a_custom_pattern_keeps_what_it_read(monkeypatch):
    right, power, own, lags = figures(model_of(decay).fit()), 1.0, Decay(1.0), LAGS.copy()
    functions = [
        decay,
        lambda p: np.exp(-(LAGS**power) / p[0]),
        functools.partial(lambda apart, p: np.exp(-apart / p[0]), lags),
        own,
        own.method,
    ]
    models = list(map(model_of, functions))
    power = own.power = 1.5
    lags **= 1.5
    monkeypatch.setitem(SETTINGS, "power", 1.5)
    for model in models:
        assert_allclose(figures(model.fit()), right)


def test_a_saved_custom_pattern_brings_its_variables_and_checks_its_function(monkeypatch):
    saved = pickle.dumps(res := model_of(decay).fit())
    monkeypatch.setitem(globals(), "LAGS", 3 * LAGS)
    assert_allclose(figures(pickle.loads(saved)), figures(res))
    monkeypatch.setitem(globals(), "decay", lambda p: np.exp(-((LAGS / p[0]) ** 2)))
    with pytest.raises(ValueError, match="no longer gives the matrices"):
        pickle.loads(saved)


def test_a_change_that_cannot_be_kept_out_is_noticed(monkeypatch):
    res = model_of(lambda p: np.exp(-(LAGS**Shared.power) / p[0])).fit()
    monkeypatch.setattr(Shared, "power", 1.5)
    with pytest.raises(ValueError, match="no longer gives the matrices"):
        res.patterns.bse  # noqa: B018


def predict_elsewhere(res, new, above=None):
    """Here `knots` and `np` are not what they were."""
    knots, np = [9.0], None  # noqa: F841
    return res.predict(new)


@pytest.mark.parametrize(
    "term", ["np.maximum(x, knots[0])", "above(x)", "I(x - x.mean())", "I(x / max(x))"]
)
def test_a_formula_keeps_what_it_read(term, monkeypatch):
    knots = [0.2]
    res = km.KroneckerGLS.from_formula(f"y ~ {term}", LONG, "id", "visit").fit()
    saved, knots[0] = pickle.dumps(res), -1.0
    monkeypatch.setitem(globals(), "CUT", -1.0)
    for own in (res, pickle.loads(saved)):
        assert_allclose(predict_elsewhere(own, LONG[:9], above), res.fittedvalues[:9])


@pytest.mark.parametrize("other", [None, lambda x: x > 0])
def test_a_loaded_formula_refuses_another_function(other):
    res = km.KroneckerGLS.from_formula("y ~ above(x)", LONG, "id", "visit").fit()
    with pytest.raises(ValueError, match="'above' is absent here, or has changed"):
        predict_elsewhere(pickle.loads(pickle.dumps(res)), LONG, other)


def test_a_column_that_new_rows_lack_is_not_taken_from_the_caller():
    res, x = km.KroneckerGLS.from_formula("y ~ x", LONG, "id", "visit").fit(), np.ones(3)  # noqa: F841
    with pytest.raises(ValueError, match="needs 'x'"):
        res.predict(LONG[:3].drop(columns="x"))


def scaled(x):
    return x / x.std()


@pytest.mark.parametrize("term", ["x.rank()", "scaled(x)", "I(x - x.iloc[0])", "I(x / len(x))"])
def test_a_term_of_all_rows_is_not_the_fits_among_new_ones(term):
    res = km.KroneckerGLS.from_formula(f"y ~ {term}", LONG, "id", "visit").fit()
    with pytest.warns(UserWarning, match="is found anew"):
        res.predict(LONG[:3])
