"""The general likelihood, derivatives and errors, against dense formulas."""

import io
from functools import reduce

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import kronecker
from scipy import linalg, stats

import kronmodel as km
from kronmodel._core.likelihood import curvature
from kronmodel._core.misfit.score_kernel import ScoreResiduals
from kronmodel._core.patterns import PATTERNS, Pairs

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
RNG = np.random.default_rng(0)
NOBS, DIMS = 90, (3, 4)
X = RNG.standard_normal((NOBS, 1))
ROWS = kronecker(DIMS, NOBS) + RNG.standard_normal((NOBS, 2)) @ RNG.uniform(-2, 2, (2, 12))
ROWS = ROWS / np.sqrt(RNG.chisquare(6, (NOBS, 1)) / 6) + X
#: Some rows are mostly empty.
HOLED = np.where(
    RNG.random(ROWS.shape) < np.where(np.arange(NOBS) % 9, 0.1, 0.6)[:, None], np.nan, ROWS
)
OPTIONS = {
    "holes": {"missing": "fiml"},
    "t": {"dist": "t"},
    "fixed t": {"dist": "t", "nu": 4, "variances": np.linspace(1, 3, 12)},
    "patterns": {"patterns": ["exchangeable", "ar1"]},
    "known patterns": {"patterns": [None, "toeplitz"], "variances": 1.0},
    "common": {"common_factors": 2},
    "known common": {"patterns": [None, "ar1"], "variances": 1.5, "common_factors": 1},
    "all": {"missing": "fiml", "dist": "t", "patterns": [None, "ar1"], "common_factors": 2},
}


def model_of(name):
    return km.KroneckerCorrelation(
        HOLED if "missing" in OPTIONS[name] else ROWS, X, dims=DIMS, **OPTIONS[name]
    )


@pytest.fixture(scope="module", params=OPTIONS)
def res(request):
    return model_of(request.param).fit(small_sample=False)


def slopes_of(operator):
    def matrix(step):
        return operator.family.at(operator.moved(step)).dense().ravel()

    return dense.jacobian(matrix, np.zeros(operator.family.width))


def seen_logpdf(row, mean, scatter, nu):
    seen = ~np.isnan(row)
    arguments = row[seen], mean[seen], scatter[np.ix_(seen, seen)]
    if nu == np.inf:
        return stats.multivariate_normal.logpdf(*arguments)
    return stats.multivariate_t.logpdf(*arguments, nu)


def test_likelihood_is_scipys_density_of_the_seen_cells(res):
    sd = np.sqrt(res.scale * np.diag(linalg.expm(dense.omega(res.params, DIMS))))
    own = reduce(np.kron, res.factors.values()) * np.outer(sd, sd)
    assert_allclose(res.scatter, own + res.loadings @ res.loadings.T)
    pairs = zip(res.model.endog, res.fittedvalues, strict=True)
    expected = [seen_logpdf(row, mean, res.scatter, res.nu) for row, mean in pairs]
    assert_allclose(res.logpdf(res.model.endog), expected)
    assert_allclose(res.model.loglikeobs(res.params, res.scale), expected)
    assert_allclose([res.llf, res.model.loglike(res.params)], sum(expected))


def test_matrices_agree(res):
    inflation = 1 / (1 - 2 / res.nu)
    assert_allclose(res.covariance, res.scatter * inflation)
    assert_allclose(res.precision @ res.covariance, np.eye(12), atol=1e-9)
    assert_allclose(res.solve(res.covariance), np.eye(12), atol=1e-9)
    assert_allclose(res.whiten(res.whiten(res.covariance).T), np.eye(12), atol=1e-9)
    sd = np.sqrt(np.diag(res.scatter))
    assert_allclose(res.correlation, res.scatter / np.outer(sd, sd))
    assert_allclose(res.min_variance_weights(), km.portfolio.min_variance_weights(res.scatter))


WITHOUT_SLOPES = ("custom", "identity", "constant", "diagonal")


