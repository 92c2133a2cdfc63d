"""Any fits of the same data, ranked in one table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Seed
from .._core.operators.kronecker import Kronecker
from .._core.operators.rescaled import Rescaled
from .._fitting.fit import Fit, information_criterion
from .._messages import listed, one_of, warn
from .._report import ranking_plots
from .._report.tables import Report, TextTable, number
from .._saving.paths import Public
from .._saving.portable import Portable
from .baselines import BASELINES, OPTIONS, baseline_problem, baseline_rows
from .heldout import Candidate, Validation
from .nested import require_comparable, require_same_data


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Portable, metaclass=Public):
    """The outcome of `compare`.

    Attributes
    ----------
    table : DataFrame
        One row for each fit, best first, and then the "diagonal" and "unrestricted" matrices with
        the best fit's mean and distribution. ``delta`` is the criterion less the best fit's, and
        ``rmse`` is ``correlation_rmse``. ``note`` says why a row is empty or doubtful.

        Under "cv", ``heldout`` is the held-out log-likelihood per row, ``delta`` the best fit's
        less that, and ``heldout_se`` the standard error of ``delta``, which follows the groups or
        a fit's "HAC". AIC and BIC are NaN if they cannot compare these REML fits.
    best : label
        The name of the best fit.
    best_result : results
    ic : str
    folds : str
        Under "cv", how the rows were split, in words.
    """

    table: pd.DataFrame
    best: Any
    best_result: Any
    ic: str
    folds: str = ""

    def __repr__(self) -> str:
        return self.summary().as_text()

    def summary(self) -> Any:
        """The table as a statsmodels ``Summary``."""
        digits = {"llf": 2, "df_model": 0, "aic": 1, "bic": 1, "delta": 1, "rmse": 3}
        headers = ["", "log-likelihood", "df", "AIC", "BIC", "delta", "RMSE"]
        title = f"Fits by {self.ic.upper()}: {self.best} is best"
        if self.ic == "cv":
            digits = {"heldout": 4, "delta": 4, "heldout_se": 4, "df_model": 0, "bic": 1, "rmse": 3}
            headers = ["", "held out", "delta", "std err", "df", "BIC", "RMSE"]
            title = f"Fits by held-out log-likelihood per row: {self.best} is best"
        rows = [
            [
                str(name),
                *(number(row[c], d) if np.isfinite(row[c]) else "" for c, d in digits.items()),
            ]
            for name, row in self.table.iterrows()
        ]
        notes = [f"{name}: {note}" for name, note in self.table["note"].items() if note]
        if self.folds:
            notes.insert(0, f"{self.folds} The last two rows have the best fit's mean and law.")
        return Report([TextTable(rows, headers, title, "lrrrrrr")], notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw each row's distance to the best, and return the figure."""
        delta, errors = self.table["delta"], self.table.get("heldout_se")
        errors = None if errors is None else errors.dropna().to_numpy()
        return ranking_plots.ranking(
            delta.iloc[:-2].dropna(), delta.iloc[-2:].dropna(), self.ic, ax, errors
        )


def _note(fit: Fit) -> str:
    if not fit.converged:
        return "The fit did not converge."
    if not fit.is_maximum:
        return f"method={fit.options.method!r} is short of the maximum."
    if fit.law.is_normal or np.isnan(fit.listed_rmse):
        return ""
    weighted = fit.matrix.correlation_rmse(fit.residuals.matched.real)
    return f"RMSE is {weighted:.3f} with outlying rows weighted down, as in this fit."


def _table(fits: dict[Any, Fit], best: Fit) -> pd.DataFrame:
    """Of the fits in their order, and then of the baselines."""
    problem, misses = best.problem, np.nan
    rows = [[own.llf, own.df_model, own.listed_rmse, _note(own)] for own in fits.values()]
    if not problem.panel.is_thin:
        identity = Kronecker.of([np.eye(size) for size in problem.grid.dims])
        misses = Rescaled(identity, np.ones(problem.panel.size)).correlation_rmse(
            best.residuals.sample.real
        )
    for (llf, count, note), rmse in zip(baseline_rows(problem), (misses, 0 * misses), strict=True):
        rows.append([llf, count + problem.other_parameters, rmse, note])
    labels = [f"{name} (reference)" if name in fits else name for name in BASELINES]
    index = pd.Index([*fits, *labels], dtype=object, tupleize_cols=False)
    table = pd.DataFrame(rows, index, ["llf", "df_model", "rmse", "note"])
    for place, name in enumerate(("aic", "bic"), 2):
        own = information_criterion(name, table["llf"], table["df_model"], problem.panel.nobs)
        table.insert(place, name, own)
    return table


