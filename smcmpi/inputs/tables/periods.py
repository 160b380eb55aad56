"""The days that each row covers: a date, a week, a month, or a numbered day or week."""

import calendar
import re
from contextlib import suppress
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.inputs.entry import folded, shown
from smcmpi.inputs.schema import CountKeys, DatedKeys, missing
from smcmpi.inputs.tables.reading.dates import (
    date_column,
    distinct_dates,
    holds_dates,
    month_number,
    read_dates,
    readings_of,
    year_number,
)
from smcmpi.inputs.tables.reading.grid import Column
from smcmpi.inputs.tables.reading.table import Table
from smcmpi.settings import limits
from smcmpi.settings.days import WEEK

Ordinals = NDArray[np.int64]

WEEK_UNITS = ("iso_week", "mmwr_week", "week_number")
NUMBERED_UNITS = ("day_number", "week_number")
LONGEST_MONTH = 31

_WORD = r"[^\W\d]{0,9}"
_JOIN = r"[-–/ .,:]*"
_YEAR = r"(?P<year>1[7-9]\d\d|2[01]\d\d)"
_NUMBER = rf"(?P<word>{_WORD}){_JOIN}(?P<number>\d\d?)"
_YEAR_AND_NUMBER = (
    re.compile(rf"{_YEAR}{_JOIN}{_NUMBER}(?:\.0)?"),
    re.compile(rf"{_NUMBER}[-–/ .,]+(?:of )?{_YEAR}"),
)
_EXAMPLES = {
    "iso_week": "an ISO week of its year, such as 2024-W01",
    "mmwr_week": "an MMWR week of its year, such as 202401",
    "month": "a month with its year, such as 2024-01",
    "day_number": "a day's number, such as 12",
    "week_number": "a week's number, such as 12",
}


class Periods(NamedTuple):
    """The first and last day of each row."""

    first: Ordinals
    last: Ordinals

    def rows(self, chosen: NDArray) -> "Periods":
        return Periods(self.first[chosen], self.last[chosen])

    @property
    def lengths(self) -> Ordinals:
        return self.last - self.first + 1


def read_periods(table: Table, keys: DatedKeys) -> Periods:
    column, unit = date_column(table, keys), keys.date_unit or "day"
    if unit in NUMBERED_UNITS and keys.day_one is None:
        raise missing(table.entry / "day_one", f"gives the date of day 1 when the unit is {unit}")
    interval = keys.interval if isinstance(keys, CountKeys) else 1
    if unit in ("day", "day_number"):
        days = _days(table, column, keys)
        if isinstance(keys, CountKeys) and keys.date_marks == "first_day":
            table.remarks.append("each dated by its first day")
            return Periods(days, days + interval - 1)
        return Periods(days - interval + 1, days)
    if interval not in (1, WEEK if unit in WEEK_UNITS else 1):
        raise (table.entry / "interval").refuse(
            f"contradicts date_unit = {shown(unit)}, which gives each row's days. Remove it.",
            interval,
        )
    table.remarks.append(f"{unit.replace('_', ' ')}s".replace("iso", "ISO").replace("mmwr", "MMWR"))
    return periods_around(_days(table, column, keys), keys)


def periods_around(days: Ordinals, keys: DatedKeys) -> Periods:
    """The weeks or months in which `days` lie."""
    if keys.date_unit == "month":
        distinct, index = np.unique(days, return_inverse=True)
        dates = [*map(date.fromordinal, distinct.tolist())]
        first = distinct - np.array([day.day - 1 for day in dates], np.int64)
        lengths = np.array([calendar.monthrange(day.year, day.month)[1] for day in dates], np.int64)
        return Periods(first[index], (first + lengths - 1)[index])
    # Ordinal 1 is a Monday.
    a_first_day = {"iso_week": 1, "mmwr_week": 0}.get(str(keys.date_unit))
    if a_first_day is None:
        a_first_day = (keys.day_one or date.min).toordinal()
    first = days - (days - a_first_day) % WEEK
    return Periods(first, first + WEEK - 1)


