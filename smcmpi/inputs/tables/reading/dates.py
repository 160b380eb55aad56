"""A table's dates, in the usual spellings. The whole column settles the order of day and month."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from smcmpi.inputs.entry import Entry, folded, listed, shown
from smcmpi.inputs.schema import DatedKeys
from smcmpi.inputs.tables.reading.grid import Column
from smcmpi.inputs.tables.reading.table import Table
from smcmpi.settings import limits
from smcmpi.settings.caveats import Code

DATE_NAMES = ("date", "dato", "datum", "fecha")
# Where else to look, by the last word of `date_unit`.
_UNIT_NAMES = {"week": ("week", "epiweek"), "month": ("month",), "number": ("day", "week")}

# English, then where German, Dutch, Scandinavian, French, Spanish and Italian differ from it.
_MONTH_NAMES = (
    "january januar januari jänner janvier enero gennaio",
    "february februar februari février febrero febbraio",
    "march märz mrz maart mrt mars marts marzo",
    "april avril abril aprile",
    "may mai mei maj mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august augustus augusti août agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember desember décembre diciembre dicembre",
)
_MONTHS = [(name, at + 1) for at, names in enumerate(_MONTH_NAMES) for name in names.split()]
_TIME = re.compile(
    r"(?:t|,? |:)(\d\d?):\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?"
    r"(z|utc|gmt|[a-z]{1,3}t|[+-]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EXCEL_EPOCH = date(1899, 12, 30)
_LONGEST_SPELLING = 60


def date_names(keys: DatedKeys) -> Sequence[str]:
    """The names that the header may have for the dates."""
    by_unit = _UNIT_NAMES.get(str(keys.date_unit).rpartition("_")[2], ())
    if keys.date_unit == "week_number":
        by_unit = by_unit[::-1]
    return [*(keys.date_column or ()), *DATE_NAMES, *by_unit]


def joined_name(keys: DatedKeys) -> str:
    return " and ".join(keys.date_column or ())


def find_date_column(table: Table, keys: DatedKeys) -> Column | None:
    """The column that `date_column` names, or one called date, or the only one that holds dates."""
    if keys.date_column is not None:
        return table.column(joined_name(keys), "date_column")
    published = table.find(name) if (name := getattr(keys, "version_column", None)) else None
    for name in date_names(keys):
        if (column := table.find(name)) and column is not published:
            return column
    dated = [column for column in table.grid.columns if holds_dates(column, keys.date_format)]
    dated = [column for column in dated if column is not published]
    if len(dated) > 1:
        raise table.refuse(
            f"the columns {listed(shown(column.name) for column in dated)} all hold dates. "
            f"Choose one with {table.entry / 'date_column'}."
        )
    return dated[0] if dated else None


def date_column(table: Table, keys: DatedKeys) -> Column:
    return find_date_column(table, keys) or table.column("date", "date_column")


def holds_dates(column: Column, date_format: str | None = None) -> bool:
    sample = [text for code in column.used()[:20] if re.search(r"\d", text := column.texts[code])]
    if 4 * len(sample) < len(column.used()[:20]):
        return False
    return 2 * sum(bool(readings_of(text, date_format)) for text in sample) > len(sample)


def distinct_dates(table: Table, column: Column) -> list[int]:
    """The codes in use, unless they are too many to be dates."""
    used = column.used()
    if len(used) > 20 * limits.DAYS:
        raise table.refuse(
            f"column {shown(column.name)} has {len(used):,} different values, and the limit is "
            f"{limits.DAYS:,} days. Give one row a day."
        )
    return used


def read_dates(table: Table, column: Column, date_format: str | None) -> NDArray[np.int64]:
    """Each row's date as its ordinal."""
    used = distinct_dates(table, column)
    readings = {code: readings_of(column.texts[code], date_format) for code in used}
    if unread := [code for code in used if not readings[code]]:
        problem = _why_unread(column.texts[unread[0]], date_format, table.entry)
        raise table.refuse_cell(column, column.codes == unread[0], problem)
    order = _settled_order(table, column, readings)
    ordinals = np.zeros(len(column.texts), np.int64)
    for code, by_order in readings.items():
        ordinals[code] = by_order.get(order, by_order.get("", date.min)).toordinal()
    _warn_of_shifted_midnights(table, [column.texts[code] for code in used])
    return ordinals[column.codes]


def _settled_order(table: Table, column: Column, readings: dict[int, dict[str, date]]) -> str:
    """The one order of the fields that fits every date, or "" if the dates leave none open."""
    remedy = f'Set {table.entry / "date_format"}, for example to "%d/%m/%Y" or "%m/%d/%Y".'
    open_ = {code: found for code, found in readings.items() if "" not in found}
    if not open_:
        return ""
    if len(open_) < len(readings):
        # A spreadsheet in the wrong locale converts only the dates it can swap, and keeps the rest.
        minority = open_ if 2 * len(open_) < len(readings) else readings.keys() - open_.keys()
        raise table.refuse_cell(
            column,
            np.isin(column.codes, list(minority)),
            "is spelled unlike the other dates, so day and month may be swapped in some. "
            f"Write them all alike. Or, if they are right: {remedy}",
        )
    fits = {order: sum(order in found for found in open_.values()) for order in _ORDERS}
    orders = [order for order in _ORDERS if fits[order] == len(open_)]
    if not orders:
        usual = max(fits, key=fits.__getitem__)
        odd = [code for code, found in open_.items() if usual not in found]
        problem = f"cannot be read {_ORDERS[usual]}, as the other dates are. Write them all alike."
        raise table.refuse_cell(column, np.isin(column.codes, odd), problem)
    if "ymd" in orders:
        # With two-digit years, mistaking the day for the year scatters a series over decades.
        spans = {o: np.ptp([found[o].toordinal() for found in open_.values()]) for o in orders}
        if min(spans.values()) < spans["ymd"] / 10:
            orders.remove("ymd")
        elif len(open_) > 4 and spans["ymd"] < min((spans[o] for o in orders[:-1]), default=0) / 10:
            orders = ["ymd"]
    for code, found in open_.items():
        if len(choices := sorted({found[order] for order in orders})) > 1:
            raise table.refuse_cell(
                column,
                column.codes == code,
                f"could be {' or '.join(map(str, choices))}, and no other date settles it. "
                f"Set {table.entry / 'date_format'} to "
                f"{' or '.join(shown(_format_of(column.texts[code], o)) for o in orders)}.",
            )
    table.remarks.append(f"dates {_ORDERS[orders[0]]}")
    return orders[0]