def _require(check: Callable[[Fit, Fit, bool], None], fits: dict[Any, Fit]) -> None:
    first = next(iter(fits))
    for name, fit in fits.items():
        try:
            check(fits[first], fit, True)
        except ValueError as error:
            raise ValueError(f"{listed([first, name])} cannot be compared. {error}") from None


def _by_criterion(fits: dict[Any, Fit], ic: str) -> pd.DataFrame:
    fits = dict(sorted(fits.items(), key=lambda own: own[1].criterion(ic)))
    _require(require_comparable, fits)
    table = _table(fits, next(iter(fits.values())))
    table.insert(4, "delta", table[ic] - table[ic].iloc[0])
    return table


def _by_held_out(fits: dict[Any, Fit], validation: Validation) -> pd.DataFrame:
    values, notes = validation.of([validation.candidate(fit) for fit in fits.values()])
    if np.isnan(means := values.mean(axis=1)).all():
        raise ValueError(f"No model could be fitted in all folds. {notes[0]} Use other folds.")
    order, pairs = np.argsort(-means, kind="stable"), list(fits.items())
    fits, values, notes = dict(pairs[j] for j in order), values[order], [notes[j] for j in order]
    for name, note in zip(fits, notes, strict=True):
        if note:
            warn(f"{listed([name])}: {note}", ValueWarning)
    table = _table(fits, best := next(iter(fits.values())))
    has_maximum = table["llf"].notna().to_numpy()[-2:]
    others = np.full((2, values.shape[1]), np.nan)
    problems = (baseline_problem(best.problem, name) for name in compress(BASELINES, has_maximum))
    order = validation.candidate(best).order
    others[has_maximum], more = validation.of([Candidate(own, OPTIONS, order) for own in problems])
    notes += [more.pop(0) if has else "" for has in has_maximum]
    values = np.vstack([values, others])
    table["note"] = [f"{a} {b}".strip() for a, b in zip(notes, table["note"], strict=True)]
    table.insert(4, "heldout", values.mean(axis=1))
    table.insert(5, "heldout_se", validation.errors(values[0] - values))
    table.insert(6, "delta", values[0].mean() - table["heldout"])
    try:
        _require(require_comparable, fits)
    except ValueError:
        table[["aic", "bic"]] = np.nan
    return table


def compare(
    fits: Any,
    ic: str = "bic",
    folds: Any = 5,
    groups: Any = None,
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Comparison:
    """Rank fits of the same data by an information criterion, or on held-out rows.

    They may differ in their sizes, patterns, components, common factors, distribution and mean. AIC
    and BIC compare REML fits only with REML fits of the same mean.

    Parameters
    ----------
    fits : dict
        From names to results, which must still hold their data.
    ic : {"bic", "aic", "cv"}
        "cv" fits each model again without each fold, and ranks by the mean log-likelihood of the
        rows left out. Unlike the criteria, it does not trust the distribution of the rows. A model
        that fails in a fold comes last, with NaN, a note and a warning.
    folds : int or array_like
        Their number, or a label for each row. Folds of dated rows, and of a fit under "HAC", are
        contiguous. Others are drawn at random.
    groups : array_like, optional
        A label for each row. The rows of one group stay together. By default a fit's clusters.
    seed : int or Generator, optional
        For the random folds.
    n_jobs : int, optional
        Workers, through joblib. The result does not depend on it.
    progress : bool
        Show a tqdm bar.

    Examples
    --------
    >>> import kronmodel as km
    >>> wages = km.datasets.load_wage_panel()
    >>> patterns = ["ar1", "arma11", None]
    >>> fits = {p: km.KroneckerCorrelation(wages, patterns={"year": p}).fit() for p in patterns}
    >>> km.compare(fits).best
    'arma11'
    """
    one_of("ic", ic, ("bic", "aic", "cv"))
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(hasattr(r, "_of_covariance") for r in fits.values())
    ):
        raise ValueError("fits must be a dict from names to kronmodel's results.")
    own: dict[Any, Fit] = {name: res._fit for name, res in fits.items()}
    if ic == "cv":
        _require(require_same_data, own)
        known = [res._of_covariance for res in fits.values()]
        workers = 1 if n_jobs is None else n_jobs
        validation = Validation(known, folds, groups, seed, workers, progress)
        table, words = _by_held_out(own, validation), validation.description
    elif np.ndim(folds) or folds != 5 or groups is not None:
        raise ValueError("folds and groups apply only with ic='cv'. Use that, or leave them out.")
    else:
        table, words = _by_criterion(own, ic), ""
    return Comparison(table, table.index[0], fits[table.index[0]], ic, words)
