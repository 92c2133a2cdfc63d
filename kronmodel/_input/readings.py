"""The ways in which labels can be read as times: numbers, dates, and text that holds them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from .._core.algebra.arrays import Array
from .order import (
    are_years,
    as_dates,
    as_weekdays,
    ranks_of,
)

_NUMBER = re.compile(r"(-*[−+]?(?:\d+(?:[.,]\d+)?|(?<![\w.])\.\d+))")
_CLOCK = re.compile(r"(?i)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?")
#: Each unit's length in days, and its spellings.
_UNITS = {
    "seconds": (1 / 86400, "s sec second"),
    "minutes": (1 / 1440, "min minute"),
    "hours": (1 / 24, "h hr hour"),
    "days": (1.0, "d day"),
    "weeks": (7.0, "w wk week"),
    "months": (30.4375, "m mo mon mth month"),
    "quarters": (91.3125, "q qtr quarter"),
    "years": (365.25, "y yr year"),
}
_SPELLED = {
    word + plural: unit
    for unit, (_, words) in _UNITS.items()
    for word in words.split()
    for plural in ("", "s")[: len(word)]
}
_PERIODS = dict(zip("YAQMWDHhTS", [*[-1] * 2, -2, -3, -4, -5, -6, -6, -7, -8], strict=True))
_OCCASIONS = {"visit", "vis", "v", "wave", "time", "t", "period", "session", "round", "cycle"}
#: The numbers at which a count of these units starts again.
_CYCLES = {"quarters": 4, "months": 12, "hours": 24, "weeks": 52}
#: Names of visits, in their usual order. Numbered visits take the place of "midway".
_STAGES = [
    re.compile(pattern)
    for pattern in (
        "screen(ing)?|enroll?ment",
        "(run|lead)in",
        "base(line)?|bl|pre(dose|test|treatment)?|before|start|randomi[sz]ation",
        "mid(way|point|dle|test)?|during",
        "endoftreatment|eot|post(dose|test|treatment)?|after",
        "end(ofstudy|point)?|eos|final(visit)?|last(visit)?",
        "(safety)?followup|fu",
    )
]
_BASELINE, _MIDWAY = 2, 3
#: Steps that differ by less than this share count as equal, as do those of 30 and 31 days.
_ROUNDING = 0.035
PLAIN_UNIT = "the levels' own units"


@dataclass(frozen=True)
class Reading:
    """`keys` sort the labels. `positions` are in `unit`, and NaN where a label tells none.

    Numbers without a unit may be mere ids. Labels with a `period` start again after it; until
    `_turned`, that of numbers and clocks is negative.
    """

    keys: Array
    positions: Array
    unit: str = ""
    is_sure: bool = True
    period: float = 0
    dates: pd.DatetimeIndex | None = None

    @classmethod
    def at(cls, positions: Any, unit: str, **more: Any) -> "Reading":
        return cls(positions := np.asarray(positions, dtype=float), positions, unit, **more)

    @classmethod
    def of_order(cls, keys: Any, is_sure: bool) -> "Reading":
        return cls(np.asarray(keys, dtype=float), np.full(len(keys), np.nan), "", is_sure)

    @property
    def has_distances(self) -> bool:
        return bool(self.unit) and not np.isnan(self.positions).any()

    @property
    def steps(self) -> Array:
        """Between neighbours, where both have a position."""
        steps = np.diff(self.positions[np.argsort(self.keys, kind="stable")])
        return steps[~np.isnan(steps)]

    @property
    def is_even(self) -> bool:
        return are_equal(self.steps) or (self.dates is not None and _is_regular(self.dates))

    def starting_at(self, level: int) -> "Reading":
        """Once round the cycle, from this level."""
        turned = (self.positions - self.positions[level]) % self.period
        return replace(self, keys=turned, positions=turned, dates=None)


def are_equal(steps: Array) -> bool:
    return bool(len(steps) < 2 or np.ptp(steps) <= _ROUNDING * np.abs(steps).max())


def _is_regular(dates: pd.DatetimeIndex) -> bool:
    """Months differ in length, business days skip weekends, and clocks change."""
    dates = dates.tz_localize(None).sort_values()
    days = dates.to_numpy().astype("datetime64[D]")
    in_month = dates.day.to_numpy() - dates.days_in_month.to_numpy() * (dates.day.min() > 24)
    months = np.diff(dates.year * 12 + dates.month)
    if np.ptp(in_month) <= 4 and months.all() and not np.ptp(months):
        return True
    if len(set(dates.time)) > 1:
        return are_equal(np.diff(dates.to_numpy()) / np.timedelta64(1, "s"))
    workdays = np.busday_count(days[:-1], days[1:]) if np.is_busday(days).all() else np.arange(2)
    return not np.ptp(workdays) or not np.ptp(np.diff(days))


def _in_days(dates: pd.DatetimeIndex, **more: Any) -> Reading:
    return Reading.at((dates - dates[0]) / pd.Timedelta(days=1), "days", dates=dates, **more)


def _in_year(years: Array, parts: Array, unit: str, **more: Any) -> Iterator[Reading]:
    """Years with a quarter, a month or an ISO week."""
    if unit not in _CYCLES or not are_years(years) or (parts % 1).any():
        return
    if unit == "weeks":
        with suppress(ValueError):
            pairs = zip(map(int, years), map(int, parts), strict=True)
            yield Reading.at([date.fromisocalendar(*p, 1).toordinal() // 7 for p in pairs], unit)
    elif unit != "hours" and 1 <= parts.min() <= parts.max() <= _CYCLES[unit]:
        yield Reading.at(years * _CYCLES[unit] + parts, unit, **more)


def _counted(numbers: Array, unit: str, cycle: str | None) -> Reading:
    """Months 11, 12, 1, 2 may run over the year's end, but only their order can say so."""
    period = _CYCLES.get(cycle or "", 0)
    spans = 0 <= numbers.min() <= 1 and period - 1 <= numbers.max() <= period
    return Reading.at(numbers, unit, period=-period * (spans and np.ptp(numbers) < period))


