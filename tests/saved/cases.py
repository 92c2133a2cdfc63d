"""The objects that each saved format keeps a file of, and the numbers that they must give back.

`python tests/saved/cases.py format3` writes the files that a format lacks. Run it with the oldest
supported dependencies, as pandas and scikit-learn open only their own earlier pickles.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import kronmodel as km
from kronmodel.sklearn import KroneckerEstimator

NEW_ROWS = pd.DataFrame({"x": [0.5, -1.0], "g": ["v", "u"]})


def fits(frame):
    from panels import ESTIMATORS

    model, rows = km.KroneckerCorrelation(frame), frame.to_numpy()
    data = frame.set_axis(list("abcdef"), axis=1)
    data = data.assign(x=np.sin(np.arange(60)), g=list("uvw") * 20)
    formula = model.from_formula("a + b + c + d ~ center(x) + C(g, Sum)", data)
    return {name: model.fit(**options) for name, options in ESTIMATORS.items()} | {
        "md-given": model.fit("md", weights=np.arange(1, 22)),
        "nonrobust": model.fit(cov_type="nonrobust"),
        "hac": model.fit(cov_type="HAC"),
        "cluster": model.fit(
            cov_type="cluster", cov_kwds={"groups": np.sqrt(np.arange(60) * 4) // 1}
        ),
        "covariance": km.KroneckerCovariance(frame).fit(),
        "known": km.KroneckerCorrelation(frame, variances=frame.var() * 1.1).fit(),
        "formula": formula.fit(),
        "padded-identity": km.KroneckerCorrelation(rows[:, :5], pad="identity").fit(),
        "padded-random": km.KroneckerCorrelation(rows[:, :5], pad="random", seed=0).fit(),
        "textbook": model.fit(small_sample=False),
        "bartlett": model.fit(cov_type="HAC", cov_kwds={"maxlags": 3}),
        "corrected": model.fit(bias_correction=True),
        "dummies": km.KroneckerCorrelation(frame[::-1][np.arange(60) != 7], data["g"]).fit(),
        "shuffled": km.KroneckerCorrelation(frame.sample(frac=1, random_state=0)).fit(
            cov_type="HAC"
        ),
        "matrix": model.from_cov(frame.cov(), 60, ddof=1).fit(),
    }


def wider(frame):
    holed = frame.mask(np.arange(360).reshape(60, 6) % 11 == 0)
    options = {"missing": "fiml", "dist": "t", "nu": 5, "patterns": {"value": "exchangeable"}}
    long = holed.melt(ignore_index=False, value_name="y").dropna().reset_index()
    long = long.assign(x=np.sin(np.arange(len(long))), g=np.resize(list("uvw"), len(long)))
    gls = km.KroneckerGLS.from_formula(
        "y ~ x + g + size", long, "date", ["size", "value"], missing="fiml"
    )
    sites = [None, km.patterns.Exponential([0, 1, 3])]
    pooled = {"structure": "covariance", "missing": "fiml"}
    long = long.assign(id=np.arange(len(long)) // 3, day=np.arange(len(long)) * 0.7)
    own_times = km.KroneckerGLS.from_formula(
        "y ~ x + g", long, "id", "day", patterns="exponential", **pooled
    )
    long = long.assign(wave=long["id"] % 3 + np.arange(len(long)) % 3)
    rotating = km.KroneckerGLS.from_formula(
        "y ~ x + g", long, "id", "wave", patterns="toeplitz", **pooled
    )
    long = long.assign(step=np.arange(len(long)) % 3, g=long["g"].astype("category"))
    long = long.assign(day=np.array(["Day -7", "Day 0", "Day 7"])[long["step"]])
    apart = km.patterns.Exponential(distances=[1.0, 3.0, 2.5])
    by_distance = km.KroneckerGLS.from_formula("y ~ x + g", long, "id", "step", patterns=apart)
    formula, outside = "y ~ np.maximum(x - x.mean(), knot) + g", {"knot": 0.2, "np": np}
    reordered = km.KroneckerGLS.from_formula(
        formula, long, "id", "day", patterns="ar1", eval_env=outside
    )
    found = {
        "wider": km.KroneckerCorrelation(holed, **options).fit(),
        "wider-t": km.KroneckerCorrelation(frame**3, dist="t").fit(cov_type="HAC"),
        "wider-common": km.KroneckerCorrelation(
            frame.add(3 * long["x"].to_numpy()[:60], axis=0), common_factors=1
        ).fit(),
        "wider-sites": km.KroneckerCovariance(frame, patterns=sites).fit(cov_type="nonrobust"),
        "wider-corrected": km.KroneckerCorrelation(holed, **options).fit(bias_correction=True),
        "gls-own-times": own_times.fit(),
        "gls-unseen-lags": rotating.fit(),
        "gls-distances": by_distance.fit(),
        "gls-reordered": reordered.fit(),
        "gls": gls.fit(),
        "gls-reml": gls.fit(reml=True, cov_type="nonrobust"),
    }
    for name in ("wider", "gls", "gls-reml", "gls-own-times", "gls-unseen-lags"):
        found[f"{name}-stripped"] = stripped = pickle.loads(pickle.dumps(found[name]))
        stripped.remove_data()
    return found | {"comparison": km.compare({"a": found["gls"], "b": found["wider"]})}


def objects():
    from panels import labelled

    frame = labelled(60)
    found = fits(frame)
    for name in ("md", "hac", "cluster", "corrected", "formula", "padded-random", "matrix"):
        found[f"{name}-stripped"] = stripped = pickle.loads(pickle.dumps(found[name]))
        stripped.remove_data()
    res, estimator = found["ml"], KroneckerEstimator((2, 3), shrinkage="core")
    return (
        found
        | wider(frame)
        | {
            "model": res.model,
            "rho": res.rho,
            "summary": res.summary(),
            "test": res.overid_test(),
            "selection": res.select_factorization(),
            "backtest": km.portfolio.backtest(frame, {"core": estimator}, 40, 5),
            "estimator": estimator.fit(frame.to_numpy()),
        }
    )


def _of_view(view):
    joint = view.wald_test(np.eye(len(view.params))[[0, 3 if len(view.params) > 3 else -1]])
    single = view.t_test(view.param_names[0] + " = 0.3")
    return {
        "names": view.param_names,
        "params": view.params,
        "bse": view.bse,
        "pvalues": view.pvalues,
        "conf_int": view.conf_int(),
        "tests": [joint.statistic, joint.pvalue, *np.ravel(single.pvalue)],
    }


def _of_results(res):
    if res.mle_settings["optimizer"] == "accelerated scoring":
        own = {
            "scatter": res.scatter,
            "fit": [res.llf, res.bic, 1 / res.nu],
            "rho": res.rho.conf_int(),
        }
        return own | {"mean": res.mean.conf_int(), "params": res.params}
    found = _of_view(res) | {f"rho {key}": value for key, value in _of_view(res.rho).items()}
    found |= {"covariance": res.covariance, "fit": [res.llf, res.bic, res.correlation_rmse]}
    found["settings"] = [res.method, res.cov_type, type(res.model).__name__]
    if res.model.data.xnames[0] == "Intercept":
        found["prediction"] = res.predict(NEW_ROWS)
    if res.model.endog is not None:
        found["resid"] = np.asarray(res.resid)[:2]
        if np.prod(res.dims) == res.model.endog.shape[1]:
            found["robust"] = res.overid_test().pvalue
    return found


def numbers(value):
    """What a user reads off `value`, as arrays or text by name."""
    match type(value).__name__:
        case "KroneckerResults":
            return _of_results(value)
        case "KroneckerGLSResults":
            new = value.predict(NEW_ROWS.assign(size="big"))
            errors = value.errors.rho.bse[:100]
            return _of_view(value) | {"llf": value.llf, "new": new, "errors": errors}
        case "Comparison":
            return {"text": str(value), "best": value.best_result.llf}
        case "FactorCorrelations":
            return _of_view(value)
        case "KroneckerCorrelation":
            return {"llf": value.fit().llf, "names": value.param_names}
        case "SpecificationTest":
            return {"null": value.null, "numbers": [value.statistic, value.pvalue, value.nu]}
        case "Selection":
            table = {"rows": list(value.table.index), "bic": value.table["bic"], "best": value.best}
            return table | _of_results(value.best_result)
        case "Backtest":
            return {"text": str(value), "returns": value.returns, "weights": value.weights["core"]}
        case "KroneckerEstimator":
            own = {"matrix": value.covariance_, "distance": value.mahalanobis(np.eye(6))}
            return own | _of_results(value.results_)
    return {"text": value.as_text(), "latex": value.as_latex()}


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    warnings.simplefilter("ignore")
    folder = Path(__file__).with_name(sys.argv[1])
    folder.mkdir(exist_ok=True)
    for name, value in objects().items():
        if (folder / f"{name}.pickle").exists():
            continue  # A file is never written again.
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
        plain = {key: np.asarray(part).tolist() for key, part in numbers(value).items()}
        (folder / f"{name}.json").write_text(json.dumps(plain) + "\n")
