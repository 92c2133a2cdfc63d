"""What goes wrong with regressors when a table is read from a file. None of it is certain."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array
from .._messages import listed, shown, warn
from .alignment import warn_of_lookalikes
from .regressors import NUMBER
from .screening import LIKE_A_CODE, code_advice, missing_code

_HIGH_CODES = (999, 9999, 99999)
_NO_VALUE = {"", ".", "..", "-", "--", "?", "na", "n/a", "#n/a", "n.a.", "nan", "null", "nd"}


def warn_of_code(name: Any, values: Array, missing: str | None, handled: str = "") -> None:
    """A code that stands in the text `handled` is known to the user."""
    lowest, highest = (f.reduce(values, initial=0, dtype=float) for f in (np.fmin, np.fmax))
    found = lowest < -9 and missing_code(values[:, None], np.array([lowest]))
    code = found[0] if found else 0.0
    if highest in _HIGH_CODES and 0 < np.nanmax(values * (values < highest)) < highest / 4:
        code = highest
    if code and f"{abs(code):g}" not in handled:
        advice = code_advice(code, missing) if missing else f"{code:g}, {LIKE_A_CODE}. Correct it."
        warn(f"{shown(name)} holds {advice}", ValueWarning)


def _warn_of_text(name: Any, levels: list[Any], missing: str) -> None:
    """Few numbers may well name groups, as may many of one width with leading zeros."""
    texts = [str(level).strip() for level in levels]
    numbers = [text for text in texts if NUMBER.fullmatch(text.lstrip("<>=≤≥"))]
    blanks = [text for text in texts if text.lower() in _NO_VALUE]
    are_ids = len(set(map(len, texts))) == 1 and any(text[:1] == "0" for text in texts)
    is_measured = len(numbers) > 10 or blanks or not all(map(str.isdigit, numbers))
    if 2 * len(numbers) > len(texts) and is_measured and not (are_ids and numbers[0].isdigit()):
        odd = [text for text in texts if pd.isna(pd.to_numeric(text, errors="coerce"))]
        warn(
            f"{shown(name)} is text{f' (it holds {listed(odd, 3)})' * bool(odd)}, so each of its "
            f"{len(texts)} values gets a dummy. For one slope, convert it with pd.to_numeric(..., "
            f"errors='coerce') and pass missing={missing!r}, or read the file with the right "
            f"decimal=, thousands= and na_values=. For dummies, write C({name}).",
            ValueWarning,
        )
    elif blanks := [text for text in blanks if not text.isalpha()]:
        warn(
            f"{shown(name)} holds {listed(blanks)}, which counts as a category. If it stands for a "
            f"missing value, replace it by np.nan and pass missing={missing!r}.",
            ValueWarning,
        )


def screen_variables(
    columns: dict[Any, pd.Series],
    categories: dict[str, Any],
    used: Array,
    text: str,
    missing: str,
    known: Collection[Any],
) -> None:
    """`categories` holds the levels of each term with dummies. The `known` need no screening."""
    for name, column in columns.items():
        if name in known:
            continue
        if column.dtype.kind in "if":
            warn_of_code(name, column.to_numpy()[used], missing, text)
        elif column.dtype.kind == "O":
            levels = categories.get(name) or categories.get(f"Q({name!r})")
            if levels and not isinstance(column.dtype, pd.CategoricalDtype):
                _warn_of_text(name, levels, missing)
            if ".str." not in text:
                levels = levels or column[used].dropna().unique()
                warn_of_lookalikes(pd.Index(list(levels), name=name, tupleize_cols=False))
