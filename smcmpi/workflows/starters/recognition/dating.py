"""Where a table has its dates, and which days each of them stands for."""

import re
from contextlib import suppress
from datetime import date

import numpy as np

from smcmpi.errors import InputError
from smcmpi.inputs.entry import counted, folded, listed, shown
from smcmpi.inputs.tables.layouts import period_columns, undated_rows, with_joined_dates
from smcmpi.inputs.tables.periods import (
    NUMBERED_UNITS,
    first_day,
    names_a_period,
    read_periods,
    year_and_number,
)
from smcmpi.inputs.tables.reading.dates import DATE_NAMES, date_column, holds_dates
from smcmpi.inputs.tables.reading.grid import Column
from smcmpi.inputs.tables.reading.table import Table
from smcmpi.settings.days import WEEK
from smcmpi.workflows.starters.recognition import names
from smcmpi.workflows.starters.recognition.draft import Draft

# Numbered days need some date. This one is a Monday, and plainly arbitrary.
DAY_ONE = date(2001, 1, 1)
_SAMPLE = 30
_UNIT_HEADERS = ("day", "week", "epiweek", "month", "year")
_WEEK_NAMES = {
    "iso_week": "ISO weeks, Monday to Sunday",
    "mmwr_week": "MMWR weeks, Sunday to Saturday",
}


def recognise_dates(draft: Draft, column: str | None) -> None:
    """`column` is that of --column, which may be the counts or a line list's dates."""
    table = draft.open(*filter(None, [column]))
    if not _is_wide(table) and not _candidates(draft, table):
        # A row of units may have been taken for the header.
        table = draft.open(*filter(None, [column]), *_UNIT_HEADERS)
    if "layout" not in draft.keys and _has_dates_as_columns(draft, table, column):
        draft.decide("The dates are the headers of the columns.", layout="dates_as_columns")
    elif "layout" not in draft.keys and (unit := _unit_of_numbered_headers(table)):
        draft.decide(f"The headers number the {unit}s.", layout="dates_as_columns")
        draft.decide("", date_unit=f"{unit}_number")
    if draft.keys.get("layout") == "dates_as_columns":
        table = draft.table()
    else:
        table = draft.as_saved()
        _choose_date_columns(draft, table, table.find(column) if column else None)
    chosen = [table.column(name, "date_column") for name in draft.checked.date_column or ["date"]]
    if any(_is_undated(part).any() for part in chosen) and not table.headings:
        draft.decide("", undated="skip")
    keys = draft.checked
    table = table if table.headings else with_joined_dates(draft.as_saved())
    if keys.date_unit is None:
        _choose_unit(draft, date_column(table, keys))
    if draft.keys.get("date_unit") == "week_number" and "date_unit" not in draft.given:
        _refuse_weeks_of_unknown_years(table, date_column(table, keys))
    if draft.keys.get("date_unit") in NUMBERED_UNITS:
        draft.decide(
            f"Day 1 is given the date {DAY_ONE}. For its true date, set {draft.entry / 'day_one'}.",
            day_one=DAY_ONE.isoformat(),
        )


def holds_periods(column: Column, date_format: str | None = None) -> bool:
    if holds_dates(column, date_format):
        return True
    texts = _sample(column)
    is_label = [
        names_a_period(text) and not re.fullmatch(r"\d{5}|\d{1,4}\.\d+", text) for text in texts
    ]
    return 5 * sum(is_label) > 4 * len(texts)


def dates_versions(column: Column, date_format: str | None) -> bool:
    """Whether its name says that it dates the versions of the table, as "as_of" does."""
    name = column.name
    is_bare = set(names.words_of(name)) <= {"date", "of"}
    return names.VERSION.fill(name) and not is_bare and holds_dates(column, date_format)


def _is_undated(column: Column) -> np.ndarray:
    """A column of month names has no digits, and is dated all the same."""
    undated = undated_rows(column)
    return undated & (not undated.all())


