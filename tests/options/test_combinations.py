"""The suite that every combination of options joins. Each passes it, or the table refuses it.

A new option is one more entry in `OPTIONS`. New patterns and laws join by being registered.
Any three options meet in all their values, and with KRONMODEL_ALL_COMBINATIONS=1 all options do.
"""

import io
import os
from functools import cache, reduce
from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kronmodel as km
from kronmodel._core.laws import LAWS
from kronmodel._core.patterns import PATTERNS
from kronmodel._fitting.refusals import REFUSALS

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")

BY_NAME = [k for k, own in PATTERNS.items() if k not in ("free", "custom") and not own.is_singular]
#: The pattern beside a sum's random effects, which have so many columns.
SUMS = {"intercept": ("ar1", 1), "slope": ("identity", 2)}
OPTIONS = {
    # Narrow panels with holes are solved in dense blocks, and wide ones by the operator.
    "dims": [(3, 4), (3, 11)],
    "holes": ["complete", "holed"],
    "dist": list(LAWS),
    "pattern": [None, *BY_NAME, *SUMS],
    "common": [0, 2],
    "variances": ["estimated", "known"],
    "mean": ["shared", "by cell", "reml", "weighted", "weighted reml"],
}


def every_three_together():
    """Combinations in which any three options meet in all their values, chosen greedily."""
    cases = list(product(*OPTIONS.values()))
    if os.environ.get("KRONMODEL_ALL_COMBINATIONS"):
        yield from cases
        return
    met = {case: set(combinations(enumerate(case), 3)) for case in cases}
    while any(met.values()):
        yield (best := max(met, key=lambda case: len(met[case])))
        done = met[best]
        met = {case: own - done for case, own in met.items() if own - done}


class Case:
    def __init__(self, values):
        vars(self).update(zip(OPTIONS, values, strict=True))
        self.size, self.by_cell = np.prod(self.dims), self.mean != "shared"
        self.pattern, self.effects = SUMS.get(self.pattern, (self.pattern, 0))
        self.design = np.vander(np.linspace(-1, 1, self.dims[1]), self.effects, increasing=True)
        self.is_reml, self.is_weighted = "reml" in self.mean, "weighted" in self.mean
        self.is_refused = self.is_reml and self.dist != "normal"

    def weights(self, exog):
        """They follow from the regressors, and so move with them."""
        return 0.3 + np.abs(exog[..., 1] / exog[..., 0]) if self.is_weighted else exog[..., 0] ** 0

    def truth(self):
        lags = [np.abs(np.subtract.outer(range(size), range(size))) for size in self.dims]
        second = {
            "identity": np.eye(len(lags[1])),
            "diagonal": np.eye(len(lags[1])),
            "exchangeable": 0.4 ** np.sign(lags[1]),
            "onefactor": 0.4 ** np.sign(lags[1]),
            "arma11": np.where(lags[1], 0.5 * 0.7 ** (lags[1] - 1.0), 1),
        }.get(self.pattern, (0.3 if self.effects else 0.6) ** lags[1])
        loadings = np.random.default_rng(1).normal(size=(self.size, self.common))
        return 0.5 ** lags[0], second, loadings

    def draw(self, nobs):
        """Responses, whose every regressor has the coefficient 1, and those regressors."""
        rng, (first, second, loadings) = np.random.default_rng(0), self.truth()
        effects = np.kron(np.eye(3) + 0.2, self.design @ self.design.T)
        root = np.linalg.cholesky(np.kron(first, second) + loadings @ loadings.T + effects)
        rows = rng.normal(size=(nobs, self.size)) @ root.T
        rows *= LAWS[self.dist](LAWS[self.dist].first_nu).scales(nobs, rng)
        exog = rng.normal(size=(nobs, self.size if self.by_cell else 1, 2))
        exog[..., 0] = 1
        rows /= np.sqrt(self.weights(exog))
        if self.holes == "holed":
            # Most rows lack a few cells, some the same ones, and some most of them.
            rows[rng.random(rows.shape) < np.resize([0.1, 0, 0.1, 0.7, 0], nobs)[:, None]] = np.nan
            rows[1::10, :3] = np.nan
            rows[np.isnan(rows).all(axis=1), 0] = 0.0
        return rows + exog.sum(axis=2), exog

    def fit(self, rows, exog, weights=None, **settings):
        options = {"dims": self.dims, "missing": "fiml", "dist": self.dist}
        options |= {"patterns": [None, self.pattern], "common_factors": self.common}
        if self.effects:
            own = "constant" if self.effects == 1 else km.patterns.RandomEffects(self.design)
            options["components"] = {"effects": [None, own], "rest": options.pop("patterns")}
        is_known = self.variances == "known"
        if self.by_cell:
            structure = "covariance" if is_known else "correlation"
            if self.is_weighted:
                options["weights"] = self.weights(exog) if weights is None else weights
            model = km.KroneckerGLS(rows, exog, structure=structure, **options)
            return model.fit(self.is_reml, **settings)
        model = km.KroneckerCovariance if is_known else km.KroneckerCorrelation
        return model(rows, exog[:, 0, 1], **options).fit(**settings)


