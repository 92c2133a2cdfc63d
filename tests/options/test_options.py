"""The model's options from every constructor, and what they refuse or warn of."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from panels import labelled
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import kronmodel as km
from kronmodel.sklearn import KroneckerEstimator

Model = km.KroneckerCorrelation
WAGES = km.datasets.load_wage_panel()
FULL = km.simulate({"p": 3, "q": 4}, 200, df=5, seed=0).rename_axis("id")
HOLED = FULL.mask(np.random.default_rng(0).random(FULL.shape) < 0.15)
OPTIONS = {"missing": "fiml", "dist": "t", "patterns": {"q": "toeplitz"}, "common_factors": 1}


def words(summary):
    return " ".join(str(summary).split())


@pytest.mark.parametrize(
    ("options", "maximum"),
    [
        ({"patterns": {"year": "exchangeable"}}, -35231.9928),
        ({"patterns": {"year": "ar1"}}, -34982.8706),
        ({"patterns": {"year": "toeplitz"}}, -34804.1089),
        ({"patterns": {"year": "arma11"}}, -34813.0804),
        ({"patterns": {"year": "exponential"}}, -34982.8706),
        ({"patterns": {"year": km.patterns.Exponential(nugget=True)}}, -34813.0804),
        ({"common_factors": 1}, -34690.5483),
        ({"dist": "t"}, -33149.0066),
    ],
)
def test_maxima_of_the_wage_panel(options, maximum):
    assert_allclose(Model(WAGES, **options).fit().llf, maximum, rtol=0, atol=1e-3)


@pytest.mark.parametrize("kind", [Model, km.KroneckerCovariance])
def test_all_ways_in_agree(kind):
    options = OPTIONS | {"common_factors": 0}
    res = kind(HOLED, **options).fit()
    long = HOLED.melt(ignore_index=False).dropna().reset_index().sample(frac=1, random_state=0)
    flat, dims = HOLED.set_axis(list("abcdefghijkl"), axis=1), {"p": 3, "q": 4}
    for model in (
        kind(HOLED.iloc[::-1, ::-1].reindex([*HOLED.index, 999]), **options),
        kind.from_long(long, "value", "id", ["p", "q"], **options),
        kind.from_formula(" + ".join(flat) + " ~ 1", flat, dims=dims, **options),
    ):
        other = model.fit()
        assert_allclose([other.llf, other.nu], [res.llf, res.nu], rtol=1e-7)
        assert_allclose(other.patterns.conf_int(), res.patterns.conf_int(), rtol=1e-5)


def test_a_matrix_takes_patterns_and_common_factors():
    options = {"patterns": {"year": "arma11"}, "common_factors": 1}
    res = Model.from_cov(WAGES.cov(), 545, ddof=1, **options).fit()
    expected = Model(WAGES, **options).fit(cov_type="nonrobust")
    assert_allclose([res.llf, *res.patterns.bse], [expected.llf, *expected.patterns.bse], rtol=1e-5)
    with pytest.warns(ValueWarning):
        assert_allclose(res.overid_test("lr").statistic, expected.overid_test("lr").statistic)
    assert res.overid_test("lr", bootstrap=3, seed=0).pvalue == 0.25


def test_without_holes_fiml_is_the_plain_fit(frame, res):
    assert (Model(frame, missing="fiml").fit().bse == res.bse).all()
    assert res.nu == np.inf and res.loadings.shape == (6, 0) and (res.row_weights == 1).all()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
def test_summary_plots_and_tables():
    res = Model(HOLED.reindex(range(202)), **OPTIONS).fit()
    for text in (
        "missing at random",
        f"{HOLED.isna().sum().sum()} of 2400",
        "2 rows with",
        "toeplitz.q[2]",
        "common1",
        "Degrees of freedom",
    ):
        assert text in words(res.summary())
    assert (
        res.resid.isna().equals(HOLED.isna())
        and res.simulate(seed=0).isna().to_numpy().tolist() == HOLED.isna().to_numpy().tolist()
    )
    assert not res.simulate(5, seed=0).isna().any(axis=None) and not res.impute().isna().any(
        axis=None
    )
    assert "toeplitz.q[1]" in str(summary_col([res.patterns])) and "mean.const[0,1]" in str(
        summary_col([res.mean])
    )
    assert res.plot_factors(Figure()).axes[2].get_title() == "Common factor 1"
    assert len(res.plot_diagnostics(Figure()).axes) >= 3
    assert_allclose(res.t_test("toeplitz.q[1] = 0").tvalue, res.t_test("corr.q[0,1] = 0").tvalue)
    assert_allclose(res.t_test("nu = 0").sd, res.nu_bse)


def test_weights_show_outliers_and_draws_have_the_tails():
    rows = km.simulate((2, 3), 300, seed=0)
    rows[7] *= 1e4
    res = Model(rows, dist="t", nu=5).fit()
    assert res.converged and res.row_weights.argmin() == 7
    assert_allclose(res.rho.params, Model(np.delete(rows, 7, 0)).fit().rho.params, atol=0.03)
    distances = (res.whiten(res.simulate(2000, seed=0) - res.mean_params) ** 2).sum(axis=1)
    assert stats.kstest(distances * 5 / 3 / 6, stats.f(6, 5).cdf).pvalue > 0.001


def test_nu_runs_to_its_cap_on_light_tails_without_a_warning():
    res = Model(np.random.default_rng(0).random((300, 6)), dist="t").fit()
    assert res.nu == 1000 and res.nu_bse == 0 and "cap of 1000" in res.notes[0]
    assert (res.rho.bse > 0).all()


def test_cauchy_rows_have_a_scatter_only():
    rng = np.random.default_rng(0)
    res = Model(rng.normal(size=(300, 6)) / rng.normal(size=(300, 1)), dist="t").fit()
    assert 0.8 < res.nu < 1.3 and np.isfinite(res.scatter).all()
    with pytest.raises(ValueError, match="no covariance.*more than 2.*scatter"):
        res.solve(np.ones(6))


def test_tests_of_the_structure():
    expected = Model(FULL).fit().overid_test()
    assert Model(FULL, dist="t").fit().overid_test().statistic == expected.statistic
    res = Model(HOLED, missing="fiml", dist="t").fit()
    test = res.overid_test("lr", bootstrap=9, seed=0)
    free = Model(HOLED.to_numpy(), dims=(12,), missing="fiml", dist="t").fit()
    assert_allclose([test.statistic, test.df], [2 * (free.llf - res.llf), 57], atol=1e-6)
    assert test.pvalue > 0.1 and "t bootstrap" in str(test)
    patterned = Model(WAGES, patterns={"year": "ar1"}).fit().overid_test(bootstrap=3, seed=0)
    assert patterned.asymptotic_pvalue < 1e-6 and patterned.df == 118 and "ar1" in patterned.null


def test_selection_and_the_estimator_and_the_backtest():
    found = km.select_factorization(HOLED, missing="fiml", dist="t")
    res = Model(HOLED, missing="fiml", dist="t").fit()
    assert found.best == (3, 4) and not found.notes
    assert_allclose(found.table["bic"].iloc[0], res.bic)
    assert_allclose(res.select_factorization().table["bic"], found.table["bic"])
    estimator = KroneckerEstimator(missing="fiml", dist="t").fit(HOLED)
    assert_allclose(estimator.score(HOLED), res.llf / 200)
    assert_allclose(estimator.covariance_, res.covariance)
    assert (estimator.mahalanobis(HOLED) > 0).all()
    with pytest.warns(ValueWarning, match="count as zero"):
        km.portfolio.backtest(HOLED, {"k": estimator}, 100, 50)
    held = km.portfolio.backtest(HOLED, {"k": estimator}, 100, 50, missing="fiml")
    first = Model(HOLED[:100], missing="fiml", dist="t").fit().min_variance_weights()
    assert_allclose(held.returns["k"][:50], HOLED[100:150].fillna(0) @ first)


def decay(params):
    return params[0] ** np.abs(np.subtract.outer(range(8), range(8)))


def test_a_custom_pattern_is_the_built_in_one():
    res = Model(WAGES, patterns={"year": km.patterns.Custom(decay, [0.1], ["r"])}).fit()
    expected = Model(WAGES, patterns={"year": "ar1"}).fit()
    for own in (res, pickle.loads(pickle.dumps(res))):
        assert own.patterns.param_names == ["custom.year[r]"]
        assert_allclose(own.patterns.bse, expected.patterns.bse, rtol=1e-5)


def test_coordinates_are_aligned_and_dates_count_in_days():
    years = pd.Series([0, 1, 2, 3, 5, 6, 8, 9.0], range(1980, 1988))
    dates = pd.Timestamp("2020") + pd.to_timedelta(years, "D")
    ranges = [
        Model(WAGES, patterns={"year": km.patterns.Exponential(own)}).fit().patterns.params.iloc[0]
        for own in (years.to_numpy(), years[::-1], years.to_dict(), dates[::-1], years.to_frame())
    ]
    assert_allclose(ranges, ranges[0])


def test_a_parameter_on_its_boundary_is_noted():
    rows = km.simulate([2, (-0.4) ** np.abs(np.subtract.outer(range(5), range(5)))], 200, seed=0)
    res = Model(rows, dims=(2, 5), patterns=[None, "exponential"]).fit()
    assert res.converged and "'exponential.f2[range]' ended on the boundary" in words(res.notes)
    assert res.patterns.bse == 0 and "fixed" in str(res.summary())


def test_an_order_that_is_a_guess_or_uneven_warns():
    def model(levels, **options):
        columns = pd.MultiIndex.from_product([range(3), levels], names=["p", "q"])
        return Model(FULL.set_axis(columns, axis=1), patterns={"q": "ar1"}, **options)

    seasons = ["autumn", "spring", "summer", "winter"]
    with pytest.warns(ValueWarning, match="which is a guess"):
        model(seasons)
    for levels in (
        [1, 2, 4, 8],
        pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-09", "2020-03-01"]),
    ):
        with pytest.warns(ValueWarning, match="evenly spaced.*'exponential'"):
            model(levels)
    model(seasons, dims={"p": 3, "q": seasons})
    for levels in (
        ["spring", "summer", "autumn", "winter"],
        ["w1", "w2", "w3", "w4"],
        pd.date_range("2020", periods=4, freq="MS"),
        pd.bdate_range("2020-01-02", periods=4),
    ):
        model(levels)


def test_too_many_common_factors_are_named():
    with pytest.warns(
        (ValueWarning, ConvergenceWarning), match="tends to zero.*fewer common_factors"
    ):
        Model(WAGES, common_factors=6).fit()
    with pytest.raises(ValueError, match="cannot be identified.*at most 7"):
        Model(WAGES, common_factors=9).fit()


@pytest.mark.filterwarnings("ignore:The likelihood ratio")
def test_likelihood_ratio_knows_which_patterns_nest():
    names = ["identity", "exchangeable", "ar1", "arma11", "toeplitz", "exponential", None]
    fits = {name: Model(WAGES, patterns={"year": name}).fit() for name in names}
    for small, large, df in [
        ("identity", "ar1", 1),
        ("ar1", "arma11", 1),
        ("arma11", "toeplitz", 5),
        ("exponential", None, 27),
    ]:
        statistic, _, found = fits[large].compare_lr_test(fits[small])
        assert_allclose([statistic, found], [2 * (fits[large].llf - fits[small].llf), df])
    for small, large in [
        ("exchangeable", "arma11"),
        ("identity", "exponential"),
        (None, "ar1"),
        ("identity", "arma11"),
    ]:
        with pytest.raises(ValueError, match="not nested"):
            fits[large].compare_lr_test(fits[small])
    with pytest.raises(ValueError, match="number of common factors"):
        Model(WAGES, common_factors=1).fit().compare_lr_test(fits[None])
    with pytest.raises(ValueError, match="normal on its boundary"):
        Model(WAGES, dist="t").fit().compare_lr_test(fits[None])
    assert Model(WAGES, dist="t").fit().compare_lr_test(Model(WAGES, dist="t", nu=3).fit())[2] == 1


@pytest.mark.filterwarnings("ignore:The rows have heavy tails")
def test_compare_ranks_any_fits_of_the_same_data():
    fits = {
        "free": Model(WAGES.iloc[::-1, ::-1]).fit(),
        "arma": Model(WAGES, patterns={"year": "arma11"}).fit(),
    }
    found = km.compare(fits)
    assert found.table.index.tolist() == ["arma", "free", "diagonal", "unrestricted"]
    assert_allclose(found.table["bic"][:2], [69846.7, fits["free"].bic], atol=0.05)
    assert_allclose(found.table["bic"][2:], km.select_factorization(WAGES).table["bic"][-2:])
    assert (
        str(pickle.loads(pickle.dumps(found))) == str(found) and found.best_result is fits["arma"]
    )
    assert len(found.plot(Figure().add_subplot()).axes[0].get_yticks()) == 4
    with pytest.raises(ValueError, match="different data"):
        km.compare(fits | {"other": Model(WAGES[1:]).fit()})


def test_bias_correction_is_the_half_panel_jackknife():
    def fit(rows, **options):
        return Model(rows, missing="fiml", dist="t", patterns={"q": "ar1"}).fit(**options)

    halves = fit(HOLED[:100]).patterns.params + fit(HOLED[100:]).patterns.params
    corrected = fit(HOLED, bias_correction=True)
    assert_allclose(
        corrected.patterns.params, 2 * fit(HOLED).patterns.params - halves / 2, atol=1e-6
    )


def test_blend_is_its_formula():
    rng = np.random.default_rng(0)
    rows = km.simulate((5, 8), 150, df=6, seed=0) + rng.normal(size=(150, 1)) * rng.uniform(
        1, 2, 40
    )
    res = Model(rows, dims=(5, 8), dist="t", nu=6, common_factors=1).fit()
    weighted = res.resid * np.sqrt(res.row_weights)[:, None]
    shrunk = km.shrinkage.nonlinear_shrinkage(weighted, trend="n", standardize=True)
    scale = np.sqrt((weighted**2).mean(axis=0) / np.diag(shrunk))
    expected = res.scatter + shrunk * np.outer(scale, scale)
    expected *= np.mean(rows.var(axis=0, ddof=1) / np.diag(expected))
    found, count = res.shrunk_covariance("blend", return_weight=True)
    assert count == 1 and np.abs(found - expected).max() < 0.005 * np.abs(expected).max()


def never_together():
    rows = FULL.copy()
    rows.loc[:99, pd.IndexSlice[:, 0]] = rows.loc[100:, pd.IndexSlice[:, 3]] = np.nan
    return rows


def sparse_column():
    rows = FULL.copy()
    rows.iloc[2:, 5] = np.nan
    return rows


FAULTS = {
    "missing='fiml', which uses": lambda: Model(HOLED),
    r"\(1, 1\) of endog have too few values": lambda: Model(sparse_column(), missing="fiml"),
    "none where a dummy is 1": lambda: Model(never_together(), np.arange(200) < 50, missing="fiml"),
    "Levels 0 and 3 of factor 'q' are never seen": lambda: Model(
        never_together(), missing="fiml"
    ).fit(),
    "exog has missing values": lambda: Model(FULL, HOLED.iloc[:, 0], missing="fiml"),
    "'md' is the paper's.*missing cells": lambda: Model(HOLED, missing="fiml").fit("md"),
    "Padding does not allow dist='t'": lambda: Model(
        FULL.to_numpy()[:, :11], pad="identity", dist="t"
    ),
    "'chi2' is the paper's": lambda: Model(FULL, dist="t").fit().overid_test("chi2"),
    "needs complete rows": lambda: Model(HOLED, missing="fiml").fit().shrunk_covariance(),
    "nu applies only": lambda: Model(FULL, nu=4),
    "dist='cauchy'": lambda: Model(FULL, dist="cauchy"),
    "patterns names 'year'": lambda: Model(FULL, patterns={"year": "ar1"}),
    "'ar2'. Use one of": lambda: Model(FULL, patterns={"q": "ar2"}),
    "an entry for each": lambda: Model(FULL, patterns="ar1"),
    "needs 3 levels": lambda: Model(WAGES, patterns={"variable": "onefactor"}),
    "no numbers or dates": lambda: Model(labelled(), patterns={"value": "exponential"}),
    "same coordinates": lambda: Model(FULL, patterns={"q": km.patterns.Exponential([0, 1, 1, 2])}),
    "4 x 4 correlation matrix": lambda: Model(
        FULL, patterns={"q": km.patterns.Custom(decay, [0.5])}
    ),
    "common_factors must be": lambda: Model(FULL, common_factors=1.5),
    "km.compare": lambda: Model(FULL, patterns={"q": "ar1"}).fit().select_factorization(),
    "Use rho": lambda: Model(FULL).fit().patterns,
    "Levels 0, 1 of factor 'f1' are collinear": lambda: Model(
        np.c_[FULL, FULL], dims=(2, 12), dist="t"
    ).fit(),
}


@pytest.mark.parametrize("message", FAULTS)
def test_fault_is_named(message):
    with pytest.raises(ValueError, match=message):
        FAULTS[message]()


def test_a_pattern_links_levels_that_are_never_seen_together():
    assert Model(never_together(), missing="fiml", patterns={"q": "ar1"}).fit().converged


def test_t_rows_of_which_many_coincide_are_named():
    with pytest.warns(ConvergenceWarning, match="many are the same"):
        Model(FULL.mul(np.arange(200) % 2, axis=0), dist="t").fit(maxiter=100)
