"""Panels that cannot ship with the project. KRONMODEL_DATA names their folder."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from peers import assert_same_regression, cases, fit_like

import kronmodel as km

FOLDER = os.environ.get("KRONMODEL_DATA")
pytestmark = pytest.mark.skipif(not FOLDER, reason="KRONMODEL_DATA is not set")


def read(name):
    return pd.read_csv(Path(FOLDER) / name, index_col=0)


@pytest.mark.parametrize(
    ("name", "rows", "dims", "maximum"),
    [
        ("sp500_2005_2015_returns.csv.gz", slice(504), (2, 222), 683631.7797),
        ("sp500_2005_2015_returns.csv.gz", slice(504), (4, 111), 660775.9460),
        ("ff25_size_bm_monthly.csv", slice("1963-07", None), (5, 5), -40753.5161),
        ("ff32_size_bm_op_monthly.csv", slice(None), (2, 4, 4), -60693.4798),
        ("ff100_size_bm_monthly.csv", slice("1963-07", None), (10, 10), -148548.3404),
        ("mississippi_oxygen.csv", slice(None), (3, 16), -1128.1742),
        ("eeg_channel_by_time.csv", slice(None), (64, 16), -156179.4063),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(GOOG|nearly collinear)")
def test_default_fit_reaches_the_maximum(name, rows, dims, maximum):
    res = km.KroneckerCorrelation(read(name)[rows], dims=dims, missing="drop").fit()
    assert res.converged
    assert_allclose(res.llf, maximum, rtol=0, atol=1e-3)
    assert (np.isfinite(res.rho.bse) & (res.rho.bse > 0)).all()
    assert "nan" not in res.summary().as_text().lower().replace("covariance", "")


def test_published_correlation_matrix():
    res = km.KroneckerCorrelation.from_cov(read("mtmm_lawler1967_corr.csv"), 113, dims=(3, 3)).fit()
    assert_allclose(res.rho.params, [0.501, 0.156, 0.115, 0.469, 0.477, 0.297], atol=6e-4)


@pytest.mark.parametrize(("size", "ratio"), [(25, 0.57), (100, 0.39)])
def test_note_says_how_much_risk_the_fit_misses(size, ratio):
    returns, dims = read(f"ff{size}_size_bm_monthly.csv")["1963-07":], (round(size**0.5),) * 2
    res = km.KroneckerCorrelation(returns, dims=dims, missing="drop").fit()
    assert any(f"{ratio} of its sample volatility" in note for note in res.notes)


FF25, FF100 = "ff25_size_bm_monthly.csv", "ff100_size_bm_monthly.csv"
HOLES = {"missing": "fiml", "dims": (10, 10)}


@pytest.mark.parametrize(
    ("name", "first", "options", "maximum"),
    [
        *(
            (FF25, "1963-07", {"common_factors": k}, maximum)
            for k, maximum in [
                (1, -39320.2239),
                (2, -38557.6447),
                (3, -37984.7336),
                (5, -37728.2887),
            ]
        ),
        (FF25, "1963-07", {"dist": "t"}, -39326.0653),
        (FF25, "1963-07", {"dist": "t", "common_factors": 3}, -36770.7646),
        (
            "ff32_size_bm_op_monthly.csv",
            None,
            {"dims": (2, 4, 4), "common_factors": 3},
            -56093.2460,
        ),
        (FF100, "1963-07", {"dims": (10, 10), "common_factors": 3}, -141942.7005),
        (FF100, None, HOLES, -328215.9866),
        (FF100, None, HOLES | {"common_factors": 3}, -314566.7503),
        (FF100, None, HOLES | {"dist": "t"}, -299719.8718),
        (FF100, None, HOLES | {"dist": "t", "common_factors": 3}, -288529.9128),
    ],
)
def test_the_wider_model_reaches_or_passes_the_known_maximum(name, first, options, maximum):
    res = km.KroneckerCorrelation(read(name)[first:], **{"missing": "drop"} | options).fit()
    assert res.converged and res.llf > maximum - 1e-3
    assert_allclose(res.logpdf(res.model.endog).sum(), res.llf)


PUBLISHED = ("dental_potthoff_roy", "fev_sas_proc_mixed", "grunfeld_greene_sur")


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_regressions(name):
    for path, key in cases(Path(FOLDER) / "published", name):
        res, peer = fit_like(path, key)
        assert_same_regression(res, peer)
        ours = {"loglik": res.llf, "minus2loglik": -2 * res.llf}
        for own, value, error in zip(peer["names"], res.params, res.bse, strict=True):
            ours |= {own: value, f"se_{own}": error}
        for listed in json.loads(path.read_text())["published"].get(key, []):
            # SAS stops short of the maximum, which the file's dense values show.
            if listed["quantity"] in ours and listed["equal_to_printed_digits"]:
                digits = len(str(listed["published"]).partition(".")[2])
                assert abs(ours[listed["quantity"]] - listed["published"]) < 0.51 * 10.0**-digits


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
@pytest.mark.parametrize(("key", "nlme"), [("lines_ar1", -222.29372), ("lines_un", -212.27340)])
def test_reml_of_the_dental_data(key, nlme):
    res = fit_like(Path(FOLDER) / "published" / "dental_potthoff_roy.json", key, reml=True)[0]
    assert_allclose(res.llf, nlme, rtol=0, atol=1e-5)