CASES = {"-".join(map(str, own)): Case(own) for own in every_three_together()}


@cache
def fitted(name):
    data = CASES[name].draw(150)
    return CASES[name], *data, CASES[name].fit(*data)


@pytest.fixture(scope="module", params=[name for name in CASES if not CASES[name].is_refused])
def found(request):
    yield fitted(request.param)
    fitted.cache_clear()


def of_covariance(res):
    return getattr(res, "errors", res)


def correlations(res):
    """Those of the product, or of a sum's last one."""
    own = of_covariance(res)
    return own.components["rest"].rho if own._fit.solution.is_sum else own.rho


def of_mean(res):
    return res if hasattr(res, "errors") else res.mean


@pytest.mark.parametrize("name", [name for name in CASES if CASES[name].is_refused])
def test_the_rest_is_refused_by_the_table(name):
    with pytest.raises(ValueError, match=REFUSALS["reml"][1].format(options=".*")):
        fitted(name)


def test_likelihood_is_the_dense_one(found):
    case, rows, exog, res = found
    own, llf, information = of_covariance(res), 0.0, 0.0
    if case.effects:
        matrix = sum(part.scatter for part in own.components.values())
    else:
        sd = np.sqrt(np.diag(own.scatter - own.loadings @ own.loadings.T))
        matrix = reduce(np.kron, own.factors.values()) * np.outer(sd, sd)
    matrix += own.loadings @ own.loadings.T
    for resid, x, w in zip(rows - res.fittedvalues, exog, case.weights(exog), strict=True):
        seen = ~np.isnan(resid)
        block = (matrix / np.sqrt(np.outer(w, w)))[np.ix_(seen, seen)]
        distance = resid[seen] @ np.linalg.solve(block, resid[seen])
        llf += LAWS[case.dist](own.nu).log_density(distance, seen.sum())
        llf -= np.linalg.slogdet(block)[1] / 2
        if case.is_reml:
            information += x[seen].T @ np.linalg.solve(block, x[seen])
    if case.is_reml:
        llf -= np.linalg.slogdet(information / (2 * np.pi))[1] / 2
    assert res.converged
    assert_allclose(res.llf, llf, rtol=1e-11)


def test_gradient_scores_and_curvature_are_finite_differences(found):
    """Away from the maximum, so that the second derivatives of the matrix count too."""
    top, rng = found[3]._fit.residuals.evaluation, np.random.default_rng(0)
    likelihood, none = top.likelihood, np.zeros(len(top.params), dtype=bool)
    at = likelihood.at(top.moved(0.004 * rng.normal(size=likelihood.width), none))
    gradient, scores, curvature = at.gradient, at.scores(), at.curvature().rows / at.seen.nobs

    def moved(step):
        return likelihood.at(at.moved(step, none))

    for one, other in 1e-4 * rng.normal(size=(3, 2, likelihood.width)):
        after, before = moved(one / 50), moved(-one / 50)
        assert_allclose(gradient @ one, (after.value - before.value) * 25, atol=1e-10)
        gaps = scores @ one - (after.by_row - before.by_row) * 25
        assert_allclose(gaps, gaps.mean() * likelihood.restricted, atol=1e-9)
        ends = [a * b * moved((a * one + b * other) / 4).value for a in (1, -1) for b in (1, -1)]
        assert_allclose(one @ curvature @ other, -4 * sum(ends), rtol=1e-4, atol=2e-12)


def test_units_and_order_change_nothing(found):
    """The rows and the free factor's levels are shuffled, and the other factor is reversed."""
    case, rows, exog, res = found
    rng, levels = np.random.default_rng(0), [2, 0, 1]
    order, columns = rng.permutation(len(rows)), np.arange(case.size).reshape(case.dims)
    columns = columns[levels, ::-1].ravel()
    units = np.repeat([1e5, 1e9, 1e12], case.dims[1])
    if case.variances == "estimated":
        units = units * rng.uniform(0.1, 10, case.size)
    moved = exog[order][:, columns] * units[:, None] if case.by_cell else exog[order]
    other = case.fit(rows[order][:, columns] * units, moved * [1, 1e3], case.weights(moved))
    shift = np.log(units) @ np.isfinite(rows[:, columns]).sum(axis=0)
    shift += np.log(1e3) * case.is_reml
    assert_allclose(other.llf + shift, res.llf, rtol=1e-10)
    one, two = of_covariance(res), of_covariance(other)
    assert_allclose(two.correlation, one.correlation[np.ix_(columns, columns)], atol=1e-6)
    assert_allclose(correlations(other).bse[:3], correlations(res).bse[[1, 2, 0]], rtol=1e-4)
    scores = of_mean(res).tvalues.reshape(2, -1)
    assert_allclose(
        of_mean(other).tvalues, (scores if case.by_cell else scores[:, columns]).ravel(), rtol=1e-4
    )


