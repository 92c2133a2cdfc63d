"""What is reported of a sum: its derivatives, boundaries, tests and refusals."""

import pickle

import dense
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from tables import heard

import kronmodel as km
from kronmodel._core.algebra.hessian import Hessian
from kronmodel._core.inference.chi_bar import chi_bar_sf
from kronmodel._core.operators import summands
from kronmodel._fitting.families import family_of

matplotlib.use("agg")
WAGES = km.datasets.load_wage_panel()
PARTS = {"person": [None, "constant"], "persistent": [None, "ar1"], "noise": [None, "identity"]}
TWO = {"person": [None, "constant"], "noise": [None, "identity"]}
LINE = km.patterns.RandomEffects(np.vander(range(5), 2, increasing=True))


def rows_with(intercepts, nobs=100, seed=0):
    """Two outcomes at five times, with intercepts of this covariance."""
    matrix = np.kron(intercepts, np.ones((5, 5))) + np.eye(10)
    return np.random.default_rng(seed).normal(size=(nobs, 10)) @ np.linalg.cholesky(matrix).T


def fit(rows, parts=TWO, **options):
    return km.KroneckerCovariance(
        rows, dims=(rows.shape[1] // 5, 5), components=parts, **options
    ).fit()


@pytest.fixture(scope="module")
def res():
    return km.KroneckerCorrelation(WAGES, components=PARTS).fit()


@pytest.mark.parametrize("common_factors", [0, 1])
def test_gradients_of_all_that_is_reported(common_factors):
    rows = rows_with(np.eye(2), 300) + np.outer(
        rows_with(np.eye(2), 300, 1)[:, 0], np.arange(10) / 5
    )
    parts = {"a": [None, LINE], "b": ["diagonal", "ar1"], "c": ["exchangeable", "identity"]}
    model = km.KroneckerCorrelation(
        rows, dims=(2, 5), components=parts, common_factors=common_factors
    )
    solution = heard(model.fit)[0]._fit.solution
    family, kind = solution.operator.family, type(heard(model.fit)[0]._uncertainty.chart)
    own = solution.sum.family.jittered(solution.sum.params, np.random.default_rng(0))
    inside = np.append(own, solution.operator.loadings)

    def chart(params):
        return kind(type(solution)(family.at(params), solution.split), False)

    for target, count in chart(inside).counts.items():
        which = np.arange(count)
        right = dense.jacobian(lambda params: chart(params).values(target, which), inside)  # noqa: B023
        assert_allclose(chart(inside).gradients(target, which), right, atol=1e-6)


@pytest.mark.parametrize("free_sd", [False, True])
def test_small_blocks_have_the_derivatives_of_the_whole(free_sd):
    parts = {"a": [None, LINE], "b": ["diagonal", "ar1"], "c": ["identity", "identity"]}
    model = km.KroneckerCorrelation if free_sd else km.KroneckerCovariance
    own = heard(model(rows_with(np.eye(2)), dims=(2, 5), components=parts).fit)[0]._fit.solution.sum
    own = own.family.at(own.family.jittered(own.params, np.random.default_rng(0)))
    cells, weights = np.array([[1, 4, 8]]), np.array([[[1.0, 2, -1], [2, 0.5, 3], [-1, 3, 2]]])

    def gradient(params):
        return own.family.at(params).block_gradient(cells, weights)

    right = dense.jacobian(
        lambda p: np.sum(own.family.at(p).block(cells) * weights, axis=(1, 2)), own.params
    )
    assert_allclose(own.block(cells)[0], own.dense()[np.ix_(*cells, *cells)])
    assert_allclose(gradient(own.params), right[0], atol=1e-6)
    assert_allclose(own.block_bend(cells, weights), dense.jacobian(gradient, own.params), atol=1e-5)


@pytest.mark.parametrize("few", [0, 1e9])
@pytest.mark.parametrize("free_sd", [False, True])
def test_the_curvature_is_that_of_dense_derivatives(free_sd, few, monkeypatch):
    monkeypatch.setattr(summands, "_FEW", few)
    parts = {
        "a": [None, "constant", None],
        "b": ["diagonal", None, "ar1"],
        "c": ["identity", "onefactor", "identity"],
        "d": ["identity", "identity", "identity"],
    }
    model = km.KroneckerCorrelation if free_sd else km.KroneckerCovariance
    rng, dims = np.random.default_rng(0), (2, 4, 3)
    problem = model(rng.normal(size=(60, 24)), dims=dims, components=parts)._problem
    family = family_of(problem, 0)
    assert any(term.large for term in family.summands) == (few == 0)
    own = family.at(family.jittered(np.full(family.count, 0.3), rng))
    moments, weights = (m + m.T for m in rng.normal(size=(2, 24, 24)))

    def gradient(params):
        return family.at(params).block_gradient(np.arange(24)[None], weights[None])

    slopes = dense.jacobian(lambda p: family.at(p).dense().ravel(), own.params).T.reshape(
        -1, 24, 24
    )
    products = np.einsum("aik,bki->ab", slopes @ np.linalg.inv(own.dense()), slopes @ moments)
    own.curvature(moments, weights, out := Hessian(family.count))
    assert_allclose(out.rows, products - dense.jacobian(gradient, own.params), rtol=1e-5, atol=1e-4)


def test_the_components_add_up(res):
    parts = res.components.values()
    assert_allclose(sum(own.covariance for own in parts), res.covariance)
    assert_allclose(sum(own.predict() for own in parts), res.resid, atol=1e-9)
    assert_allclose(sum(own.share.params for own in parts), 1)
    assert_allclose([own.share.params.mean() for own in parts], res.params[:3])
    persistent = res.components["persistent"]
    assert res.bse["persistent.ar1.year"] == pytest.approx(persistent.patterns.bse["ar1.year"])
    test = persistent.rho.t_test("corr.year[1980,1981] = 0")
    assert_allclose(test.tvalue, persistent.patterns.tvalues)
    assert "persistent.ar1.year" in str(summary_col([res]))


def test_the_order_of_the_columns_changes_nothing(res):
    shuffled = WAGES.sample(frac=1, axis=1, random_state=0)
    found, right = (
        own.components["person"]
        for own in (km.KroneckerCorrelation(shuffled, components=PARTS).fit(), res)
    )
    assert_allclose(found.predict()[WAGES.columns], right.predict(), atol=1e-4)
    assert_allclose(
        found.share.conf_int().loc[right.share.param_names], right.share.conf_int(), atol=1e-6
    )


def test_components_are_saved_and_outlive_the_rows(res):
    stripped = pickle.loads(pickle.dumps(res))
    stripped.remove_data()
    share = pickle.loads(pickle.dumps(stripped.components["noise"].share))
    assert_allclose(share.conf_int(), res.components["noise"].share.conf_int())


def test_the_plot_stacks_the_shares(res):
    ax = res.plot_components().axes[0]
    heights = [[bar.get_height() for bar in own] for own in ax.containers]
    assert_allclose(heights, [own.share.params for own in res.components.values()])
    assert res.plot_diagnostics().axes[0].get_title().endswith(f"{res.correlation_rmse:.3f})")
    pyplot.close("all")


@pytest.mark.parametrize(
    ("intercepts", "rank"), [(-0.1 * np.eye(2), "zero"), (np.eye(2) * [1, -0.1], "rank 1 of 2")]
)
def test_a_singular_component_is_a_result(intercepts, rank):
    res, said = heard(fit, rows_with(intercepts))
    person, noise = res.components.values()
    assert res.converged and not said and res.df_model == 16
    assert (person.singular, noise.singular) == (True, False)
    assert f"'person' ({rank})" in " ".join(res.notes)
    assert "singular" in str(res.summary().tables[1])
    ends, said = heard(person.share.conf_int)
    assert np.isnan(ends).all() and "no Wald errors" in said
    assert np.isfinite(person.share.params).all() and np.isfinite(res.mean.conf_int()).all()
    assert noise.rho.bse[0] > 0
    with pytest.raises(ValueError, match="no Wald test"):
        res.t_test("share.person = 0")


def test_a_dead_term_leaves_the_fit_of_the_others():
    rows = rows_with(-0.1 * np.eye(2))
    right = km.KroneckerCovariance(rows, dims=(2, 5), patterns=[None, "identity"]).fit()
    assert_allclose(fit(rows).covariance, right.covariance, atol=1e-8)
    assert fit(rows).compare_lr_test(right)[1:] == (1.0, 3)


@pytest.mark.parametrize(
    ("parts", "columns", "count", "names"),
    [
        ({"a": "constant", "b": "ar1", "c": "identity"}, 3, 3, "'a', 'b', 'c'"),
        ({"a": "constant", "b": "ar1", "c": "identity", "d": "identity"}, 8, 4, "'c', 'd' apart"),
        ({"a": "constant", "b": None}, 8, 36, "'a', 'b' apart"),
    ],
)
def test_terms_that_cannot_be_told_apart_are_named(parts, columns, count, names):
    model = km.KroneckerCovariance(
        WAGES["lwage"].iloc[:, :columns], dims=(columns,), components=parts
    )
    res, said = heard(model.fit)
    assert names in said and res.df_model == count + columns
    assert res.params.isna().filter(like="share").sum() == names.count(",") + 1
    assert "not identified" in str(res.summary())


def test_dummies_for_the_subjects_absorb_their_intercepts():
    long = km.datasets.load_wage_table()[:240]
    options = {"structure": "covariance", "components": {"man": "constant", "noise": "identity"}}
    model = km.KroneckerGLS.from_formula("lwage ~ C(nr) + union", long, "nr", "year", **options)
    res, said = heard(model.fit, True)
    assert "'man'" in said and res.df_model == 32


def test_one_variance_gets_half_of_chi2():
    rows = rows_with(0.05 * np.eye(2))[:, :5]
    statistic, pvalue, df = fit(rows).compare_lr_test(fit(rows, {"noise": [None, "identity"]}))
    assert statistic > 0.1 and df == 1
    assert_allclose(pvalue, stats.chi2.sf(statistic, 1) / 2)


def test_a_slope_beside_an_intercept_gets_half_of_each_of_two():
    rows = rows_with(np.eye(2))[:, :5] + np.outer(rows_with(np.eye(2))[:, 9], range(5)) / 5
    slopes = fit(rows, TWO | {"person": [None, LINE]})
    statistic, pvalue, df = slopes.compare_lr_test(fit(rows))
    assert df == 2
    assert_allclose(pvalue, stats.chi2.sf(statistic, [1, 2]).mean())
    with pytest.raises(ValueError, match="on the larger model"):
        fit(rows).compare_lr_test(slopes)
    with pytest.raises(ValueError, match="components are not among"):
        slopes.compare_lr_test(fit(rows, {"a": [None, "ar1"]}))


@pytest.mark.parametrize("statistic", [1, 6, 60])
def test_a_matrix_of_order_two_has_its_known_weights(statistic):
    weights = [2**0.5 / 4, 2**0.5 / 4, 0.5 - 2**0.5 / 4]
    assert_allclose(
        chi_bar_sf(statistic, 0, [2]), stats.chi2.sf(statistic, [1, 2, 3]) @ weights, rtol=0.03
    )


def test_a_pattern_that_the_null_loses_is_told(res):
    smaller = km.KroneckerCorrelation(WAGES, components=TWO).fit()
    assert "p-value is approximate" in heard(res.compare_lr_test, smaller)[1]


def test_shares_are_covered_and_bic_finds_the_sum():
    covered, chosen = [], []
    for seed in range(200):
        res = fit(rows := rows_with([[1, 0.5], [0.5, 1]], seed=seed))
        low, high = res.components["person"].share.conf_int()[[0, 5]].T
        covered += [*((low < 0.5) & (high > 0.5))]
        if seed < 10:
            others = fit(rows, TWO | {"person": [None, LINE]}), fit(rows, {"a": [None, "ar1"]})
            chosen.append(res.bic < min(own.bic for own in others))
    assert abs(np.mean(covered) - 0.95) < 3 * (0.0475 / 400) ** 0.5 and all(chosen)


def test_each_subject_may_have_times_of_their_own():
    rng, long = np.random.default_rng(0), km.datasets.load_wage_table()[:800]
    long = long.assign(one=1, time=long["year"] - 1980 + rng.uniform(0, 1, 800))
    parts = {"man": km.patterns.RandomEffects(["one", "time"]), "noise": "identity"}
    options = {"structure": "covariance", "missing": "fiml", "components": parts}
    res = km.KroneckerGLS.from_formula("lwage ~ time", long, "nr", "time", **options).fit()
    effects, noise = res.components["man"].effects_covariance, res.components["noise"].covariance
    designs = long[["one", "time"]].to_numpy().reshape(100, 8, 2)
    blocks = designs @ effects.to_numpy() @ designs.swapaxes(1, 2) + noise.iloc[0, 0] * np.eye(8)
    pairs = zip(res.resid.to_numpy().reshape(100, 8), blocks, strict=True)
    assert_allclose(res.llf, sum(stats.multivariate_normal.logpdf(e, cov=v) for e, v in pairs))
    assert res.df_model == 6 and "man: Covariance of the random effects" in str(res.summary())


def mixed(parts, **options):
    long = km.datasets.load_wage_table()[:800].assign(one=1, w=100.0 + np.arange(800) % 7)
    long = long.assign(t=long["year"] - 1980, date=pd.to_datetime(long["year"].astype(str)))
    options |= {
        "structure": "covariance",
        "missing": "fiml",
        "components": parts | {"n": "identity"},
    }
    return km.KroneckerGLS.from_formula("lwage ~ t", long[1:], "nr", "t", **options).fit()


def test_independent_effects_are_inside_correlated_ones():
    line, slope = (km.patterns.RandomEffects(own) for own in (["one", "t"], ["t"]))
    found = heard(mixed({"p": line}).compare_lr_test, mixed({"p": "constant", "s": slope}))[0]
    assert_allclose(found[1:], [stats.chi2.sf(found[0], 1), 1])


def test_weighted_components_add_up_to_the_residuals():
    res = mixed({"p": "constant"}, weights="w")
    total = sum(own.predict() for own in res.components.values()).to_numpy().ravel()
    assert_allclose(total, [np.nan, *res.resid], atol=1e-12)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["1", "t"], "names '1'.*column of ones"),
        (["union"], "'union' differs"),
        (["date"], "Convert it"),
    ],
)
def test_a_design_from_the_table_names_its_fault(columns, message):
    with pytest.raises(ValueError, match=message):
        mixed({"p": km.patterns.RandomEffects(columns)})


