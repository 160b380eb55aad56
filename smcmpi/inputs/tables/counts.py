"""Dated counts, and the observations that a stream makes of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.errors import InputError
from smcmpi.inputs.entry import Entry, counted, folded, listed, shown
from smcmpi.inputs.schema import CountKeys, StreamKeys
from smcmpi.inputs.tables import totals
from smcmpi.inputs.tables.layouts import read_table
from smcmpi.inputs.tables.periods import (
    Ordinals,
    Periods,
    every_period,
    iso,
    read_periods,
    usual_spacing,
)
from smcmpi.inputs.tables.reading.dates import date_column
from smcmpi.inputs.tables.reading.numerals import is_missing, largest_value, read_numbers
from smcmpi.inputs.tables.reading.table import Table
from smcmpi.inputs.tables.sums import (
    count_columns,
    dated_counts,
    is_summed,
    refuse_repeats,
    sum_by_date,
    without_negatives,
)
from smcmpi.settings import limits
from smcmpi.settings.caveats import Code
from smcmpi.settings.forms.values import Period
from smcmpi.settings.kinds import LIKELIHOODS

Floats = NDArray[np.float64]


class Reports(NamedTuple):
    """Values, and the days that each covers where the table itself proves that; elsewhere 0."""

    values: Floats
    covers: NDArray[np.int64]


class DailyReports(NamedTuple):
    """As `Reports`, by day. `has_count` begins with the first day of the first rolling mean."""

    values: Floats
    covers: NDArray[np.int64]
    has_count: NDArray[np.bool_]


def absent_rows_are_zero(keys: CountKeys) -> bool:
    return (keys.absent or ("zero" if keys.layout == "line_list" else "missing")) == "zero"


@dataclass(frozen=True, eq=False)
class StreamTable:
    """A stream's rows in order of date. Only the cells that a period needs are ever read."""

    table: Table
    periods: Periods
    keys: StreamKeys
    has_counts: bool
    # If these are one region's rows, the periods of all regions', which an absent row lies among.
    whole_table: Periods | None = None

    @property
    def ordinals(self) -> Ordinals:
        return self.periods.last

    @property
    def _bounds(self) -> tuple[int, ...]:
        """The table's first and last day, if it has any."""
        periods = self.whole_table or self.periods
        return (*periods.first[:1], *periods.last[-1:])

    def span(self, start: date | None, end: date | None) -> tuple[date, date] | None:
        """The first and last day that the stream's values cover, within any bounds given."""
        if not self.has_counts:
            return None
        first = max(start or date.min, self.keys.start or date.min)
        last = min(end or date.max, self.keys.end or date.max)
        rows = self.chosen(
            (self.ordinals >= first.toordinal()) & (self.ordinals <= last.toordinal())
        )
        covered = rows.periods.rows(rows._has_value())
        if not len(covered.last):
            return None
        first, last = date.fromordinal(covered.first[0]), date.fromordinal(covered.last[-1])
        return max(first, limits.EARLIEST_DATE), min(last, limits.LATEST_DATE)

    def reports(self, period: Period) -> DailyReports:
        """The stream's value on each day of `period`."""
        keys, start = self.keys, period.start.toordinal()
        first = max(start + keys.interval - 1, (keys.start or date.min).toordinal())
        last = min(period.end, keys.end or date.max).toordinal()
        longest = int(self.periods.lengths.max(initial=keys.interval))
        reach = keys.rolling_mean - 1 + (longest if keys.cumulative else 0)
        days, (counts, lengths) = self._counts(first - reach, last)
        daily, covers = (
            np.full(reach + period.days, np.nan),
            np.zeros(reach + period.days, np.int64),
        )
        daily[days - start + reach], covers[days - start + reach] = counts, lengths
        observed, covers = _rolling_mean(daily, keys.rolling_mean)[reach:], covers[reach:]
        observed[: first - start] = np.nan
        observed[covers > np.arange(1, period.days + 1)] = np.nan
        covers[np.isnan(observed)] = 0
        self._describe(Reports(observed, covers), period)
        return DailyReports(observed, covers, ~np.isnan(daily[reach + 1 - keys.rolling_mean :]))

    def newest_dates(self, count: int) -> Ordinals:
        """Of the table's last `count` values, newest first, wherever the period ends."""
        dates = self.ordinals[self._has_value()] if count else self.ordinals[:0]
        if absent_rows_are_zero(self.keys) and len(dates):
            every = every_period(self._bounds[0], self._bounds[1], self.keys).last
            dates = np.append(dates, np.setdiff1d(every, self.ordinals))
        return np.unique(dates)[::-1][:count]

    def covariate(self, name: str, period: Period) -> Floats:
        rows = self._between(period.start.toordinal(), period.end.toordinal())
        column = rows.table.column(name, "probability.logistic_in")
        days, values = rows.ordinals, read_numbers(rows.table, column, whole=counts_tests(name))
        if is_summed(self.keys):
            if not counts_tests(name) or self.keys.layout == "line_list":
                raise self.table.refuse(
                    f"its rows are summed, and the covariate {shown(name)} is no number of tests "
                    "that could be summed with them. Give a table with one row for each date."
                )
            keys = self.keys.model_copy(update={"cumulative": False})
            heads, values = sum_by_date(rows.table, keys, days, values)
            days = days[heads]
        daily = np.full(period.days, np.nan)
        daily[days - period.start.toordinal()] = values
        return daily

    def refuse_day(self, when: date, column_name: str, problem: str) -> InputError:
        on_day = self.ordinals == when.toordinal()
        if not on_day.any():
            return self.table.refuse(f"{when} has no row, so {shown(column_name)} {problem}")
        return self.table.refuse_cell(self.table.column(column_name, "column"), on_day, problem)

    def _has_value(self) -> NDArray[np.bool_]:
        absent = [is_missing(self.table, column) for column in count_columns(self.table, self.keys)]
        return ~np.any(absent, axis=0)

    def chosen(self, rows: NDArray) -> "StreamTable":
        return replace(self, table=self.table.rows(rows), periods=self.periods.rows(rows))

    def _between(self, first: int, last: int) -> "StreamTable":
        rows = self.chosen((self.ordinals >= first) & (self.ordinals <= last))
        refuse_repeats(rows.table, rows.ordinals, [date_column(rows.table, self.keys)])
        return rows

    def _counts(self, first: int, last: int) -> tuple[Ordinals, Reports]:
        """The days from `first` to `last` that have a count, and those counts."""
        keys = self.keys
        needs_whole = LIKELIHOODS[keys.likelihood].whole_numbers
        whole_for = f"the {keys.likelihood} likelihood" if needs_whole else None
        # Earlier rows tell which groups a sum needs.
        rows = self._between(0 if keys.sum_over else first, last)
        heads, counts = dated_counts(rows.table, keys, rows.ordinals, whole_for)
        wanted = (rows.ordinals[heads] >= first) & ~np.isnan(counts)
        rows, counts = rows.chosen(heads[wanted]), counts[wanted]
        table, days, column = rows.table, rows.ordinals, count_columns(rows.table, keys)[0]
        rows._check_spacing()
        is_labelled = keys.date_unit not in (None, "day", "day_number")
        covers = rows.periods.lengths * is_labelled
        if keys.cumulative:
            begins_table = not (self.ordinals < first).any()
            counts, covers = rows._rises(Reports(counts, covers), begins_table, whole_for)
        elif totals.never_falls(counts):
            totals.warn_of_running_total(table, column)
        elif totals.is_running_total(counts):
            totals.warn_of_running_total(table, column, "hardly ever")
        if (large := np.abs(counts) > float(most := largest_value(whole_for))).any():
            problem = f"takes the count past the limit of {most:,}. Correct it."
            raise table.refuse_cell(column, large, problem)
        if absent_rows_are_zero(keys) and not keys.cumulative and self._bounds:
            every = every_period(self._bounds[0], min(self._bounds[1], last), keys)
            rowless = ~np.isin(every.last, self.ordinals)
            empty = every.rows(rowless & (every.last >= first) & (every.last <= last))
            days = np.append(days, empty.last)
            counts = np.append(counts, np.zeros(len(empty.last)))
            covers = np.append(covers, empty.lengths * is_labelled)
        return days, Reports(counts, covers)

    def _rises(self, given: Reports, begins_table: bool, whole_for: str | None) -> Reports:
        """The counts behind running totals, of which these rows each have one."""
        keys, table, lengths = self.keys, self.table, self.periods.lengths
        counts, covers = totals.rises(given.values), given.covers.copy()
        since = np.diff(self.ordinals, prepend=self.periods.first[:1] - 1)
        across_gap = (since != lengths) & (not absent_rows_are_zero(keys))
        if keys.gaps == "missing":
            # A rise across a gap belongs to no one day.
            counts[across_gap] = np.nan
        else:
            covers[across_gap] = since[across_gap]
            # Nothing says how long the first of irregular totals took to gather.
            begins_table &= not across_gap[1:2].any()
        if not begins_table:
            counts[:1] = np.nan
        if keys.negative == "missing" and (rebounds := totals.rebounds(counts, since)):
            counts[rebounds] = np.nan
            table.remarks.append(f"{counted(len(rebounds), 'rise')} after a dip read as missing")
        column = count_columns(table, keys)[0]
        counts = without_negatives(table, column, counts, keys, whole_for, totals.BELOW_LAST_TOTAL)
        # The total before it is known, even if its own rise is not.
        follows_unknown = np.append(False, np.isnan(counts[:-1]))[: len(counts)]
        if keys.gaps != "missing":
            covers[follows_unknown] = since[follows_unknown]
        table.remarks.append("running totals differenced")
        return Reports(counts, covers)

    def _check_spacing(self) -> None:
        table, keys, interval = self.table, self.keys, self.keys.interval
        gaps = np.diff(self.ordinals)
        if (close := gaps < interval).any():
            raise table.refuse_cell(
                date_column(table, keys),
                np.arange(len(table)) == close.argmax() + 1,
                f"is only {counted(int(gaps[close][0]), 'day')} after the value before it, so with "
                f"{table.entry / 'interval'} = {interval} their totals overlap and cases would "
                f"count twice. Keep one row in {interval} days, or correct `interval`.",
            )
        explains_gaps = absent_rows_are_zero(keys) or keys.gaps != "missing"
        spacing = usual_spacing(self.ordinals)
        if spacing > self.periods.lengths.max(initial=interval) and not explains_gaps:
            table.warn(
                Code.SPACED_VALUES,
                f"the values are {spacing} days apart, but each is read as the count of "
                f"{counted(interval, 'day')}. If each is the total of the {spacing} days ending on "
                f"its date, set {table.entry / 'interval'} = {spacing}.",
            )

    def _describe(self, reports: Reports, period: Period) -> None:
        table, keys, observed = self.table, self.keys, reports.values
        days = np.flatnonzero(~np.isnan(observed))
        if not len(days):
            dated = self.ordinals
            rows = f"; its rows run from {iso(dated[0])} to {iso(dated[-1])}" if len(dated) else ""
            table.warn(
                Code.NO_DATA,
                f"no data between {period.start} and {period.end}{rows}. The stream is predicted "
                "but tells the fit nothing; check `start` and `end`.",
            )
            table.report("no data in the period")
            return
        absent = self._missing_days(reports, period)
        length = int(self.periods.lengths.max(initial=keys.interval))
        # With `gaps`, later values may yet be found to cover them.
        if len(absent) and usual_spacing(days) <= length and keys.gaps == "missing":
            table.warn(
                Code.MISSING_VALUES,
                f"{counted(len(absent), 'day' if length == 1 else 'total')} missing, and "
                f"taken as unknown, not zero: {listed(map(period.date_of, absent), most=5)}.",
            )
        if keys.rolling_mean > 1:
            table.remarks.append(f"{keys.rolling_mean}-day means")
        names = " - ".join([" + ".join(map(shown, keys.column)), *map(shown, keys.minus or ())])
        table.report(
            f"{counted(len(days), 'value')} of {names}, "
            f"{period.date_of(days[0])} to {period.date_of(days[-1])}, {len(absent):,} missing, "
            f"least {observed[days].min():,.10g}, greatest {observed[days].max():,.10g}, "
            f"sum {observed[days].sum():,.14g}"
        )

    def _missing_days(self, reports: Reports, period: Period) -> NDArray[np.int64]:
        """The days on which a value was due, and which no later value is known to cover."""
        keys, start = self.keys, period.start.toordinal()
        days = np.flatnonzero(~np.isnan(reports.values))
        due = every_period(start + days[0] + 1, start + days[-1], keys).last - start
        due = due[due < days[-1]]
        if keys.interval == 1:
            scored = np.arange(
                period.day_of(max(keys.start or period.start, period.start)),
                period.day_of(min(keys.end or period.end, period.end)) + 1,
            )
            blank = self.ordinals[~self._has_value()] - start
            due = np.union1d(due, np.intersect1d(blank, scored))
        following = days[np.minimum(np.searchsorted(days, due), len(days) - 1)]
        is_covered = (due <= following) & (
            due > following - np.maximum(reports.covers[following], 1)
        )
        return due[~is_covered]


def counts_tests(column_name: str) -> bool:
    return "test" in folded(column_name)


def read_stream_table(
    keys: StreamKeys,
    entry: Entry,
    covariate: str | None,
    counts_optional: bool,
    regions: Sequence[str] = (),
) -> StreamTable:
    table = read_table(
        keys, entry, [*keys.column, *filter(None, [covariate, keys.region_column])], regions
    )
    has_counts = not counts_optional or all(map(table.find, keys.column))
    if has_counts:
        count_columns(table, keys)
    return stream_table(table, keys, has_counts)


def stream_table(table: Table, keys: StreamKeys, has_counts: bool = True) -> StreamTable:
    periods = read_periods(table, keys)
    order = np.argsort(periods.last, kind="stable")
    return StreamTable(table.rows(order), periods.rows(order), keys, has_counts)


def _rolling_mean(daily: Floats, window: int) -> Floats:
    """The rounded mean of the known values in the window ending on each known day."""
    if window == 1:
        return daily
    known = ~np.isnan(daily)
    sums, sizes = (
        np.convolve(terms, np.ones(window))[: len(daily)]
        for terms in (np.where(known, daily, 0.0), known)
    )
    return np.where(known, np.rint(sums / np.maximum(sizes, 1)), np.nan)
