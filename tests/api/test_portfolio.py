import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.covariance import LedoitWolf
from statsmodels.tools.sm_exceptions import ValueWarning

import kronmodel as km
from kronmodel.portfolio import backtest
from kronmodel.sklearn import KroneckerEstimator

ESTIMATORS = {
    "fit": lambda rows: km.KroneckerCorrelation(rows).fit(),
    "matrix": lambda rows: km.KroneckerCorrelation(rows).fit().covariance.iloc[::-1, ::-1],
    "estimator": KroneckerEstimator(),
    "linear": LedoitWolf(),
}


def test_against_a_loop_written_out(frame):
    found, weights, earned = backtest(frame, ESTIMATORS, window=50, horizon=20), [], []
    for start in (50, 70, 90):
        past = frame.iloc[start - 50 : start].to_numpy()
        solved = np.array(
            [
                np.linalg.solve(m, np.ones(6))
                for m in (np.cov(past.T), LedoitWolf().fit(past).covariance_)
            ]
        )
        weights.append(solved / solved.sum(axis=1, keepdims=True))
        earned.append(frame.iloc[start : start + 20].to_numpy() @ weights[-1].T)
    sd = np.std(earned, axis=1, ddof=1)
    gain, turnover = 1 - sd[:, 1] / sd[:, 0], np.abs(np.diff(weights, axis=0))[:, 1].sum() / 2
    expected = [np.median(gain), np.mean(gain > 0), np.vstack(earned)[:, 1].std(ddof=1), turnover]
    assert_allclose(found.table.loc["linear"], expected)
    assert_allclose(found.volatility[["sample", "linear"]], sd)
    assert found.volatility.index.equals(frame.index[[50, 70, 90]])
    for name in ("matrix", "estimator"):
        assert_frame_equal(found.weights[name], found.weights["fit"])
    assert "3 windows" in repr(found) and not hasattr(ESTIMATORS["linear"], "covariance_")


def test_never_looks_ahead(frame):
    changed = frame.copy()
    changed.iloc[70:] *= np.arange(1, 7)
    before, after = (backtest(data, ESTIMATORS, 50, 20).weights for data in (frame, changed))
    for name in before:
        assert_frame_equal(after[name].iloc[:2], before[name].iloc[:2], check_exact=True)
        assert not np.allclose(after[name].iloc[2], before[name].iloc[2])


def test_prices_warn(frame):
    with pytest.warns(ValueWarning, match="prices"):
        backtest(100 * (1 + frame / 100).cumprod(), {"linear": LedoitWolf()}, 50, 20)


def test_short_window_takes_the_first_estimator_for_benchmark(frame):
    assert backtest(frame.to_numpy(), {"linear": LedoitWolf()}, 5, 50).benchmark == "linear"


def test_refusals(frame):
    for arguments, message in [
        ((frame.iloc[::-1], ESTIMATORS, 50), "look ahead"),
        ((frame, ESTIMATORS), "525 rows"),
        ((frame, {"class": LedoitWolf}, 50), "Pass an instance"),
        (
            (frame, {"ones": lambda rows: np.ones((6, 6))}, 50),
            "'ones'.*2001-02-20.*positive definite",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            backtest(*arguments)