def test_derivatives_in_theta(res):
    model, theta = res.model, res.params + np.linspace(-0.1, 0.1, len(res.params))
    assert_allclose(model.score(theta), dense.jacobian(model.loglike, theta).ravel(), atol=1e-4)
    assert_allclose(model.score_obs(theta).sum(axis=0), model.score(theta), atol=1e-5)
    assert_allclose(model.hessian(theta), dense.jacobian(model.score, theta), atol=1e-4)


@pytest.mark.parametrize("name", [name for name in PATTERNS if name not in WITHOUT_SLOPES])
def test_derivative_of_each_pattern(name):
    settings = (RNG.random((5, 2)), True) if name in ("exponential", "random effects") else ()
    pattern = PATTERNS[name](5, *settings)
    params = pattern.start(Pairs.of(np.corrcoef(ROWS[:, :5].T)))
    expected = dense.jacobian(lambda own: pattern.matrix(own).ravel(), params)
    assert_allclose(pattern.jacobian(params).reshape(-1, 25).T, expected, atol=1e-7)
    assert_allclose(pattern.pull(params, ROWS[:5, :5]), ROWS[:5, :5].ravel() @ expected, atol=1e-6)


@pytest.mark.parametrize("name", ["patterns", "known patterns"])
def test_scoring_is_the_inverse_information(name):
    at = model_of(name).fit()._fit.residuals.evaluation
    precision, slopes = at.operator.solve(np.eye(12)), slopes_of(at.operator)
    information = slopes.T @ np.kron(precision, precision) @ slopes / 2
    assert_allclose(at.scorer()(information) @ information, information, atol=1e-6)


def reported(res):
    return np.concatenate([res.params, res.rho.params, res.mean.params])