def test_the_truth_is_recovered_within_its_standard_errors(found):
    case = found[0]
    res, (first, second, _) = case.fit(*case.draw(1200)), case.truth()
    rho = np.concatenate([own[np.triu_indices(len(own), 1)] for own in (first, second)])
    for view, truth in ((correlations(res), rho), (of_mean(res), 1.0)):
        # Over all cases, a right error passes this bound with a chance of one in a thousand.
        bound = stats.norm.isf(1e-3 / 4 / len(CASES) / len(view.params))
        assert (np.abs(view.params - truth) <= bound * view.bse).all()
    largest = np.sqrt(of_covariance(res).scatter.max())
    assert correlations(res).bse.max() < 0.1 and of_mean(res).bse.max() < 0.05 * largest


def test_joint_tests_find_what_is_there_and_no_more(found):
    """The first factor is far from the identity, and the estimates are no evidence against them."""
    res = found[3]
    rho = correlations(res)
    assert rho.wald_test(np.eye(len(rho.params))[:3]).pvalue < 0.01
    mean = of_mean(res)
    rows = np.eye(len(mean.params))[:3]
    assert mean.wald_test((rows, rows @ mean.params)).pvalue > 0.9


def test_whitened_and_imputed_cells_are_the_dense_ones(found):
    case, rows, exog, res = found
    own, weights = of_covariance(res), case.weights(exog)
    means = exog @ res.params if case.by_cell else res.fittedvalues
    (filled, deviations), white = res.impute(return_std=True), case.by_cell and res.wresid
    for t in range(12):
        matrix, seen = own.scatter / np.sqrt(np.outer(weights[t], weights[t])), ~np.isnan(rows[t])
        root = np.linalg.cholesky(matrix[np.ix_(seen, seen)])
        errors, slopes = (np.linalg.solve(root, v[seen]) for v in (rows[t] - means[t], matrix))
        assert_allclose(filled[t], means[t] + errors @ slopes, atol=1e-9)
        spread = LAWS[case.dist](own.nu).spread(np.array([errors @ errors]), np.array([seen.sum()]))
        variances = (matrix.diagonal() - (slopes**2).sum(axis=0)) * spread
        assert_allclose(deviations[t] ** 2, variances, atol=1e-9)
        if case.by_cell:
            assert_allclose(white[t, seen], errors, atol=1e-9)


def test_kenward_roger_is_the_dense_formula_or_refused(found):
    """V's derivatives come from differences, along the axes of its parameters' covariance W."""
    case, rows, exog, res = found
    if not case.is_reml:
        with pytest.raises(ValueError, match="kenward_roger' needs"):
            res.get_robustcov_results("kenward_roger")
        return
    at, scale = res._fit.residuals.evaluation, np.sqrt(res._fit.problem.variances)
    width, seen = at.likelihood.family.width, ~np.isnan(rows)
    inverse = res._of_covariance.curvature.solve(np.eye(at.likelihood.width))[:width, :width]
    values, axes = np.linalg.eigh(inverse / len(rows))
    steps = 1e-4 * (axes * np.sqrt(np.abs(values))).T
    ends = [[at.operator.family.at(at.operator.moved(h)).dense() for h in (s, -s)] for s in steps]
    slopes = np.diff(ends, axis=1)[:, 0] / 2e-4 * np.outer(scale, scale)
    information, p, q = 0.0, 0.0, 0.0
    for x, own in zip(exog * np.sqrt(case.weights(exog))[..., None], seen, strict=True):
        precision = np.linalg.inv(res.errors.scatter[np.ix_(own, own)])
        moved = slopes[:, own][:, :, own] @ (solved := precision @ x[own])
        information, p = information + x[own].T @ solved, p + solved.T @ moved
        q = q + (moved.swapaxes(1, 2) @ precision @ moved).sum(axis=0)
    phi, found = np.linalg.inv(information), res.get_robustcov_results("kenward_roger")
    added = 2 * phi @ (q - (p @ phi @ p).sum(axis=0)) @ phi
    assert_allclose(found.cov_params() - phi, added, atol=1e-5 * np.abs(added).max())


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving_keeps_every_number(found, remove_data):
    res, file = found[3], io.BytesIO()
    res.save(file, remove_data)
    loaded = type(res).load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == str(res.summary())
    assert_allclose(of_mean(loaded).conf_int(), of_mean(res).conf_int(), rtol=1e-7)
    assert_allclose(of_covariance(loaded).scatter, of_covariance(res).scatter, atol=1e-12)
