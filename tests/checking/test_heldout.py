"""Ranking fits on held-out rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tables import TRIAL, heard, trial_fit

import kronmodel as km
from kronmodel._input.folds import read_folds

WAGES, FOLDS = km.datasets.load_wage_panel(), np.arange(545) % 5
PARTS = {name: {"year": name} for name in ("constant", "ar1", "identity")}
ROWS = km.simulate((2, 3), 60, seed=0)


def by_hand(model, rows, folds, method="ml", **options):
    found = np.empty(len(rows))
    for fold in np.unique(folds):
        res = model(rows[folds != fold], **options).fit(method)
        found[folds == fold] = res.logpdf(rows[folds == fold])
    return found


def test_the_wages_prefer_a_sum_whatever_the_order_of_its_rows():
    shuffled = WAGES.sample(frac=1, random_state=0)
    fits = {
        "plain": km.KroneckerCorrelation(WAGES).fit(),
        "sum": km.KroneckerCorrelation(shuffled, components=PARTS).fit(),
    }
    found = km.compare(fits, "cv", pd.Series(FOLDS, WAGES.index))
    table = found.table.loc[["sum", "plain", "unrestricted"]]
    assert found.best == "sum" and found.best_result is fits["sum"]
    assert_allclose(table["heldout"], [-64.0631, -64.1643, -64.2246], atol=1e-4)
    assert_allclose(table["heldout_se"][:2], [0, 0.042], atol=1e-3)
    assert str(pickle.loads(pickle.dumps(found))) == str(found) and "5 given folds" in str(found)
    with pytest.raises(ValueError, match="different orders, so folds needs"):
        km.compare(fits, "cv", FOLDS)


@pytest.mark.parametrize(
    "options",
    [
        {"dims": (2, 3), "method": "md"},
        {"dims": (2, 3), "dist": "t", "missing": "fiml"},
        {"dims": (3, 2), "common_factors": "bic"},
        {"dims": (2, 4), "pad": "identity"},
    ],
    ids=str,
)
def test_it_is_the_density_under_the_other_rows_fit(options):
    rows, folds = (
        km.simulate((2, 4), 60, seed=0)[:, :7] if "pad" in options else ROWS.copy(),
        np.arange(60) % 3,
    )
    rows[::7, 1] *= np.nan if "missing" in options else 1
    own = {key: value for key, value in options.items() if key != "method"}
    res = km.KroneckerCorrelation(rows, **own).fit(options.get("method", "ml"))
    table = heard(km.compare, {"a": res}, "cv", folds)[0].table
    assert_allclose(
        table.loc["a", "heldout"], by_hand(km.KroneckerCorrelation, rows, folds, **options).mean()
    )


def test_reml_fits_with_other_means_and_weights_are_ranked():
    data = TRIAL.assign(w=1.0 + TRIAL["id"] % 2, fold=TRIAL["id"] % 4)
    fits = {terms: trial_fit(terms, data, weights="w") for terms in ("arm * visit", "1")}
    table, total = km.compare(fits, "cv", data["fold"]).table, 0.0
    for fold, held in data.dropna().groupby("fold"):
        res = trial_fit("arm * visit", data[data["fold"] != fold], weights="w")
        resid = held.assign(e=(held["change"] - res.predict(held)) * held["w"] ** 0.5)
        wide = resid.pivot(index="id", columns="visit", values="e").to_numpy()
        total += res.errors.logpdf(wide).sum() + np.log(held["w"]).sum() / 2
    assert_allclose(table.loc["arm * visit", "heldout"], total / 90)
    assert table.index[0] == "arm * visit" and table["bic"].isna().all()


def test_a_fit_that_fails_in_a_fold_is_reported():
    rare = np.arange(60) == 4
    fits = {
        "dummy": km.KroneckerCorrelation(ROWS, rare * 1.0).fit(),
        "plain": km.KroneckerCorrelation(ROWS).fit(),
    }
    found, said = heard(km.compare, fits, "cv", np.array(list("abc") * 20))
    assert found.table.index[:2].tolist() == ["plain", "dummy"]
    assert found.table.loc["dummy", ["heldout", "heldout_se", "delta"]].isna().all()
    assert "Without fold 'b' the fit failed" in found.table.loc["dummy", "note"] and "'x1'" in said
    with pytest.raises(ValueError, match="No model could be fitted in all folds"):
        km.compare({"dummy": fits["dummy"]}, "cv")


def test_workers_and_the_bar_change_nothing(capsys):
    fits = {dims: km.KroneckerCorrelation(ROWS, dims=dims).fit() for dims in ((2, 3), (3, 2))}
    right = km.compare(fits, "cv", seed=1).table
    pd.testing.assert_frame_equal(
        km.compare(fits, "cv", seed=1, n_jobs=2, progress=True).table, right
    )
    assert "10/10" in capsys.readouterr().err
    assert not km.compare(fits, "cv", seed=2).table.equals(right)


def folds_of(index, groups=None, count=4):
    panel = km.KroneckerCorrelation(pd.DataFrame(ROWS, index))._problem.panel
    return pd.Series(read_folds(count, groups, panel, False, 0)[0], index)


@pytest.mark.parametrize(
    "kind", [pd.Index, lambda own: own.to_period("D"), lambda own: own.astype(str)]
)
def test_folds_of_dated_rows_are_contiguous(kind):
    dates = pd.date_range("2020", periods=60)[np.random.default_rng(0).permutation(60)]
    assert folds_of(kind(dates)).sort_index().tolist() == np.repeat(range(4), 15).tolist()


def test_years_are_dates_also_as_a_range():
    assert folds_of(pd.RangeIndex(1950, 2010)).is_monotonic_increasing
    assert not folds_of(pd.RangeIndex(60)).is_monotonic_increasing


@pytest.mark.parametrize("sizes", [[3] * 20, [50, 4, 3, 3], [1, 1, 56, 1, 1]])
def test_groups_stay_together_and_no_fold_is_empty(sizes):
    groups = np.repeat(range(len(sizes)), sizes)
    found = folds_of(pd.Index([f"S{j:02}" for j in range(60)]), groups)
    assert (found.groupby(groups).nunique() == 1).all() and found.nunique() == 4


def test_clusters_are_the_groups_and_set_the_error():
    groups, folds = np.arange(60) // 3, np.arange(60) // 15
    fits = {
        dims: km.KroneckerCorrelation(ROWS, dims=dims).fit(
            cov_type="cluster", cov_kwds={"groups": groups}
        )
        for dims in ((2, 3), (3, 2))
    }
    gaps = np.subtract(*(by_hand(km.KroneckerCorrelation, ROWS, folds, dims=dims) for dims in fits))
    right = gaps.reshape(20, 3).mean(axis=1).std(ddof=1) / 20**0.5
    assert_allclose(km.compare(fits, "cv", folds).table["heldout_se"].iloc[1], right)
    with pytest.raises(ValueError, match="split a group"):
        km.compare(fits, "cv", np.arange(60) % 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": 61}, "more than the 60"),
        ({"folds": [0, 1]}, "each of the 60 rows"),
        ({"groups": "id"}, "not its name"),
        ({"ic": "bic", "folds": 3}, "only with ic='cv'"),
    ],
)
def test_fault_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        km.compare({"a": km.KroneckerCorrelation(ROWS).fit()}, **{"ic": "cv"} | options)


def test_the_rmse_of_t_rows_says_what_it_compares():
    res = km.KroneckerCorrelation(WAGES, dist="t").fit()
    centred = res.resid * np.sqrt(res.row_weights.to_numpy())[:, None]
    centred /= np.linalg.norm(centred, axis=0)
    gaps = (centred.T @ centred - res.correlation).to_numpy()[np.triu_indices(16, 1)]
    assert f"RMSE is {np.sqrt(np.mean(gaps**2)):.3f}" in km.compare({"t": res}).table["note"]["t"]
