"""How labels are sorted: by their numbers, their dates or the numbers in their text.

Parameters are named and numbered in this order, so it stays as it is. `axis` reads more of them.
"""

import calendar
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._core.algebra.arrays import Array
from .._messages import listed, shown, warn

_DAYS = ["%Y %m %d", "%m %d %Y", "%d %m %Y", "%m %d %y", "%d %m %y", "%Y %m", "%m %Y"]
_DAYS += ["%d %b %Y", "%b %d %Y", "%d %b %y", "%Y %b %d", "%b %Y", "%Y %b", "%b %y", "%b"]
_CLOCKS = ["", " %H %M", " %H %M %S", " %I %M %p", " %I %M %S %p"]
_DATE_WORDS = {*map(str.lower, [*calendar.month_name, *calendar.month_abbr]), "am", "pm"}
_DIGITS, _WORD = re.compile(r"(\d+)"), re.compile(r"(?i)(?!inf)[a-z]")
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TIME_NAME = re.compile(r"(?i)(date|datetime|time|t|year|period|yyyymm(dd)?)")


def is_text(labels: pd.Index) -> bool:
    if isinstance(labels, pd.CategoricalIndex):
        return False
    return pd.api.types.infer_dtype(labels) in ("string", "mixed", "mixed-integer")


def ranks_of(keys: Any) -> Array:
    if isinstance(keys, np.ndarray):
        return np.unique(keys, return_inverse=True)[1]
    return pd.factorize(keys, sort=True)[0]


def is_sorted(places: Array) -> bool:
    return bool((np.diff(places) >= 0).all())


def are_years(numbers: Array) -> Any:
    """For each column."""
    return (np.abs(numbers - 2000) < 300).all(axis=0)


def is_counting(labels: pd.Index) -> bool:
    """Whether these are the labels that pandas gives where there are none."""
    return labels.dtype.kind == "i" and labels.equals(pd.RangeIndex(len(labels)))


def is_monotone(ranks: Array) -> bool:
    return is_sorted(ranks) or is_sorted(ranks[::-1])


def as_dates(texts: list[str], days: list[str] = _DAYS) -> list[tuple[str, pd.DatetimeIndex]]:
    """Each way of writing dates that reads all the texts, and the dates that it gives."""
    if re.match(r"\d{4}-\d\d-\d\d", texts[0]):
        with suppress(ValueError):
            return [("%Y %m %d", pd.to_datetime(texts, format="ISO8601", utc=True))]

    def words(text: str) -> str:
        # Months in full are cut to three letters.
        parts = re.findall(r"\d+|[^\W\d_]+", text)
        return " ".join(part[:3] if part.lower() in _DATE_WORDS else part for part in parts)

    found, first = [], words(texts[0])
    if not all(word.isdigit() or word.lower() in _DATE_WORDS for word in first.split()):
        return []
    for form in map("".join, product(days, _CLOCKS)):
        if form.count(" ") != first.count(" "):
            continue
        with suppress(ValueError):
            pd.to_datetime([first], format=form)
            dates = pd.to_datetime([words(text) for text in texts], format=form)
            # Two-digit years are cut at 1969, which may lie inside a long span.
            if not dates.hasnans and ("%y" not in form or dates.year.max() - dates.year.min() < 90):
                found.append((form, dates))
    return found


def as_weekdays(texts: list[str]) -> Array | None:
    if all(len(t) > 2 and any(day.startswith(t.lower()) for day in _WEEKDAYS) for t in texts):
        return np.array([[d[:3] for d in _WEEKDAYS].index(t[:3].lower()) for t in texts])
    return None


def _as_counts(texts: list[str]) -> list[Array]:
    """The ranks of weekdays, or of texts that differ in one number, or in a year and one more."""
    if (weekdays := as_weekdays(texts)) is not None:
        return [ranks_of(weekdays)]
    if len({_DIGITS.sub("0", text) for text in texts}) > 1 or re.search(r"\d\.\d|^-", texts[0]):
        return []
    numbers = np.array([_DIGITS.findall(text) for text in texts], dtype=float)
    numbers = numbers[:, np.ptp(numbers, axis=0) > 0]
    years = are_years(numbers)
    if numbers.shape[1] == 2 and years.any():
        return [ranks_of(numbers @ ([1e6, 1] if years[0] else [1, 1e6]))]
    return [ranks_of(numbers[:, 0])] if numbers.shape[1] == 1 else []


def text_ranks(labels: list[Any]) -> tuple[Array | None, bool]:
    """The ranks that text tells, as in 3/1/2020, Jan or week2; and whether it reads as dates.

    Where day and month can be read both ways, only labels that are in order tell theirs.
    """
    texts = [str(label).strip() for label in labels]
    if len(texts) < 2:
        return None, False
    if (
        not _WORD.match(texts[0])
        and not (numbers := pd.to_numeric(pd.Index(texts), errors="coerce")).hasnans
    ):
        return ranks_of(numbers), are_dates(numbers)
    dates = [ranks_of(own) for _, own in as_dates(texts)]
    readings = dates or _as_counts(texts)
    if any((ranks != readings[0]).any() for ranks in readings):
        in_order = [] if is_alphabetical(labels) else [r for r in readings if is_monotone(r)]
        return next(iter(in_order), None), True
    return next(iter(readings), None), bool(dates)


def _digits_as_numbers(label: Any) -> list[Any]:
    parts = _DIGITS.split(str(label))
    return [[int(part) if j % 2 else part for j, part in enumerate(parts)], str(label)]


def natural_places(labels: pd.Index) -> Array:
    """Numbers, dates and categories in their own order; text by what it tells, or q2 before q10."""
    if not is_text(labels):
        return labels.argsort()
    own = labels.tolist()
    order = np.array(sorted(range(len(own)), key=lambda j: _digits_as_numbers(own[j])), dtype=int)
    ranks = text_ranks([own[j] for j in order])[0]
    return order if ranks is None else order[np.argsort(ranks, kind="stable")]


def natural_order(labels: pd.Index) -> pd.Index:
    return labels.take(natural_places(labels)) if is_text(labels) else labels.sort_values()


def is_alphabetical(labels: Iterable[Any]) -> bool:
    """Whether sorting, by pandas or by us, may have put this text in its order."""
    texts = [str(label) for label in labels]
    return texts == sorted(texts) or texts == sorted(texts, key=_digits_as_numbers)


def plain_labels(labels: pd.Index) -> pd.Index:
    """Unordered categories tell no more than their values."""
    if isinstance(labels, pd.CategoricalIndex) and not labels.ordered:
        return pd.Index(labels.tolist(), name=labels.name, tupleize_cols=False)
    return labels


def warn_if_alphabetical(levels: pd.Index, name: Any) -> None:
    """The parameters follow the order that the user's labels have, so it is not changed."""
    levels = plain_labels(levels)
    if len(levels) < 3 or not is_text(levels) or not is_alphabetical(own := levels.tolist()):
        return
    ranks = text_ranks(own)[0]
    if ranks is not None and not is_monotone(ranks):
        warn(
            f"The levels of {shown(name)} stand in alphabetical order ({listed(levels, 4)}), which "
            "is not that of their numbers or dates. Tables, plots and any finer factorisation "
            f"follow it. Set the order with dims={{{shown(name)}: [...]}}.",
            ValueWarning,
        )


def are_dates(numbers: pd.Index) -> bool:
    """Whether they are years, yyyymm or yyyymmdd, or are named as times."""
    values = numbers.to_numpy(float)
    return bool(_TIME_NAME.fullmatch(str(numbers.name))) or any(
        are_years(values // unit) for unit in (1, 100, 10_000)
    )
