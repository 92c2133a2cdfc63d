"""The solver's shortcuts against dense formulas, and its search on hard factors."""

from functools import reduce
from math import prod

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import misspecified
from scipy.linalg import cho_factor, cho_solve

import kronmodel as km
from kronmodel._core.algebra.definite import Definite
from kronmodel._core.algebra.triangular import lower_root, solve_with
from kronmodel._core.gaussian.moments import MatrixMoments, RowMoments
from kronmodel._core.gaussian.variance_information import variance_information


def random_matrices(dims, rng):
    return [np.atleast_2d(np.cov(rng.standard_normal((size, 2 * size + 3)))) for size in dims]


@pytest.mark.parametrize("dims", [(2, 70), (70, 3), (1, 64, 2), (64,), (4, 70), (3, 2, 4)], ids=str)
@pytest.mark.parametrize("independent", [False, True])
def test_variance_information_solves_for_the_interactions(dims, independent):
    """Independent levels give the constant's eigenvalue to every other direction too."""
    rng, size = np.random.default_rng(0), prod(dims)
    matrices = [np.eye(own) for own in dims] if independent else random_matrices(dims, rng)
    dense = np.eye(size) + reduce(np.kron, [own * np.linalg.inv(own) for own in matrices])
    levels = np.hstack(
        [np.eye(n)[at.ravel()] for n, at in zip(dims, np.indices(dims), strict=True)]
    )
    scores = 1 + rng.standard_normal((3, size))
    interactions = scores - scores @ levels @ np.linalg.pinv(levels, 1e-10)
    information = variance_information([Definite(own) for own in matrices])
    expected, white = np.linalg.solve(dense, interactions.T).T, information.whiten(scores)
    assert_allclose(information.solve(scores), expected, atol=1e-10)
    assert_allclose(information.solve(scores[0]), expected[0], atol=1e-10)
    assert_allclose(white @ white.T, interactions @ expected.T, atol=1e-10)


@pytest.mark.parametrize("dims", [(3, 9), (2, 4, 9), (2, 1, 2, 3, 2), (5,)], ids=str)
def test_margins_are_the_mean_products_of_a_modes_levels(dims):
    rows = np.random.default_rng(0).standard_normal((7, prod(dims)))
    for moments in MatrixMoments(rows.T @ rows / 7), RowMoments(rows, 7):
        for mode, found in zip(range(len(dims)), moments.margins(dims), strict=True):
            lines = np.moveaxis(rows.reshape(7, *dims), mode + 1, -1).reshape(-1, dims[mode])
            assert_allclose(found, lines.T @ lines / len(lines), atol=1e-14)


def test_a_matrix_with_spaced_rows_gives_the_fit_of_a_packed_one():
    """The moments of 512 columns are a view of a wider array."""
    rows = misspecified(512, 600)
    spaced = km.KroneckerCorrelation(rows, dims=(8, 8, 8))
    packed = km.KroneckerCorrelation.from_cov(np.cov(rows.T, ddof=0), 600, dims=(8, 8, 8), ddof=0)
    for method in ("ml", "md"):
        assert_allclose(spaced.fit(method).params, packed.fit(method).params, atol=1e-8)


def test_a_level_in_huge_units_does_not_make_the_start_singular():
    """That level has fewer rows than the other factor has levels."""
    rows = km.simulate([np.eye(8), np.eye(6)], 6, seed=0)
    plain, scaled = (
        km.KroneckerCovariance(rows * np.tile([unit, 1, 1, 1, 1, 1], 8), dims=(8, 6)).fit()
        for unit in (1, 1e9)
    )
    assert scaled.converged
    assert_allclose(scaled.rho.params, plain.rho.params, atol=1e-7)


@pytest.mark.parametrize("dims", [(3, 9), (9, 3), (2, 4, 9), (5,)], ids=str)
def test_sweep_of_scaled_rows_is_the_dense_flip_flop(dims):
    rng, size = np.random.default_rng(0), prod(dims)
    matrices, (moments,) = random_matrices(dims, rng), random_matrices([size], rng)
    scale = rng.uniform(0.5, 2, size)
    factors = [Definite(own) for own in matrices]
    found = MatrixMoments(moments).sweep(factors, lambda mode, gram: Definite(gram), scale)

    scaled = moments * np.outer(scale, scale)
    for mode in reversed(range(len(dims))):
        matrices[mode] = np.eye(dims[mode])
        product = np.linalg.solve(reduce(np.kron, matrices), scaled)
        shape = prod(dims[:mode]), dims[mode], prod(dims[mode + 1 :])
        matrices[mode] = np.einsum("aibajb->ij", product.reshape(shape * 2)) * dims[mode] / size
        assert_allclose(factors[mode].matrix, matrices[mode], atol=1e-10)
    assert_allclose(found, np.diag(np.linalg.solve(reduce(np.kron, matrices), scaled)))