def _sample(column: Column) -> list[str]:
    used = column.used()
    texts = (column.texts[code] for code in used[:: len(used) // _SAMPLE + 1])
    return [text for text in texts if re.search(r"\d", text)]


def _is_wide(table: Table) -> bool:
    return sum(names_a_period(column.name.lstrip("Xx")) for column in period_columns(table)) > 2


def _has_dates_as_columns(draft: Draft, table: Table, column: str | None) -> bool:
    if _is_wide(table):
        return True
    if "date_column" in draft.keys or _candidates(draft, table):
        return False
    # Without a name to look for, a title or a row of data may have been taken for the header.
    with suppress(InputError):
        if _is_wide(draft.open(layout="dates_as_columns")):
            return True
    draft.open(*filter(None, [column]))
    return False


def _unit_of_numbered_headers(table: Table) -> str | None:
    headers = (re.fullmatch(r"(day|week) ?\d+", folded(c.name)) for c in table.grid.columns)
    units = [header[1] for header in headers if header]
    has_dates = any(map(table.find, DATE_NAMES))
    return units[0] if len(units) > 2 and len(set(units)) == 1 and not has_dates else None


def _refuse_weeks_of_unknown_years(table: Table, column: Column) -> None:
    """Weeks that start again at 1 would be put in the wrong order, or their seasons added up."""
    found = (re.search(r"\d{1,5}", column.texts[code]) for code in column.used())
    numbers = np.unique([int(number[0]) for number in found if number])
    wraps = numbers[0] == 1 and numbers[-1] in (52, 53) and np.diff(numbers).max() > 4
    if wraps or any(other.name in names.SEASON for other in table.grid.columns):
        raise table.refuse(
            f"the weeks in column {shown(column.name)} have no year. Add a column called year, "
            "with the calendar year of each week."
        )


def _choose_date_columns(draft: Draft, table: Table, named: Column | None) -> None:
    if "date_column" in draft.keys:
        return
    candidates = _candidates(draft, table)
    # Beside true dates, numbers under "reported" are counts and no day numbers.
    has_dates = any(len(one) > 1 or holds_periods(one[0]) for one in candidates)
    has_dates |= any(one[0] is not named and names.DAY.fill(one[0].name) for one in candidates)
    if named and (
        holds_periods(named, draft.keys.get("date_format"))
        or (_numbers_days(named) and not has_dates)
    ):
        draft.decide("", date_column=named.name)
        return
    if not candidates:
        headers = listed((shown(column.name, 30) for column in table.grid.columns), most=20)
        raise draft.doubt(
            f"no column seems to hold dates, weeks, months or day numbers. They are {headers}.",
            "date_column=NAME",
        )
    if any(names_a_period(column.name) for column in candidates[0]):
        raise table.refuse(
            f"the first row begins the data, with {shown(candidates[0][0].name)}. Add a header "
            "row above it, such as date,cases."
        )
    ends = [one for one in candidates if one[0].name in names.LAST_DAY]
    starts = [one for one in candidates if one[0].name in names.FIRST_DAY]
    if len(ends) == len(starts) == 1 and len(candidates) == 2:
        candidates = ends
    columns = [one[0] for one in candidates]
    if not all(np.array_equal(column.codes, columns[0].codes) for column in columns) or (
        len(columns) > 1 and all(map(holds_dates, columns)) and not _are_alike(columns)
    ):
        raise draft.doubt(
            f"the columns {listed(shown(column.name) for column in columns)} all hold dates. The "
            "delay runs from infection to the one that you choose.",
            "--column NAME for a line list",
            "date_column=NAME",
        )
    chosen = [column.name for column in candidates[0]]
    draft.decide(
        f"The dates are in {' and '.join(map(shown, chosen))}.",
        date_column=chosen if len(chosen) > 1 else chosen[0],
    )


def _are_alike(columns: list[Column]) -> bool:
    return all(column.texts == columns[0].texts for column in columns)


def _candidates(draft: Draft, table: Table) -> list[list[Column]]:
    """The most definite ways in which the table dates its rows."""
    columns, form = table.grid.columns, draft.keys.get("date_format")
    # One date on every row is that of the download.
    columns = [c for c in columns if len(table) < 3 or len(c.used()) > 1 or not holds_dates(c)]
    if sum(map(holds_dates, columns)) > 1:
        given = folded(draft.keys.get("as_of_column", ""))
        columns = [
            c for c in columns if not (dates_versions(c, form) or folded(c.name) == given != "")
        ]
    if named := [column for column in map(table.find, DATE_NAMES) if column in columns]:
        return [named[:1]]
    # pandas and R leave the header empty above an index of dates.
    columns = [column for at, column in enumerate(columns) if column.name or at == 0]
    if dated := [[column] for column in columns if holds_dates(column, form)]:
        return dated
    if labelled := [
        [column] for column in columns if holds_periods(column) and column.name not in names.SEASON
    ]:
        units = (names.WEEK, names.MONTH, names.DATE)
        return [one for one in labelled if any(one[0].name in u for u in units)] or labelled[:1]

    def first(words: names.Words, pattern: str) -> list[Column]:
        fitting = (
            column
            for column in columns
            if column.name in words
            and not any(column.name in other for other in (names.CASES, names.OTHER_MEASURES))
            and all(re.fullmatch(pattern, text) for text in _sample(column))
        )
        return [*fitting][:1]

    small = r"[^\W\d]* ?\d\d?(\.0)?"
    year, month = first(names.YEAR, r"\d{4}(\.0)?"), first(names.MONTH, small)
    week, day = first(names.WEEK, small), first(names.DAY, small)
    if year and (rest := (month + day if month and day else week or month)):
        return [year + rest]
    numbered = [column for column in columns if _numbers_days(column)]
    return [[column] for column in numbered[:1] or first(names.WEEK, r"[^\W\d]* ?\d+(\.0)?")]


def _numbers_days(column: Column) -> bool:
    is_named = any(column.name in words for words in (names.DAY, names.DATE, names.WAYS_OF_DATING))
    is_count = any(column.name in w for w in (names.CASES, names.OTHER_MEASURES, names.NUMBER))
    is_count &= not re.fullmatch(r"day (num|number)", " ".join(names.words_of(column.name)))
    texts = _sample(column)
    are_numbers = all(first_day(text, "day_number", date(1900, 1, 1)) for text in texts)
    return is_named and not is_count and bool(texts) and are_numbers


def _choose_unit(draft: Draft, column: Column) -> None:
    texts = _sample(column)
    if "date_format" in draft.keys or holds_dates(column) or not texts:
        return
    if holds_periods(column):
        _choose_weeks_or_months(draft, column)
    elif all(re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text) for text in texts):
        draft.decide("They are a spreadsheet's serial numbers.", date_format="excel")
    elif all(first_day(text, "day_number", DAY_ONE) for text in texts):
        if column.name in names.WEEK or texts[0] in names.WEEK or texts[0][0] in "Ww":
            draft.decide("They number the weeks.", date_unit="week_number")
        else:
            draft.decide("They number the days.", date_unit="day_number")


def _choose_weeks_or_months(draft: Draft, column: Column) -> None:
    texts = [text for code in column.used() if re.search(r"\d", text := column.texts[code])]
    parts = [found for text in texts if (found := year_and_number(text))]
    says_week = column.name in names.WEEK or any(word not in "m" for *_, word in parts)
    years = {year for year, *_ in parts}
    if not says_week and all(first_day(text, "month") for text in texts):
        # 2024-03 is the standard way to write a month. 202403 is as often a week.
        if column.name in names.MONTH or len(years) != 1 or not texts[0].isdigit():
            draft.decide("They are calendar months.", date_unit="month")
            return
        raise draft.doubt(
            f"{shown(texts[0])} in column {shown(column.name)} could be a week or a month.",
            *(f"date_unit={unit}" for unit in (*_WEEK_NAMES, "month")),
        )
    if column.name in names.MONTH and not says_week:
        draft.decide("They are calendar months.", date_unit="month")
        return
    units = list(_WEEK_NAMES)[:: -1 if column.name in names.MMWR else 1]
    # The two calendars have a week 53 in different years.
    unit = min(units, key=lambda unit: _misfit(texts, unit))
    other = next(other for other in units if other != unit)
    draft.decide(
        f"They are taken as {_WEEK_NAMES[unit]}. For {_WEEK_NAMES[other]}, set "
        f"{draft.entry / 'date_unit'}={other}.",
        date_unit=unit,
    )


def _misfit(texts: list[str], unit: str) -> tuple[int, int]:
    """The weeks that a calendar does not have, and the gaps that it leaves between the rest."""
    days = [first_day(text, unit) for text in texts]
    ordinals = np.unique([day.toordinal() for day in days if day])
    return days.count(None), int(np.count_nonzero(np.diff(ordinals) > WEEK))


def recognise_periods(draft: Draft, are_samples: bool) -> None:
    """Say how many days each value is the total of. A sample is of its own day alone."""
    keys, table = draft.checked, draft.table()
    if keys.date_unit not in (None, "day", "day_number"):
        if keys.date_unit != "month":
            draft.decide("", interval=WEEK)
        return
    days = np.unique(read_periods(table, keys).last)
    gaps, name = np.diff(days), date_column(table, keys).name
    if are_samples or not len(gaps):
        return
    if (
        "interval" not in draft.given
        and keys.date_unit is None
        and _are_months(days, keys.cumulative)
    ):
        draft.decide("Each value is the total of its calendar month.", date_unit="month")
        return
    spacing = int(gaps.min())
    is_regular = 2 * np.count_nonzero(gaps == spacing) > len(gaps) and not (gaps % spacing).any()
    if keys.layout == "line_list":
        is_regular = spacing == WEEK and len(gaps) > 2 and not (gaps % WEEK).any()
    if is_regular and 1 < spacing <= 366 and (len(gaps) > 1 or spacing == WEEK):
        draft.decide("", interval=spacing)
    if (interval := draft.checked.interval) == 1:
        return
    # Nobody labels a week by the Monday on which it ends.
    has_weeks = any(names.WEEK.fill(column.name) for column in table.grid.columns)
    are_mondays = (
        interval == WEEK and (name in names.WEEK or has_weeks) and (days % WEEK == 1).all()
    )
    if (name in names.FIRST_DAY or are_mondays) and name not in names.LAST_DAY:
        marks, other, which = "first_day", "last_day", "beginning"
    else:
        marks, other, which = "last_day", "first_day", "ending"
    draft.decide(
        f"Each value is the total of the {counted(interval, 'day')} {which} on its date. If not, "
        f"set {draft.entry / 'date_marks'}={other}.",
        date_marks=marks,
    )


def _are_months(days: np.ndarray, is_running_total: bool) -> bool:
    """A running total dated by a month's first day is as of that day, and not of the month."""
    shifts = (1,) if is_running_total else (0, 1)
    return any(all(date.fromordinal(day + n).day == 1 for day in days.tolist()) for n in shifts)
