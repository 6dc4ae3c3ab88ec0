"""Durations such as `1d 02:03:04.5`, and date-time stamps in their usual spellings."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterable

import numpy as np

from hil.arrays import Floats

DAY_S = 86400.0
ORDERS = ("ymd", "dmy", "mdy")

_DURATION = re.compile(
    r"(?::(?=\d+:\d+:\d+:))?(?:(\d{1,5})(?:\s*(?:days?|d),?\s*|[-. ](?=\d+:\d+:)))?"
    r"(\d{1,9}):(\d{1,2})(?::(\d{1,2}))?(?::(\d{1,3}))?(?:[.,](\d{1,20}))?",
    re.IGNORECASE,
)
_STAMP = re.compile(
    r"(?P<date>.{0,40}?)[\sT_,]{0,4}(?P<before>오전|오후|上午|下午)?\s?"
    r"(?<![\d:])(?P<h>\d\d?)[:시]\s?(?P<m>\d\d?)분?"
    r"(?::?\s?(?P<s>\d\d?)(?:[.,:](?P<part>\d{1,12}))?초?)?\s?(?P<after>[AP]\.?M\.?)?\s?"
    r"(?:Z|UTC|GMT|KST)?\s?(?:(?P<east>[+-])(?P<zh>\d\d):?(?P<zm>\d\d)?)?(?P<year>\s\d{4})?",
    re.IGNORECASE,
)
_PACKED = re.compile(r"((?:19|20)\d{6})[T_ -]?(\d\d)(\d\d)(\d\d(?:[.,]\d+)?(?:Z|[+-][\d:]+)?)")
_NUMERIC_DATE = re.compile(r"\d+([-/.])\d+\1\d+")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec"
_MONTH_NUMBERS = {name: number for number, name in enumerate(_MONTHS.split(), 1)}


def _bare(cell: str) -> str:
    """Without the `="..."` that keeps a spreadsheet from reformatting a time."""
    return " ".join(cell.split()).strip("=\"'")


def duration_s(cell: str, unit: str = "") -> float:
    """A duration in seconds.

    NaN for other text, and for `12:30` unless the unit says which two parts those are.
    """
    if not (match := _DURATION.fullmatch(_bare(cell))):
        return math.nan
    days, first, second, third, fourth, fraction = match.groups()
    parts = [days or 0, first, second, third]
    if fourth and (days or (fraction and len(fourth) == 3)):
        return math.nan
    if fourth and len(fourth) == 3:
        fraction = fourth
    elif fourth:
        parts = [first, second, third, fourth]
    elif third is None and (fraction or unit == "mm:ss") and unit != "hh:mm" and not days:
        parts = [0, 0, first, second]
    elif third is None and (unit != "hh:mm" or fraction):
        return math.nan
    d, h, m, s = (int(part or 0) for part in parts)
    if s > 60 or (third and m > 59):
        return math.nan
    return float(f"{((d * 24 + h) * 60 + m) * 60 + s}.{fraction or 0}")


def is_stamp(cell: str) -> bool:
    """Whether it is a date, or a time of day that is marked as one."""
    date, seconds = _split(cell)
    return not math.isnan(seconds) and (
        is_date(date) or bool(re.search("(?i)[ap]m|오[전후]", cell))
    )


def is_date(text: str) -> bool:
    return any(not math.isnan(_day(text, order)) for order in ORDERS)


def with_whole_stamp(cells: list[str]) -> list[str]:
    """A row that was split at spaces, with its date and time in one cell again."""
    for at in range(1, len(cells)):
        if ":" in cells[at] and _NUMERIC_DATE.fullmatch(cells[at - 1]):
            end = at + 1 + (cells[at + 1 : at + 2] in (["AM"], ["PM"]))
            return [*cells[: at - 1], " ".join(cells[at - 1 : end]), *cells[end:]]
    return cells


def _split(cell: str) -> tuple[str, float]:
    """The date as text, and the seconds since its midnight."""
    text = _bare(cell)
    if packed := _PACKED.fullmatch(text):
        text = "{} {}:{}:{}".format(*packed.groups())
    if not (match := _STAMP.fullmatch(text)):
        # A spreadsheet leaves the time out at midnight.
        return (text, 0.0) if len(text) < 40 and is_date(text) else ("", math.nan)
    hours, minutes, seconds = int(match["h"]), int(match["m"]), int(match["s"] or 0)
    half = (match["before"] or match["after"] or "").lower()
    if hours > (12 if half else 24) or minutes > 59 or seconds > 60:
        return "", math.nan
    if half:
        hours = hours % 12 + 12 * (half[0] == "p" or half in ("오후", "下午"))
    if match["east"]:
        minutes -= int(f"{match['east']}1") * (60 * int(match["zh"]) + int(match["zm"] or 0))
    since_s = 3600 * hours + 60 * minutes + seconds + float(f"0.{match['part'] or 0}")
    return match["date"] + (match["year"] or ""), since_s


def _day(text: str, order: str) -> float:
    """The day's number, or NaN if the text is no date in this order."""
    parts = re.findall(r"\d+", text)
    named = [_MONTH_NUMBERS.get(word[:3]) for word in re.findall(r"[a-z]{3,}", text.lower())]
    if month := next(filter(None, named), None):
        if len(parts) != 2 or (order == "ymd" and len(parts[0]) != 4):
            return math.nan
        parts.insert(order.index("m"), str(month))
    elif len(parts) == 1 and len(parts[0]) == 8 and order == "ymd":
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3 or ":" in text:
        return math.nan
    year, month_text, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or max(len(month_text), len(day)) > 2:
        return math.nan
    try:
        full_year = int(year) + 2000 * (len(year) == 2)
        return datetime.date(full_year, int(month_text), int(day)).toordinal()
    except ValueError:
        return math.nan


