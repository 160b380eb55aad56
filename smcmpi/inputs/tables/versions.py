"""Tables that say when each value was published, and what they showed on a given date."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from smcmpi.inputs.entry import counted, shown
from smcmpi.inputs.schema import CountKeys
from smcmpi.inputs.tables.periods import Ordinals, Periods, iso, read_periods
from smcmpi.inputs.tables.reading.dates import date_column, read_dates
from smcmpi.inputs.tables.reading.grid import Column
from smcmpi.inputs.tables.reading.numerals import is_missing, read_counts, read_numbers
from smcmpi.inputs.tables.reading.table import Table
from smcmpi.inputs.tables.sums import Integers, combined, count_columns, refuse_repeats
from smcmpi.settings import limits
from smcmpi.settings.days import WEEK


@dataclass(frozen=True, eq=False)
class Versions:
    """Rows in order of `published`. Those of one `cell` are about one date and group."""

    table: Table
    keys: CountKeys
    periods: Periods
    published: Ordinals
    cell: Integers

    def known_by(self, as_of: date | None) -> "Versions":
        if as_of is None:
            return self
        known = np.arange(np.searchsorted(self.published, as_of.toordinal(), "right"))
        if not len(known):
            raise self.table.refuse(
                f"nothing was known by {as_of}, since its first version is of "
                f"{iso(self.published[0])}. Set `as_of` to that date or a later one."
            )
        return self.of_rows(known)

    def latest(self) -> Table:
        """The table as it stood after the last of these versions, with no trace of the others."""
        table, keys = self.table, self.keys
        if keys.layout == "line_list":
            return table
        _, from_end, index = np.unique(self.cell[::-1], return_index=True, return_inverse=True)
        sums = {}
        for column in count_columns(table, keys) if keys.adds_reports else ():
            totals = np.bincount(index[::-1], read_numbers(table, column, whole=True))
            sums[column.name] = _as_column(column.name, totals, keys.decimal or ".")
        table = table.rows(len(table) - 1 - from_end)
        return table.with_columns([sums.get(c.name, c) for c in table.grid.columns])

    def of_rows(self, chosen: NDArray) -> "Versions":
        table, periods = self.table.rows(chosen), self.periods.rows(chosen)
        return Versions(table, self.keys, periods, self.published[chosen], self.cell[chosen])

    def by_age(self, last: int, days: int, oldest: int) -> NDArray[np.float64]:
        """[day, age]: each of the `days` days up to `last`, as it stood so many days later."""
        keys, first = self.keys, last + 1 - days
        own = self.of_rows(
            np.flatnonzero((self.periods.last >= first) & (self.periods.last <= last))
        )
        day, age = own.periods.last - first, np.maximum(own.published - own.periods.last, 0)
        values, changes = own._values(), np.zeros((2, days, oldest + 2))
        for table, by_row in zip(changes, (np.nan_to_num(values), ~np.isnan(values)), strict=True):
            np.add.at(table, (day, np.minimum(age, oldest + 1)), own._rises(by_row))
        known, rows = changes.cumsum(axis=2)[:, :, :-1]
        has_row = rows > 0
        if keys.adds_reports:
            is_daily = (self.periods.lengths == 1).all()
            has_row[:] = (changes[1].any(axis=1) | is_daily)[:, None]
        asked = first + np.add.outer(np.arange(days), np.arange(oldest + 1))
        known[~has_row | (asked < self.published.min(initial=last)) | (asked > last)] = np.nan
        if keys.cumulative and len(dated := np.unique(day)):
            # The total before, in the same version.
            ages = np.arange(oldest + 1) + np.diff(dated)[:, None]
            known[dated[1:]] -= known[dated[:-1, None], np.minimum(ages, oldest)]
            known[dated[0]] = np.nan
        return known

    def _values(self) -> NDArray[np.float64]:
        table, keys = self.table, self.keys
        if keys.layout == "line_list":
            return np.ones(len(table))
        signs = [1] * len(keys.column) + [-1] * len(keys.minus or ())
        columns = [read_numbers(table, column, whole=True) for column in count_columns(table, keys)]
        return np.dot(signs, columns)

    def _rises(self, by_row: NDArray) -> NDArray[np.float64]:
        """What each row added to its date's total of `by_row`."""
        rises = by_row.astype(np.float64)
        if not self.keys.adds_reports:
            order = np.argsort(self.cell, kind="stable")
            follows = np.diff(self.cell[order]) == 0
            rises[order[1:]] -= np.where(follows, rises[order[:-1]], 0.0)
        return rises


