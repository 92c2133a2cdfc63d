"""Type II and III tests of a formula's terms. Their hypotheses follow from the design alone."""

import numpy as np
import pandas as pd
from scipy import linalg, stats
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array, triangle_of
from .._core.algebra.spans import combined, independent_columns
from .._core.likelihood.curvature import NoStrictMaximum
from .._input.aliasing import Aliasing
from .._input.term_coding import TermCoding, sum_coding, treatment_coding
from .._messages import listed, shown, warn
from .linear_functions import restrictions_on, warn_of_lone_units
from .problem import Problem
from .reference import SmallSampleReference, is_much_smaller
from .uncertainty import Uncertainty

#: A column adds nothing to others that leave less than this share of it.
_NOTHING = 1e-10


def _independent(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1)
    return rows[independent_columns(rows.T / np.where(lengths > 0, lengths, 1), _NOTHING)]


def _estimable_part(rows: Array, aliasing: Aliasing, in_model: Array) -> Array:
    """The combinations of these rows that keep the relations of the dropped columns `in_model`."""
    gaps = aliasing.gaps(rows)[:, in_model]
    if (gaps := gaps[:, gaps.any(axis=0)]).size:
        weights = linalg.null_space(gaps.T / np.linalg.norm(gaps, axis=0)[:, None], 1e-8).T
        rows = combined(weights, rows)
    return rows[:, aliasing.kept]


def _copies(problem: Problem, coding: TermCoding) -> dict[str, list[int]]:
    """The terms that were dropped whole, and so are out of the model; with their columns.

    Those are a variable that left no column in any term. Any other term without a column stays
    in, as the meaning of the rest depends on it.
    """
    if (aliasing := problem.panel.aliasing) is None or problem.formula is None:
        return {}
    terms = problem.formula.terms
    dropped = [name for name, own in terms.items() if np.isin(own, aliasing.dropped).all()]
    kept = {code for name in terms if name not in dropped for code in coding.codes[name]}
    alone = {code for name in dropped for code in coding.codes[name]} - kept
    return {name: terms[name] for name in dropped if alone & set(coding.codes[name])}


def _type_3(
    problem: Problem, summed: dict[str, Array], copies: dict[str, list[int]]
) -> dict[str, Array]:
    """A term's coefficients under sum coding, which `summed` holds."""
    if (aliasing := problem.panel.aliasing) is None:
        return summed
    out = [j for own in copies.values() for j in own]
    in_model = ~np.isin(aliasing.dropped, out)
    return {name: _estimable_part(rows, aliasing, in_model) for name, rows in summed.items()}


def _type_2(problem: Problem, coding: TermCoding, copies: dict[str, list[int]]) -> dict[str, Array]:
    """The least-squares coefficients of the design on a term's columns, given those of the terms
    that do not contain it. Columns are taken under treatment coding.
    """
    triangle, aliasing = triangle_of(problem.mean.by_cell()), problem.panel.aliasing
    assert problem.formula is not None
    whole, recoded = triangle, coding.recoded(treatment_coding)
    places = {name: np.array(own, int) for name, own in problem.formula.terms.items()}
    if aliasing:
        whole = np.empty((len(triangle), len(aliasing.names)))
        whole[:, aliasing.kept], whole[:, aliasing.dropped] = (
            triangle,
            triangle @ aliasing.relations,
        )
    # Contrasts of the user's own may span less than the levels, and then stay as they are.
    if len(change := np.vstack(list(recoded.values()))) == whole.shape[1]:
        whole = combined(whole, np.linalg.inv(change))
        cuts = np.cumsum([len(rows) for rows in recoded.values()])[:-1]
        places = dict(zip(recoded, np.split(np.arange(len(change)), cuts), strict=True))
    lengths = np.linalg.norm(whole, axis=0)
    units, found = whole / np.where(lengths > 0, lengths, 1), {}
    for name, own in places.items():
        wider = [name, *coding.containing(name, by_numbers=False), *copies]
        given = np.concatenate([own[:0], *(at for key, at in places.items() if key not in wider)])
        columns = np.append(given, own)
        columns = columns[independent_columns(units[:, columns], _NOTHING)]
        is_own = np.isin(columns, own)
        basis, square = np.linalg.qr(units[:, columns])
        weights = np.linalg.solve(square[np.ix_(is_own, is_own)], basis[:, is_own].T @ triangle)
        found[name] = weights / lengths[columns[is_own], None]
    return found


