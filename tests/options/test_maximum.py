"""The search reaches the right maximum, or says that it has not."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import kronmodel as km

POOLED = {"structure": "covariance", "missing": "fiml"}


def lagged(size, rho):
    return rho ** np.abs(np.subtract.outer(range(size), range(size)))


def apart(times):
    return np.abs(times[:, :, None] - times[:, None])


def table(times, matrices):
    rng = np.random.default_rng(0)
    x = rng.normal(size=times.shape)
    y = x + np.einsum("tij,tj->ti", np.linalg.cholesky(matrices), rng.normal(size=x.shape))
    columns = {"id": np.indices(x.shape)[0], "t": times, "x": x, "y": y}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def gls(long, pattern, **options):
    return km.KroneckerGLS.from_formula(
        "y ~ x", long, "id", "t", patterns=[pattern], **POOLED | options
    )


def profile(long, matrices):
    """The log-likelihood under these correlations, at the best mean and variance."""
    roots, columns = np.linalg.cholesky(matrices), long.assign(one=1)[["one", "x", "y"]].to_numpy()
    white = np.linalg.solve(roots, columns.reshape(len(roots), -1, 3)).reshape(-1, 3)
    mean_square = np.linalg.lstsq(white[:, :2], white[:, 2], rcond=None)[1][0] / len(long)
    logs = np.log(np.einsum("tii->ti", roots)).sum()
    return -len(long) / 2 * (np.log(2 * np.pi * mean_square) + 1) - logs


def highest(function, grid):
    best = int(np.argmax([function(own) for own in grid]))
    ends = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = optimize.minimize_scalar(lambda own: -function(own), bounds=ends, method="bounded")
    return -found.fun, found.x


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_visits_off_schedule(unit, noise):
    """Nobody has two neighbouring days. With noise and repeated visits there are two peaks."""
    rng = np.random.default_rng(0)
    times = 30 * np.arange(5) + rng.uniform(-5, 5, (60, 5))
    times[:6, 1] = times[:6, 0] + noise / 10 + 20 * (not noise)
    long = table(times * unit, np.exp(-apart(times) / 60) + noise * np.eye(5))
    llf, reach = highest(
        lambda r: profile(long, np.exp(-apart(times) / r)), np.geomspace(0.01, 1e3, 80)
    )
    res = gls(long, "exponential").fit()
    assert res.converged
    assert_allclose([res.llf, res.errors.patterns.params.iloc[0] / unit], [llf, reach], rtol=1e-4)


@pytest.mark.parametrize("rho", [0.8, -0.8])
def test_nobody_has_the_first_lags(rho):
    waves = np.arange(0, 12, 3) + np.arange(90)[:, None] % 3
    long = table(waves, rho ** apart(waves))
    llf, best = highest(lambda r: profile(long, r ** apart(waves)), np.linspace(-0.99, 0.99, 40))
    res = gls(long, "ar1").fit()
    assert_allclose([res.llf, res.errors.patterns.params.iloc[0]], [llf, best], rtol=1e-4)


@pytest.mark.parametrize("subjects", range(90, 100))
def test_even_lags_leave_the_sign_open(subjects):
    waves = np.arange(0, 8, 2) + np.arange(subjects)[:, None] % 2
    res = gls(table(waves, 0.8 ** apart(waves)), "ar1").fit()
    with pytest.warns(ValueWarning, match="do not identify the sign"):
        assert res.errors.patterns.tvalues.iloc[0] > 10


@pytest.mark.parametrize(
    ("pattern", "stay", "known"),
    [
        ("toeplitz", 3, [True, True, False, False, False]),
        ("arma11", 2, [True, False]),
        (km.patterns.Exponential(nugget=True), 2, [False, False]),
        ("exchangeable", 1, [False]),
    ],
)
def test_what_is_not_identified_is_named_and_gets_no_number(pattern, stay, known):
    waves = np.arange(stay) + np.arange(200)[:, None] % (7 - stay)
    long = table(waves, 0.8 ** apart(waves))
    with pytest.warns(ValueWarning, match="do not identify") as caught:
        res = gls(long, pattern).fit()
    view, seen = res.errors.patterns, lagged(6, 0.5) > 0.5**stay
    assert [name not in str(caught[0].message) for name in view.param_names] == known
    for values in (view.params, view.bse, view.pvalues, view.conf_int()[0]):
        assert values.notna().tolist() == known
    for matrix in (res.errors.covariance, res.errors.correlation, res.errors.factors["t"]):
        assert (matrix.notna().to_numpy() == seen).all()
    assert res.errors.rho.params.notna().tolist() == seen[np.triu_indices(6, 1)].tolist()
    with pytest.raises(ValueError, match="do not identify"):
        view.t_test(view.param_names[-1])
    with pytest.warns(ValueWarning, match="one of the many matrices"):
        res.errors.simulate(seed=0)
    # The same model on a grid that has only the lags that were seen.
    if stay > 1:
        same = gls(long.assign(t=np.arange(len(long)) % stay), "toeplitz").fit()
        assert_allclose([res.bic, *res.bse], [same.bic, *same.bse], rtol=1e-6)
        assert_allclose(res.errors.rho.bse.iloc[0], same.errors.rho.bse.iloc[0], rtol=1e-5)
    res.save(file := io.BytesIO(), remove_data=True)
    text = str(type(res).load(io.BytesIO(file.getvalue())).summary())
    assert text == str(res.summary()) and text.count("not identified") == known.count(False)


def test_a_custom_parameter_without_effect_is_named():
    rows = km.simulate([lagged(4, 0.5)], 100, seed=0)
    pattern = km.patterns.Custom(lambda own: lagged(4, own[0] * own[1]), [0.5, 0.5], ["a", "b"])
    with pytest.warns(ValueWarning, match=r"not identify 'custom.f1\[a\]', 'custom.f1\[b\]'"):
        res = km.KroneckerCorrelation(rows, dims=(4,), patterns=[pattern]).fit()
    expected = km.KroneckerCorrelation(rows, dims=(4,), patterns="ar1").fit()
    assert_allclose(res.rho.conf_int(), expected.rho.conf_int(), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The common factors leave")
@pytest.mark.parametrize(
    ("seed", "dims", "maximum"), [(33, (3, 3), -4530.31), (16, (2, 4), -3883.11)]
)
def test_common_factors_pass_their_local_maxima(seed, dims, maximum):
    rng, size = np.random.default_rng(seed), np.prod(dims)
    root = np.linalg.cholesky(np.kron(lagged(dims[0], 0.5), lagged(dims[1], 0.4)))
    rows = rng.normal(size=(300, size)) @ root.T
    rows += rng.normal(size=(300, 2)) @ rng.normal(size=(2, size))
    res = km.KroneckerCorrelation(rows, dims=dims, common_factors=1).fit()
    assert res.llf > maximum
    assert "local maxima" in " ".join(res.notes)


@pytest.mark.parametrize(
    "options", [{}, {"variances": 1.0}, {"patterns": [None, "ar1"]}, {"common_factors": 1}]
)
@pytest.mark.parametrize("holes", [0, 0.1])
def test_a_collapse_stops_early_in_our_own_words(options, holes):
    rows = km.simulate((2, 4), 200, df=5, seed=0)
    rows[::3] = 0
    rows[np.random.default_rng(0).random(rows.shape) < holes] = np.nan
    model = km.KroneckerCorrelation(rows, dims=(2, 4), dist="t", missing="fiml", **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        res = model.fit()
        assert "shrinks to zero" in " ".join(str(res.summary()).split())
    assert {own.category for own in caught} <= {ConvergenceWarning, ValueWarning}
    assert not res.converged and res.mle_retvals["iterations"] < 100


def test_a_gross_outlier_is_no_collapse():
    rows = km.simulate((2, 4), 200, df=5, seed=0)
    far, farther = (
        km.KroneckerCorrelation(
            np.vstack([rows, rows[0] * size]), dims=(2, 4), dist="t", nu=5
        ).fit()
        for size in (1e4, 1e8)
    )
    assert farther.converged
    assert_allclose(farther.rho.params, far.rho.params, atol=1e-4)


def test_a_hole_among_near_copies_changes_little():
    rows = km.simulate([lagged(3, 1 - 1e-8), lagged(4, 0.5)], 300, seed=0)
    expected = km.KroneckerCorrelation(rows, dims=(3, 4)).fit()
    rows[3, 3] = np.nan
    res = km.KroneckerCorrelation(rows, dims=(3, 4), missing="fiml").fit()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ValueWarning)
        assert_allclose(res.rho.bse[3:], expected.rho.bse[3:], rtol=0.01)


@pytest.mark.parametrize(
    "options", [{}, {"variances": 1.0}, {"dist": "t"}, {"patterns": ["exchangeable", None]}]
)
def test_a_large_factor_takes_about_the_steps_of_the_plain_fit(options):
    rows = km.simulate((2, 60), 136, seed=0)
    usual = km.KroneckerCorrelation(rows, dims=(2, 60)).fit().mle_retvals["iterations"]
    rows[0, 0] = rows[5, :70] = np.nan
    res = km.KroneckerCorrelation(rows, dims=(2, 60), missing="fiml", **options).fit()
    at = res._fit.residuals.evaluation
    assert res.converged and res.mle_retvals["iterations"] < 3 * usual
    slopes = np.where(
        np.isin(
            range(at.likelihood.width), np.add(res._fit.solution.fixed, at.likelihood.family.extra)
        ),
        0,
        at.gradient,
    )
    assert slopes @ at.scorer()(slopes[None])[0] < 1e-10


def two_forms(rank=1):
    """Half of the rows show the first six columns, and half the others."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(600, rank)) @ (1 + rng.normal(size=(rank, 12)) / 2)
    rows += 0.7 * rng.normal(size=rows.shape)
    halves = rows[:300, :6].copy(), rows[300:, 6:].copy()
    rows[:300, 6:] = rows[300:, :6] = np.nan
    return rows, halves


