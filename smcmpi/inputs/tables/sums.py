"""Counts summed over columns, and over rows of groups such as ages, with nobody counted twice."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.inputs.entry import counted, folded, listed, shown
from smcmpi.inputs.schema import CountKeys, TableKeys
from smcmpi.inputs.tables.reading.grid import Column
from smcmpi.inputs.tables.reading.numerals import read_counts
from smcmpi.inputs.tables.reading.table import Table, is_total
from smcmpi.settings import limits
from smcmpi.settings.caveats import Code

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_EVERYONE = re.compile(
    r"(all|alle|alla|tous|todos|tutti|both|total)( (?!other|remaining)\S+){0,2}|.+[ (]total\)?"
    r"|overall|national|nationwide|world|insgesamt|0?0\+"
)
# A group that lacks a value spoils the sum if it had over this share of the dates before.
_NEGLIGIBLE_SHARE, _RECENT_DATES = 0.02, 7
# Smaller groups can add up by chance.
_FEWEST_ROWS, _FEWEST_CASES = 3, 20


class Total(NamedTuple):
    """A group that holds the others. It is certain if its name or its sums leave no doubt."""

    label: str
    is_certain: bool


def is_summed(keys: TableKeys) -> bool:
    return bool(keys.sum_over) or keys.layout == "line_list"


def count_columns(table: Table, keys: CountKeys) -> list[Column]:
    """The columns to add, then those to subtract."""
    columns = [table.column(name, "column") for name in keys.column]
    columns += [table.column(name, "minus") for name in keys.minus or ()]
    if len(set(columns)) < len(columns):
        raise (table.entry / "column").refuse("names a column twice. Remove one.", keys.column)
    return columns


def dated_counts(
    table: Table, keys: CountKeys, days: Integers, whole_for: str | None
) -> tuple[NDArray[np.int64], Floats]:
    """A row for each of the sorted `days`, and its count, which is missing where any column's is.

    Only reals may be negative unasked.
    """
    columns, rows, counts = count_columns(table, keys), np.arange(len(table)), np.zeros(len(table))
    # One group's correction is part of a sum that may well be sound.
    judges_sums = is_summed(keys) and keys.negative in ("missing", "zero")
    for at, column in enumerate(columns):
        values = read_counts(table, column, whole_for)
        if not judges_sums:
            values = without_negatives(table, column, values, keys, whole_for, "is negative")
        counts += values if at < len(keys.column) else -values
    if is_summed(keys):
        rows, counts = sum_by_date(table, keys, days, counts)
    fault = "is less than what `minus` takes from it"
    return rows, without_negatives(table.rows(rows), columns[0], counts, keys, whole_for, fault)


def without_negatives(
    table: Table, column: Column, values: Floats, keys: CountKeys, whole_for: str | None, fault: str
) -> Floats:
    negative = values < 0
    if not negative.any() or (keys.negative is None and whole_for is None):
        return values
    if keys.negative in (None, "error"):
        raise table.refuse_cell(
            column,
            negative,
            f'{fault}. Correct it, or set {table.entry / "negative"} to "missing" or "zero".',
        )
    table.remarks.append(
        f"{counted(int(negative.sum()), 'negative count')} read as {keys.negative}"
    )
    return np.where(negative, np.nan if keys.negative == "missing" else 0.0, values)


def combined(*codes: NDArray) -> Integers:
    """One code, counting from 0, for each distinct combination of the given ones."""
    together = np.zeros(len(codes[0]), np.int64)
    for part in codes:
        distinct, index = np.unique(part, return_inverse=True)
        together = np.unique(together * len(distinct) + index, return_inverse=True)[1]
    return together


def refuse_repeats(table: Table, identity: Integers, identifiers: Sequence[Column]) -> None:
    """Refuse two rows of one `identity` unless they are of different groups, to be summed."""
    if table.keys.layout == "line_list":
        return
    groups = _group_columns(table)
    if groups:
        identity = combined(identity, *(column.labels() for column in groups))
    table.refuse_repeats(identity, [*identifiers, *groups])


def sum_rows(table: Table, identity: Integers, values: NDArray) -> tuple[Integers, Floats]:
    """The first row of each identity, in the order of the identities, and the sum of its rows."""
    _, heads, index = np.unique(identity, return_index=True, return_inverse=True)
    _refuse_totals(table, index, values)
    return heads, np.bincount(index, values, len(heads)).astype(float)


def sum_by_date(
    table: Table, keys: CountKeys, days: Integers, values: Floats
) -> tuple[Integers, Floats]:
    """As `sum_rows`, but missing on a date for which a group that matters has no value.

    Only earlier dates say which groups matter, so later rows never change a sum.
    """
    heads, sums = sum_rows(table, days, np.nan_to_num(values))
    is_sparse = keys.absent == "zero" and not keys.cumulative
    if keys.layout == "line_list" or not len(heads) or (is_sparse and not np.isnan(values).any()):
        return heads, sums
    group = combined(*(column.labels() for column in _group_columns(table)))
    date, shape = combined(days), (len(heads), int(group.max()) + 1)
    if shape[0] * shape[1] > limits.TABLE_ROWS:
        raise table.refuse(
            f"{shape[0]:,} dates of {shape[1]:,} groups pass the limit of {limits.TABLE_ROWS:,} "
            f"values. Choose rows with {table.entry / 'where'}, or sum them first."
        )
    known, has_row = np.full(shape, np.nan), np.zeros(shape, bool)
    known[date, group], has_row[date, group] = values, True
    lacking = np.isnan(known) & (has_row if keys.absent == "zero" else True)
    counts = np.nan_to_num(known)
    if keys.cumulative:
        latest = np.where(np.isnan(known), 0, np.arange(shape[0])[:, None])
        totals = np.take_along_axis(counts, np.maximum.accumulate(latest), axis=0)
        sums, counts = totals.sum(axis=1), np.diff(totals, axis=0, prepend=0.0)
    recent = np.cumsum(np.abs(counts), axis=0)
    recent[_RECENT_DATES + 1 :] -= recent[: -_RECENT_DATES - 1].copy()
    recent -= np.abs(counts)
    spoiled = (recent * lacking).sum(axis=1) > _NEGLIGIBLE_SHARE * recent.sum(axis=1)
    spoiled |= np.isnan(known).all(axis=1)
    # Nothing tells how much an empty cell of the first date hides.
    spoiled[0] |= (lacking[0] & has_row[0]).any()
    if spoiled.any():
        table.remarks.append(f"{counted(int(spoiled.sum()), 'sum')} missing for want of a group")
    return heads, np.where(spoiled, np.nan, sums)


def find_total(column: Column, identity: Integers, values: NDArray) -> Total | None:
    """The group of `column` that is the sum of the others. `identity` counts from 0."""
    labels, values = column.labels(), np.nan_to_num(values)
    present, first_rows = np.unique(labels, return_index=True)
    if len(present) < 2:
        return None
    sizes = np.bincount(labels, values)[present]
    names = [column.text(row) for row in first_rows[np.argsort(-sizes, kind="stable")]]
    if named := [name for name in names if names_everyone(name)]:
        return Total(named[0], True)
    own = np.bincount(identity, values * (labels == present[sizes.argmax()]))
    rest = np.bincount(identity, values) - own
    own, rest = own[own + rest > 0], rest[own + rest > 0]
    if len(own) < _FEWEST_ROWS or own.sum() < _FEWEST_CASES:
        return None
    # A nation may stand above both its regions and their districts.
    for levels in range(1, min(len(present), 4)):
        if np.isclose(own * levels, rest, rtol=1e-9).mean() >= 0.8:
            return Total(names[0], True)
    # A total often includes cases of no known group, or is revised at other times.
    holds_all = (own >= rest).mean() >= 0.95 and own.sum() <= 1.15 * rest.sum()
    closeness = np.isclose(own, rest, rtol=0.02).mean()
    if len(present) < 3 or len(own) <= 2 * _FEWEST_ROWS or not (holds_all or closeness >= 0.8):
        return None
    # Two groups may keep pace, as the sexes do. One does not keep pace with many.
    is_one_of_many = np.sort(sizes)[-2] < 0.7 * rest.sum()
    return Total(names[0], bool(is_one_of_many and closeness >= 0.5))


def names_everyone(label: str) -> bool:
    return is_total(label) or bool(_EVERYONE.fullmatch(folded(label)))


def _group_columns(table: Table) -> list[Column]:
    return [table.column(name, "sum_over") for name in table.keys.sum_over or ()]


def _refuse_totals(table: Table, identity: Integers, values: NDArray) -> None:
    columns = _group_columns(table) if table.keys.layout != "line_list" else []
    for column in columns:
        if not (total := find_total(column, identity, values)):
            continue
        remedy = (
            f"Take it alone with {table.entry / 'where'} = {shown({column.name: total.label})}, "
            f"or leave it out with {table.entry / 'exclude'}."
        )
        if total.is_certain:
            problem = f"is the total of the others, so the sum would count them twice. {remedy}"
            raise table.refuse_cell(column, column.rows_with([total.label]), problem)
        table.warn(
            Code.TOTAL_ROW,
            f"{shown(total.label)} in column {shown(column.name)} has about as much as the others "
            f"together. If it is their total, they are counted twice. {remedy}",
        )
    if columns:
        table.remarks.append(f"summed over {listed(column.name for column in columns)}")
