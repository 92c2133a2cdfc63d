"""What the estimators maximise, and what they do not depend on."""

from functools import reduce

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import kronecker, misspecified
from scipy import linalg, optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import kronmodel as km
from kronmodel._core.gaussian import moments, sample

pytestmark = pytest.mark.filterwarnings("ignore:At n = .* the optimal weights are noisy")


def test_ml_is_stationary_in_theta_and_in_every_variance():
    model = km.KroneckerCorrelation(misspecified(12, 80), dims=(3, 2, 2))
    res = model.fit()
    gradient = dense.jacobian(lambda s: model.loglike(res.params, np.exp(s)), np.log(res.scale))
    assert_allclose(gradient, 0, atol=1e-5)
    assert_allclose(model.score(res.params, res.scale), 0, atol=1e-5)
    assert_allclose(model.loglike(res.params, scale=res.scale), res.llf)
    assert_allclose(model.loglikeobs(res.params, res.scale).sum(), res.llf)


def test_qmle_is_stationary_at_the_sample_variances():
    rows = misspecified(12, 80)
    res = km.KroneckerCorrelation(rows, dims=(3, 4)).fit("qmle")
    assert_allclose(res.scale, rows.var(axis=0))
    assert_allclose(res.model.score(res.params), 0, atol=1e-5)


def test_qmle_over_rho_matches_a_general_optimiser():
    rows = misspecified(6, 80)

    def loss(r):
        first, second = [[1, r[0]], [r[0], 1]], [[1, r[1], r[2]], [r[1], 1, r[3]], [r[2], r[3], 1]]
        matrix = np.kron(first, second)
        return np.linalg.slogdet(matrix)[1] + np.vdot(np.linalg.inv(matrix), np.corrcoef(rows.T))

    best = optimize.minimize(
        loss, np.zeros(4), method="L-BFGS-B", bounds=[(-0.5, 0.5)] * 4, tol=1e-14
    )
    res = km.KroneckerCorrelation(rows, dims=(2, 3)).fit("qmle", unit_diagonal=True)
    assert_allclose(res.rho.params, best.x, atol=1e-6)
    assert_allclose(np.diag(res.covariance), rows.var(axis=0))


def test_every_estimator_recovers_an_exact_kronecker_matrix(estimator):
    truth = km.KroneckerCorrelation(kronecker((2, 3, 2), 40), dims=(2, 3, 2)).fit().covariance
    res = km.KroneckerCorrelation.from_cov(truth, 500, dims=(2, 3, 2)).fit(**estimator)
    assert_allclose(res.covariance, truth, atol=1e-7)
    assert res.correlation_rmse < 1e-7


def test_units_and_means_do_not_matter(estimator):
    rows = misspecified(6, 120)
    plain = km.KroneckerCorrelation(rows).fit(**estimator)
    # The paper's W2 depends on the units by design.
    units = 1e9 if estimator.get("weights") == "variance" else np.logspace(-9, 9, 6)
    for changed in (rows * units, rows + 1e7):
        res = km.KroneckerCorrelation(changed).fit(**estimator)
        assert_allclose(res.rho.params, plain.rho.params, atol=1e-7)
        assert_allclose(res.rho.bse, plain.rho.bse, rtol=1e-6)
        assert_allclose(res.overid_test().statistic, plain.overid_test().statistic, rtol=1e-6)


def test_order_of_the_factors_does_not_matter(estimator):
    cube = misspecified(6, 120).reshape(-1, 2, 3)
    res, swapped = (
        km.KroneckerCorrelation(c).fit(**estimator) for c in (cube, cube.swapaxes(1, 2))
    )
    assert_allclose(swapped.llf, res.llf)
    assert_allclose(np.roll(swapped.rho.bse, 1), res.rho.bse, rtol=1e-6)


@pytest.mark.parametrize("pad", [None, "identity"])
def test_rows_and_moment_matrix_give_the_same_fit(estimator, pad, monkeypatch):
    rows = misspecified(12 if pad is None else 11, 120)

    def numbers():
        res = km.KroneckerCorrelation(rows, dims=(2, 3, 2), pad=pad).fit(**estimator)
        return [*res.params, *res.bse, res.llf, res.correlation_rmse]

    by_matrix = numbers()
    monkeypatch.setattr(sample, "moments_of", lambda z: moments.RowMoments(z, len(z)))
    assert_allclose(numbers(), by_matrix, atol=1e-7)


@pytest.mark.parametrize("dims", [(6,), (1, 6), (6, 1)])
def test_one_factor_is_the_sample_matrix(dims, estimator):
    rows = misspecified(6, 120)
    res = km.KroneckerCorrelation(rows, dims=dims).fit(**estimator)
    assert_allclose(res.covariance, np.cov(rows.T, bias=True), atol=1e-8)
    assert "Correlations of" in str(res.summary())
    assert (res.rho.bse > 0).all()


