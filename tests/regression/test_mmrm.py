"""A simulated trial, against what mmrm and emmeans give on it."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kronmodel as km

REFERENCE = Path(__file__).parents[1] / "reference"
TRIAL = pd.read_csv(REFERENCE / "trial.csv")
RIGHT = json.loads((REFERENCE / "trial.json").read_text())["models"]
OPTIONS = {
    "us": {},
    "ar1": {"patterns": "ar1", "structure": "covariance"},
    "ar1h": {"patterns": "ar1"},
    "adh": {"patterns": "antedependence"},
    "us_weighted": {"weights": "w"},
}
ERRORS = {"satterthwaite": "nonrobust", "kenward_roger_linear": "kenward_roger", "cr2": "HC0"}
RECORDS = pytest.mark.parametrize(
    ("name", "errors"), [(name, own) for name in OPTIONS for own in ERRORS if own in RIGHT[name]]
)


@cache
def fit(name, errors="satterthwaite"):
    formula, options = "y ~ base + site + arm * visit", OPTIONS[name] | {"missing": "fiml"}
    model = km.KroneckerGLS.from_formula(formula, TRIAL, "id", "visit", **options)
    return model.fit(True, ERRORS[errors])


def recorded(name, errors, key):
    return pd.DataFrame(RIGHT[name][key]).merge(pd.DataFrame(RIGHT[name][errors][key]))


@RECORDS
def test_coefficients(name, errors):
    res, right = fit(name, errors), recorded(name, errors, "beta")
    ours = [name.replace("[T.", "").replace("]", "") for name in res.param_names]
    right = right.set_index(right["name"].str.strip("()")).loc[ours]
    found = [res.params, res.bse, res.t_test(np.eye(15)).df_denom, res.pvalues]
    assert_allclose(found, right[["estimate", "se", "df", "p"]].T, rtol=1e-6)
    assert_allclose(res.llf, RIGHT[name]["loglik"], atol=1e-6)
    assert_allclose(res.errors.covariance, RIGHT[name]["covariance"], rtol=1e-6)


@RECORDS
@pytest.mark.parametrize("weights", ["equal", "proportional"])
def test_means(name, errors, weights):
    found = fit(name, errors).marginal_means(["arm", "visit"], weights).summary_frame()
    right = recorded(name, errors, f"means_{weights}").set_index(["arm", "visit"]).sort_index()
    assert found.index.equals(right.index)
    assert_allclose(found.iloc[:, :4], right[["estimate", "se", "df", "p"]], rtol=1e-6)


@RECORDS
@pytest.mark.parametrize(("adjust", "column"), [(None, "p"), ("mvt", "p_mvt")])
def test_contrasts(name, errors, adjust, column):
    means = fit(name, errors).marginal_means(["arm", "visit"])
    found = means.contrasts("arm", adjust=adjust).summary_frame()
    right = recorded(name, errors, "contrasts").set_index(["arm", "visit"]).sort_index()
    assert found.index.equals(right.index)
    assert_allclose(found.iloc[:, :4], right[["estimate", "se", "df", column]], rtol=1e-5)


@RECORDS
@pytest.mark.parametrize("typ", [2, 3])
def test_terms(name, errors, typ):
    found = fit(name, errors).anova(typ)
    right = pd.DataFrame(RIGHT[name][errors][f"type{typ}"]).set_index("term")
    assert_allclose(found.loc[right.index], right[["F", "num_df", "den_df", "p"]], rtol=1e-6)


def test_f_test_is_kenward_and_rogers():
    res = fit("us", "kenward_roger_linear")
    found = res.f_test([name for name in res.param_names if ":" in name])
    right = res.anova().loc["arm:visit"]
    assert_allclose([found.fvalue, found.df_num, found.df_denom, found.pvalue], right)


def test_whitened_residuals():
    right = TRIAL.merge(pd.DataFrame(RIGHT["us"]["normalized_residuals"]))["value"]
    assert_allclose(fit("us").wresid, right, atol=1e-7)


def test_imputed_outcomes():
    right = pd.DataFrame(RIGHT["us"]["conditional_predictions"])
    absent = right.merge(TRIAL.drop_duplicates("id")[["id", "arm", "site", "base"]])
    whole = pd.concat([TRIAL, absent], ignore_index=True).sample(frac=1, random_state=0)
    refitted = km.KroneckerGLS.from_formula(
        "y ~ base + site + arm * visit", whole, "id", "visit", missing="fiml"
    ).fit(True)
    for found in (fit("us").impute(whole), refitted.impute()):
        assert found.index.equals(whole.index)
        assert_allclose(found, whole["y"].fillna(whole["value"]), rtol=1e-8)


def test_the_summary_has_what_mmrm_prints():
    text = " ".join(str(fit("us", "kenward_roger_linear").summary()).split())
    for part in [
        "No. Subjects: 60",
        "No. Observations: 202",
        "Method: REML",
        "Structure: unstructured",
        "Covariance Type: Kenward-Roger",
        "visit V1, V2, V3, V4",
        f"and give {RIGHT['us']['aic']:.3f} and {RIGHT['us']['bic']:.3f}",
        "0.744 55.6",
    ]:
        assert part in text
