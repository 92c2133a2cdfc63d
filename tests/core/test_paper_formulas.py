"""Each fast path against the paper's dense formula, on unequal factor sizes."""

from math import prod

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from panels import misspecified
from scipy import linalg, stats

import kronmodel as km
from kronmodel._core.algebra.layout import Layout, Triangle
from kronmodel._core.estimation.projection import sparse_incidence

pytestmark = pytest.mark.filterwarnings("ignore:At n = .* the optimal weights are noisy")


def assert_same(actual, expected, tol=1e-8):
    assert_allclose(actual, expected, rtol=0, atol=tol * np.abs(expected).max())


@pytest.fixture(
    params=[((3, 2, 2), False), ((3, 2, 2), True), ((2, 4), False), ((2, 4), True)], ids=str
)
def pair(request):
    dims, known = request.param
    rows = misspecified(prod(dims), 250)
    variances = np.linspace(0.7, 2.5, prod(dims)) if known else None
    model = km.KroneckerCorrelation(rows, dims=dims, variances=variances)
    return model, dense.Paper(rows, dims, variances)


def test_appendix_example():
    expected = np.diag([4.0] * 5 + [6.0] * 5)
    for i, k, value in [
        (2, 6, 2),
        (2, 7, 2),
        (2, 9, 2),
        (4, 6, 2),
        (4, 7, 2),
        (4, 9, 2),
        (6, 7, 3),
        (6, 9, 3),
    ]:
        expected[i, k] = expected[k, i] = value
    ours = sparse_incidence(Layout((3, 2, 2)), Triangle(12)).toarray().T
    assert_array_equal(ours, dense.incidence((3, 2, 2)))
    assert_array_equal(ours.T @ ours, expected)


@pytest.mark.parametrize("weights", ["identity", "variance", "diagonal", "full"])
def test_minimum_distance_and_its_covariance(pair, weights):
    model, paper = pair
    rng, order = np.random.default_rng(1), len(paper.incidence)
    if weights == "diagonal":
        matrix = np.diag(weights := rng.uniform(0.2, 5, order))
    elif weights == "full":
        matrix = weights = np.cov(rng.standard_normal((order, 3 * order)))
    else:
        matrix = paper.weight(weights)
    for cov_type, moments in [("HC0", "sample"), ("nonrobust", "gaussian")]:
        res = model.fit("md", weights=weights, cov_type=cov_type)
        expected = paper.md_cov(matrix, moments)
        assert_same(res.params, paper.md(matrix))
        assert_same(res.cov_params(), expected)
        assert_same(res.bse, np.sqrt(np.diag(expected)))


@pytest.mark.parametrize(("moments", "cov_type"), [("sample", "HC0"), ("gaussian", "nonrobust")])
def test_optimal_weights(pair, moments, cov_type):
    model, paper = pair
    theta, which, covariance, _ = paper.optimal(moments)
    res = model.fit("md", weights="optimal", moments=moments, cov_type=cov_type)
    assert_same(res.params[which], theta)
    assert_same(res.cov_params()[np.ix_(which, which)], covariance)
    if paper.estimated:
        assert_same(np.diag(linalg.expm(dense.omega(res.params, paper.dims))), np.ones(paper.size))


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
@pytest.mark.parametrize("moments", ["sample", "gaussian"])
def test_over_identification_statistics(pair, moments):
    model, paper = pair
    _, which, _, statistic = paper.optimal(moments)
    df = len(paper.incidence) - paper.size * paper.estimated - which.sum()
    chi2 = model.fit().overid_test("chi2", moments=moments)
    diagonal = model.fit("md").overid_test("diagonal", moments=moments)
    assert (chi2.df, chi2.moments) == (df, moments)
    assert_allclose(chi2.statistic, statistic, rtol=1e-8)
    assert_allclose(chi2.pvalue, stats.chi2.sf(statistic, df), rtol=1e-5)
    assert_allclose(diagonal.statistic, (statistic - df) / np.sqrt(2 * df), rtol=1e-8)
    assert_allclose(diagonal.pvalue, stats.norm.sf(diagonal.statistic))