def test_matrices_and_the_operations_that_avoid_them(estimator):
    rows, b = misspecified(12, 120), np.arange(24.0).reshape(12, 2)
    res = km.KroneckerCorrelation(rows, dims=(3, 4)).fit(**estimator)
    covariance = linalg.expm(dense.omega(res.params, (3, 4))) * np.sqrt(
        np.outer(res.scale, res.scale)
    )
    densities = stats.multivariate_normal(rows.mean(axis=0), covariance).logpdf(rows)
    gaps = (np.corrcoef(rows.T) - dense.correlation(covariance))[np.triu_indices(12, 1)]
    assert_allclose(res.covariance, covariance)
    assert_allclose(res.correlation, reduce(np.kron, res.factors.values()))
    assert_allclose(res.precision, np.linalg.inv(covariance))
    assert_allclose(res.solve(b), np.linalg.solve(covariance, b))
    assert_allclose(res.solve(b[:, 0]), np.linalg.solve(covariance, b[:, 0]))
    assert_allclose(res.whiten(rows), np.linalg.solve(np.linalg.cholesky(covariance), rows.T).T)
    assert_allclose(res.logpdf(rows[:5]), densities[:5])
    assert_allclose([res.logpdf(rows[0]), res.llf], [densities[0], densities.sum()])
    assert_allclose(res.correlation_rmse, np.sqrt(np.mean(gaps**2)))
    assert_allclose(res.min_variance_weights(), km.portfolio.min_variance_weights(covariance))


def test_criteria_count_means_and_variances():
    rows, exog = misspecified(6, 50), np.arange(50.0) ** 2
    for res, count in [
        (km.KroneckerCorrelation(rows).fit("md"), 6 + 6 + 4),
        (km.KroneckerCorrelation(rows, exog).fit(), 12 + 6 + 4),
        (km.KroneckerCovariance(rows, trend="n").fit(), 8),
        (km.KroneckerCorrelation(rows, variances=2).fit("qmle", unit_diagonal=True), 6 + 4),
    ]:
        assert res.df_model == count
        assert_allclose([res.aic, res.bic], -2 * res.llf + count * np.array([2, np.log(50)]))


@pytest.mark.parametrize("pad", ["identity", "random"])
def test_padding_reports_the_real_variables(estimator, pad):
    rows = misspecified(7, 120)
    res = km.KroneckerCorrelation(rows, dims=(2, 4), pad=pad, seed=5).fit(**estimator)
    full = linalg.expm(dense.omega(res.params, (2, 4)))[:7, :7]
    assert_allclose(res.covariance, full * np.sqrt(np.outer(res.scale, res.scale)))
    assert_allclose(res.precision @ res.covariance, np.eye(7), atol=1e-12)
    assert_allclose(res.solve(np.ones(7)), res.precision.sum(axis=1))
    normal = stats.multivariate_normal(rows.mean(axis=0), res.covariance)
    assert_allclose(res.llf, normal.logpdf(rows).sum())
    assert "1 pseudo" in str(res.summary())
    if pad == "random":
        extended = np.c_[rows, np.random.default_rng(5).standard_normal(120)]
        same = km.KroneckerCorrelation(extended, dims=(2, 4)).fit(**estimator)
        assert_allclose(res.bse, same.bse, atol=1e-8)
    else:
        extended = linalg.block_diag(np.cov(rows.T, bias=True), 1)
        same = km.KroneckerCorrelation.from_cov(extended, 120, (2, 4)).fit(**estimator)
    assert_allclose(res.params, same.params, atol=1e-8)


def test_start_params_lead_to_the_same_maximum(res):
    again = res.model.fit(start_params=(res.params + 0.3).iloc[::-1])
    assert_allclose(again.params, res.params, atol=1e-7)


def test_no_convergence_warns_and_shows_in_the_summary(frame):
    with pytest.warns(ConvergenceWarning, match="did not converge") as caught:
        res = km.KroneckerCorrelation(frame).fit(maxiter=2)
    assert caught[0].filename == __file__
    assert not res.converged and not res.mle_retvals["converged"]
    assert "did not converge" in str(res.summary())


def test_wide_panel_needs_no_square_matrix(monkeypatch):
    res = km.KroneckerCorrelation(km.simulate((4,) * 6, 20, seed=0), dims=(4,) * 6).fit()
    monkeypatch.setattr(km.limits, "memory_gb", 0.05)
    assert "expected information" in " ".join(str(res.summary()).split())
    assert 0 < res.overid_test().pvalue < 1
    assert_allclose(res.solve(res.resid[0]) @ res.resid[0], (res.whiten(res.resid[0]) ** 2).sum())
    for name in ("covariance", "correlation", "precision"):
        with pytest.raises(ValueError, match=r"GB.*solve\(\).*km.limits.memory_gb"):
            getattr(res, name)


@pytest.mark.parametrize(
    "call",
    [
        lambda res: res.model.fit("md"),
        lambda res: res.model.fit("onestep", information="sample"),
        lambda res: res.cov_params(),
        lambda res: res.model.hessian(res.params),
        lambda res: res.overid_test("chi2"),
        lambda res: res.shrunk_covariance(),
    ],
)
def test_dense_work_is_refused_past_the_limit(res, call, monkeypatch):
    monkeypatch.setattr(km.limits, "memory_gb", 1e-7)
    monkeypatch.delattr(moments.Moments, "spectrum")  # The refusal must come before the work.
    with pytest.raises(ValueError, match=r"would need about .* GB"):
        call(res)
