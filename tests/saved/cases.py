"""The objects that each saved format keeps a file of, and the numbers that they must give back.

`python tests/saved/cases.py format4` writes the files that a format lacks. Run it with the oldest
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
    with_stripped(found, "wider", "gls", "gls-reml", "gls-own-times", "gls-unseen-lags")
    return found | {"comparison": km.compare({"a": found["gls"], "b": found["wider"]})}


def trials():
    trial = km.datasets.simulate_trial(45).assign(w=lambda d: 1 + np.arange(len(d)) % 3)
    trial = trial.assign(x=trial["base"] - 30, g=np.repeat(np.resize(list("uuvw"), 45), 4))

    def model(data=trial, **options):
        formula = "change ~ x + g + arm * visit"
        return km.KroneckerGLS.from_formula(formula, data, "id", "visit", missing="fiml", **options)

    res = model(weights="w", patterns="antedependence").fit(reml=True, cov_type="kenward_roger")
    means = res.marginal_means(["arm", "visit"])
    unreached = (trial["arm"] == "High") & (trial["visit"] == "Week 12")
    return {
        "trial": res,
        "trial-cr2": model().fit(reml=True),
        "trial-aliased": model(trial[~unreached]).fit(reml=True, cov_type="nonrobust"),
        "means": means,
        "contrasts": means.contrasts("arm", adjust="mvt"),
        "prediction": res.get_prediction(trial.head(4)),
    }


def sums():
    wages = km.datasets.load_wage_panel()[:60].loc[:, (slice(None), range(1980, 1985))]
    two = {"person": {"year": "constant"}, "noise": {"year": "identity"}}
    three = two | {"persistent": {"year": "ar1"}}
    holed = wages.mask(np.arange(600).reshape(60, 10) % 11 == 0)
    long = km.datasets.load_wage_table()[:400].assign(one=1, x=lambda d: d["year"] - 1980)
    long = long.assign(g=np.resize(list("uvw"), 400))
    slopes = {"person": km.patterns.RandomEffects(["one", "x"]), "noise": "identity"}
    options = {"structure": "covariance", "components": slopes}
    mixed = km.KroneckerGLS.from_formula("lwage ~ x + g", long, "nr", "x", **options)
    found = {
        "sum": km.KroneckerCorrelation(wages, components=two).fit(),
        "sum-singular": km.KroneckerCovariance(wages, components=three).fit(),
        "sum-wider": km.KroneckerCovariance(
            holed, components=two, missing="fiml", dist="t", nu=5
        ).fit(),
        "sum-slopes": mixed.fit(reml=True, cov_type="kenward_roger"),
    }
    rivals = {"sum": found["sum"], "product": km.KroneckerCorrelation(wages).fit()}
    person = found["sum"].components["person"]
    return found | {
        "component": person,
        "share": person.share,
        "heldout": km.compare(rivals, ic="cv", folds=3, seed=0),
    }


def with_stripped(found, *names):
    for name in names:
        found[f"{name}-stripped"] = stripped = pickle.loads(pickle.dumps(found[name]))
        stripped.remove_data()
    return found


def objects():
    from panels import labelled

    frame = labelled(60)
    found = fits(frame)
    with_stripped(found, "md", "hac", "cluster", "corrected", "formula", "padded-random", "matrix")
    res, estimator = found["ml"], KroneckerEstimator((2, 3), shrinkage="core")
    return (
        found
        | wider(frame)
        | with_stripped(trials(), "trial", "trial-aliased")
        | with_stripped(sums(), "sum", "sum-singular", "sum-slopes")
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


def _of_component(own):
    found = {"covariance": own.covariance, "shares": own.share.conf_int(), "rho": own.rho.bse}
    return found | {"singular": own.singular}


def _of_sum(res):
    try:
        components = res.components
    except ValueError:  # One product.
        return {}
    parts = {name: _of_component(own) for name, own in components.items()}
    return {f"{name} {key}": part for name, own in parts.items() for key, part in own.items()}


def _of_regression(res):
    rows = NEW_ROWS.assign(size="big", arm="Low", visit="Week 2")
    found = _of_view(res) | {"llf": res.llf, "new": res.predict(rows)}
    if parts := _of_sum(res):
        return found | parts
    if "arm[T.Low]" in res.param_names and res.model.endog is not None:
        found |= {"anova": res.anova(), "means": res.marginal_means(["arm", "visit"]).conf_int()}
    return found | {"errors": res.errors.rho.bse[:100]}


def _of_results(res):
    if parts := _of_sum(res):
        return parts | {"fit": [res.llf, res.bic], "mean": res.mean.conf_int()}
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
            return _of_regression(value)
        case "Component":
            return _of_component(value) | {"blup": value.predict()}
        case "Prediction":
            return {"table": value.summary_frame()}
        case "Comparison":
            return {"text": str(value), "best": value.best_result.llf}
        case "ComponentParameters":
            return {"names": value.param_names, "conf_int": value.conf_int()}
        case "FactorCorrelations" | "MarginalMeans":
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