def test_printed_weight_is_singular_with_estimated_variances():
    paper = dense.Paper(misspecified(6, 250), (2, 3))
    assert np.linalg.matrix_rank(paper.log_covariance(), 1e-10) == 6 * 5 // 2


def test_shrink_and_fill(pair):
    model, paper = pair
    res, plain = model.fit("md", unit_diagonal=True), paper.md(paper.weight("identity"))
    off_diagonal = paper.incidence[dense.vech(np.eye(paper.size)) == 0].any(axis=0)
    assert_same(res.params[off_diagonal], plain[off_diagonal])
    assert_same(np.diag(linalg.expm(dense.omega(res.params, paper.dims))), np.ones(paper.size))


@pytest.mark.parametrize("information", ["fitted", "sample"])
def test_one_step(pair, information):
    model, paper = pair
    res = model.fit("onestep", information=information, cov_type="nonrobust")
    assert_same(res.params, paper.one_step(information))
    if not paper.estimated:
        at = paper.log if information == "sample" else dense.omega(res.params, paper.dims)
        assert_same(res.cov_params(), np.linalg.inv(dense.information(at, paper.dims)) / paper.nobs)


def test_one_step_has_the_opposite_of_the_printed_sign(pair):
    model, _ = pair
    start, stepped = model.fit("md").params, model.fit("onestep").params
    assert model.loglike(stepped) > model.loglike(start) > model.loglike(2 * start - stepped)


@pytest.mark.parametrize("spread", [0.0, 1e-6, 0.3])
def test_score_hessian_and_information(pair, spread):
    model, paper = pair
    theta = spread * np.random.default_rng(2).standard_normal(paper.incidence.shape[1])
    expected = paper.nobs * dense.information(dense.omega(theta, paper.dims), paper.dims)
    assert_same(model.score(theta), paper.score(theta))
    assert_same(model.hessian(theta), paper.hessian(theta))
    assert_same(model.information(theta), expected)


@pytest.mark.parametrize(("dims", "nobs"), [((3, 2, 2), 40), ((2, 3, 12), 9)])
def test_derivatives_match_finite_differences_at_any_scale(dims, nobs):
    rng, rows = np.random.default_rng(3), misspecified(prod(dims), nobs)
    model, scale = km.KroneckerCorrelation(rows, dims=dims), rng.uniform(0.5, 2, prod(dims))
    theta = 0.2 * rng.standard_normal(len(model.param_names))
    covariance = linalg.expm(dense.omega(theta, dims)) * np.sqrt(np.outer(scale, scale))
    densities = stats.multivariate_normal(rows.mean(axis=0), covariance).logpdf(rows)
    assert_same(model.loglikeobs(theta, scale), densities)
    assert_same(model.loglike(theta, scale), densities.sum())
    for function, derivative in [
        (model.loglike, model.score),
        (model.loglikeobs, model.score_obs),
        (model.score, model.hessian),
    ]:
        numerical = dense.jacobian(lambda point, f=function: f(point, scale=scale), theta)
        assert_same(derivative(theta, scale=scale), numerical)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(("dims", "nobs"), [((3, 2, 2), 60), ((2, 3), 700), ((4, 5), 15)])
def test_robust_statistic(dims, nobs, known):
    rows = misspecified(prod(dims), nobs)
    rows -= rows.mean(axis=0) * 0.95
    res = km.KroneckerCorrelation(
        rows, dims=dims, trend="n", variances=1.0 if known else None
    ).fit()
    test = res.overid_test()
    assert_allclose(
        [test.statistic, test.nu],
        dense.robust_statistic(rows, res.covariance, dims, not known),
        rtol=1e-7,
    )
