"""A new pattern through the whole package: an AR(1) whose parameter is not what users see."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kronmodel as km
from kronmodel._core.patterns import PATTERNS
from kronmodel._core.patterns.ar1 import AR1
from kronmodel._input import pattern_levels

WAGES = km.datasets.load_wage_panel()["lwage"]


class Unbounded(AR1, is_listed=False):
    name = "unbounded"
    within = ()

    def entries(self, params, first, second):
        return super().entries(np.tanh(params), first, second)

    def slopes(self, params, first, second):
        return super().slopes(np.tanh(params), first, second) / np.cosh(params[0]) ** 2

    def guesses(self, pairs):
        return np.arctanh(super().guesses(pairs))

    def reported(self, params):
        return np.tanh(params), 1 / np.cosh(params) ** 2

    def is_definite(self, params):
        return True


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setitem(PATTERNS, "unbounded", Unbounded)
    monkeypatch.setattr(pattern_levels, "_BY_NAME", [*pattern_levels._BY_NAME, "unbounded"])


def fit(**options):
    return km.KroneckerCovariance(WAGES, dims=(8,), **options).fit()


def test_in_a_sum_it_reaches_the_same_maximum():
    ours, plain = (fit(components={"a": name, "b": "identity"}) for name in ("unbounded", "ar1"))
    assert_allclose([ours.llf, *ours.params], [plain.llf, *plain.params], rtol=1e-5)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
def test_it_nests_the_identity():
    ours, plain, none = (fit(patterns=name) for name in ("unbounded", "ar1", "identity"))
    assert_allclose(ours.compare_lr_test(none), plain.compare_lr_test(none))


def test_a_subclass_cannot_take_its_parents_name():
    with pytest.raises(TypeError, match="a name of its own"):
        type("Nameless", (AR1,), {})
    assert PATTERNS["ar1"] is AR1
