"""Standard errors against numerical derivatives of the estimators themselves."""

from math import prod

import dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from panels import ESTIMATORS, kronecker, misspecified
from statsmodels.stats import sandwich_covariance

import kronmodel as km

# The panels are tiny, to keep the numerical derivatives quick.
pytestmark = pytest.mark.filterwarnings("ignore:.*may cover too little")
SMOOTH = ["ml", "qmle", "qmle-rho", "md", "md-filled"]


def assert_same_covariance(actual, expected, tol):
    sd = np.sqrt(np.diag(expected)) + 1e-3 * np.sqrt(np.diag(expected).max())
    assert_allclose(actual / np.outer(sd, sd), expected / np.outer(sd, sd), rtol=0, atol=tol)


def response(matrix, changes, dims, options, **model):
    """How θ̂ and ρ̂ move with each change of the second moments."""

    def estimates(moments):
        res = km.KroneckerCorrelation.from_cov(moments, 1000, dims, **model).fit(
            **options, tol=1e-13
        )
        return np.append(res.params, res.rho.params)

    return np.array(
        [(estimates(matrix + 1e-5 * c) - estimates(matrix - 1e-5 * c)) / 2e-5 for c in changes]
    )


def jackknife(resid, dims, options, **model):
    """Each row's weight moves the second moments towards its own outer product."""
    matrix = resid.T @ resid / len(resid)
    return response(matrix, [np.outer(e, e) - matrix for e in resid], dims, options, **model) / len(
        resid
    )


def normal_theory(matrix, nobs, dims, options, **model):
    root, size = np.linalg.cholesky(matrix).T, len(matrix)
    changes = [
        (np.outer(root[i], root[k]) + np.outer(root[k], root[i])) / np.sqrt(1 + (i == k))
        for i, k in dense.vech_pairs(size)
    ]
    return response(matrix, changes, dims, options, **model) / np.sqrt(nobs)


def assert_matches(res, values, tol=1e-5):
    count = len(res.params)
    for ours, part in [(res, values[:, :count]), (res.rho, values[:, count:])]:
        assert_same_covariance(ours.cov_params(), part.T @ part, tol)
        assert_allclose(ours.bse, np.linalg.norm(part, axis=0), rtol=tol, atol=1e-7)


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("dims", [(2, 3), (2, 3, 2)], ids=str)
def test_hc0_is_the_infinitesimal_jackknife_off_the_model(dims, known, name):
    rows = misspecified(prod(dims), 40)
    variances = rows.var(axis=0) * np.linspace(0.8, 1.3, prod(dims)) if known else None
    res = km.KroneckerCorrelation(rows, dims=dims, variances=variances).fit(**ESTIMATORS[name])
    assert_matches(res, jackknife(res.resid, dims, ESTIMATORS[name], variances=variances))


@pytest.mark.parametrize("name", ["ml", "qmle"])
def test_jackknife_with_regressors_and_more_columns_than_rows(name):
    rows, exog = misspecified(72, 14), np.random.default_rng(1).standard_normal((14, 2))
    res = km.KroneckerCorrelation(rows, exog, dims=(3, 6, 4)).fit(name, small_sample=False)
    weighted = []
    for step in (1e-5, -1e-5):
        roots = np.sqrt(1 + step * (14 * np.eye(14) - 1))[:, :, None]
        models = [
            km.KroneckerCorrelation(rows * r, res.model.exog * r, dims=(3, 6, 4), trend="n")
            for r in roots
        ]
        fits = [model.fit(name, tol=1e-13) for model in models]
        weighted.append([np.append(fit.params, fit.rho.params) for fit in fits])
    assert_matches(res, np.subtract(*weighted) / (2e-5 * 14))


@pytest.mark.parametrize("name", SMOOTH)
def test_identity_padding_is_held_fixed(name):
    rows, options = misspecified(7, 40), ESTIMATORS[name]
    res = km.KroneckerCorrelation(rows, dims=(2, 4), pad="identity").fit(**options)
    assert_matches(res, jackknife(res.resid, (2, 4), options, pad="identity"))
    values = normal_theory(np.cov(rows.T), 40, (2, 4), options, pad="identity")
    assert_matches(res.get_robustcov_results("nonrobust"), values)


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name != "md-variance"])
@pytest.mark.parametrize("known", [False, True])
def test_nonrobust_is_the_normal_theory_covariance_on_the_model(known, name):
    dims, options = (2, 3, 2), ESTIMATORS[name]
    matrix = km.KroneckerCorrelation(kronecker(dims, 50), dims=dims).fit().covariance
    variances = np.diag(matrix) if known else None
    res = km.KroneckerCorrelation.from_cov(matrix, 80, dims, variances=variances).fit(**options)
    assert_matches(res, normal_theory(matrix, 80, dims, options, variances=variances))


@pytest.mark.parametrize("name", ["ml", "qmle", "qmle-rho", "onestep"])
@pytest.mark.parametrize("known", [False, True])
def test_expected_information_is_exact_where_the_sample_fits(known, name):
    dims, rows = (3, 2, 2), misspecified(12, 40)
    first = km.KroneckerCorrelation(rows, dims=dims).fit()
    rows = np.sqrt(40) * np.linalg.qr(first.resid)[0] @ np.linalg.cholesky(first.covariance).T
    variances = rows.var(axis=0) if known else None
    model = km.KroneckerCorrelation(rows, dims=dims, variances=variances)
    res = model.fit(**ESTIMATORS[name], cov_kwds={"information": "expected"})
    assert_matches(res, jackknife(rows, dims, ESTIMATORS[name], variances=variances))


