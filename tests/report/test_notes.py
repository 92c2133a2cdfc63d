"""What the rows show that a reader must be told, and that sound rows stay free of notes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import kronecker
from statsmodels.tools.sm_exceptions import ValueWarning

import kronmodel as km


def fit(rows, exog=None, **options):
    return km.KroneckerCorrelation(rows, exog, dims=(3, 4)).fit(**options)


def rows_of(nobs=200, **options):
    return km.simulate((3, 4), nobs, seed=0, **options)


@pytest.mark.parametrize(("dims", "nobs"), [((2, 2), 30), ((4, 4), 100), ((8, 8), 60)], ids=str)
def test_sound_rows_get_none(dims, nobs):
    noted = []
    for seed in range(100):
        rows = kronecker(dims, nobs, seed)
        rows = rows[np.argsort(rows[:, 1])] if seed % 2 else rows
        noted.append(bool(km.KroneckerCorrelation(rows, dims=dims).fit().notes))
    assert np.mean(noted) <= 0.02


@pytest.mark.parametrize(
    "use",
    [
        lambda res: res.bse,
        lambda res: res.rho.pvalues,
        lambda res: res.rho.conf_int(),
        lambda res: res.cov_params(),
        lambda res: res.t_test("corr.f1[0,1]"),
        lambda res: res.wald_test_terms(),
    ],
)
def test_autocorrelation_warns_once_on_any_inference(use):
    res = fit(rows_of(ar=0.5))
    with pytest.warns(ValueWarning, match="Neighbouring rows.*HAC") as caught:
        use(res), use(res), res.rho.bse
    assert [str(warning.message) for warning in caught] == res.notes
    assert "Neighbouring" in str(res.summary())
    use(res.get_robustcov_results("HAC"))


def test_too_few_lags_are_named():
    res = fit(rows_of(ar=0.85), cov_type="HAC", cov_kwds={"maxlags": 2})
    assert "too persistent" in res.notes[0]


@pytest.mark.parametrize("cov_type", ["HC0", "nonrobust", "HAC"])
@pytest.mark.parametrize("kind", ["prices", "trend"])
def test_trends_warn_at_the_fit_and_the_remedy_works(kind, cov_type):
    time, rows = np.arange(200.0) / 200, rows_of()
    rows = rows.cumsum(axis=0) if kind == "prices" else rows + np.outer(time, np.arange(2, 14))
    with pytest.warns(ValueWarning, match="Difference them"):
        fit(rows, cov_type=cov_type)
    assert not (fit(np.diff(rows, axis=0)) if kind == "prices" else fit(rows, time)).notes


def test_likelihood_ratio_warns_of_autocorrelation():
    rows = rows_of(400, ar=0.5)
    with pytest.warns(ValueWarning, match="independent rows.*HAC"):
        fit(rows).compare_lr_test(km.KroneckerCovariance(rows, dims=(3, 4)).fit())


def test_sorted_rows_pass_the_robust_test_unwarned():
    rows = rows_of()
    test = fit(rows[np.argsort(rows[:, 0])]).overid_test()
    assert not test.notes
    assert_allclose(test.pvalue, fit(rows).overid_test().pvalue)


def test_dominant_cluster():
    res = fit(rows_of(), cov_type="cluster", cov_kwds={"groups": np.maximum(range(200), 99) // 2})
    with pytest.warns(ValueWarning, match="A few clusters dominate"):
        res.conf_int()


def test_rare_events():
    draws = np.random.default_rng(0).random((200, 12))
    with pytest.warns(ValueWarning, match="rarely leave one value"):
        fit((draws < 0.05) * 1.0).conf_int()
    assert not fit((draws < 0.4) * 1.0).notes


def test_common_factor_gets_a_note_with_the_true_figures():
    rng = np.random.default_rng(0)
    market = rng.standard_normal(500)
    rows = rng.standard_normal((500, 36)) + 2 * market[:, None]
    res = km.KroneckerCorrelation(rows, dims=(6, 6)).fit()
    ratio = np.sqrt(res.covariance.mean()) / rows.mean(axis=1).std()
    (note,) = res.notes
    assert "common_factors='bic'" in note and "shrunk_covariance()" in note
    assert not km.KroneckerCorrelation(rows, dims=(6, 6), common_factors=1).fit().notes
    assert f"{ratio:.2f} of its sample" in note and f"by {res.correlation_rmse:.2f}" in note
    assert not km.KroneckerCorrelation(rows, market, dims=(6, 6)).fit().notes


def test_selection_warns_of_heavy_tails_and_names_the_true_sizes():
    rows = kronecker((2, 2, 3), 500)
    assert not km.select_factorization(rows).notes
    rows -= rows.mean(axis=0)
    rows[::50] *= 8
    with pytest.warns(ValueWarning, match="heavy tails.*2x2x3 is best"):
        found = km.select_factorization(rows)
    assert found.best != (2, 2, 3) and "heavy tails" in str(found)


def test_notes_outlive_the_rows():
    res = fit(rows_of(ar=0.5))
    notes = res.notes
    res.remove_data()
    assert notes and res.notes == notes


def said(res):
    return " ".join(res.notes)


@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize("reml", [False, True])
def test_what_dummies_cause_is_no_finding(size, reml):
    rows, groups = (
        km.simulate([0.5 ** abs(np.arange(4) - np.c_[:4])], 120, seed=0),
        np.arange(120) // size,
    )
    exog = np.repeat(np.eye(120 // size)[groups, None], 4, axis=1)
    options = {"dims": (4,), "patterns": "ar1", "structure": "covariance"}
    text = said(km.KroneckerGLS(rows, exog, **options).fit(reml, "nonrobust"))
    assert not any(word in text for word in ("HAC", "collinear", "misses", "random walk"))
    assert ("reml=True" in text) != reml


def test_autocorrelation_is_still_found_beside_dummies_holes_and_weights():
    rows = km.simulate((2, 2), 300, ar=0.5, seed=0)
    rows[::7, 0], dummies = np.nan, np.eye(10)[np.arange(300) // 30]
    options = {"dims": (2, 2), "missing": "fiml", "dist": "t"}
    for model in (
        km.KroneckerCorrelation(rows, dummies, **options),
        km.KroneckerGLS(rows, np.repeat(dummies[:, None], 4, axis=1), **options),
    ):
        assert "Neighbouring rows" in said(model.fit())


def test_an_offset_is_no_autocorrelation():
    rows = km.simulate((2, 2), 300, mean=[2, -2, 1, -1], seed=0)
    assert "Neighbouring" not in said(
        km.KroneckerGLS(rows, np.ones((300, 4, 1)), dims=(2, 2)).fit()
    )


def test_a_t_fit_of_skewed_rows_says_that_its_centre_is_no_mean():
    rows = np.random.default_rng(0).lognormal(size=(300, 6))
    res = km.KroneckerCorrelation(rows, dims=(2, 3), dist="t").fit()
    assert "skewed" in said(res) and "Neighbouring" not in said(res)
    with pytest.warns(ValueWarning, match="not their mean"):
        assert (res.mean.conf_int()[:, 1] < np.exp(0.5)).all()
    even = km.KroneckerCorrelation(km.simulate((2, 3), 300, df=4, seed=0), dims=(2, 3), dist="t")
    assert "skewed" not in said(even.fit())
