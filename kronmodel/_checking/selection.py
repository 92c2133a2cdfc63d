"""The search over factorisations, and its result."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import log, prod
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Dims
from .._core.algebra.factorizations import count_factorizations, factorizations
from .._core.algebra.layout import rho_count
from .._core.estimation.estimators import METHODS, Options
from .._core.limits import limits
from .._fitting.findings import findings_of
from .._fitting.fit import Fit, covariance_parameters, information_criterion
from .._fitting.problem import Problem, require_real_levels
from .._input.grid import read_sizes
from .._messages import integer, one_of, warn
from .._parallel import run_all
from .._report import ranking_plots
from .._report.tables import Report, TextTable, number, product_label
from .._saving.paths import Public
from .._saving.portable import Portable
from .baselines import BASELINES, baseline_rows

#: A candidate's log-likelihood and a note.
Outcome = tuple[float, str]
#: This excess kurtosis, or this autocorrelation, adds 30% to the gain of needless parameters.
_HEAVY_TAILS, _PERSISTENT = 0.3, 0.36


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Portable, metaclass=Public):
    """The outcome of ``select_factorization``.

    Attributes
    ----------
    table : DataFrame
        A row for each candidate, best first, and then the diagonal and unrestricted matrices.
        The columns are ``dims``, ``pad``, ``llf``, ``df_model``, ``aic``, ``bic``, ``delta`` (the
        criterion less that of ``best``), ``paper_bic`` and ``note``. A row that could not be
        fitted has empty numbers, and its reason in ``note``.
    best : tuple of int
        The best factorisation. The diagonal and unrestricted rows do not compete.
    best_result : KroneckerResults
        Its fit.
    ic : str
        The criterion, "bic" or "aic".
    notes : tuple of str
        The warnings that the search gave.
    """

    table: pd.DataFrame
    best: tuple[int, ...]
    best_result: Any
    ic: str
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return self.summary().as_text()

    def summary(self, max_rows: int | None = 20) -> Any:
        """The best ``max_rows`` candidates and the two baselines, as a statsmodels Summary."""
        candidates, baselines = self.table.iloc[:-2], self.table.iloc[-2:]
        limit = len(candidates) if max_rows is None else integer("max_rows", max_rows, 1)
        shown = pd.concat([candidates.iloc[:limit], baselines])
        digits = {"pad": 0, "llf": 2, "df_model": 0, self.ic: 2, "delta": 2, "paper_bic": 4}
        rows = [
            [label, *("" if pd.isna(row[c]) else number(row[c], d) for c, d in digits.items())]
            for label, row in shown.iterrows()
        ]
        headers = ["", "pad", "log-likelihood", "df", self.ic.upper(), "delta", "paper's BIC"]
        title = f"Factorisations by {self.ic.upper()}: {product_label(self.best)} is best"
        notes = [*self.notes] + [
            f"The {label} matrix has a lower {self.ic.upper()} than every Kronecker model."
            for label in baselines.index[baselines["delta"] < 0]
        ]
        notes += [f"{label}: {note}" for label, note in shown["note"].items() if note]
        if limit < len(candidates):
            failed = candidates["llf"].isna().sum()
            notes.append(
                f"The best {limit} of {len(candidates)} candidates are shown"
                + (f", and {failed} could not be fitted" if failed else "")
                + ". The rest is in table."
            )
        return Report([TextTable(rows, headers, title, "lrrrrrr")], notes)

    def plot(self, ax: Any = None, max_rows: int = 20) -> Any:
        """Draw each row's distance to the best, and return the figure."""
        fitted = self.table["delta"].iloc[:-2].dropna().iloc[: integer("max_rows", max_rows, 1)]
        return ranking_plots.ranking(
            fitted.rename(lambda name: name.replace("x", " × ")),
            self.table["delta"].iloc[-2:].dropna(),
            self.ic,
            ax,
        )


def _candidates(given: Any, size: int, max_pad: int) -> list[Dims]:
    if given is not None:
        if not isinstance(given, Iterable) or not (given := list(given)):
            raise ValueError("candidates must list factorisations, such as [(2, 6), (3, 4)].")
        chosen = list(dict.fromkeys(read_sizes(dims, "Each candidate") for dims in given))
        _require_few(len(chosen))
        return chosen
    sizes, count = range(size, min(size + max_pad + 1, 2 * size)), 0
    for total in sizes:
        _require_few(count := count + count_factorizations(total))
    if not count:
        raise ValueError(f"n = {size} is prime, so it has no factorisation. Raise max_pad.")
    return [dims for total in sizes for dims in factorizations(total)]