@pytest.mark.parametrize("name", ["ml", "qmle", "md"])
def test_hac_and_clusters_are_statsmodels_sums_of_the_influence_values(name):
    res = km.KroneckerCorrelation(misspecified(6, 48), dims=(2, 3)).fit(name, small_sample=False)
    values = jackknife(res.resid, (2, 3), {"method": name})[:, : len(res.params)]
    groups = np.arange(48) % 12
    clustered = pd.DataFrame(values).groupby(groups).sum().to_numpy()
    uniform = sandwich_covariance.weights_uniform
    for cov_type, keywords, expected in [
        ("HAC", {"maxlags": 3}, sandwich_covariance.S_hac_simple(values, 3)),
        (
            "hac",
            {"maxlags": 1, "kernel": uniform, "use_correction": True},
            sandwich_covariance.S_hac_simple(values, 1, uniform) * 48 / 47,
        ),
        ("cluster", {"groups": groups}, clustered.T @ clustered * 12 / 11),
        ("cluster", {"groups": groups - 5, "use_correction": False}, clustered.T @ clustered),
    ]:
        other = res.get_robustcov_results(cov_type, **keywords)
        assert_same_covariance(other.cov_params(), expected, 1e-5)
        assert_allclose(other.bse**2, np.diag(other.cov_params()))
        refit = res.model.fit(name, cov_type=cov_type, cov_kwds=keywords, small_sample=False)
        assert_allclose(other.bse, refit.bse)


@pytest.mark.parametrize("cov_type", ["HC0", "nonrobust", "HAC"])
def test_every_route_to_a_standard_error_agrees(estimator, cov_type):
    res = km.KroneckerCorrelation(misspecified(12, 150), dims=(2, 6)).fit(
        **estimator, cov_type=cov_type
    )
    for part in (res, res.rho):
        single = [part.cov_params(column=j) for j in range(len(part.params))]
        assert_allclose(part.bse**2, single, atol=1e-14)
        assert_allclose(part.bse**2, np.diag(part.cov_params()), atol=1e-14)
    gradient = dense.jacobian(lambda theta: dense.rho(theta, (2, 6)), res.params)
    assert_allclose(res.rho.params, dense.rho(res.params, (2, 6)))
    assert_same_covariance(res.rho.cov_params(), gradient @ res.cov_params() @ gradient.T, 1e-8)


def test_gaussian_error_of_a_correlation_has_a_closed_form():
    res = km.KroneckerCorrelation(kronecker((2, 9), 90), dims=(2, 9)).fit(cov_type="nonrobust")
    copies = np.repeat([9, 2], [1, 36])
    assert_allclose(res.rho.bse, (1 - res.rho.params**2) / np.sqrt(90 * copies))


@pytest.mark.parametrize("name", ["ml", "qmle", "qmle-rho"])
@pytest.mark.parametrize("known", [False, True])
def test_few_errors_of_many_parameters_equal_the_whole(name, known):
    rows, groups = misspecified(72, 90), np.arange(90) // 2
    model = km.KroneckerCorrelation(rows, dims=(2, 36), variances=1.0 if known else None)
    few, whole = (
        model.fit(**ESTIMATORS[name], cov_type="cluster", cov_kwds={"groups": groups}) for _ in "12"
    )
    for ours, expected in [(few, whole), (few.rho, whole.rho)]:
        which = [0, 3, 50, 400]
        assert_allclose(
            np.diag(ours.cov_params(column=which)), expected.bse[which] ** 2, atol=1e-14
        )
    assert not few._uncertainty.covariance.values.size


@pytest.mark.parametrize("dims", [(2, 36), (36, 3), (2, 35, 2), (36,)], ids=str)
@pytest.mark.parametrize("name, known", [("ml", False), ("qmle", False), ("ml", True)])
@pytest.mark.parametrize("memory", [8, 0.02])
def test_entries_of_a_dominant_factor_equal_the_whole(dims, name, known, memory, monkeypatch):
    model = km.KroneckerCorrelation(
        misspecified(prod(dims), 150), dims=dims, variances=1.0 if known else None
    )
    few, whole = (
        model.fit(name, cov_type="cluster", cov_kwds={"groups": np.arange(150) // 2})._uncertainty
        for _ in "12"
    )
    assert few.covariance.of_entries
    expected = {
        target: (whole.standard_errors(target), whole.degrees(target)) for target in few.counts
    }
    monkeypatch.setattr(km.limits, "memory_gb", memory)
    for target, count in few.counts.items():
        # Diagonals and off-diagonals, at both ends of every factor.
        which = np.r_[0:5, 34:40, 300, count - 6 : count]
        errors, degrees = expected[target]
        assert_allclose(few.standard_errors(target, which), errors[which], rtol=1e-8)
        assert_allclose(few.degrees(target, which), degrees[which], rtol=1e-6)
    assert not few.covariance.values.size
