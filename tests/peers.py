"""Fits of R's packages, each checked by a dense maximisation, and our model of each."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import kronmodel as km

NAMES = {"un": None, "cs": "exchangeable"}


def cases(folder, *names):
    """Each fit in the files `names`, as (path, key)."""
    paths = [Path(folder) / f"{name}.json" for name in names]
    return [(path, key) for path in paths for key in json.loads(path.read_text())["values"]]


def _pattern(own):
    if own["pattern"] == "exp":
        return km.patterns.Exponential(own["coords"])
    return NAMES.get(own["pattern"], own["pattern"])


def fit_like(path, key, **options):
    """Our fit, and the peer's values."""
    case, data = json.loads(path.read_text()), pd.read_csv(path.with_suffix(".csv"))
    peer = case["values"][key]
    peer = peer | peer.get("dense", {}) | {"loglik": peer["loglik"]}
    endog, is_free = data.filter(regex="^y_").to_numpy(), "D free" in peer["model"]
    model = {
        "dims": [own["size"] for own in peer["patterns"]],
        "patterns": [_pattern(own) for own in peer["patterns"]],
        "missing": "fiml",
    }
    if "df" in peer:
        model |= {"dist": "t", "nu": None if "df" in peer["params"] else peer["df"]}
    if "mean_models" not in case:
        kind = km.KroneckerCorrelation if is_free else km.KroneckerCovariance
        return kind(endog, **model).fit(cov_type="nonrobust", small_sample=False), peer
    mean = case["mean_models"][peer["mean"]]
    exog = [
        [data[v] if isinstance(v, str) else np.full(len(data), v) for v in row]
        for row in mean["design"]
    ]
    structure = "correlation" if is_free else "covariance"
    gls = km.KroneckerGLS(endog, np.transpose(exog, (2, 0, 1)), structure=structure, **model)
    return gls.fit(cov_type="nonrobust", **options), peer | {"names": mean["names"]}


def assert_same_errors(res, peer):
    """The likelihood, the matrix, and each factor's parameters with their observed errors."""
    assert res.converged and res.df_model == peer["n_params"]
    assert_allclose(res.llf, peer["loglik"], rtol=0, atol=1e-6)
    assert_allclose(res.scatter, peer["Sigma"], rtol=1e-4, atol=1e-4)
    for mode, own in enumerate(peer["patterns"]):
        names = [
            name for name in peer["params"] if name.startswith(f"f{mode}_") and "sd" not in name
        ]
        if not names:
            continue
        view = res.rho if own["pattern"] == "un" else res.patterns
        ours = [f".f{mode + 1}" in name for name in view.param_names]
        assert_allclose(view.params[ours], [peer["params"][n] for n in names], rtol=1e-6, atol=1e-6)
        assert_allclose(view.bse[ours], [peer["se_observed"][n] for n in names], rtol=1e-4)
    if "df" in peer["params"]:
        assert_allclose(
            [res.nu, res.nu_bse], [peer["params"]["df"], peer["se_observed"]["df"]], 1e-4
        )


def assert_same_regression(res, peer):
    assert_same_errors(res.errors, peer)
    assert_allclose(res.params, [peer["params"][n] for n in peer["names"]], rtol=1e-6, atol=1e-6)
    assert_allclose(res.bse, [peer["se_expected"][n] for n in peer["names"]], rtol=1e-5)
