"""Small trials with dropout: the coverage of a contrast, and the size and power of the tests."""

from common import replicate, run_parts  # isort: skip

import numpy as np
import pandas as pd
from scipy import special

import kronmodel as km

VISITS, SD = np.arange(4), np.array([1.0, 1.2, 1.4, 1.6])
AR1 = 0.6 ** np.abs(VISITS[:, None] - VISITS)
ERRORS = {"Kenward-Roger": "kenward_roger", "Satterthwaite": "nonrobust", "default": None}
#: For each design: its number of outcomes, the rows' ν, and the fit's options.
DESIGNS = {
    "unstructured": (1, np.inf, {}),
    "weights": (1, np.inf, {"weights": "w"}),
    "ante-dependence": (1, np.inf, {"patterns": "antedependence"}),
    "2 outcomes, unstructured": (2, np.inf, {}),
    "2 outcomes, AR(1)": (2, np.inf, {"patterns": {"visit": "ar1"}, "structure": "covariance"}),
    "t(4) rows, fitted as normal": (1, 4, {}),
    "t(4) rows": (1, 4, {"dist": "t"}),
    "2 outcomes, t(4) rows": (2, 4, {"dist": "t"}),
    "normal rows, fitted as t": (1, np.inf, {"dist": "t"}),
}


def trial(rng, design, arms, each, effect=0.0):
    """A third drop out, the more likely the higher their last value. Arm 1 has the `effect`."""
    (outcomes, nu, options), count = DESIGNS[design], arms * each
    matrix = np.kron((0.5 + 0.5 * np.eye(outcomes)), AR1 * np.outer(SD, SD))
    if options.get("structure"):
        matrix = np.kron((0.5 + 0.5 * np.eye(outcomes)), AR1)
    noise = rng.normal(size=(count, len(matrix))) @ np.linalg.cholesky(matrix).T
    if nu < np.inf:
        noise /= np.sqrt(rng.chisquare(nu, (count, 1)) / nu)
    weights = rng.uniform(0.3, 3, noise.shape) if "weights" in options else np.ones(noise.shape)
    noise = (noise / np.sqrt(weights)).reshape(count, outcomes, 4)
    leaves = rng.random((count, 3)) < special.expit(-2.2 + noise[:, 0, :3])
    noise[:, :, 1:] += np.where(leaves.cumsum(axis=1), np.nan, 0)[:, None]
    subject, outcome, visit = np.indices(noise.shape).reshape(3, -1)
    arm, base = subject % arms, rng.normal(size=count)[subject]
    y = noise.ravel() + 0.5 * base + effect * (arm == 1) * visit / 3
    columns = {"id": subject, "outcome": outcome, "visit": visit, "arm": arm, "base": base}
    return pd.DataFrame(columns | {"w": weights.ravel(), "y": y})


def fits(long, design):
    """Under each kind of errors that the model allows. None where it gives no sound fit."""
    outcomes, _, options = DESIGNS[design]
    formula = "y ~ base + C(arm) * C(visit)" + " * C(outcome)" * (outcomes > 1)
    factors, is_normal = ["outcome", "visit"][2 - outcomes :], "dist" not in options
    try:
        model = km.KroneckerGLS.from_formula(
            formula, long, "id", factors, missing="fiml", **options
        )
        res = model.fit(reml=is_normal)
        res.bse  # noqa: B018
    except ValueError:
        return None
    kinds = {name: own for name, own in ERRORS.items() if is_normal or own != "kenward_roger"}
    if not res.converged:
        return None
    return {name: res.get_robustcov_results(own) if own else res for name, own in kinds.items()}


def covers(rng, design, each):
    found = fits(trial(rng, design, 2, each), design)
    at = {"visit": 3} | ({"outcome": 0} if DESIGNS[design][0] > 1 else {})
    return found and {
        name: res.marginal_means("arm", at=at).contrasts("arm").pvalues.iloc[0] > 0.05
        for name, res in found.items()
    }


def shares(samples):
    return (100 * pd.DataFrame([own for own in samples if own]).mean()).map("{:.1f}".format)


def contrasts(args):
    table = []
    for design in DESIGNS:
        samples = replicate(covers, (design, 12), args)
        own = shares(samples).reindex(list(ERRORS), fill_value="refused")
        table.append(
            {"design": design, **own, "no fit": f"{100 * samples.count(None) / len(samples):.1f}"}
        )
    return table


def rejects(rng, design, each, effect):
    found = {}
    for name, res in (fits(trial(rng, design, 3, each, effect), design) or {}).items():
        last = res.marginal_means("arm", at={"visit": 3}).contrasts("arm", "pairwise", adjust="mvt")
        found[f"type III, {name}"] = res.anova().loc["C(arm):C(visit)", "pvalue"] < 0.05
        found[f"mvt, {name}"] = last.pvalues.min() < 0.05
    return found


def trial_tests(args):
    table, fewer = [], type(args)(jobs=args.jobs, samples=args.power_samples)
    for design, each, effect in [
        ("unstructured", 12, 2.5),
        ("unstructured", 50, 1.1),
        ("2 outcomes, unstructured", 12, 2.2),
        ("t(4) rows", 12, 3.0),
    ]:
        size = shares(replicate(rejects, (design, each, 0.0), args))
        power = shares(replicate(rejects, (design, each, effect), fewer))
        for test in ("type III", "mvt"):
            keys = {name: f"{test}, {name}" for name in ERRORS}
            cells = {
                name: f"{size[key]} / {float(power[key]):.0f}" if key in size else "refused"
                for name, key in keys.items()
            }
            table.append({"design": design, "an arm": each, "effect": effect, "test": test} | cells)
    return table


if __name__ == "__main__":
    run_parts(__doc__, {"trial_contrasts": contrasts, "trial_tests": trial_tests})