@pytest.mark.parametrize("size", [1, 49, 336, 350])
@pytest.mark.parametrize("noise", [1, 1e-2, 1e-6])
def test_large_root_and_its_solves_stay_accurate_near_collinearity(size, noise):
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((2 * size, size))
    columns[:, 1::7] = columns[:, :-1:7] + noise * columns[:, 1::7]
    matrix, units = columns.T @ columns / len(columns), 10 ** rng.uniform(-8, 8, size)
    root = lower_root(matrix * np.outer(units, units)) / units[:, None]
    assert not np.triu(root, 1).any()
    assert_allclose(root @ root.T, matrix, rtol=0, atol=1e-12)
    rows = rng.standard_normal((3, size)) @ matrix
    assert_allclose(solve_with(root, rows) @ matrix, rows, rtol=0, atol=1e-8)
    matrix[-1, -1] = -1
    assert lower_root(matrix) is None


@pytest.mark.parametrize("size", [49, 97, 222, 420])
@pytest.mark.parametrize("rho", [0.5, 0.99999])
def test_large_precision_is_as_accurate_as_lapacks_in_any_units(size, rho):
    """The inverse of an AR(1) matrix is tridiagonal."""
    lags = np.abs(np.subtract.outer(range(size), range(size)))
    expected = (1 + rho**2) * (lags == 0) - rho * (lags == 1)
    expected[0, 0] = expected[-1, -1] = 1
    units = 10 ** np.random.default_rng(0).uniform(-8, 8, size)
    scale = np.outer(units, units)
    factor = Definite(rho**lags * scale)
    assert not np.triu(factor.whitener, 1).any()
    ours, lapack = (
        np.abs(inverse * scale * (1 - rho**2) - expected).max()
        for inverse in (factor.precision, cho_solve(cho_factor(factor.matrix), np.eye(size)))
    )
    assert ours < 4 * lapack


@pytest.mark.parametrize("noise", [1e-2, 1e-5])
def test_determinant_keeps_its_digits_among_nearly_copied_columns(noise):
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((300, 150))
    columns[:, 1::7] = columns[:, :-1:7] + noise * columns[:, 1::7]
    expected = 2 * np.log(np.linalg.svd(columns, compute_uv=False)).sum()
    # Forming the matrix leaves each of the 22 small pivots an error of a few ε / noise².
    allowed = 22 * 8 * np.finfo(float).eps / noise**2
    assert Definite(columns.T @ columns).logdet == pytest.approx(expected, rel=0, abs=allowed)


@pytest.mark.parametrize("dims", [(2, 50), (5, 50)], ids=str)
def test_reused_information_does_not_stall_near_a_singular_factor(dims):
    """Uniformly drawn factors of this size have eigenvalues near zero."""
    for seed in range(20):
        model = km.KroneckerCorrelation(km.simulate(dims, 300, seed=seed), dims=dims)
        res = model.fit(maxiter=100)
        assert res.converged
        assert np.abs(model.score(res.params, res.scale)).max() < 1e-3


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("nobs", "seed"), [(9, 107), (11, 147)])
def test_a_likelihood_that_rises_without_bound_is_never_called_converged(nobs, seed):
    """The variances move by tiny steps while the large factor becomes singular."""
    rows, rng = km.simulate((2, 12), nobs, seed=seed), np.random.default_rng(0)
    for _ in range(4):
        jittered = rows * (1 + 1e-15 * rng.normal(size=rows.shape))
        try:
            assert not km.KroneckerCorrelation(jittered, dims=(2, 12)).fit().converged
        except ValueError as error:
            assert "no unique maximum" in str(error)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
@pytest.mark.parametrize("dims", [(3, 4), (2, 30)], ids=str)
def test_nearly_copied_levels_converge_as_far_as_rounding_allows(dims):
    cube = np.random.default_rng(0).standard_normal((200, *dims))
    cube[:, 1] = cube[:, 0] + 1e-4 * cube[:, 1]
    res = km.KroneckerCorrelation(cube).fit(maxiter=50)
    assert res.converged
    assert np.sqrt(2 * (1 - res.rho.params[0])) == pytest.approx(1e-4, rel=0.1)


def test_rounding_does_not_stall_the_search_among_correlation_matrices():
    """The known variances are far off, so that full scoring steps overshoot."""
    rows, rng = misspecified(72, 90), np.random.default_rng(0)
    fits = [
        km.KroneckerCovariance(rows * (1 + 1e-14 * rng.normal(size=rows.shape)), dims=(2, 36)).fit(
            "qmle", unit_diagonal=True
        )
        for _ in range(10)
    ]
    assert all(res.converged for res in fits)
    assert np.ptp([res.rho.params for res in fits], axis=0).max() < 1e-6
