from decimal import Decimal, getcontext
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import kronecker, misspecified
from scipy import linalg, special
from statsmodels.tools.sm_exceptions import ValueWarning

import kronmodel as km
from kronmodel._core.shrinkage import validated
from kronmodel._core.shrinkage.core import marginal_loglike
from kronmodel._core.shrinkage.nonlinear import kernel_hilbert
from kronmodel.shrinkage import nonlinear_shrinkage


@pytest.mark.parametrize("nobs", [200, 41, 25])
def test_nonlinear_matches_the_nonlinshrink_package(nobs):
    peer, rows = pytest.importorskip("nonlinshrink"), misspecified(30, nobs)
    # The peer's Hilbert transform loses digits to cancellation.
    assert_allclose(nonlinear_shrinkage(rows), peer.shrink_cov(rows), atol=1e-6)


@pytest.mark.parametrize("x", [0.3, -2.2, 2.3, 17.8, 17.9, -1e3, 1e9])
def test_hilbert_transform_keeps_its_digits(x):
    getcontext().prec = 80
    exact, root = Decimal(x), Decimal(5).sqrt()
    log = abs((root - exact) / (root + exact)).ln()
    expected = float(-3 * exact / 10 + 3 / (4 * root) * (1 - exact**2 / 5) * log) / np.pi
    assert_allclose(kernel_hilbert(np.array(x)), expected, rtol=1e-12)


def test_eigenvalues_far_apart_are_hardly_shrunk():
    rows = np.random.default_rng(0).standard_normal((2000, 5)) * np.logspace(0, 6, 5)
    assert_allclose(np.diag(nonlinear_shrinkage(rows)), rows.var(axis=0), rtol=0.05)


@pytest.mark.parametrize("nobs", [80, 16])
def test_adaptive_at_given_powers(nobs):
    rows = misspecified(20, nobs)
    res = km.KroneckerCorrelation(rows, dims=(4, 5)).fit()
    assert_allclose(
        res.shrunk_covariance(alpha=0), nonlinear_shrinkage(rows, standardize=True), atol=1e-9
    )
    for alpha in (0.5, 1):
        sd = np.diag(res.covariance) ** (alpha / 2) * rows.std(axis=0) ** (1 - alpha)
        root = sd[:, None] * linalg.fractional_matrix_power(res.correlation, alpha / 2)
        expected = root @ nonlinear_shrinkage(rows @ np.linalg.inv(root).T) @ root.T
        assert_allclose(res.shrunk_covariance(alpha=alpha), expected, atol=1e-9)


def test_adaptive_takes_the_structure_where_it_is_real():
    rows, factors = km.simulate((4, 4, 4), 300, seed=0, return_factors=True)
    truth = reduce(np.kron, factors)
    matrix, alpha = (
        km.KroneckerCorrelation(rows, dims=(4, 4, 4)).fit().shrunk_covariance(return_weight=True)
    )
    assert alpha == 1 and linalg.norm(matrix - truth) < linalg.norm(np.cov(rows.T) - truth)


@pytest.mark.parametrize("dims", [(2, 32), (8, 8), (4, 4, 4)])
def test_cross_validation_finds_a_power_near_the_best_on_a_factor_model(dims):
    rng = np.random.default_rng(0)
    common, loadings = rng.standard_normal((300, 3)), rng.standard_normal((3, 64))
    rows = common @ loadings + rng.standard_normal((300, 64))
    res = km.KroneckerCorrelation(rows, dims=dims).fit()

    def divergence(alpha):
        ratio = np.linalg.solve(
            res.shrunk_covariance(alpha=alpha), loadings.T @ loadings + np.eye(64)
        )
        return np.trace(ratio) - np.linalg.slogdet(ratio)[1] - 64

    assert divergence(None) <= sorted(map(divergence, np.linspace(0, 1, 5)))[1]


