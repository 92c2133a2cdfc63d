"""Linear restrictions on θ and ρ, from text or from matrices."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._core.algebra.arrays import Array
from .._core.errors.covariance import Target
from .._core.limits import require_memory
from .._input.table import finite, require_unique
from .._messages import listed
from .names import Names

_NUMBER_OR_SIGN = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+*/=(),\s]")


@dataclass(frozen=True)
class Hypothesis:
    """The sum over the targets of `rows[target] @ target` equals `values`."""

    rows: dict[Target, Array]
    values: Array

    def followed_by(self, other: "Hypothesis") -> "Hypothesis":
        widths = {target: rows.shape[1] for target, rows in (self.rows | other.rows).items()}
        rows = {
            target: np.vstack(
                [h.rows.get(target, np.zeros((len(h.values), width))) for h in (self, other)]
            )
            for target, width in widths.items()
        }
        return Hypothesis(rows, np.append(self.values, other.values))

    def labels(self, names: Names) -> list[str]:
        """Each left side in words, where that is short."""
        labels = []
        for j in range(len(self.values)):
            terms = [
                (rows[j, k], target, k)
                for target, rows in self.rows.items()
                for k in np.flatnonzero(rows[j])[:3]
            ]
            text = " ".join(
                {1: "+ ", -1: "- "}.get(weight, f"{'+-'[int(weight < 0)]} {abs(weight):g}*")
                + names.of(target, [k])[0]
                for weight, target, k in terms
            )
            labels.append(text.removeprefix("+ ") if 0 < len(terms) < 3 else f"c{j}")
        return labels


def require_restrictions_fit(count: int, width: int) -> None:
    require_memory(
        3 * count * (count + width),
        f"A test of {count} restrictions on {width} parameters",
        "Test fewer at a time",
    )


def _parse(texts: list[str], names: Names, counts: dict[Target, int]) -> Hypothesis:
    """Swap the names for plain ones, which patsy reads whatever the labels hold."""
    mentioned: dict[tuple[Target, int], str] = {}
    plain = []
    for text in texts:
        parts, start = [], 0
        while start < len(text):
            if match := _NUMBER_OR_SIGN.match(text, start):
                part, start = match[0], match.end()
            else:
                found = names.mention(text, start)
                part = mentioned.setdefault((found.target, found.position), f"p{len(mentioned)}_")
                start = found.stop
            parts.append(part)
        plain.append("".join(parts))
    try:
        if not mentioned or not all(text.strip() for text in plain):
            raise ValueError("it names no parameter")
        with np.errstate(divide="raise", invalid="raise"):
            constraint = patsy.DesignInfo(list(mentioned.values())).linear_constraint(plain)
    except (patsy.PatsyError, ValueError, FloatingPointError) as error:
        raise ValueError(
            f"The hypothesis {listed(texts)} cannot be read ({getattr(error, 'message', error)}). "
            f"Write linear equations such as '{names.of('rho', [0])[0]} = 0.5', between commas."
        ) from None
    values = constraint.constants[:, 0]
    require_restrictions_fit(len(values), counts["theta"])
    rows = {target: np.zeros((len(values), counts[target])) for target, _ in mentioned}
    for (target, position), column in zip(mentioned, constraint.coefs.T, strict=True):
        rows[target][:, position] = column
    return Hypothesis(rows, values)


def _by_label(frame: pd.DataFrame, names: Names, counts: dict[Target, int]) -> dict[Target, Array]:
    require_unique(frame.columns, "The column labels of the restrictions")
    columns = _parse([str(label) for label in frame.columns], names, counts)
    return {target: finite(frame, "r_matrix") @ rows for target, rows in columns.rows.items()}


def _read_rows(given: Any, target: Target, names: Names, counts: dict[Target, int]) -> Hypothesis:
    if isinstance(given, Mapping):
        given = [f"{name} = {float(value)!r}" for name, value in given.items()]
    if isinstance(given, str):
        given = [given]
    if isinstance(given, list | tuple | pd.Index) and len(given) and isinstance(given[0], str):
        return _parse([str(text) for text in given], names, counts)
    frame = given.to_frame().T if isinstance(given, pd.Series) else given
    if isinstance(frame, pd.DataFrame) and not pd.api.types.is_integer_dtype(frame.columns):
        return Hypothesis(_by_label(frame, names, counts), np.zeros(len(frame)))
    rows = np.atleast_2d(finite(given, "r_matrix"))
    if rows.shape[1:] != (counts[target],) or not len(rows):
        raise ValueError(
            f"r_matrix needs a row for each restriction and {counts[target]} columns, one for "
            f"each parameter, but has shape {rows.shape}."
        )
    return Hypothesis({target: rows}, np.zeros(len(rows)))


def read_hypothesis(
    given: Any, target: Target, names: Names, counts: dict[Target, int]
) -> Hypothesis:
    """Text may name θ and ρ alike; a bare matrix refers to `target`."""
    if not (isinstance(given, tuple) and len(given) == 2 and not isinstance(given[0], str)):
        return _read_rows(given, target, names, counts)
    left = _read_rows(given[0], target, names, counts)
    values = finite(0.0 if given[1] is None else given[1], "The right side q").ravel()
    if len(values) not in (1, len(left.values)):
        raise ValueError(
            f"In (R, q), q needs one value for each of the {len(left.values)} rows of R, not "
            f"{len(values)}."
        )
    return Hypothesis(left.rows, left.values + values)