def every_period(first: int, last: int, keys: CountKeys) -> Periods:
    """The periods, with or without a row, that follow each other from day `first` to `last`."""
    if keys.date_unit in (*WEEK_UNITS, "month"):
        periods = periods_around(np.arange(first, last + 1), keys)
        return periods.rows(np.unique(periods.last, return_index=True)[1])
    firsts = np.arange(first, last + 1, keys.interval)
    return Periods(firsts, firsts + keys.interval - 1)


def usual_spacing(ordinals: Ordinals) -> int:
    """The days between sorted dates, if most are the same distance apart and none nearer; or 1."""
    gaps = np.diff(ordinals)
    is_regular = len(gaps) >= 2 and 2 * np.count_nonzero(gaps == gaps.min()) > len(gaps)
    return int(gaps.min()) if is_regular else 1


def iso(ordinal: int) -> str:
    return date.fromordinal(int(ordinal)).isoformat()


def _days(table: Table, column: Column, keys: DatedKeys) -> Ordinals:
    """A day within each row's period."""
    unit = keys.date_unit or "day"
    if unit == "day" or (unit not in NUMBERED_UNITS and holds_dates(column, keys.date_format)):
        return read_dates(table, column, keys.date_format)
    ordinals = np.zeros(len(column.texts), np.int64)
    for code in distinct_dates(table, column):
        day = first_day(column.texts[code], unit, keys.day_one)
        if day is None:
            raise table.refuse_cell(
                column,
                column.codes == code,
                f"is not {_EXAMPLES[unit]}. Correct it or {table.entry / 'date_unit'}. "
                f'{table.entry / "undated"} = "skip" leaves out rows that have no date.',
            )
        ordinals[code] = day.toordinal()
    if unit in NUMBERED_UNITS:
        table.remarks.append(f"day 1 is {keys.day_one}")
    return ordinals[column.codes]


def first_day(text: str, unit: str, day_one: date | None = None) -> date | None:
    """The first day of the period that `text` names in a `date_unit`, if it names one."""
    text, day = folded(text).removeprefix("'"), None
    with suppress(ValueError):
        if unit in NUMBERED_UNITS:
            if day_one and (number := re.fullmatch(rf"{_WORD} ?(-?\d{{1,5}})(?:[.,]0+)?", text)):
                step = WEEK if unit in WEEK_UNITS else 1
                day = day_one + timedelta(days=(int(number[1]) - 1) * step)
        elif unit == "month":
            day = _month(text)
        elif (found := year_and_number(text)) and found[2] not in ("m", "q"):
            day = None if month_number(found[2]) else _week(*found[:2], unit)
    return day if day and limits.EARLIEST_DATE <= day <= limits.LATEST_DATE else None


def year_and_number(text: str) -> tuple[int, int, str] | None:
    """The year, the week or month, and any letters that mark it, as in 2024-W01 or 1/2024."""
    for form in _YEAR_AND_NUMBER:
        if found := form.fullmatch(folded(text)):
            return int(found["year"]), int(found["number"]), found["word"]
    return None


def _week(year: int, week: int, unit: str) -> date | None:
    if unit == "iso_week":
        return date.fromisocalendar(year, week, 1)

    def first_sunday(year: int) -> date:
        """Like an ISO year, an MMWR year begins with the week of 4 January."""
        fourth = date(year, 1, 4)
        return fourth - timedelta(days=fourth.isoweekday() % WEEK)

    day = first_sunday(year) + timedelta(weeks=week - 1)
    return day if first_sunday(year) <= day < first_sunday(year + 1) else None


def _month(text: str) -> date | None:
    if (found := year_and_number(text.replace("年", "-").removesuffix("月"))) and found[2] in "m":
        return date(found[0], found[1], 1)
    named = re.fullmatch(rf"([^\W\d]+){_JOIN}'?(\d\d|\d{{4}})", text)
    if named:
        return date(year_number(named[2]), month_number(named[1]), 1)
    named = re.fullmatch(rf"(\d{{4}}){_JOIN}([^\W\d]+)\.?", text)
    return date(int(named[1]), month_number(named[2]), 1) if named else None


def names_a_period(text: str, date_format: str | None = None) -> bool:
    """Whether a text is a date, a week or a month of some year."""
    return bool(readings_of(text, date_format) or first_day(text, "month") or year_and_number(text))