def _of_numbers(numbers: Array, name: Any) -> Iterator[Reading]:
    plain = _counted(numbers, PLAIN_UNIT, _SPELLED.get(str(name).lower()))
    if are_years(numbers // 10_000) and not (numbers % 1).any():
        with suppress(ValueError):
            yield _in_days(pd.to_datetime(numbers.astype(int).astype(str), format="%Y%m%d"))
            return
    if months := list(_in_year(*np.divmod(numbers, 100), "months")):
        yield from months
        return
    # These could as well be ids or counts of days, so they need more to speak for them.
    for digits, unit in ((10, "quarters"), (100, "weeks")):
        for own in _in_year(*np.divmod(numbers, digits), unit):
            if own.is_even and not plain.is_even:
                yield own
    yield plain


def _of_date_texts(texts: list[str]) -> Iterator[Reading]:
    is_settled = False
    for form, dates in as_dates(texts):
        has_day, has_year = "%d" in form, "%y" in form.lower()
        months = dates.year * 12 + dates.month
        own = (
            _in_days(dates) if has_day else Reading.at(months, "months", period=12 * (not has_year))
        )
        is_settled |= own.is_even or "%y" not in form or has_day
        yield own
    if not is_settled:
        for _, dates in as_dates([f"2000 {text}" for text in texts], ["%Y %b %d", "%Y %d %b"]):
            yield Reading.at(dates.day_of_year, "days", period=366)


def _value(token: str, comma: str) -> float:
    digits = token.lstrip("-−+").replace(",", comma)
    return -float(digits) if token[0] in "-−" else float(digits)


def _parsed(texts: list[str]) -> tuple[list[tuple[str, ...]], Array] | None:
    """Each text's words and numbers. A hyphen that all of them have joins, and is no minus."""
    split = [_NUMBER.split(text) for text in texts]
    if len({len(parts) for parts in split}) > 1 or len(split[0]) == 1:
        return None
    for j in range(1, len(split[0]), 2):
        if all(p[j][0] == "-" and "".join(p[:j])[-1:].strip() for p in split):
            for parts in split:
                parts[j] = parts[j][1:]
    words = [tuple(re.findall(r"[^\W\d_]+", " ".join(p[::2]).lower())) for p in split]
    # A comma marks thousands only if it can in all of them.
    tokens = [token for parts in split for token in parts[1::2] if "," in token]
    comma = "" if all(re.search(r"[1-9]\d*,\d{3}$", token) for token in tokens) else "."
    return words, np.array([[_value(token, comma) for token in parts[1::2]] for parts in split])


def _in_mixed_units(words: list[tuple[str, ...]], numbers: Array) -> Iterator[Reading]:
    units = [[_SPELLED[word] for word in own if word in _SPELLED] for own in words]
    if all(len(own) == 1 for own in units):
        days, names = zip(*((_UNITS[own[0]][0], own[0]) for own in units), strict=True)
        # Beside hours an m may be a minute, and Week 1 may start on day 1 or end on day 7.
        is_sure = not ("hours" in names and any("m" in own for own in words))
        is_sure &= len({tuple(w for w in own if w not in _SPELLED) for own in words}) == 1
        yield Reading.at(numbers * days / min(days), names[np.argmin(days)], is_sure=is_sure)


def _of_counts(texts: list[str]) -> Iterator[Reading]:
    if (parsed := _parsed(texts)) is None:
        return
    words, numbers = parsed
    varying = numbers[:, np.ptp(numbers, axis=0) > 0] if numbers.shape[1] > 1 else numbers
    if len({tuple(_SPELLED.get(word, word) for word in own) for own in words}) > 1:
        if numbers.shape[1] == 1:
            yield from _in_mixed_units(words, numbers[:, 0])
        return
    spelled = [word for word in words[0] if word in _SPELLED]
    cycle = _SPELLED[spelled[-1]] if spelled else None
    if varying.shape[1] == 1:
        # One letter may stand for anything.
        is_unit = len(spelled) == 1 and len(spelled[0]) > 1
        is_time = set(spelled) - {"s"} or _OCCASIONS.intersection(words[0])
        unit = str(cycle) if is_unit else PLAIN_UNIT * bool(is_time)
        is_version = not spelled and any(re.search(r"\d\.\d+0(?!\d)", text) for text in texts)
        yield replace(_counted(varying[:, 0], unit, cycle), is_sure=not is_version)
    elif varying.size:
        is_year = are_years(varying)
        varying = varying[:, np.argsort(~is_year, kind="stable")]
        if varying.shape[1] == 2:
            yield from _in_year(varying[:, 0], varying[:, 1], cycle or "")
        keys = np.unique(varying, axis=0, return_inverse=True)[1].ravel()
        in_step = (np.diff(varying[np.argsort(keys)], axis=0) >= 0).all()
        yield Reading.of_order(keys, bool(in_step))


def _of_visits(texts: list[str]) -> Iterator[Reading]:
    """Numbered visits among those with names, such as Baseline and End of study."""
    bare = [re.sub(r"[\W_]+", "", text).lower() for text in texts]
    stages = np.array(
        [next((j for j, own in enumerate(_STAGES) if own.fullmatch(t)), -1) for t in bare]
    )
    if (numbered := stages < 0).all() or not numbered.any():
        yield from _of_counts(texts) if numbered.any() else [Reading.of_order(stages, False)]
        return
    for own in _of_counts([text for text, stage in zip(texts, stages, strict=True) if stage < 0]):
        keys, positions = (stages - _MIDWAY) * 1e15, np.full(len(texts), np.nan)
        keys[numbered], positions[numbered] = own.keys, own.positions
        is_zero = own.unit in _UNITS and own.keys.all()
        keys[stages == _BASELINE] = 0.0 if is_zero else -1e-9
        positions[stages == _BASELINE] = 0.0 if is_zero else np.nan
        is_sure = own.is_sure and set(stages[~numbered]) == {_BASELINE} and own.keys.all()
        if _MIDWAY not in stages:
            yield Reading(keys, positions, own.unit, bool(is_sure))
        return


def _of_texts(texts: list[str], name: Any) -> Iterator[Reading]:
    plain = [re.sub(r"^(\d+),(\d\d?)$", r"\1.\2", text).replace("−", "-") for text in texts]
    numbers = np.asarray(pd.to_numeric(pd.Index(plain), errors="coerce"), dtype=float)
    if np.isfinite(numbers).all():
        yield from _of_numbers(numbers, name)
    elif all(clocks := [_CLOCK.fullmatch(text) for text in texts]):
        hours = [
            (int(h) % 12 + 12 * (half.lower() == "pm") if half else int(h))
            + (int(minute) + float(second or 0) / 60) / 60
            for h, minute, second, half in (clock.groups() for clock in clocks if clock)
        ]
        yield Reading.at(hours, "hours", period=-24 * (max(hours) < 24))
    elif (weekdays := as_weekdays(texts)) is not None:
        yield Reading.at(weekdays, "days", period=7)
    elif all(len(text) == 1 for text in texts):
        yield Reading.of_order(ranks_of(np.array(texts)), False)
    else:
        yield from list(_of_date_texts(texts)) or _of_visits(texts)


def _of_labels(labels: pd.Index) -> Iterator[Reading]:
    kind = pd.api.types.infer_dtype(labels)
    if isinstance(labels, pd.PeriodIndex):
        letters = labels.freqstr.lstrip("0123456789").partition("-")[0]
        unit = list(_UNITS)[_PERIODS[letters]] if letters in _PERIODS else f"periods of {letters}"
        yield Reading.at(labels.asi8, unit)
    elif isinstance(labels, pd.IntervalIndex):
        own = next(_of_labels(labels.mid))
        yield replace(own, unit="") if np.isfinite(own.keys).all() else own.of_order(own.keys, True)
    elif kind in ("date", "datetime", "datetime64"):
        stamps = [pd.Timestamp(label) for label in labels]
        if len({stamp.tz is None for stamp in stamps}) == 1:
            zone = stamps[0].tz
            yield _in_days(pd.DatetimeIndex([s.tz_convert(zone) if zone else s for s in stamps]))
    elif kind in ("timedelta", "timedelta64"):
        yield Reading.at(pd.to_timedelta(labels) / pd.Timedelta(days=1), "days")
    elif kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        yield from _of_numbers(np.array(labels, dtype=float), labels.name)
    elif not any(isinstance(label, tuple) for label in labels):
        yield from _of_texts([str(label).strip() for label in labels], labels.name)


def _turned(reading: Reading) -> Iterator[Reading]:
    """A cycle of names starts after its longest gap. Numbers may as well count on past its end."""
    is_named, reading = reading.period > 0, replace(reading, period=abs(reading.period))
    if reading.period and not reading.is_even:
        order, is_clock = np.argsort(reading.keys), reading.unit == "hours"
        gaps = np.diff(reading.positions[order], prepend=reading.positions.max() - reading.period)
        if first := int(gaps.argmax()):
            turned = reading.starting_at(order[first])
            if is_named or (is_clock and turned.is_even):
                yield replace(turned, is_sure=is_named and turned.is_even)
            reading = replace(reading, is_sure=not (is_clock or turned.is_even))
    yield reading


def readings_of(labels: pd.Index) -> list[Reading]:
    """The likeliest comes first. Labels that tell nothing have none."""
    if isinstance(labels, pd.CategoricalIndex) or labels.dtype == object:
        labels = pd.Index(labels.tolist(), name=labels.name, tupleize_cols=False)
    with np.errstate(invalid="ignore"):
        found = [turned for own in _of_labels(labels) for turned in _turned(own)]
        return sorted(found, key=lambda own: not (own.is_even and len(own.steps)))
