import numpy as np
import pytest
from numpy.testing import assert_allclose
from panels import kronecker, misspecified
from scipy import stats

import kronmodel as km


@pytest.mark.parametrize("method", ["ml", "md"])
def test_table_holds_the_single_fits(method):
    rows, exog = kronecker((3, 4), 500), np.sin(np.arange(500))
    found = km.select_factorization(rows, exog, method=method)
    assert found.best == found.best_result.dims == (3, 4) and len(found.table) == 7 + 2
    assert found.table["bic"].iloc[:-2].is_monotonic_increasing
    for _, row in found.table.iloc[:-2].iterrows():
        res = km.KroneckerCorrelation(rows, exog, dims=row["dims"]).fit(method)
        paper = (-2 * res.llf + np.log(500) * len(res.rho.params)) / 500
        expected = [res.llf, res.df_model, res.aic, res.bic, paper]
        assert_allclose(
            row[["llf", "df_model", "aic", "bic", "paper_bic"]].tolist(), expected, rtol=1e-11
        )
        assert_allclose(row["delta"], res.bic - found.best_result.bic, atol=1e-6)


def test_baseline_rows_show_when_no_model_is_good():
    rows = misspecified(6, 2000)
    found = km.select_factorization(rows, ic="aic")
    free = km.KroneckerCorrelation(rows, dims=(6,)).fit()
    diagonal = stats.norm(rows.mean(axis=0), rows.std(axis=0)).logpdf(rows).sum()
    assert_allclose(found.table["aic"].iloc[-2:], [-2 * diagonal + 24, free.aic])
    assert "unrestricted matrix has a lower AIC" in str(found.summary())


def test_failures_show_their_reason_and_the_search_goes_on():
    found = km.select_factorization(kronecker((6, 10), 12), candidates=[(2, 30), (7, 9), (6, 10)])
    notes = found.table["note"]
    assert found.best == (6, 10)
    assert (
        "too few" in notes["2x30"]
        and "max_pad=3" in notes["7x9"]
        and "singular" in notes["unrestricted"]
    )
    assert "nan" not in str(found).lower()


def test_padding_serves_a_prime():
    rows = kronecker((3, 4), 500)[:, :11]
    found = km.select_factorization(rows, max_pad=3)
    direct = km.KroneckerCorrelation(rows, dims=found.best, pad="identity").fit()
    assert set(found.table["pad"]) == {0, 1, 3}
    assert_allclose([found.table["bic"].iloc[0], found.best_result.bic], direct.bic)
    with pytest.raises(ValueError, match="prime.*max_pad"):
        km.select_factorization(rows)


def test_on_results_it_keeps_labels_model_and_cov_type(frame):
    found = km.KroneckerCovariance(frame).fit(cov_type="HAC").select_factorization([(2, 3)])
    assert isinstance(found.best_result.model, km.KroneckerCovariance)
    assert found.best_result.cov_type == "HAC" and list(found.best_result.factors) == [
        "size",
        "value",
    ]
    assert km.KroneckerCorrelation.from_cov(frame.cov(), 120).fit().select_factorization().best == (
        2,
        3,
    )


def test_labels_that_form_no_grid(frame):
    assert km.select_factorization(frame.iloc[:, :5], max_pad=1).best == (2, 3)


def test_huge_search_is_refused():
    with pytest.raises(ValueError, match="8191 candidates.*km.limits.candidates"):
        km.select_factorization(np.random.default_rng(0).standard_normal((5, 2**14)))
