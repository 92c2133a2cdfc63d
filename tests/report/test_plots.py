import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from panels import kronecker

import kronmodel as km

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def render_and_close():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(io.BytesIO(), dpi=40)
    pyplot.close("all")


def test_factors(frame):
    res = km.KroneckerCorrelation(frame.rename(columns={"low": r"$\low$"})).fit()
    ax = res.plot_factors().axes[1]
    assert ax.get_title() == "value" and ax.get_yticklabels()[1].get_text() == "mid"
    assert_allclose(ax.images[0].get_array(), res.factors["value"])
    fig, axes = pyplot.subplots(2)
    assert res.plot_factors(ax=axes) is fig
    with pytest.raises(ValueError, match="each of the 2"):
        res.plot_factors(ax=axes[0])


def test_the_fit_stands_beside_the_sample_on_the_grid(frame):
    res = km.KroneckerCorrelation(frame.iloc[:, [0, 4, 2, 3, 1, 5]]).fit()
    order = pd.MultiIndex.from_product([own.index for own in res.factors.values()])
    expected = [frame[order].corr(), res.correlation.loc[order, order], *res.factors.values()]
    for ax, matrix in zip(res.plot_fit().axes[:-1], expected, strict=True):
        assert_allclose(ax.images[0].get_array(), matrix, atol=1e-12)


def test_the_fit_of_a_sum_has_no_factors():
    parts = {"person": {"year": "constant"}, "noise": {"year": "identity"}}
    res = km.KroneckerCovariance(km.datasets.load_wage_panel(), components=parts).fit()
    sample, fitted, _ = res.plot_fit().axes
    assert sample.get_title() == "Sample"
    assert_allclose(fitted.images[0].get_array(), res.correlation)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
def test_what_is_not_identified_stays_blank():
    rows = km.simulate([0.5 ** np.abs(np.subtract.outer(range(4), range(4)))], 200, seed=0)
    rows[:100, 0] = rows[100:, 3] = np.nan
    res = km.KroneckerCorrelation(rows, dims=(4,), patterns="toeplitz", missing="fiml").fit()
    sample, fitted, _ = res.plot_fit().axes
    assert "completed" in sample.get_title()
    for ax in (sample, fitted, res.plot_diagnostics().axes[1]):
        assert np.argwhere(ax.images[0].get_array().mask).tolist() == [[0, 3], [3, 0]]


def test_the_sample_of_a_t_fit_is_weighted_and_has_only_pairs_that_were_seen(frame):
    res = km.KroneckerCorrelation(frame, dist="t", nu=4).fit()
    rows = (res.resid * np.sqrt(res.row_weights.to_numpy())[:, None]).to_numpy()
    rows = rows / np.linalg.norm(rows, axis=0)
    assert_allclose(res.plot_fit().axes[0].images[0].get_array(), rows.T @ rows, atol=1e-6)
    apart = frame.iloc[:, [5, 1, 2, 3, 4, 0]].copy()
    apart.iloc[:60, 0] = apart.iloc[60:, 1] = np.nan
    res = km.KroneckerCorrelation(apart, missing="fiml").fit()
    order = pd.MultiIndex.from_product([own.index for own in res.factors.values()])
    sample, fitted = (ax.images[0].get_array() for ax in res.plot_fit().axes[:2])
    assert (sample.mask == apart[order].corr().isna()).all(axis=None) and sample.mask.sum() == 2
    assert not np.ma.is_masked(fitted)


def test_long_labels_are_shortened_only_while_they_differ():
    alike = [f"A long name, with {j} in its middle" for j in range(2)]
    dims = {"a": ["Systolic blood pressure, seated", "Pulse"], "b": alike}
    axes = km.KroneckerCorrelation(kronecker((2, 2), 50), dims=dims).fit().plot_factors().axes
    found = [[label.get_text() for label in ax.get_yticklabels()] for ax in axes[:2]]
    assert found == [["Systolic bl…seated", "Pulse"], alike]


@pytest.mark.parametrize("nobs", [50, 400])
def test_diagnostics(nobs):
    rows, fig = kronecker((10, 10), nobs), pyplot.figure()
    res = km.KroneckerCorrelation(rows, dims=(10, 10)).fit()
    assert res.plot_diagnostics(fig) is fig
    assert_allclose(
        fig.axes[1].images[0].get_array(), np.corrcoef(rows.T) - res.correlation, atol=1e-12
    )
    sample, law = (line.get_ydata() for line in fig.axes[2].lines)
    assert_allclose(
        sample, np.linalg.eigvalsh(np.cov(res.whiten(res.resid).T))[::-1][: len(sample)]
    )
    assert_allclose(np.median(sample / law), 1, atol=0.05)


def test_selection_and_backtest(frame, res):
    labels = res.select_factorization().plot().axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["2 × 3", "3 × 2", "diagonal", "unrestricted"]
    for index in (frame.index, frame.index.to_period(), frame.index.astype(str)):
        found = km.portfolio.backtest(
            frame.set_axis(index), {"nl": km.shrinkage.nonlinear_shrinkage}, 50, 10
        )
        fig, ax = pyplot.subplots()
        assert found.plot(ax) is fig
        assert_allclose(ax.lines[1].get_ydata(), found.volatility["nl"])


def test_a_fit_may_be_named_none(res):
    labels = km.compare({None: res}).plot().axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["None", "diagonal", "unrestricted"]