class DateOrderError(ValueError):
    """The dates can be read in each of these `orders`, with different intervals."""

    def __init__(self, orders: list[str]) -> None:
        super().__init__(orders)
        self.orders = orders


def stamps_s(cells: Iterable[str], order: str = "") -> tuple[Floats, str]:
    """Seconds from the first stamp, with NaN for what is none, and the order if that mattered.

    A DateOrderError if day and month could be either way round, and that changes the intervals.
    """
    dates: dict[str, int] = {}
    pairs = ((dates.setdefault(date, len(dates)), since_s) for date, since_s in map(_split, cells))
    which, since_s = np.fromiter(pairs, np.dtype((float, 2))).T
    if list(dates) == [""]:
        return since_s, ""
    readings = {}
    for one in [order] if order else ORDERS:
        days = np.array([_day(date, one) for date in dates])[which.astype(int)]
        first = np.argmax(np.isfinite(days + since_s))
        readings[one] = ((days - days[first]) * DAY_S + since_s - since_s[first]).round(9)

    def faults(time_s: Floats) -> tuple[int, int]:
        return int(np.isnan(time_s).sum()), int((np.diff(time_s) < 0).sum())

    fewest = min(map(faults, readings.values()))
    left = [one for one, time_s in readings.items() if faults(time_s) == fewest]
    left.sort(key=lambda one: np.nanmax(readings[one], initial=0))
    best = readings[left[0]]
    if all(np.array_equal(readings[one], best, equal_nan=True) for one in left):
        return best, "" if len(left) > 1 else left[0]
    # A log that runs through midnight without a pause did not stop for exactly a month.
    gaps_s, new_day = np.diff(best), np.diff(which) != 0
    usual_s = np.nanmax(gaps_s[~new_day], initial=1800)
    if np.nanmax(gaps_s[new_day], initial=0) > 2 * usual_s:
        raise DateOrderError(left)
    return best, left[0]
