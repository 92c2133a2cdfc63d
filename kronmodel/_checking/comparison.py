"""Any fits of the same data, ranked in one table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.operators.kronecker import Kronecker
from .._core.operators.rescaled import Rescaled
from .._fitting.fit import Fit, information_criterion
from .._messages import listed, one_of
from .._report import plots
from .._report.tables import Report, TextTable, number
from .._saving.paths import Public
from .._saving.portable import Portable
from .baselines import BASELINES, baseline_rows
from .nested import require_comparable


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Portable, metaclass=Public):
    """The outcome of `compare`.

    Attributes
    ----------
    table : DataFrame
        One row for each fit, best first, and then the "diagonal" and "unrestricted" matrices with
        the best fit's mean and law. ``delta`` is the criterion less the best fit's, and ``rmse``
        is ``correlation_rmse``. ``note`` says why a row is empty or doubtful.
    best : label
        The name of the best fit.
    best_result : results
    ic : str
    """

    table: pd.DataFrame
    best: Any
    best_result: Any
    ic: str

    def __repr__(self) -> str:
        return self.summary().as_text()

    def summary(self) -> Any:
        """The table as a statsmodels ``Summary``."""
        digits = {"llf": 2, "df_model": 0, "aic": 1, "bic": 1, "delta": 1, "rmse": 3}
        rows = [
            [
                str(name),
                *(number(row[c], d) if np.isfinite(row[c]) else "" for c, d in digits.items()),
            ]
            for name, row in self.table.iterrows()
        ]
        notes = [f"{name}: {note}" for name, note in self.table["note"].items() if note]
        headers = ["", "log-likelihood", "df", "AIC", "BIC", "delta", "RMSE"]
        title = f"Fits by {self.ic.upper()}: {self.best} is best"
        return Report([TextTable(rows, headers, title, "lrrrrrr")], notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw each row's distance to the best, and return the figure."""
        delta = self.table["delta"]
        return plots.ranking(delta.iloc[:-2], delta.iloc[-2:].dropna(), self.ic, ax)


def _note(fit: Fit) -> str:
    if not fit.converged:
        return "The fit did not converge."
    return "" if fit.is_maximum else f"method={fit.options.method!r} is short of the maximum."


def compare(fits: Any, ic: str = "bic") -> Comparison:
    """Rank fits of the same data by an information criterion.

    They may differ in their sizes, patterns, common factors, law and mean. REML fits are compared
    only with REML fits of the same mean.

    Parameters
    ----------
    fits : dict
        From names to results, which must still hold their data.
    ic : {"bic", "aic"}

    Examples
    --------
    >>> import kronmodel as km
    >>> wages = km.datasets.load_wage_panel()
    >>> patterns = ["ar1", "arma11", None]
    >>> fits = {p: km.KroneckerCorrelation(wages, patterns={"year": p}).fit() for p in patterns}
    >>> km.compare(fits).best
    'arma11'
    """
    one_of("ic", ic, ("bic", "aic"))
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(hasattr(r, "_fit") for r in fits.values())
    ):
        raise ValueError("fits must be a dict from names to kronmodel's results.")
    own: dict[Any, Fit] = {name: res._fit for name, res in fits.items()}
    names = sorted(own, key=lambda name: own[name].criterion(ic))
    best = own[names[0]]
    for name in names:
        try:
            require_comparable(best, own[name], any_order=True)
        except ValueError as error:
            raise ValueError(f"{listed([names[0], name])} cannot be compared. {error}") from None
    problem, misses = best.problem, np.nan
    rows = [[own[n].llf, own[n].df_model, own[n].listed_rmse, _note(own[n])] for n in names]
    if not problem.panel.is_thin:
        identity = Kronecker.of([np.eye(size) for size in problem.grid.dims])
        misses = Rescaled(identity, np.ones(problem.panel.size)).correlation_rmse(
            best.residuals.sample.real
        )
    for (llf, count, note), rmse in zip(baseline_rows(problem), (misses, 0 * misses), strict=True):
        rows.append([llf, count + problem.other_parameters, rmse, note])
    labels = [f"{name} (reference)" if name in fits else name for name in BASELINES]
    index = pd.Index([*names, *labels], dtype=object, tupleize_cols=False)
    table = pd.DataFrame(rows, index, ["llf", "df_model", "rmse", "note"])
    for name in ("aic", "bic"):
        table[name] = information_criterion(
            name, table["llf"], table["df_model"], problem.panel.nobs
        )
    table["delta"] = table[ic] - table[ic].iloc[0]
    table = table[["llf", "df_model", "aic", "bic", "delta", "rmse", "note"]]
    return Comparison(table, names[0], fits[names[0]], ic)