def _test(mean: Uncertainty, name: str, rows: Array) -> tuple[float, float, float]:
    """F, its denominator's degrees of freedom, and its p-value."""
    count, reference = len(rows), mean.reference
    mean.require_rank(count)
    test = mean.joint_test(restrictions := restrictions_on(mean, rows))
    if (found := reference.as_f(test.statistic, restrictions)) is None:
        assert isinstance(reference, SmallSampleReference)
        degrees = reference.pooled(mean.covariance, restrictions)
        # The inverse of F fails far in its tail, where the reciprocal's does not.
        scaled = 1 / max(stats.f.ppf(test.pvalue, degrees, count), 1e-300)
        return scaled if test.pvalue > 1e-280 else test.statistic / count, degrees, test.pvalue
    statistic, degrees = found
    law = stats.chi2(count, scale=1 / count) if degrees == np.inf else stats.f(count, degrees)
    if is_much_smaller(pvalue := float(law.sf(statistic)), test.pvalue):
        warn(
            f"The F test of {shown(name)} is mmrm's, which under CR2 rejects too often on few "
            f"observations. It gives p = {pvalue:.2g}, and that of wald_test() {test.pvalue:.2g}. "
            "If the covariance model can be trusted, use cov_type='kenward_roger'.",
            ValueWarning,
        )
    return statistic, degrees, pvalue


def anova(mean: Uncertainty, typ: int) -> pd.DataFrame:
    problem = mean.fit.problem
    assert problem.formula is not None
    coding, table = TermCoding(problem.formula.description), {}
    summed, copies = coding.recoded(sum_coding), _copies(problem, coding)
    hypotheses = _type_3(problem, summed, copies) if typ == 3 else _type_2(problem, coding, copies)
    whole = {name: len(_independent(own)) for name, own in summed.items()}
    for name in (name for name in coding.codes if name != "Intercept"):
        rows = hypotheses.get(name, np.zeros((0, problem.mean.count)))
        rows, found = _independent(rows[:0] if name in copies else rows), (np.nan,) * 3
        try:
            found = _test(mean, name, rows) if len(rows) else found
        except NoStrictMaximum:
            raise
        except ValueError as error:
            warn(f"The term {shown(name)} gets no test. {error}", ValueWarning)
        table[name] = found[0], len(rows), *found[1:]
    if copies:
        warn(f"The terms are tested in the model without {listed(copies, 20)}.", ValueWarning)
    warn_of_lone_units(mean, {name: own for name, own in hypotheses.items() if name in table})
    _warn_of_lost_degrees({name: (own[1], whole.get(name, 0)) for name, own in table.items()})
    columns = ["F", "df_num", "df_denom", "pvalue"]
    return pd.DataFrame(list(table.values()), pd.Index(list(table), name="term"), columns)


def _warn_of_lost_degrees(counts: dict[str, tuple[int, int]]) -> None:
    if none := [name for name, (count, _) in counts.items() if not count]:
        warn(f"The hypothesis of {listed(none, 20)} is not estimable, so it is NaN.", ValueWarning)
    if some := [name for name, (count, whole) in counts.items() if 0 < count < whole]:
        warn(
            f"A part of the hypothesis of {listed(some, 20)} is not estimable, as when a "
            "combination of levels is empty. The rest is tested, with fewer degrees of freedom.",
            ValueWarning,
        )