def _require_few(count: int) -> None:
    if count > limits.candidates:
        raise ValueError(
            f"The search has at least {count} candidates, above the limit of {limits.candidates}. "
            "List fewer in candidates, lower max_pad, or raise km.limits.candidates."
        )


def _fit_candidate(problem: Problem, options: Options, max_pad: int, dims: Dims) -> Outcome:
    size = problem.panel.size
    try:
        if not 0 <= (padding := prod(dims) - size) <= max_pad:
            way_out = f" Pass max_pad={padding}." * (padding > 0 and problem.allows("padding"))
            raise ValueError(f"The sizes multiply to {prod(dims)}, not to n = {size}.{way_out}")
        require_real_levels(dims, size)
        # The likelihood is flat at its maximum, so a ranking needs half the digits.
        fit = Fit.search(problem.regridded(dims), replace(options, tol=1e-6))
        return fit.llf, "" if fit.converged else "The fit did not converge."
    except ValueError as error:
        return np.nan, str(error)


def _table(
    problem: Problem, options: Options, outcomes: dict[Dims, Outcome], ic: str
) -> pd.DataFrame:
    size, nobs, rows = problem.panel.size, problem.panel.nobs, []
    rank = int(problem.specification.common_factors)
    for dims, (llf, note) in outcomes.items():
        count = covariance_parameters(problem.regridded(dims), options, rank)
        rows.append([dims, max(prod(dims) - size, 0), llf, count, rho_count(dims), note])
    rows += [
        [None, 0, llf, count, count - size, note] for llf, count, note in baseline_rows(problem)
    ]
    table = pd.DataFrame(
        rows,
        [*map(product_label, outcomes), *BASELINES],
        ["dims", "pad", "llf", "df_model", "pairs", "note"],
    )
    table["df_model"] += problem.other_parameters
    for name in ("aic", "bic"):
        table[name] = information_criterion(name, table["llf"], table["df_model"], nobs)
    table["delta"] = table[ic] - table[ic].iloc[:-2].min()
    table["paper_bic"] = (-2 * table["llf"] + log(nobs) * table["pairs"]) / nobs
    table = pd.concat([table.iloc[:-2].sort_values(ic, kind="stable"), table.iloc[-2:]])
    return table[["dims", "pad", "llf", "df_model", "aic", "bic", "delta", "paper_bic", "note"]]


def _doubts(fit: Fit, table: pd.DataFrame, ic: str) -> Iterator[str]:
    """Heavy tails multiply the gain of needless parameters by about Mardia's kurtosis ratio."""
    problem, name = fit.problem, ic.upper()
    if problem.panel.cells is None:
        return
    excess, score = fit.kurtosis_excess()
    if score > 4 and excess > _HEAVY_TAILS:
        rows = table.iloc[:-2]
        scaled = information_criterion(
            ic, rows["llf"] / (1 + excess), rows["df_model"], problem.panel.nobs
        )
        outcome = "is still best" if scaled.idxmin() == rows.index[0] else "is best: prefer it"
        yield (
            f"The rows have heavy tails, with {1 + excess:.1f} times the normal's kurtosis, so "
            f"{name} favours too many parameters. With the log-likelihood divided by that ratio, "
            f"{scaled.idxmin()} {outcome}. Or search with dist='t'."
        )
    findings = findings_of(fit.in_time_order, None)
    if findings.trending or abs(findings.autocorrelation) > _PERSISTENT:
        yield (
            f"{name} assumes independent rows, and neighbouring ones are correlated, so it favours "
            "too many parameters. Difference any trends, and check a choice with overid_test() "
            "under cov_type='HAC'."
        )


def search(
    problem: Problem,
    results_of: Callable[[Fit], Any],
    candidates: Any,
    ic: str,
    method: str,
    max_pad: int,
    n_jobs: int,
    progress: bool,
) -> Selection:
    one_of("ic", ic, ("bic", "aic"))
    options, max_pad = Options(one_of("method", method, METHODS)), integer("max_pad", max_pad, 0)
    chosen = _candidates(candidates, problem.panel.size, max_pad)
    problem.refuse("selection")
    if max_pad or method != "ml":
        problem.refuse("the paper's selection")
    fitter = partial(_fit_candidate, replace(problem, formula=None), options, max_pad)
    found = run_all(fitter, chosen, n_jobs, progress)
    if all(np.isnan(llf) for llf, _ in found):
        raise ValueError(f"No candidate could be fitted. For {chosen[0]}: {found[0][1]}")
    table = _table(problem, options, dict(zip(chosen, found, strict=True)), ic)
    best = table["dims"].iloc[0]
    fit = Fit.of(problem.regridded(best), options)
    notes = tuple(_doubts(fit, table, ic))
    for note in notes:
        warn(note, ValueWarning)
    return Selection(table, best, results_of(fit), ic, notes)