def test_core_objective_is_the_published_one():
    values, nobs, size = np.linspace(0.2, 3, 6), 40, 6
    for w in (0.1, 0.6, 0.97):
        nu = nobs * w / (1 - w) + size + 1
        expected = special.multigammaln((nu + nobs) / 2, size) - special.multigammaln(nu / 2, size)
        expected += size / 2 * (nu * np.log(w) + nobs * np.log(1 - w))
        expected -= (nu + nobs) / 2 * np.log(w + (1 - w) * values).sum()
        assert_allclose(marginal_loglike(special.logit(w), values, nobs), expected)


@pytest.mark.parametrize("method", ["adaptive", "core"])
def test_more_columns_than_rows(method):
    rows, dummy = kronecker((6, 10), 30), np.eye(30)[3]
    res = km.KroneckerCorrelation(rows, dummy, dims=(6, 10)).fit()
    matrix, weight = res.shrunk_covariance(method, return_weight=True)
    assert np.linalg.eigvalsh(matrix)[0] > 1e-3 and weight > 0.5


def test_adaptive_with_padding_and_in_other_units():
    rows, units = kronecker((3, 4), 60)[:, :11], np.logspace(-6, 6, 11)
    plain, scaled = (
        km.KroneckerCorrelation(r, dims=(3, 4), pad="identity").fit() for r in (rows, rows * units)
    )
    assert_allclose(
        scaled.shrunk_covariance(), plain.shrunk_covariance() * np.outer(units, units), rtol=1e-6
    )


def test_refusals(frame, res):
    from_matrix = km.KroneckerCorrelation.from_cov(frame.cov(), 120, ddof=1).fit()
    assert_allclose(from_matrix.shrunk_covariance("core"), res.shrunk_covariance("core"), rtol=1e-6)
    for call, message in [
        (from_matrix.shrunk_covariance, "Pass alpha"),
        (lambda: res.shrunk_covariance("linear"), "'adaptive', 'core'"),
        (lambda: res.shrunk_covariance(alpha=2), "from 0 to 1"),
        (km.KroneckerCorrelation(frame.iloc[:14]).fit().shrunk_covariance, "a fifth.*pass alpha"),
        (lambda: nonlinear_shrinkage(frame.iloc[:10]), "at least 12"),
        (lambda: nonlinear_shrinkage(np.c_[frame, frame]), "collinear"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("from_matrix", [False, True])
def test_risk_is_smooth_where_the_rows_are_as_many_as_the_columns(from_matrix):
    loadings = np.random.default_rng(0).uniform(0.5, 1.5, 64)
    truth = np.outer(loadings, loadings) + np.eye(64)

    def volatility(nobs, seed):
        rows = np.random.default_rng(seed).standard_normal((nobs, 64)) @ np.linalg.cholesky(truth).T
        model = km.KroneckerCorrelation(rows, dims=(8, 8))
        if from_matrix:
            model = model.from_cov(np.cov(rows.T), nobs, (8, 8), ddof=1)
        weights = km.portfolio.min_variance_weights(model.fit().shrunk_covariance(alpha=0.0))
        return np.sqrt(weights @ truth @ weights)

    means = [np.mean([volatility(nobs, seed) for seed in range(15)]) for nobs in (52, 64, 65, 78)]
    assert max(means[1:3]) <= 1.05 * (means[0] + means[3]) / 2


def test_ledoit_and_wolfs_formula_warns_where_it_fails():
    with pytest.warns(ValueWarning, match="so near T - k = 36"):
        km.shrinkage.nonlinear_shrinkage(kronecker((6, 6), 37))


def test_theil_residuals_are_an_orthonormal_rotation_of_the_residuals():
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((12, 3)))[0]
    maker = np.eye(12) - basis @ basis.T
    rotation = validated.theil_residuals(maker, basis)
    assert_allclose(rotation @ rotation.T, np.eye(9), atol=1e-12)
    assert_allclose(rotation.T @ rotation, maker, atol=1e-12)


def test_increasing_is_the_max_min_formula():
    values = np.random.default_rng(0).standard_normal(15) + np.arange(15) / 5
    expected = [
        max(min(values[i : k + 1].mean() for k in range(j, 15)) for i in range(j + 1))
        for j in range(15)
    ]
    assert_allclose(validated.increasing(values), expected)