def read_versions(table: Table, keys: CountKeys, labels: Sequence[str] = ()) -> Versions:
    """`labels` are the columns that tell a date's rows apart, besides those that the keys name."""
    if keys.as_of_column and keys.report_delay_column:
        raise (table.entry / "report_delay_column").refuse(
            "says when each row was published, and so does `as_of_column`. Remove one of them.",
            keys.report_delay_column,
        )
    if keys.adds_reports:
        # A triangle's empty cells are those that lie in the future.
        absent = [is_missing(table, column) for column in count_columns(table, keys)]
        table = table.rows(~np.any(absent, axis=0))
    if not len(table):
        raise table.refuse("there is no row with a count. Check the file and its keys.")
    dates, periods = date_column(table, keys), read_periods(table, keys)
    column, published = _published(table, keys, periods)
    if column is dates:
        raise table.refuse(
            f"column {shown(column.name)} cannot both date the counts and say when they were "
            f"published. Correct {table.entry / 'date_column'}."
        )
    region = table.find(name) if (name := getattr(keys, "region_column", None)) else None
    places = [*filter(None, [region, *map(table.find, labels)])]
    place = combined(periods.last, *(column.labels() for column in places))
    refuse_repeats(table, combined(place, published), [dates, *places, column])
    groups = (table.column(name, "sum_over").labels() for name in keys.sum_over or ())
    order = np.argsort(published, kind="stable")
    cell = combined(place, *groups)
    return Versions(table.rows(order), keys, periods.rows(order), published[order], cell[order])


def as_known(versions: Versions, like: Table) -> Table:
    """The table as of the config's date. `like` has the entry and remarks of this reading."""
    shelf, known = like.entry.shelf, versions.known_by(like.entry.shelf.as_of)
    dates = np.unique(known.published)
    shelf.first_versions.append(date.fromordinal(dates[0]))
    shelf.last_versions.append(date.fromordinal(dates[-1]))
    like.remarks.append(f"as of {iso(dates[-1])}, after {counted(len(dates), 'version')}")
    known = replace(known, table=replace(like, grid=known.table.grid))
    return replace(known.latest(), versions=known)


def _published(table: Table, keys: CountKeys, periods: Periods) -> tuple[Column, Ordinals]:
    if keys.as_of_column:
        column = table.column(keys.as_of_column, "as_of_column")
        return column, read_dates(table, column, keys.date_format)
    column = table.column(str(keys.report_delay_column), "report_delay_column")
    delays = read_counts(table, column, "a delay", limits.DAYS)
    if (unusable := ~(delays >= 0)).any():
        raise table.refuse_cell(column, unusable, "is no delay of 0 or more. Correct the row.")
    step = WEEK if keys.report_delay_unit == "week" else 1
    return column, periods.last + step * delays.astype(np.int64)


def _as_column(name: str, values: np.ndarray, decimal: str) -> Column:
    distinct, codes = np.unique(values, return_inverse=True)
    # With an exponent, a decimal mark cannot be taken for one between thousands.
    texts = [
        str(int(x)) if x.is_integer() else f"{x:.15e}".replace(".", decimal)
        for x in distinct.tolist()
    ]
    return Column(name, texts, codes.astype(np.int32))
