"""Data that ship with the package. The file NOTICE beside this one holds their credit and terms."""

from importlib import resources

import numpy as np
import pandas as pd
from scipy.special import expit

from .._core.algebra.arrays import Seed
from .._messages import generator, integer

__all__ = ["load_wage_panel", "load_wage_table", "simulate_trial"]


def __dir__() -> list[str]:
    return __all__


def load_wage_panel() -> pd.DataFrame:
    """Log wages and annual hours of 545 young men in the United States, 1980 to 1987.

    Returns
    -------
    DataFrame
        A row for each man. The 16 columns are ``variable`` ("lwage", "hours") by ``year``.

    References
    ----------
    Vella and Verbeek (1998), "Whose wages do unions raise? A dynamic model of unionism and wage
    rate determination for young men", Journal of Applied Econometrics 13, 163-183. The numbers
    are those of the linearmodels package.
    """
    wide = load_wage_table().pivot(index="nr", columns="year", values=["lwage", "hours"])
    return wide.rename_axis(columns=["variable", "year"]).astype(float)


def load_wage_table() -> pd.DataFrame:
    """The data of `load_wage_panel`, with the same credit, as a long table with regressors.

    Returns
    -------
    DataFrame
        A row for each man (``nr``) and ``year``: ``lwage``, ``hours``, the years of experience
        ``exper`` and of schooling ``educ``, and the dummies ``union``, ``married``, ``black`` and
        ``hisp``.
    """
    with resources.files(__name__).joinpath("wage_panel.csv").open() as file:
        return pd.read_csv(file)


def simulate_trial(subjects: int = 120, seed: Seed = 0) -> pd.DataFrame:
    """A simulated trial with dropout. It holds no real patients.

    Parameters
    ----------
    subjects : int
        They go in turn to the arms "Placebo", "Low" and "High".
    seed : int or Generator

    Returns
    -------
    DataFrame
        A row for each subject (``id``) and ``visit``, at weeks 2, 4, 8 and 12: the ``arm``, the
        ``site``, the score ``base`` before treatment, and its ``change``, for which lower is
        better. The true effect of "High" grows from -1 to -4, and that of "Low" is half as large.
        After each visit a subject may drop out, the more likely the worse the change just seen. The
        later changes are then NaN.
    """
    count, rng = integer("subjects", subjects, 6), generator(seed)
    arms, visits = ["Placebo", "Low", "High"], ["Week 2", "Week 4", "Week 8", "Week 12"]
    arm, site, base = (
        np.arange(count) % 3,
        rng.choice(3, count, p=[0.5, 0.3, 0.2]),
        rng.normal(25, 4, count),
    )
    steps, sd = np.arange(4), np.array([3.0, 3.5, 4.2, 5.0])
    correlation = 0.3 + 0.7 * 0.6 ** np.abs(steps[:, None] - steps)
    noise = rng.standard_normal((count, 4)) @ np.linalg.cholesky(correlation).T * sd
    change = (site - 0.3 * (base - 25))[:, None] - np.outer(1 + arm / 2, steps + 1) + noise
    leaves = rng.random((count, 3)) < expit(-2 + 0.2 * change[:, :3])
    change[:, 1:][leaves.cumsum(axis=1) > 0] = np.nan
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(1, count + 1), 4),
            "arm": pd.Categorical.from_codes(np.repeat(arm, 4), arms),
            "site": np.repeat(np.array(["North", "South", "West"])[site], 4),
            "base": np.repeat(base.round(1), 4),
            "visit": pd.Categorical.from_codes(np.tile(steps, count), visits, ordered=True),
            "change": change.ravel().round(2),
        }
    )