def model(parts, **options):
    return km.KroneckerCovariance(WAGES, components=parts, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: model(PARTS, patterns={"year": "ar1"}), "Leave patterns out"),
        (lambda r: model(["constant"]), "must be a dict"),
        (lambda r: model({"year": "constant"}), r"components\['year'\] must be a dict by factor"),
        (lambda r: model({"a": {"years": "ar1"}}), "names 'years'"),
        (lambda r: model({"a": {"year": "ar2"}}), r"components\['a'\]\['year'\]='ar2'"),
        (lambda r: model({"a": {"year": "constant"}}), "sum of these components is singular"),
        (lambda r: model(None, patterns={"year": "constant"}), "only in a sum"),
        (lambda r: model({"a": {"year": LINE}}), "a row for each of the 8 levels"),
        (
            lambda r: model({"a": {"year": km.patterns.RandomEffects(np.ones((8, 2)))}}),
            "independent",
        ),
        (
            lambda r: model({"a": [None, km.patterns.RandomEffects(pd.Series(1, range(8)))]}),
            "lacks 1980",
        ),
        (lambda r: model(PARTS).fit("md"), "does not allow components"),
        (lambda r: model(PARTS).fit(bias_correction=True), "bias_correction belongs to one"),
        (lambda r: r.rho, "rho belongs to one Kronecker product.*components"),
        (lambda r: r.factors, "factors belongs"),
        (lambda r: r.scale, "diagonal of covariance"),
        (lambda r: r.shrunk_covariance(), "without components"),
        (lambda r: r.model.loglike(r.params), "llf and logpdf"),
        (lambda r: r.components["noise"].patterns, "No pattern"),
        (lambda r: r.components["person"].effects_covariance, "structure='covariance'"),
        (lambda r: model(None).fit().components, "one Kronecker product"),
        (
            lambda r: km.KroneckerCovariance(
                rows_with(np.eye(2)) @ np.random.default_rng(0).normal(size=(10, 2002)),
                dims=(2, 1001),
                components=TWO,
            ).fit(),
            "limit of 2000",
        ),
    ],
)
def test_fault_is_named(res, call, message):
    with pytest.raises(ValueError, match=message):
        call(res)