@pytest.mark.parametrize(
    ("pattern", "rank"), [("onefactor", 0), ("identity", 1), ("identity", 2)], ids=str
)
def test_unlinked_groups_each_reach_their_maximum_and_share_no_number(pattern, rank):
    def fit(rows):
        model = km.KroneckerCorrelation(
            rows, dims=rows.shape[1:], patterns=[pattern], common_factors=rank, missing="fiml"
        )
        return model.fit()

    rows, halves = two_forms(max(rank, 1))
    with pytest.warns(ValueWarning, match="groups that no row links"):
        res = fit(rows)
    first, second = map(fit, halves)
    assert_allclose(res.llf, first.llf + second.llf, rtol=1e-9)
    assert res.df_model == first.df_model + second.df_model
    assert_allclose(res.mean.conf_int().mean(axis=1)[:6], halves[0].mean(axis=0), atol=1e-6)
    res.save(file := io.BytesIO())
    for own in (res, type(res).load(io.BytesIO(file.getvalue()))):
        assert_allclose(own.correlation[6:, 6:], second.correlation, atol=1e-5)
        assert np.isnan(own.correlation[:6, 6:]).all()
    if not rank:
        crossing = np.isnan(res.correlation[np.triu_indices(12, 1)])
        assert (np.isnan(res.rho.pvalues) == crossing).all()
        with pytest.raises(ValueError, match="do not identify"):
            res.rho.t_test(np.eye(66)[crossing][0])


@pytest.mark.parametrize("own_times", [False, True])
def test_a_correlation_that_dummies_absorb_under_reml_gets_no_number(own_times):
    times = np.tile(np.arange(4.0), (30, 1)) + own_times * np.arange(30)[:, None] / 31
    long = table(times, np.tile(lagged(4, 0.5), (30, 1, 1)))
    model = km.KroneckerGLS.from_formula(
        "y ~ x + C(id)", long, "id", "t", patterns=["exchangeable"], **POOLED
    )
    with pytest.warns(ValueWarning, match="do not identify"):
        res = model.fit(reml=True, cov_type="nonrobust")
    within = smf.ols("y ~ x + C(id)", long).fit()
    assert np.isnan(res.errors.patterns.params).all()
    assert_allclose(res.conf_int().loc["x"], within.conf_int().loc["x"], rtol=1e-5)
