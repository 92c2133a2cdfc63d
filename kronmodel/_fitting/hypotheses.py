"""Linear restrictions on θ and ρ, from text or from matrices."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .._core.inference.charts import Target
from .._core.limits import require_memory
from .._input.alignment import aligned, require_unique
from .._input.frames import as_pandas
from .._input.table import finite
from .._messages import listed
from .equations import Unreadable, equations
from .names import AnyNames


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

    def labels(self, names: AnyNames) -> list[str]:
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


def _parse(texts: list[str], names: AnyNames, counts: dict[Target, int]) -> Hypothesis:
    def find(text: str, start: int) -> tuple[tuple[Target, int], int]:
        found = names.mention(text, start)
        return (found.target, found.position), found.stop

    try:
        if not all(text.strip() for text in texts):
            raise Unreadable("it names no parameter")
        forms: list[Any] = [form for text in texts for form in equations(text, find)]
        if not all(np.isfinite(list(form.values())).all() for form in forms):
            raise Unreadable("a number overflows")
    except Unreadable as error:
        raise ValueError(
            f"The hypothesis {listed([text[:200] for text in texts])} cannot be read ({error}). "
            f"Write linear equations such as '{names.example} = 0.5', between commas."
        ) from None
    named = {name[0] for form in forms for name in form if name}
    require_restrictions_fit(len(forms), max(counts[target] for target in named))
    values = np.array([0.0 - form.pop(None, 0.0) for form in forms])
    rows: dict[Target, Array] = {}
    for j, form in enumerate(forms):
        for (target, position), weight in form.items():
            if target not in rows:
                rows[target] = np.zeros((len(forms), counts[target]))
            rows[target][j, position] = weight
    return Hypothesis(rows, values)


def _by_label(
    frame: pd.DataFrame, names: AnyNames, counts: dict[Target, int]
) -> dict[Target, Array]:
    require_unique(frame.columns, "The column labels of the restrictions")
    columns = _parse([str(label) for label in frame.columns], names, counts)
    return {target: finite(frame, "r_matrix") @ rows for target, rows in columns.rows.items()}


def _read_rows(
    given: Any, target: Target, names: AnyNames, counts: dict[Target, int]
) -> Hypothesis:
    if isinstance(given, Mapping):
        given = [f"{name} = {float(value)!r}" for name, value in given.items()]
    if isinstance(given, str):
        given = [given]
    if isinstance(given, list | tuple | pd.Index) and len(given) and isinstance(given[0], str):
        return _parse([str(text) for text in given], names, counts)
    frame = given.to_frame().T if isinstance(given, pd.Series) else as_pandas(given)
    if isinstance(frame, pd.DataFrame) and not pd.api.types.is_integer_dtype(frame.columns):
        return Hypothesis(_by_label(frame, names, counts), np.zeros(len(frame)))
    rows = np.atleast_2d(finite(given, "r_matrix"))
    if rows.shape[1:] != (counts[target],) or not len(rows):
        raise ValueError(
            f"r_matrix needs a row for each restriction and {counts[target]} columns, one for "
            f"each parameter, but has shape {rows.shape}."
        )
    return Hypothesis({target: rows}, np.zeros(len(rows)))


def _row_labels(left: Any) -> pd.Index | None:
    if isinstance(left, pd.DataFrame):
        return left.index
    is_text = isinstance(left, list | pd.Index) and isinstance(left[0], str)
    return pd.Index(left) if is_text else None


def read_hypothesis(
    given: Any, target: Target, names: AnyNames, counts: dict[Target, int]
) -> Hypothesis:
    """Text may name θ and ρ alike; a bare matrix refers to `target`."""
    if not (isinstance(given, tuple) and len(given) == 2 and not isinstance(given[0], str)):
        return _read_rows(given, target, names, counts)
    left = _read_rows(given[0], target, names, counts)
    right = 0.0 if given[1] is None else given[1]
    # A slice of `params` beside a bare matrix has labels that the matrix lacks.
    if isinstance(right, pd.Series) and (labels := _row_labels(given[0])) is not None:
        right = (
            aligned(right, labels, "The right side q") if labels.isin(right.index).any() else right
        )
    values = finite(right, "The right side q").ravel()
    if len(values) not in (1, len(left.values)):
        raise ValueError(
            f"In (R, q), q needs one value for each of the {len(left.values)} rows of R, not "
            f"{len(values)}."
        )
    return Hypothesis(left.rows, left.values + values)
