"""Panels that cannot ship with the project. KRONMODEL_DATA names their folder."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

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
