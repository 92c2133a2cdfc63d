"""The joint tests against their formulas written out, and their size beside their power."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import kronmodel as km

pytestmark = pytest.mark.filterwarnings("ignore:.*may cover too little")
Model = km.KroneckerCorrelation
LAGS = np.abs(np.subtract.outer(range(5), range(5)))
ROWS = km.simulate([2, 0.15**LAGS], 60, df=6, seed=0) ** 3 + 0.3
EXOG = np.random.default_rng(1).normal(size=(60, 2))
CONTRASTS = np.random.default_rng(2).normal(size=(7, 10))


def hat(a):
    return a @ np.linalg.pinv(a)


def off(matrix):
    return matrix * (1 - np.eye(len(matrix)))


def guarded(pvalue, view, hypothesis):
    members = view.t_test(hypothesis).pvalue
    return min(pvalue, 50 * len(members) * members.min(), 40 * members.min() ** 0.5)


def skewness_allowance(values):
    h = hat(values)
    d = np.diag(h) - np.diag(h).mean()
    return 1 + 5 * max(off(h**3 + np.outer(d, d) * h).sum(), 0) / values.shape[1]


def paired(features, share, inflation):
    kernel = features @ features.T
    variance = 2 * (off(kernel) ** 2).sum()
    z = (off(kernel).sum() - share * kernel.trace()) / inflation / variance**0.5
    nu = 8 / max(8 * np.linalg.matrix_power(off(kernel), 3).trace() / variance**1.5, 1e-4) ** 2
    return stats.chi2.sf(nu + z * np.sqrt(2 * nu), nu)


@pytest.mark.parametrize("mix", [[1, 0, 0], [0, 2, -1]])
@pytest.mark.parametrize("cov_type", ["HC0", "HAC"])
def test_one_coefficient(cov_type, mix):
    res, contrasts = Model(ROWS, EXOG, dims=(2, 5)).fit(cov_type=cov_type), CONTRASTS
    exog, hypothesis = res.model.exog, (np.kron(mix, contrasts), np.full(7, 0.1))
    a, gaps = mix @ np.linalg.pinv(exog), hypothesis[0] @ res.mean.params - 0.1
    null = res.resid @ contrasts.T + np.outer(a, gaps) / (a @ a)
    factor, u, h = skewness_allowance(a[:, None] * null), a / np.linalg.norm(a), hat(null)
    if cov_type == "HC0":
        maker = np.eye(60) - hat(exog) + np.outer(u, u)
        c = u**2 / np.diag(maker)
        m, v = c @ np.diag(h), 2 * c @ off(h - 7 * maker / 58) ** 2 @ c
        f = m * (1 - m) / v - 1
        right = stats.beta.sf(u @ h @ u / factor, m * f, (1 - m) * f)
    else:
        q = linalg.orth(a[:, None] * null)
        terms = np.sqrt(2) * np.cos(np.pi * np.outer(range(1, 7), np.arange(60) + 0.5) / 60) @ q
        gram = terms @ terms.T
        nu = np.clip(off(np.outer(*[np.diag(gram)] * 2)).sum() / (off(gram) ** 2).sum(), 1, 7)
        right = stats.f.sf((q.sum(axis=0) ** 2).sum() / np.diag(gram).mean() / factor, nu, 6 * nu)
    assert_allclose(res.mean.wald_test(hypothesis).pvalue, guarded(right, res.mean, hypothesis))


def test_nearly_normal_weights_give_the_test_of_least_squares():
    normal, t = (
        Model(ROWS, EXOG, dims=(2, 5), **own).fit() for own in ({}, {"dist": "t", "nu": 1e9})
    )
    assert_allclose(t.mean.wald_test_terms().table, normal.mean.wald_test_terms().table, rtol=1e-4)


@pytest.mark.parametrize("clusters", [0, 12])
def test_a_factor_by_its_scores_at_the_null(clusters):
    groups = np.arange(60) % (clusters or 60)
    options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if clusters else {}
    res = Model(ROWS, EXOG, dims=(2, 5)).fit(**options)
    null = Model(ROWS, EXOG, dims=(2, 5), patterns=[None, "identity"]).fit()
    white = null.whiten(null.resid).reshape(60, 2, 5)
    features = np.einsum("tai,tak->tik", white, white)[:, np.triu(LAGS) > 0]
    features = np.eye(groups.max() + 1)[groups].T @ features
    right = paired(features, 1 / 11, 1) if clusters else paired(features, 3 / 57, 60 / 57)
    members = np.eye(len(res.params))[["f2" in n and n[-2] != n[-4] for n in res.param_names]]
    found = res.wald_test_terms().table["pvalue"].iloc[1]
    assert_allclose(found, guarded(right, res, members), rtol=1e-4)
    assert_allclose(res.wald_test(members).pvalue, found)
    assert "null's score" in res.rho.wald_test(np.eye(11)[1:]).reference


def test_all_correlations_of_a_factor_are_tested_on_the_scale_of_its_log():
    res, above = Model(ROWS, dims=(2, 5)).fit(), np.triu(LAGS) > 0

    def log_of(rho):
        matrix = np.zeros((5, 5))
        matrix[above] = rho
        return linalg.logm(matrix + matrix.T + np.eye(5))[above]

    rho, null, rows = res.rho.params[1:], (0.3**LAGS)[above], np.eye(11)[1:]
    slopes = np.array([log_of(rho + s) - log_of(rho - s) for s in 1e-6 * np.eye(10)]).T / 2e-6
    gaps = np.linalg.solve(slopes, log_of(rho) - log_of(null))
    # A trace of another factor's correlation makes it a hypothesis like any other.
    other = res.rho.wald_test((rows + 1e-12 * np.eye(11)[0], rho - gaps))
    found = res.rho.wald_test((rows, null))
    assert found.reference == other.reference
    assert found.statistic != pytest.approx(other.statistic)


@pytest.mark.parametrize(
    "options", [{}, {"patterns": [None, "ar1"], "variances": 1.0}, {"common_factors": 1}]
)
def test_the_structure_with_holes(options):
    common = np.outer(np.random.default_rng(3).normal(size=80), [2, -1, 1.5, -2, -1.5, 1])
    rows = km.simulate([2, 0.5 ** LAGS[:3, :3]], 80, seed=1) + common * (
        "common_factors" in options
    )
    rows[np.random.default_rng(2).random(rows.shape) < 0.2] = np.nan
    res = Model(rows, dims=(2, 3), missing="fiml", **options).fit()
    operator, root = (
        res._fit.solution.operator,
        np.linalg.cholesky(res._fit.solution.operator.dense()),
    )
    inverse, resid = np.linalg.inv(root), res.resid / np.sqrt(res._fit.problem.variances)
    steps = 1e-6 * np.eye(len(operator.params))
    ends = [[operator.family.at(operator.params + h).dense() for h in (s, -s)] for s in steps]
    d = np.array([inverse @ (after - before) @ inverse.T / 2e-6 for after, before in ends])
    z, j = [], 0
    for row in resid:
        seen = np.isfinite(row)
        solved = root[seen].T @ np.linalg.inv(root[seen] @ root[seen].T)
        q, w = solved @ root[seen], solved @ row[seen]
        z, j = [*z, (np.outer(w, w) - q).ravel()], j + (q @ d @ q).reshape(len(d), -1) / 80
    d = d.reshape(len(d), -1)
    features = z - z @ d.T @ np.linalg.pinv(j @ d.T, 1e-9) @ j
    assert_allclose(res.overid_test().pvalue, paired(features, 1 / 79, 80 / 79), rtol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cov_type": "nonrobust"},
        {"cov_type": "HAC"},
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
        {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(120) // 4}},
    ],
    ids=lambda options: "-".join(map(str, options.values()))[:20],
)
@pytest.mark.parametrize("model", [{}, {"dist": "t"}, {"patterns": ["ar1", None]}, "GLS"], ids=str)
def test_no_joint_test_hides_a_member(model, options):
    rows = km.simulate((5, 5), 120, df=5, seed=3)
    if model == "GLS":
        views = [
            km.KroneckerGLS(rows, np.tile(np.eye(25), (120, 1, 1)), dims=(5, 5)).fit(**options)
        ]
    else:
        res = Model(rows, dims=(5, 5), **model).fit(**options)
        views = [res.mean, res.rho]
    for view, errors in ((view, far) for view in views for far in np.geomspace(5, 1e4, 6)):
        picked = np.eye(len(view.params))[-25 if len(view.params) == 25 else -9 :]
        null = picked @ view.params - errors * view.bse[-1] * picked[:, -1]
        member, joint = (
            view.t_test((picked, null)).pvalue[-1],
            view.wald_test((picked, null)).pvalue,
        )
        assert joint <= 0.05 or member >= 1e-6
        assert joint < 1e-3 or errors < 1e3


def test_a_weak_test_says_so_and_names_another():
    res = Model(ROWS, EXOG, dims=(2, 5)).fit()
    weak = res.mean.wald_test(np.eye(30)[10:])
    assert "Note: A few rows" in str(weak) and "multipletests" in weak.note
    assert "Note on x" in str(res.mean.wald_test_terms(combine_terms=["x"]))
    assert (
        not Model(km.simulate((2, 3), 500, seed=0), dims=(2, 3))
        .fit()
        .rho.wald_test(np.eye(4)[:3])
        .note
    )


def means(rng, effect, **options):
    rows = km.simulate([np.eye(4)] * 2, 50, df=5, seed=rng) + 0.17 * effect
    if options:
        rows[rng.random(rows.shape) < 0.1] = np.nan
    return Model(rows, dims=(4, 4), **options).fit().mean.wald_test(np.eye(16))


def persistent_means(rng, effect):
    rows = km.simulate([0.5**LAGS, 0.3**LAGS], 100, ar=0.5, seed=rng) + 0.6 * effect
    return Model(rows, dims=(5, 5)).fit(cov_type="HAC").mean.wald_test(np.eye(25))


def test_few_cosine_terms_still_find_a_shift_of_correlated_columns():
    rng = np.random.default_rng(0)
    false, found = (
        sum(persistent_means(rng, effect).pvalue <= 0.05 for _ in range(100)) for effect in (0, 1)
    )
    assert false <= stats.binom.isf(1e-3, 100, 0.05)
    assert found >= stats.binom.ppf(1e-3, 100, 0.8)


def factor(rng, effect):
    rows = km.simulate([np.eye(2), (0.3 * effect) ** LAGS], 50, df=5, seed=rng)
    return Model(rows, dims=(2, 5)).fit().rho.wald_test(np.eye(11)[1:])


def structure(rng, effect):
    matrix = np.eye(6) + 0.5 * effect * np.outer(*[[1, 0, 0, 0, 1, 0]] * 2)
    rows = km.simulate([matrix], 200, df=5, seed=rng)
    rows[rng.random(rows.shape) < 0.15] = np.nan
    return Model(rows, dims=(2, 3), missing="fiml").fit().overid_test()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
@pytest.mark.parametrize(
    "test",
    [means, lambda *a: means(*a, missing="fiml", dist="t"), factor, structure],
    ids=["means", "means of t rows with holes", "factor", "structure with holes"],
)
def test_size_and_power_on_heavy_tails(test):
    rng = np.random.default_rng(0)
    false, found = (
        sum(test(rng, e).pvalue <= 0.05 for _ in range(n)) for e, n in ((0, 100), (1, 40))
    )
    assert false <= stats.binom.isf(1e-3, 100, 0.05)
    assert found >= stats.binom.ppf(1e-3, 40, 0.6)


@pytest.mark.parametrize("cov_type", ["HC0", "HAC"])
def test_a_variance_that_goes_with_the_regressors_finds_no_constants(cov_type):
    rng, tests = np.random.default_rng(0), []
    for _ in range(40):
        x = rng.lognormal(size=100)
        res = Model(rng.normal(size=(100, 12)) * x[:, None], x, dims=(3, 4)).fit(cov_type=cov_type)
        tests.append(res.mean.wald_test(np.eye(24)[:12]))
    assert sum(test.pvalue <= 0.05 for test in tests) <= stats.binom.isf(1e-3, 40, 0.05)
    assert all("variance goes with the regressors" in test.note for test in tests)


def test_more_restrictions_than_cosine_terms_are_called_weak():
    model = Model(km.simulate([np.eye(5), 0.1**LAGS], 60, seed=0), dims=(5, 5))
    test = model.fit(cov_type="HAC").rho.wald_test(np.eye(20)[10:])
    assert "6 independent parts for 10 restrictions" in test.note and "may miss" in test.note


def test_a_dummy_for_two_rows_is_named():
    res = Model(km.simulate((2, 3), 100, seed=0), np.arange(100) < 2, dims=(2, 3)).fit()
    assert "rests on a few rows" in res.mean.wald_test(np.eye(12)[6:]).note
    assert "or very few" in str(res.mean.summary())


def test_columns_that_start_when_volatility_changes_are_named():
    rows = km.simulate((2, 4), 300, seed=0)
    rows[:150] *= [np.nan, np.nan, 2, 2, 2, 2, 2, 2]
    with pytest.warns(UserWarning) as said:
        Model(rows, dims=(2, 4), missing="fiml").fit().overid_test()
    assert any("on another scale" in str(own.message) for own in said)
