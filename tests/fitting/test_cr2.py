"""The default errors of a regression: against mmrm, their formula and Hotelling's exact test."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import kronmodel as km

REFERENCE = Path(__file__).parents[1] / "reference"
TRIAL = pd.read_csv(REFERENCE / "trial.csv")


@pytest.fixture(scope="module")
def trial():
    formula = "y ~ base + site + arm * visit"
    return km.KroneckerGLS.from_formula(formula, TRIAL, "id", "visit", missing="fiml").fit(True)


def test_the_summary_names_the_sandwich_that_was_used(trial):
    stripped = trial.model.fit(True)
    stripped.remove_data()
    others = (trial.errors, trial.model.fit(small_sample=False))
    named = [
        re.search(r"Covariance Type: +(\w+)", str(res.summary()))[1]
        for res in (trial, stripped, *others)
    ]
    assert named == ["CR2", "CR2", "HC0", "HC0"]
    assert trial.cov_type == "HC0"


def dense_degrees(res, contrasts):
    seen, covariance = np.isfinite(res.model.endog), np.asarray(res.errors.covariance)
    roots = [np.linalg.cholesky(covariance[np.ix_(own, own)]) for own in seen]
    z = np.linalg.solve(linalg.block_diag(*roots), res.model.exog[seen])
    maker, weights = np.eye(len(z)) - z @ np.linalg.pinv(z), contrasts @ np.linalg.pinv(z)
    parts = []
    for own in np.split(np.arange(len(z)), np.cumsum(seen.sum(axis=1))[:-1]):
        values, vectors = np.linalg.eigh(maker[np.ix_(own, own)])
        root = (
            vectors * np.where(values > 1e-8, np.abs(values) + 1e-300, np.inf) ** -0.5 @ vectors.T
        )
        parts.append(weights[:, own] @ root @ maker[own])
    parts = np.linalg.solve(np.linalg.cholesky(sum(p @ p.T for p in parts)), parts)
    pairs = np.einsum("tin,skn->tsik", parts, parts)
    total = np.einsum("tsik,tski->", pairs, pairs) + (np.einsum("tsii->ts", pairs) ** 2).sum()
    return len(contrasts) * (len(contrasts) + 1) / total


@pytest.mark.filterwarnings("ignore:.*may cover too little")
@pytest.mark.parametrize("terms", ["base + arm * visit", "base * visit + C(number // 2)"])
def test_joint_degrees_of_freedom(terms):
    data = TRIAL.assign(number=TRIAL["id"].str[1:].astype(int))
    res = km.KroneckerGLS.from_formula(f"y ~ {terms}", data, "id", "visit", missing="fiml").fit(
        True
    )
    contrasts = np.eye(len(res.params))[-4:]
    found, eta = res.wald_test(contrasts), dense_degrees(res, contrasts)
    assert_allclose(found.pvalue, stats.f.sf(found.statistic * (eta - 3) / eta / 4, 4, eta - 3))
    assert_allclose(res.t_test(contrasts[0]).df_denom, dense_degrees(res, contrasts[:1]))


def test_a_sample_of_the_rows_gives_the_same_degrees_of_freedom(monkeypatch):
    rng = np.random.default_rng(0)
    exog = rng.normal(size=(150, 3, 40))
    model = km.KroneckerGLS(km.simulate((3,), 150, seed=rng), exog, dims=(3,))
    exact = model.fit().t_test(np.eye(40)).df_denom
    monkeypatch.setattr("kronmodel._core.inference.leverages._EXACT", 0)
    assert_allclose(model.fit().t_test(np.eye(40)).df_denom, exact, rtol=0.01)


def test_two_equal_arms_get_hotellings_exact_test():
    arm, rows = np.arange(24) % 2, km.simulate((4,), 24, seed=0)
    exog = np.kron(np.c_[np.ones(24), arm][:, None], np.eye(4))
    found = km.KroneckerGLS(rows, exog, dims=(4,)).fit().wald_test(np.eye(8)[4:])
    gaps, pooled = (
        rows[1::2].mean(0) - rows[::2].mean(0),
        np.cov(rows[::2].T) + np.cov(rows[1::2].T),
    )
    exact = 12 * gaps @ np.linalg.solve(pooled, gaps)
    assert_allclose([found.statistic, found.pvalue], [exact, stats.f.sf(exact * 19 / 88, 4, 19)])


def test_a_covariance_that_is_far_from_known_is_noted_and_the_advice_allows_for_it():
    rng = np.random.default_rng(0)
    model = km.KroneckerGLS(km.simulate((8,), 16, seed=rng), rng.normal(size=(16, 8, 3)), dims=(8,))
    res, other = model.fit(True), model.fit(True, cov_kwds={"information": "observed"})
    with pytest.warns(UserWarning, match="take the covariance as known.*'observed'"):
        errors = res.bse
    with pytest.warns(UserWarning, match="too many parameters"):
        assert (other.bse / errors).max() > 1.15
