"""Data that ship with the package. The file NOTICE beside this one holds their credit and terms."""

from importlib import resources

import pandas as pd

__all__ = ["load_wage_panel", "load_wage_table"]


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