@pytest.mark.parametrize("name", ["holes", "fixed t", "known patterns", "all"])
def test_sandwich_is_the_numerical_jackknife(name):
    """A row is added to, and left out of, 200 copies of the panel: so its weight changes little."""
    options, copies = OPTIONS[name] | {"dims": DIMS}, np.tile(np.arange(NOBS), 200)
    options["common_factors"] = 0
    rows, groups = HOLED if "missing" in options else ROWS, np.arange(NOBS) % 3
    keywords = {"groups": groups, "use_correction": False}
    res = km.KroneckerCorrelation(rows, X, **options).fit(
        cov_type="cluster", cov_kwds=keywords, small_sample=False
    )

    def refit(which):
        return reported(km.KroneckerCorrelation(rows[which], X[which], **options).fit())

    moves = [
        refit(np.append(copies, own)) - refit(np.delete(copies, own))
        for own in (np.flatnonzero(groups == group) for group in range(3))
    ]
    found = np.concatenate([res.bse, res.rho.bse, res.mean.bse])
    assert_allclose(found, np.linalg.norm(moves, axis=0) * 100, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("cov_type", ["HC0", "nonrobust"])
@pytest.mark.parametrize("name", ["patterns", "all"])
def test_every_way_of_solving_agrees(name, cov_type, monkeypatch):
    def errors():
        res = model_of(name).fit(cov_type=cov_type)
        return res.patterns.bse, res._uncertainty.curvature

    expected, solver = errors()
    monkeypatch.setattr(curvature, "_MOST_DENSE", 0)
    found, iterative = errors()
    assert solver.is_dense and not iterative.is_dense
    assert_allclose(found, expected, rtol=1e-4)
    if cov_type == "HC0" and name == "patterns":
        many = solver.in_coordinates(np.eye(solver.at.likelihood.count)[np.arange(NOBS + 1) % 14])
        assert_allclose(iterative.influence(many), solver.influence(many), atol=1e-6)


def test_imputation_is_the_conditional_law(res):
    filled, sd = res.impute(HOLED, X, return_std=True)
    scatter, means = res.scatter, res.predict(X)
    for row, mean, own, deviations in zip(HOLED, means, filled, sd, strict=True):
        seen, holes = ~np.isnan(row), np.isnan(row)
        slopes = np.linalg.solve(scatter[np.ix_(seen, seen)], scatter[seen]).T
        resid = (row - mean)[seen]
        variances = np.diag(scatter - slopes @ scatter[seen])[holes]
        if res.nu < np.inf:
            distance = resid @ np.linalg.solve(scatter[np.ix_(seen, seen)], resid)
            variances = variances * (res.nu + distance) / (res.nu + seen.sum() - 2)
        assert_allclose(own, mean + slopes @ resid, atol=1e-9)
        assert_allclose(deviations[holes] ** 2, variances)
        assert (own[seen] == row[seen]).all() and not deviations[seen].any()


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("cov_type", ["HC0", "nonrobust", "HAC"])
def test_saving(res, cov_type, remove_data):
    res, file = res.get_robustcov_results(cov_type, use_t=True), io.BytesIO()
    res.save(file, remove_data)
    loaded = km.KroneckerResults.load(io.BytesIO(file.getvalue()))
    for view in (lambda r: r, lambda r: r.mean, lambda r: r.rho):
        assert str(view(loaded).summary()) == str(view(res).summary())
    assert_allclose(loaded.covariance, res.covariance)
    assert_allclose(loaded.predict(X), res.predict(X))
    assert_allclose(loaded.wald_test_terms().table, res.wald_test_terms().table, rtol=1e-5)


@pytest.mark.parametrize("name", ["patterns", "known patterns", "common", "known common"])
def test_robust_kernel_removes_the_span_of_the_model(name):
    fit = model_of(name).fit()._fit
    at, root = (
        fit.residuals.evaluation,
        np.linalg.inv(np.linalg.cholesky(fit.solution.operator.dense())),
    )
    span = np.kron(root, root) @ slopes_of(at.operator)
    white = at.resid.reshape(NOBS, 12) @ root.T
    moments = np.array([(np.outer(w, w) - np.eye(12)).ravel() for w in white])
    rest = moments - moments @ np.linalg.pinv(span, 1e-7).T @ span.T
    assert_allclose(
        ScoreResiduals(at, fit.flat).kernel(NOBS)[0], rest @ rest.T, rtol=1e-5, atol=1e-3
    )


def test_common_factors_on_more_columns_than_rows():
    rng = np.random.default_rng(0)
    rows = kronecker((20, 20), 40) + rng.standard_normal((40, 2)) @ rng.standard_normal((2, 400))
    res = km.KroneckerCorrelation(rows, dims=(20, 20), common_factors="bic").fit()
    assert res.converged and res.common_factors == 2
    misses = (np.corrcoef(rows.T) - res.correlation)[np.triu_indices(400, 1)]
    assert_allclose(res.correlation_rmse, np.sqrt(np.mean(misses**2)))
    standardised = res.loadings / np.sqrt(np.diag(res.covariance))[:, None]
    gram = standardised.T @ standardised
    assert abs(gram[0, 1]) < 1e-8 and gram[0, 0] > gram[1, 1] and (standardised.sum(0) > 0).all()


@pytest.mark.parametrize("dims", [(2, 18), (18, 2)])
@pytest.mark.parametrize(
    "options", [{}, {"dist": "t"}, {"variances": 2.0}, {"patterns": "exchangeable"}, {"reml": True}]
)
def test_eliminating_a_large_factor_changes_nothing(dims, options, monkeypatch):
    rows, options = km.simulate(dims, 40, df=6, seed=0), options | {"dims": dims, "missing": "fiml"}
    rows[0, 0] = rows[1:3, 5] = np.nan
    if "patterns" in options:
        options["patterns"] = ["exchangeable" if size == 2 else None for size in dims]

    def errors():
        if "reml" in options:
            exog = np.random.default_rng(0).normal(size=(40, 36, 2))
            res = km.KroneckerGLS(rows, exog, dims=dims, missing="fiml").fit(True)
            return np.append(res.bse, res.errors.bse), res.errors._uncertainty.curvature
        res = km.KroneckerCorrelation(rows, trend="n", **options).fit()
        return np.append(res.bse, res.rho.bse), res._uncertainty.curvature

    expected, whole = errors()
    monkeypatch.setattr(curvature, "_FEW", 0)
    found, reduced = errors()
    assert len(reduced._apart[0]) == 171 and not len(whole._apart[0])
    assert_allclose(found, expected, rtol=1e-6)
