"""Sums against fits that nlme and glmmTMB confirm, and against the maxima on the wage panel."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tables import heard

import kronmodel as km

REFERENCE = Path(__file__).parents[1] / "reference"
DATA = pd.read_csv(REFERENCE / "components.csv")
RIGHT = json.loads((REFERENCE / "components.json").read_text())["models"]
LINE = km.patterns.RandomEffects(pd.DataFrame({"Intercept": 1, "time": range(6)}))
PATTERNS = {"intercept": "constant", "ar1": "ar1", "noise": "identity", "slope": LINE}
WAGES, YEARS = km.datasets.load_wage_panel(), range(1980, 1988)
TREND = km.patterns.RandomEffects(pd.DataFrame({"level": 1, "year": YEARS}, YEARS)[::-1])


@pytest.mark.parametrize("method", ["ml", "reml"])
@pytest.mark.parametrize("name", RIGHT)
def test_regressions_with_holes(name, method):
    model, right = RIGHT[name], RIGHT[name][method]
    data, factors = DATA[DATA["outcome"].isin(model["outcomes"])], ["outcome", "time"]
    parts = {own["name"]: {"time": PATTERNS[own["name"]]} for own in right["components"]}
    options = {"structure": "covariance", "missing": "fiml", "components": parts}
    res = km.KroneckerGLS.from_formula(
        model["formula"], data, "id", factors[-len(model["outcomes"]) :], **options
    ).fit(method == "reml", "nonrobust")
    assert res.df_model == model["n_cov_params"] + 3
    assert_allclose(res.llf, right["loglik"], atol=1e-7)
    assert_allclose(res.params[list(right["beta"])], list(right["beta"].values()), atol=1e-7)
    assert_allclose(res.bse[list(right["bse"])], list(right["bse"].values()), atol=1e-7)
    assert_allclose(res.errors.covariance, right["covariance"], atol=1e-6)
    for own in right["components"]:
        found = res.components[own["name"]]
        assert_allclose(found.covariance, own["matrix"], atol=1e-6)
        assert_allclose(
            found.share.params, np.diag(own["matrix"]) / np.diag(right["covariance"]), atol=1e-6
        )
        if "rho" in own:
            assert_allclose(found.patterns.params["ar1.time"], own["rho"], atol=1e-6)
    first, own = next(iter(res.components.values())), right["components"][0]
    assert_allclose(first.effects_covariance, own.get("A", own.get("G")), atol=1e-6)
    assert_allclose(first.predict().loc[[1, 2, 3]], right["random_effects"]["cells"], atol=1e-6)
    assert_allclose(first.predict_effects()[:3], right["random_effects"]["values"], atol=1e-6)


def by_year(*patterns):
    return {j: {"year": own} for j, own in enumerate(patterns)}


@pytest.mark.parametrize(
    ("model", "options", "count", "llf"),
    [
        (km.KroneckerCovariance, {"components": by_year("constant", "identity")}, 22, -35325.5607),
        (
            km.KroneckerCovariance,
            {"components": by_year("constant", "ar1", "identity")},
            26,
            -34852.9969,
        ),
        (
            km.KroneckerCorrelation,
            {"components": by_year("constant", "ar1", "identity")},
            40,
            -34756.8970,
        ),
        (
            km.KroneckerCorrelation,
            {"components": by_year(TREND, "ar1", "identity")},
            42,
            -34727.4575,
        ),
        (
            km.KroneckerCorrelation,
            {"components": by_year(TREND, "ar1", "identity"), "dist": "t"},
            43,
            -33045.7894,
        ),
    ],
)
def test_wages(model, options, count, llf):
    res = model(WAGES, **options).fit()
    assert (res.converged, res.df_model) == (True, count)
    assert_allclose(res.llf, llf, atol=1e-4)


def test_like_terms_start_apart_and_are_counted_once():
    res, said = heard(km.KroneckerCovariance(WAGES, components={"a": None, "b": None}).fit)
    assert res.df_model == 90 and res.llf > -34678.235
    assert "cannot tell the components 'a', 'b' apart" in said
    assert res.components["a"].covariance.isna().all(axis=None)
    assert res.covariance.notna().all(axis=None)


def test_a_matrix_gives_the_fit_of_its_rows():
    parts = by_year("constant", "ar1", "identity")
    res = km.KroneckerCovariance.from_cov(WAGES.cov(), 545, ddof=1, components=parts).fit()
    assert_allclose(res.llf, -34852.9969, atol=1e-4)


def test_a_term_that_dies_starts_again(monkeypatch):
    """From a negative ρ the AR(1) of the wages dies, at the likelihood of the other two terms."""
    model = km.KroneckerCovariance(WAGES, components=by_year("constant", "ar1", "identity"))
    monkeypatch.setattr("kronmodel._core.patterns.ar1.AR1.start", lambda *_: np.array([-0.8]))
    assert_allclose(model.fit().llf, -34852.9969, atol=1e-4)
    monkeypatch.setattr("kronmodel._core.estimation.search._MOST_RESTARTS", 0)
    assert_allclose(model.fit().llf, -35325.5607, atol=1e-4)


@pytest.mark.parametrize(
    ("parts", "same"),
    [
        (["constant", "identity"], "exchangeable"),
        (["ar1", "identity"], "arma11"),
        (["exponential", "identity"], km.patterns.Exponential(nugget=True)),
        (["toeplitz"], "toeplitz"),
        (["onefactor"], "onefactor"),
        (["diagonal"], "diagonal"),
        ([None], None),
    ],
    ids=str,
)
def test_a_sum_that_is_a_pattern_has_its_fit(parts, same):
    holed = WAGES["lwage"].mask(np.random.default_rng(0).random((545, 8)) < 0.1)
    options = {"dims": {"year": YEARS}, "missing": "fiml"}
    found = km.KroneckerCovariance(holed, components=by_year(*parts), **options).fit()
    right = km.KroneckerCovariance(holed, patterns=[same], **options).fit()
    assert found.df_model == right.df_model
    assert_allclose(found.covariance, right.covariance, atol=1e-6)
    assert_allclose(found.mean.bse, right.mean.bse, rtol=1e-5)
    if same:
        assert_allclose(found.overid_test().statistic, right.overid_test().statistic, rtol=1e-4)
