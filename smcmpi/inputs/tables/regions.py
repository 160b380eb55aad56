"""The population, imports and mobility tables."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcmpi.inputs.entry import Entry, counted, folded, listed, shown, suggestion
from smcmpi.inputs.schema import ImportsKeys, MobilityKeys, PopulationKeys
from smcmpi.inputs.tables import totals
from smcmpi.inputs.tables.layouts import read_table
from smcmpi.inputs.tables.periods import Periods, read_periods, usual_spacing
from smcmpi.inputs.tables.reading.dates import date_column, find_date_column
from smcmpi.inputs.tables.reading.grid import Column
from smcmpi.inputs.tables.reading.numerals import read_counts, read_numbers
from smcmpi.inputs.tables.reading.table import Table, is_total, table_keys
from smcmpi.inputs.tables.sums import (
    count_columns,
    dated_counts,
    is_summed,
    refuse_repeats,
    sum_rows,
    without_negatives,
)
from smcmpi.settings import limits
from smcmpi.settings.caveats import Code
from smcmpi.settings.config import Flows, Mobility
from smcmpi.settings.forms.values import Period
from smcmpi.settings.kinds import STEPS_PER_DAY

Integers = NDArray[np.int64]

_HOURS_PER_STEP = 24 // STEPS_PER_DAY
_HOUR = re.compile(r"(0?0|0?6|12|18)(?:[.,]0+|(?::00){1,2})?")
_COMMUTE_OUT, _COMMUTE_BACK = 6 // _HOURS_PER_STEP, 18 // _HOURS_PER_STEP


def read_population(value: Any, entry: Entry) -> tuple[tuple[str, ...], Integers]:
    """The regions sorted by name, and their populations."""
    keys = table_keys(PopulationKeys, value, entry)
    table = read_table(keys, entry, [keys.region_column, keys.column])
    names = table.column(keys.region_column, "region_column")
    sizes = _people(table, table.column(keys.column, "column"), "a population", limits.POPULATION)
    if is_summed(keys):
        refuse_repeats(table, names.labels(), [names])
        heads, sums = sum_rows(table, names.labels(), sizes)
        table, sizes = table.rows(heads), sums.astype(np.int64)
        names = table.column(keys.region_column, "region_column")
    if len(table) > limits.REGIONS:
        raise table.refuse(
            f"{len(table):,} regions pass the limit of {limits.REGIONS:,}. Merge some, or "
            f"choose rows with {entry / 'where'}."
        )
    if (unnamed := names.rows_where([not text for text in names.texts])).any():
        raise table.refuse_cell(names, unnamed, "is empty. Name the region, or remove the row.")
    regions = [unicodedata.normalize("NFC", names.text(row)) for row in range(len(table))]
    table.refuse_repeats(names.labels(), [names])
    everyone = names.rows_where([is_total(text) for text in names.texts])
    if len(table) > 1 and everyone.any():
        raise table.refuse_cell(names, everyone, "would count everyone twice. Remove the row.")
    if not 0 < sizes.sum() <= limits.POPULATION:
        raise table.refuse(
            f"the populations sum to {sizes.sum():,}. The total should be at least 1 and at "
            f"most {limits.POPULATION:,}."
        )
    if len(regions) > 3 and 2 * sizes.max() == sizes.sum():
        table.warn(
            Code.TOTAL_ROW,
            f"{shown(regions[sizes.argmax()])} has as many people as all other regions together. "
            "If that row is their total, remove it.",
        )
    accented = [name for name in regions if not name.isascii()]
    if accented and not keys.encoding and table.grid.encoding[:3] not in ("utf", ""):
        table.warn(
            Code.GUESSED_ENCODING,
            f"the file does not say its encoding, and was read as {table.grid.encoding}. If "
            f"names such as {shown(accented[0])} look wrong, set {entry / 'encoding'}.",
        )
    table.report(f"{counted(len(regions), 'region')}, {sizes.sum():,} people")
    order = sorted(range(len(regions)), key=regions.__getitem__)
    return tuple(regions[row] for row in order), sizes[order]


def read_imports(value: Any, entry: Entry, period: Period, regions: Sequence[str]) -> Integers:
    """Imported cases by (day, region). A model without `regions` gets one column."""
    imports = np.zeros((period.days, max(len(regions), 1)), np.int64)
    if value is None:
        return imports
    keys = table_keys(ImportsKeys, value, entry)
    table = read_table(keys, entry, [*keys.column, keys.region_column], regions)
    count_columns(table, keys)
    start = period.start.toordinal()
    periods = Periods(*(days - start for days in read_periods(table, keys)))
    if early := np.count_nonzero(periods.last < 0):
        table.remarks.append(f"{counted(int(early), 'row')} before start left out")
    needed = (periods.first < period.days) & ((periods.last >= 0) | keys.cumulative)
    order = np.argsort(periods.last, kind="stable")
    table, periods = table.rows(order[needed[order]]), periods.rows(order[needed[order]])
    identifiers, region = [date_column(table, keys)], np.zeros(len(table), np.int64)
    if len(regions) > 1 or (regions and table.find(keys.region_column)):
        identifiers.append(table.column(keys.region_column, "region_column"))
        region = region_indices(table, identifiers[-1], regions)
    refuse_repeats(table, periods.last * imports.shape[1] + region, identifiers)
    _warn_of_undeclared_totals(table, periods)
    rows, counts = _imported_counts(table, keys, periods.last, region)
    periods, region = periods.rows(rows), region[rows]
    if (unknown := np.isnan(counts) & (periods.last >= 0)).any():
        table.warn(
            Code.MISSING_VALUES,
            f"{counted(int(unknown.sum()), 'count')} missing, and taken as no imports: "
            f"{listed(map(period.date_of, np.unique(periods.last[unknown])), most=5)}.",
        )
    _spread(imports, np.nan_to_num(counts).astype(np.int64), periods, region)
    table.report(
        f"{counted(int(imports.sum()), 'imported case')} on "
        f"{counted(int(imports.any(axis=1).sum()), 'day')}"
    )
    return imports


def _spread(imports: Integers, counts: Integers, periods: Periods, region: Integers) -> None:
    """Share each count among its days, as evenly as whole numbers allow."""
    lengths = periods.lengths
    for offset in range(lengths.max(initial=0)):
        before, after = ((2 * counts * n + lengths) // (2 * lengths) for n in (offset, offset + 1))
        day = periods.first + offset
        used = (offset < lengths) & (day >= 0) & (day < len(imports))
        np.add.at(imports, (day[used], region[used]), (after - before)[used])


def _warn_of_undeclared_totals(table: Table, periods: Periods) -> None:
    dated = np.unique(periods.last)
    if len(dated) > 3 and (spacing := usual_spacing(dated)) >= 7 and periods.lengths.max() == 1:
        table.warn(
            Code.SPACED_VALUES,
            f"the rows are {spacing} days apart, and all of a row's cases arrive on its date. To "
            f"spread each over the days up to it, set {table.entry / 'interval'} = {spacing}.",
        )


def _imported_counts(
    table: Table, keys: ImportsKeys, days: Integers, region: Integers
) -> tuple[Integers, NDArray[np.float64]]:
    """A row for each day and region, and its count."""
    whole_for, rows = "a table of imports", np.argsort(region, kind="stable")
    # Unless rows are summed, the whole column settles how its numbers are written.
    parts = np.split(rows, np.flatnonzero(np.diff(region[rows])) + 1) if is_summed(keys) else [rows]
    found = [dated_counts(table.rows(part), keys, days[part], whole_for) for part in parts]
    rows = np.hstack([part[heads] for part, (heads, _) in zip(parts, found, strict=True)])
    table, counts = table.rows(rows), np.hstack([counts for _, counts in found])
    column, known = count_columns(table, keys)[0], np.flatnonzero(~np.isnan(counts))
    series = np.split(known, np.flatnonzero(np.diff(region[rows][known])) + 1)
    if keys.cumulative:
        for one in series:
            counts[one] = totals.rises(counts[one])
        table.remarks.append("running totals differenced")
        counts = without_negatives(table, column, counts, keys, whole_for, totals.BELOW_LAST_TOTAL)
    elif all((np.diff(counts[one]) >= 0).all() for one in series) and any(
        totals.never_falls(counts[one]) for one in series
    ):
        totals.warn_of_running_total(table, column)
    return rows, counts


def read_mobility(value: Any, entry: Entry, period: Period, regions: Sequence[str]) -> Mobility:
    keys = table_keys(MobilityKeys, value, entry)
    names = [keys.from_column, keys.to_column, keys.column, keys.hour_column or "hour"]
    table = read_table(keys, entry, names, regions)
    table.column(keys.from_column, "from_column")
    dates = find_date_column(table, keys)
    day, begun_on = np.zeros(len(table), np.int64), np.zeros(period.days, np.int64)
    if dates:
        first, last = (days - period.start.toordinal() for days in read_periods(table, keys))
        inside = (last >= 0) & (first < period.days)
        table, day = table.rows(inside), np.maximum(first[inside], 0)
        begun_on = _first_days(table, day, last[inside], period)
    ends = [
        table.column(keys.from_column, "from_column"),
        table.column(keys.to_column, "to_column"),
    ]
    origin, destination = (region_indices(table, column, regions) for column in ends)
    hours = _hour_column(table, keys)
    step = day * STEPS_PER_DAY + (_steps(table, hours) if hours else _COMMUTE_OUT)
    if dates and hours:
        _warn_of_empty_steps(table, step, begun_on, period)

    travels = origin != destination
    table, step = table.rows(travels), step[travels]
    origin, destination = origin[travels], destination[travels]
    count = _people(table, table.column(keys.column, "column"), "mobility", limits.COUNT)
    labels = [column.name for column in (dates, hours, *ends) if column]
    identifiers = [column for column in table.grid.columns if column.name in labels]
    link = (step * len(regions) + origin) * len(regions) + destination
    refuse_repeats(table, link, identifiers)
    flows = np.stack([step, origin, destination, count])
    if is_summed(keys):
        heads, sums = sum_rows(table, link, count)
        table, flows = table.rows(heads), flows[:, heads]
        flows[3] = sums
        if sums.max(initial=0) > limits.COUNT:
            raise table.refuse(f"a summed flow passes the limit of {limits.COUNT:,}. Correct it.")
    flows = flows[:, flows[3] > 0]
    if not flows.size:
        table.warn(Code.NO_TRAVEL, "nobody travels between regions, so they are unconnected.")
    if not hours:
        back = flows[[0, 2, 1, 3]]
        back[0] += _COMMUTE_BACK - _COMMUTE_OUT
        flows = np.hstack([flows, back])
    matrices, by_step = _distinct_matrices(flows, period.days if dates else 1, len(regions))
    kind = "by the hour" if hours else "commuting out at 6 and back at 18"
    table.report(
        f"{counted(len(table), 'flow')} {kind}, {'dated' if dates else 'the same every day'}, "
        f"{flows[3].sum() / len(np.unique(begun_on)):,.0f} journeys a day"
    )
    return Mobility(matrices, by_step[begun_on])


def _distinct_matrices(
    flows: Integers, days: int, regions: int
) -> tuple[tuple[Flows, ...], Integers]:
    """Split rows of (step, origin, destination, count) by step, sharing equal matrices."""
    flows = flows[
        :, np.argsort((flows[0] * regions + flows[1]) * regions + flows[2], kind="stable")
    ]
    bounds = np.searchsorted(flows[0], np.arange(days * STEPS_PER_DAY + 1))
    index_of: dict[bytes, int] = {}
    matrices: list[Flows] = []
    by_step = []
    for first, stop in pairwise(bounds):
        matrix = flows[1:, first:stop]
        by_step.append(index_of.setdefault(matrix.tobytes(), len(matrices)))
        if by_step[-1] == len(matrices):
            matrices.append(Flows(*matrix.copy()))
    return tuple(matrices), np.array(by_step, np.int64).reshape(days, STEPS_PER_DAY)


def _hour_column(table: Table, keys: MobilityKeys) -> Column | None:
    if keys.hour_column is not None:
        return table.column(keys.hour_column, "hour_column")
    if hours := table.find("hour"):
        return hours
    named = {folded(name) for name in (keys.from_column, keys.to_column, keys.column)}
    for column in table.grid.columns:
        texts = [column.texts[code] for code in column.used()]
        if folded(column.name) not in named and len(texts) > 1 and all(map(_HOUR.fullmatch, texts)):
            raise table.refuse(
                f"column {shown(column.name)} looks like the hour. Name it hour or set "
                f"{table.entry / 'hour_column'}; remove it if the table is a commuting matrix."
            )
    return None


def _steps(table: Table, column: Column) -> Integers:
    # Any other time of day stays unread, so that it is refused below as an hour.
    hours = (re.sub("(:00){1,2}$", "", text) for text in column.texts)
    texts = ["" if ":" in hour else hour for hour in hours]
    steps = read_numbers(table, replace(column, texts=texts)) / _HOURS_PER_STEP
    if (odd := ~np.isin(steps, range(STEPS_PER_DAY))).any():
        raise table.refuse_cell(
            column, odd, "is not 0, 6, 12 or 18. Sum the flows into those four steps of the day."
        )
    return steps.astype(np.int64)


def _first_days(table: Table, first: Integers, last: Integers, period: Period) -> Integers:
    """For each day, the day on which its rows begin: those of a week or month hold throughout."""
    begun_on = np.full(period.days, -1)
    for row in np.unique(first, return_index=True)[1]:
        begun_on[first[row] : last[row] + 1] = first[row]
    if len(gaps := np.flatnonzero(begun_on < 0)):
        raise table.refuse(
            f"dated mobility has a gap: no rows for {listed(map(period.date_of, gaps), most=3)}. "
            f"Every day from {period.start} to {period.end} needs a row, with count 0 if nobody "
            "travelled. Add them, or change `start` or `end`."
        )
    return begun_on


def _warn_of_empty_steps(table: Table, step: Integers, begun_on: Integers, period: Period) -> None:
    has_rows = np.bincount(step, minlength=period.days * STEPS_PER_DAY) > 0
    has_rows = has_rows.reshape(period.days, STEPS_PER_DAY)[begun_on]
    if len(gaps := np.argwhere(~has_rows & has_rows.any(axis=0))):
        when = (f"{period.date_of(day)} hour {step * _HOURS_PER_STEP}" for day, step in gaps)
        table.warn(
            Code.MISSING_VALUES,
            f"no rows for {listed(when, most=3)}, though other days have that hour. "
            "Nobody travels then.",
        )


def _people(table: Table, column: Column, whole_for: str, most: int) -> Integers:
    counts = read_counts(table, column, whole_for, most)
    if (unknown := np.isnan(counts)).any():
        raise table.refuse_cell(column, unknown, "is missing. Give the number of people.")
    if (counts < 0).any():
        raise table.refuse_cell(column, counts < 0, "is negative. Give a number of people.")
    return counts.astype(np.int64)


def region_indices(table: Table, column: Column, regions: Sequence[str]) -> Integers:
    index_of = {folded(name): index for index, name in enumerate(regions)}
    indices = np.array([index_of.get(folded(text), -1) for text in column.texts], np.int64)
    if (unknown := indices[column.codes] < 0).any():
        row = int(unknown.argmax())
        name = column.text(row)
        padded = [known for known in regions if known.lstrip("0") == name.lstrip("0")]
        advice = suggestion(name, regions, "regions")
        if name and padded:
            advice = f"Did you mean {shown(padded[0])}? Codes are text, so leading zeros count."
        raise table.refuse_cell(
            column,
            column.codes == column.codes[row],
            f"is not a region of the population table. {advice}",
        )
    return indices[column.codes]
