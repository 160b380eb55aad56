"""A stream's table cut into one for each region, with any row of their total set apart."""

import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.inputs.entry import folded, shown
from smcmpi.inputs.tables.counts import StreamTable
from smcmpi.inputs.tables.reading.grid import Column
from smcmpi.inputs.tables.reading.numerals import read_numbers
from smcmpi.inputs.tables.regions import region_indices
from smcmpi.inputs.tables.sums import combined, count_columns, find_total, names_everyone
from smcmpi.settings import limits
from smcmpi.settings.caveats import Code

# A name with no more rows than this, where the others have many, may be a typing error.
_STRAY_ROWS, _MANY_ROWS = 2, 20


class RegionalTables(NamedTuple):
    by_name: dict[str, StreamTable]
    total: StreamTable | None
    total_name: str


def split_by_region(rows: StreamTable, known: Sequence[str]) -> RegionalTables:
    """`known` names the regions of the population table, if there is one."""
    table = rows.table
    column = table.column(str(rows.keys.region_column), "region_column")
    if (unnamed := column.rows_where([not text for text in column.texts])).any():
        advice = f"Name the region, or leave such rows out with {table.entry / 'exclude'}."
        raise table.refuse_cell(column, unnamed, f"is empty. {advice}")
    rows = replace(rows, whole_table=rows.periods)
    total_name = _total_of(rows, column, known)
    is_total = column.rows_with([total_name] * bool(total_name))
    total, rows = rows.chosen(is_total) if total_name else None, rows.chosen(~is_total)
    column = rows.table.column(column.name, "region_column")
    names = known or _names_in(rows, column)
    indices = region_indices(rows.table, column, names)
    order = np.argsort(indices, kind="stable")
    parts = np.split(order, np.searchsorted(indices[order], np.arange(1, len(names))))
    by_name = {
        name: rows.chosen(part) for name, part in zip(names, parts, strict=False) if len(part)
    }
    if not known:
        _warn_of_strays(rows, {name: len(part.table) for name, part in by_name.items()})
    return RegionalTables(by_name, total, total_name)


def _names_in(rows: StreamTable, column: Column) -> list[str]:
    names = {folded(column.texts[code]): column.texts[code] for code in column.used()[::-1]}
    if len(names) > limits.REGIONS:
        raise rows.table.refuse(
            f"column {shown(column.name)} has {len(names):,} names, and the limit is "
            f"{limits.REGIONS:,} regions. Check {rows.table.entry / 'region_column'}."
        )
    return sorted(unicodedata.normalize("NFC", name) for name in names.values())


def _total_of(rows: StreamTable, column: Column, known: Sequence[str]) -> str:
    """The name of the row that holds all the others, if there is one."""
    table, listed = rows.table, {*map(folded, known)}
    labels = [column.texts[code] for code in column.used()]
    if len(labels) < 2 or rows.keys.layout == "line_list" or not rows.has_counts:
        return ""
    if named := [name for name in labels if names_everyone(name) and folded(name) not in listed]:
        return named[0]
    values = np.nan_to_num(read_numbers(table, count_columns(table, rows.keys)[0]))
    total = find_total(column, combined(rows.ordinals), values)
    if not total or names_everyone(total.label) or not _stands_out(column, values):
        return ""
    is_listed = folded(total.label) in listed
    if is_listed or not (total.is_certain or known):
        table.warn(
            Code.TOTAL_ROW,
            f"{shown(total.label)} is taken as a region, but has about as much as the others "
            f"together. If it is their total, leave it out with {table.entry / 'exclude'}"
            f"{', and out of the population table' * is_listed}.",
        )
        return ""
    if values[column.rows_with([total.label])].sum() < 0.4 * values.sum():
        table.warn(
            Code.TOTAL_ROW,
            f"the regions add up to far more than their total, {shown(total.label)}, so some "
            f"seem to hold others. Choose one level with {table.entry / 'where'}.",
        )
    return total.label


def _stands_out(column: Column, values: NDArray) -> bool:
    """Regions with the same counts are multiples of each other, and none is a total."""
    sizes = np.sort(np.bincount(column.labels(), values))
    return bool(sizes[-1] > 1.001 * sizes[-2])


def _warn_of_strays(rows: StreamTable, sizes: dict[str, int]) -> None:
    usual = [name for name, size in sizes.items() if size >= _MANY_ROWS]
    is_sparse = rows.keys.absent == "zero" or rows.keys.layout == "line_list"
    for name, size in sizes.items():
        if size <= _STRAY_ROWS and not is_sparse and (near := get_close_matches(name, usual, 1)):
            rows.table.warn(
                Code.STRAY_REGION,
                f"{shown(name)} has hardly any rows, and is taken as a region of its own. If it "
                f"stands for {shown(near[0])}, correct it.",
            )