def _format_of(text: str, order: str) -> str:
    fields = iter(order)

    def directive(field: re.Match[str]) -> str:
        letter = next(fields, "")
        return "%b" if field[0].isalpha() else "%Y" if len(field[0]) == 4 else f"%{letter}"

    return re.sub(r"\d+|[^\W\d]+", directive, _TIME.sub("", folded(text)))


# A backtest reads the same dates again at every origin.
@lru_cache(maxsize=limits.DAYS)
def readings_of(text: str, date_format: str | None) -> dict[str, date]:
    """The dates that a text can mean, by the order of its fields; under "" if that is certain."""
    if len(text) > _LONGEST_SPELLING:
        return {}
    bare = _TIME.sub("", folded(text).removeprefix("'"))
    if date_format is None:
        found = _spelled(_WEEKDAY.sub("", bare))
    else:
        found = _formatted((text, bare), date_format)
    return {o: day for o, day in found.items() if limits.EARLIEST_DATE <= day <= limits.LATEST_DATE}


def _formatted(spellings: Sequence[str], date_format: str) -> dict[str, date]:
    for text in spellings:
        with suppress(ValueError, OverflowError, re.error):
            if date_format == "excel":
                return {"": _EXCEL_EPOCH + timedelta(days=int(float(text.replace(",", "."))))}
            day = datetime.strptime(text, date_format).date()
            return {"": day} if re.search("%[YyG]", date_format) else {}
    # The true dates of a workbook arrive like this, however the sheet displays them.
    is_iso = re.fullmatch(r"\d{4}-\d\d-\d\d", spellings[-1])
    return _spelled(spellings[-1]) if is_iso and not date_format.startswith("%Y-") else {}


def _spelled(text: str) -> dict[str, date]:
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|[年月日년월일]", " ", text)
    fields = re.findall(r"[0-9]+|[^\W\d]+", text)
    if len(fields) != 3 or re.search(r"[^\w\s,./\-‐–]|^-", text):
        return {}
    found = {}
    for order in _ORDERS:
        day, month, year = (fields[order.index(letter)] for letter in "dmy")
        if len(year) in (2, 4) and len(day) <= 2:
            with suppress(ValueError):
                found[order] = date(year_number(year), month_number(month), int(day))
    is_named = not all(field.isdigit() for field in fields)
    is_certain = len(fields[0]) == 4 or (is_named and len(fields[2]) == 4) or fields[0].isalpha()
    return {"": next(iter(found.values()))} if found and is_certain else found


def year_number(field: str) -> int:
    """Two digits mean 1969 to 2068, as in C and Python."""
    return int(field) if len(field) == 4 else 1969 + (int(field) - 69) % 100


def month_number(field: str) -> int:
    if field.isdigit():
        return int(field) if len(field) <= 2 else 0
    months = {month for name, month in _MONTHS if len(field) > 2 and name.startswith(field)}
    return months.pop() if len(months) == 1 else 0


def _why_unread(text: str, date_format: str | None, entry: Entry) -> str:
    key = entry / "date_format"
    if not re.search(r"\d", text):
        return (
            f"is {'not a date' if text else 'empty'}. Give the row its date, or set "
            f'{entry / "undated"} = "skip" to leave out such rows.'
        )
    if date_format is not None:
        return (
            f"is not a date in the form {key} = {shown(date_format)}. Correct one or the other: "
            "%d is the day, %m the month, %Y the year and %y its last two digits."
        )
    if re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text):
        return f'is not a date. If it is the day number of a spreadsheet, set {key} = "excel".'
    if re.fullmatch(r"\d{4}[- ]?w?\d\d?", text.lower()):
        return (
            f'is not a day. For weeks, set {entry / "date_unit"} to "iso_week" or "mmwr_week", '
            'with `interval` = 7; for months, set it to "month".'
        )
    if re.fullmatch(r"\d{1,4}", text):
        return f'is not a date. If it numbers a day, set {entry / "date_unit"} = "day_number".'
    return (
        f"is not a date between {limits.EARLIEST_DATE.year} and {limits.LATEST_DATE.year}. "
        f'Correct or remove the row, or set {key}, for example to "%d%m%Y".'
    )


def _warn_of_shifted_midnights(table: Table, texts: list[str]) -> None:
    times = [_TIME.search(text.lower()) for text in texts]
    in_utc = [time for time in times if time and time[2] in ("z", "utc", "+00:00", "+0000", "+00")]
    if in_utc and all(int(time[1]) > 12 and ":00" in time[0][:6] for time in in_utc):
        table.warn(
            Code.DATES_MAY_BE_EARLY,
            f"times such as {in_utc[0].string.upper()} may be the next day's local midnight in "
            "UTC. The dates were taken as written; if they are a day early, export local dates.",
        )
