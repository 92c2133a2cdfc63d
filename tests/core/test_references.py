"""Against R's sepcor, tensr and covKCD. Each JSON file names its call, version and tolerance."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kronmodel as km


def load(name):
    folder = Path(__file__).parents[1] / "reference"
    case = json.loads((folder / f"{name}.json").read_text())
    data = pd.read_csv(folder / f"{name}.csv")
    exog = data.filter(like="x")
    return case, data.filter(like="y_"), exog if exog.size else None


@pytest.mark.parametrize("name", ["a_sepcor_3x4", "e_sepcor_3x4_exog"])
def test_sepcor(name):
    case, endog, exog = load(name)
    peer, derived = case["values"], case["derived"]
    model = km.KroneckerCorrelation(endog, exog, dims=case["dims"])
    res = model.fit(cov_type="nonrobust", small_sample=False)
    errors = [np.array(se)[np.triu_indices(len(se), 1)] for se in peer["se_factors"]]
    assert_allclose(res.llf, peer["loglik"], rtol=0, atol=1e-8)
    assert_allclose(res.covariance, peer["Sigma"], atol=1e-6)
    assert_allclose(res.rho.bse, np.concatenate(errors), rtol=1e-6)
    for ours, theirs in zip(res.factors.values(), peer["factors"], strict=True):
        assert_allclose(ours, theirs, atol=1e-6)
    if exog is not None:
        assert_allclose(res.mean_params, peer["ols_coef_rows_const_x1_x2"])

    covariance = km.KroneckerCovariance(endog, exog, dims=case["dims"]).fit()
    assert_allclose(covariance.llf, peer["kron_cov_loglik"], rtol=0, atol=1e-8)
    assert_allclose(covariance.covariance, peer["kron_cov_Sigma"], atol=1e-6)
    statistic, _, df = res.compare_lr_test(covariance)
    assert_allclose([statistic, df], list(derived["lr_kroncov_vs_kroncorr"].values()))


@pytest.mark.filterwarnings("ignore:At n = 12")
@pytest.mark.parametrize("name", ["a_sepcor_3x4", "e_sepcor_3x4_exog"])
def test_likelihood_ratio_against_the_unrestricted_matrix(name):
    case, endog, exog = load(name)
    test = km.KroneckerCorrelation(endog, exog, dims=case["dims"]).fit("md").overid_test("lr")
    expected = case["derived"]["lr_kroncorr_vs_unrestricted"]
    assert_allclose([test.statistic, test.df, test.pvalue], list(expected.values()))


def test_tensr():
    case, endog, _ = load("c_kroncov_2x3x4")
    res = km.KroneckerCovariance(endog.to_numpy().reshape(-1, 2, 3, 4)).fit()
    assert_allclose(res.llf, case["values"]["loglik"], rtol=0, atol=1e-8)
    assert_allclose(res.covariance, case["values"]["Sigma"], rtol=0, atol=1e-9)


def test_core_shrinkage():
    case, endog, _ = load("d_core_shrinkage_5x4")
    peer = case["values"]["divisor_60_n_60"]
    res = km.KroneckerCorrelation(endog, dims=(5, 4)).fit()
    matrix, weight = res.shrunk_covariance("core", return_weight=True)
    assert_allclose(weight, peer["w"], atol=1e-4)
    assert_allclose(weight, case["checks"]["divisor_60_n_60"]["w_tight_python"], atol=1e-6)
    assert_allclose(matrix, peer["Sigma"], atol=1e-4)
