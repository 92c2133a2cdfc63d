"""Long tables for the tests of the ways in."""

import warnings

import numpy as np
import pandas as pd

import kronmodel as km


def visits(levels, times=None, subjects=40, name="visit"):
    """The errors correlate by 0.7 for each unit of `times`, whatever the labels are."""
    rng, size = np.random.default_rng(0), len(levels)
    times = np.arange(size) if times is None else np.asarray(times)
    noise = rng.multivariate_normal(np.zeros(size), 0.7 ** abs(times[:, None] - times), subjects)
    labels = pd.Series(levels).take(np.tile(range(size), subjects)).reset_index(drop=True)
    long = pd.DataFrame({"id": np.repeat(range(subjects), size), name: labels})
    long["x"] = rng.normal(size=len(long))
    return long.assign(y=long["x"] + noise.ravel())


def gls(long, formula="y ~ x", name="visit", **options):
    return km.KroneckerGLS.from_formula(formula, long, "id", name, **options).fit()


def heard(function, *arguments, **options):
    """The result, and all the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = function(*arguments, **options)
    return found, "\n".join(str(warning.message) for warning in caught)


TRIAL = km.datasets.simulate_trial(90)
TRIAL["week"] = TRIAL["visit"].str[5:].astype(int)


def trial_fit(terms="base + site + arm * visit", data=TRIAL, cov_type="kenward_roger", **options):
    options = {"index": "id", "factors": "visit", "missing": "fiml"} | options
    return km.KroneckerGLS.from_formula(f"change ~ {terms}", data, **options).fit(True, cov_type)
