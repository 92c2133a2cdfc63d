"""Where the options meet nesting, halves, the normal limit and scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kronmodel as km
from kronmodel.sklearn import KroneckerEstimator

Model = km.KroneckerCorrelation
LAGS = np.abs(np.subtract.outer(range(4), range(4)))
ROWS = km.simulate([2, 0.7**LAGS], 200, df=5, seed=0)


def test_known_variances_nest_only_where_a_factor_can_take_them_up():
    rows = km.simulate([2, 0.7**LAGS], 200, seed=0)
    full = km.KroneckerCovariance(rows, dims=(2, 4), patterns=[None, "toeplitz"]).fit()

    def restricted(variances):
        return Model(rows, dims=(2, 4), variances=variances, patterns=[None, "ar1"]).fit()

    assert full.compare_lr_test(restricted(np.repeat([1, 3], 4)))[2] == 2
    with pytest.raises(ValueError, match="variances are not a special case"):
        full.compare_lr_test(restricted(np.tile([1, 2, 3, 4], 2)))


def test_a_restricted_likelihood_that_is_the_higher_is_not_hidden():
    """Loadings cannot make all correlations negative."""
    rows = km.simulate([np.where(LAGS, -0.25, 1)], 200, seed=0)
    full, restricted = (
        Model(rows, dims=(4,), patterns=own).fit() for own in ("onefactor", "exchangeable")
    )
    with pytest.raises(ValueError, match="restricted log-likelihood is the higher"):
        full.compare_lr_test(restricted)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rank", [0, 1])
def test_halves_agree_on_the_sign_of_their_loadings(seed, rank):
    loadings = np.array([0.0, 0.6, 0.55, 0.5])
    factor = np.where(LAGS, np.outer(loadings, loadings), 1)
    rows = km.simulate([np.eye(3), factor], 1000, seed=seed)
    rows += rank * np.random.default_rng(seed + 9).normal(size=(1000, 1))
    model = Model(rows, dims=(3, 4), patterns=["identity", "onefactor"], common_factors=rank)
    plain, corrected = (model.fit(bias_correction=own).patterns.params for own in (False, True))
    assert_allclose(corrected, plain, atol=0.03)


@pytest.mark.parametrize("nu", [1e10, 1e16, 1e300, np.inf])
def test_a_huge_nu_is_the_normal(nu):
    res, normal = Model(ROWS, dims=(2, 4), dist="t", nu=nu).fit(), Model(ROWS, dims=(2, 4)).fit()
    assert_allclose(res.logpdf(ROWS), normal.logpdf(ROWS), rtol=1e-6)
    assert_allclose([res.bic, *res.rho.bse], [normal.bic, *normal.rho.bse], rtol=1e-5)
    assert_allclose(res.covariance, normal.covariance, rtol=1e-5)
    assert_allclose(res.simulate(seed=0).std(), normal.simulate(seed=0).std(), rtol=0.2)


@pytest.mark.parametrize("nu", [1999, 2001, 1e5])
def test_the_density_holds_where_its_formula_changes(nu):
    res = Model(ROWS, dims=(2, 4), dist="t", nu=nu).fit()
    right = stats.multivariate_t(res.mean_params[0], res.scatter, nu).logpdf(ROWS)
    assert_allclose(res.logpdf(ROWS), right, rtol=1e-9)


def test_the_summary_tests_no_nu_of_zero():
    res = Model(ROWS, dims=(2, 4), dist="t").fit()
    (line,) = (own for own in str(res.summary()).splitlines() if own.startswith("nu "))
    assert len(line.split()) == 5


@pytest.mark.parametrize("shrinkage", [None, "adaptive"])
@pytest.mark.parametrize("dist", ["normal", "t"])
def test_the_score_is_the_estimators_own_density_of_the_seen_cells(dist, shrinkage):
    rows = ROWS.copy()
    rows[0, 1] = rows[1] = np.nan
    own = KroneckerEstimator((2, 4), missing="drop", dist=dist, shrinkage=shrinkage).fit(rows)
    nu, densities, distances = own.results_.nu, [], []
    for row in rows[[0, 2]]:
        seen = ~np.isnan(row)
        gap, matrix = (row - own.location_)[seen], own.covariance_[np.ix_(seen, seen)]
        densities.append(stats.multivariate_t(0 * gap, matrix * (1 - 2 / nu), nu).logpdf(gap))
        distances.append(gap @ np.linalg.solve(matrix, gap))
    assert_allclose(own.score(rows[:3]), np.mean(densities))
    assert_allclose(own.mahalanobis(rows[[0, 2]]), distances)


@pytest.mark.parametrize("options", [{"patterns": [None, "ar1"]}, {"common_factors": 1}])
@pytest.mark.parametrize("name", ["loglikeobs", "score_obs"])
def test_a_matrix_has_no_rows(name, options):
    res = Model.from_cov(np.cov(ROWS.T), 200, (2, 4), **options).fit()
    with pytest.raises(ValueError, match="needs the rows"):
        getattr(res.model, name)(res.params)
