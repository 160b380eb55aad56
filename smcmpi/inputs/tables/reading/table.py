"""The one reader behind every table: named columns, chosen rows, and messages that cite lines."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from smcmpi.errors import InputError
from smcmpi.inputs.entry import Entry, counted, folded, listed, shown, suggestion
from smcmpi.inputs.schema import TableKeys, checked, missing
from smcmpi.inputs.tables.reading.grid import Column, Grid, is_remark, read_grid
from smcmpi.settings.caveats import Code

if TYPE_CHECKING:
    from smcmpi.inputs.tables.versions import Versions

K = TypeVar("K", bound=TableKeys)

_TOTAL = re.compile(r"(grand )?(totals?|totalt|totale|totaal|sum|summe|gesamt|i alt):?")
_SOURCE = re.compile(r"(sources?|notes?|(last )?updated|kilde|källa|quelle) ?:")
_LONGEST_FOOTER = 50


@dataclass(frozen=True, eq=False)
class Table:
    """`remarks` gathers how the cells were read, and is shared with every selection of rows.

    In a wide table made long, `headings` names the column of its cells and that of their headers.
    """

    path: Path
    keys: TableKeys
    entry: Entry
    grid: Grid
    remarks: list[str] = field(default_factory=list)
    headings: tuple[str, str] | None = None
    # All that had been published, of which these rows are the outcome.
    versions: Versions | None = None

    def __len__(self) -> int:
        return len(self.grid.lines)

    def find(self, name: str) -> Column | None:
        found = [column for column in self.grid.columns if folded(column.name) == folded(name)]
        if len(found) > 1:
            found = [column for column in found if column.name == name]
            if len(found) != 1:
                raise self.refuse(f"more than one column is named {shown(name)}. Rename one.")
        return found[0] if found else None

    def column(self, name: str, key: str) -> Column:
        """The column that the config's `key` names."""
        if found := self.find(name):
            return found
        advice = suggestion(name, (column.name for column in self.grid.columns), "columns")
        raise self.refuse(
            f"there is no column {shown(name)}. {advice} Name it in the header row, "
            f"or set {self.entry / key}."
        )

    def rows(self, chosen: NDArray[Any]) -> Table:
        columns = [replace(column, codes=column.codes[chosen]) for column in self.grid.columns]
        return replace(
            self, grid=replace(self.grid, columns=columns, lines=self.grid.lines[chosen])
        )

    def with_columns(self, columns: list[Column]) -> Table:
        return replace(self, grid=replace(self.grid, columns=columns))

    def refuse(self, problem: str) -> InputError:
        return InputError(f"{self.path}: {problem}")

    def refuse_cell(self, column: Column, rows: NDArray[np.bool_], problem: str) -> InputError:
        """The error for the first in the file of the marked rows."""
        marked = np.flatnonzero(rows)
        row = int(marked[self.grid.lines[marked].argmin()])
        place = f", line {self.grid.lines[row]}: {shown(column.text(row))} in column "
        if self.headings and column.name == self.headings[1]:
            return self.refuse(f"the header {shown(column.text(row))} {problem}")
        if self.headings and column.name == self.headings[0]:
            header = self.column(self.headings[1], "layout").text(row)
            return InputError(f"{self.path}{place}{shown(header)} {problem}")
        return InputError(f"{self.path}{place}{shown(column.name)} {problem}")

    def refuse_repeats(self, identity: NDArray[np.int64], columns: Sequence[Column]) -> None:
        """Refuse two rows with the same `identity`, which is made from `columns`."""
        order = np.argsort(identity, kind="stable")
        repeats = np.flatnonzero(np.diff(identity[order]) == 0)
        if not len(repeats):
            return
        one, other = order[repeats[0] : repeats[0] + 2]
        what = ", ".join(f"{column.name} {column.text(one)}".strip() for column in columns)
        differing = [
            column
            for column in self.grid.columns
            if column.name and column not in columns and column.text(one) != column.text(other)
        ]
        labels = [column for column in differing if re.search(r"[^\W\d]", column.text(one))]
        # Without a name to tell them apart, an age or a later date may.
        values = getattr(self.keys, "column", None) or ()
        values = {*map(folded, [values] if isinstance(values, str) else values)}
        labels = labels or [column for column in differing if folded(column.name) not in values]
        example = {labels[0].name: labels[0].text(one)} if labels else {"COLUMN": "VALUE"}
        summed = [*(self.keys.sum_over or ()), *example]
        raise InputError(
            f"{self.path}, lines {self.grid.lines[one]} and {self.grid.lines[other]}: {what} "
            "appears twice. If the file stacks several regions or groups, choose one with "
            f"{self.entry / 'where'} = {shown(example)}, or add them up with "
            f"{self.entry / 'sum_over'} = {shown(summed)}; otherwise merge or remove a row."
        )

    def report(self, content: str) -> None:
        how = ", ".join(dict.fromkeys([self.grid.form, *self.remarks]))
        self.entry.notes.readings.append(f"{self.entry}: {content}; from {self.path} ({how})")

    def warn(self, code: Code, concern: str) -> None:
        warning = f"{self.entry} ({self.path.name}): {concern}"
        if warning not in self.entry.notes.warnings:
            self.entry.warn(code, warning)


def table_keys(schema: type[K], value: Any, entry: Entry) -> K:
    """The keys of a table that is given as its path, or as { file = ..., ... }."""
    if not isinstance(value, str | dict) or (isinstance(value, dict) and "dist" in value):
        raise entry.refuse('should be the path of a table, or { file = "...", ... }.', value)
    keys = checked(schema, {"file": value} if isinstance(value, str) else value, entry)
    if keys.file is None:
        raise missing(entry / "file")
    return keys


def open_table(
    keys: TableKeys,
    entry: Entry,
    names: Sequence[str],
    words: Sequence[str] = (),
    is_heading: Callable[[str], bool] | None = None,
) -> Table:
    """All rows of data, as the file has them. `names` are the columns to look for in the header."""
    where = keys.where or {}
    grid = read_grid(keys, entry, [*names, *where], [*words, *where.values()], is_heading)
    table = _data_rows(Table(Path(str(keys.file)), keys, entry, grid))
    _refuse_spilled_digits(table)
    return table


def _data_rows(table: Table) -> Table:
    """Leave out blank rows, repeated headers, comments, and the footnotes and total at the end."""
    columns = table.grid.columns
    filled = np.zeros(len(table), np.int16)
    repeats_header = np.ones(len(table), bool)
    for column in columns:
        filled += column.rows_where([bool(text) for text in column.texts])
        repeats_header &= column.rows_where([text == column.name for text in column.texts])
    first = columns[0]
    comment = first.rows_where([text[:2] == "# " for text in first.texts])
    kept = (filled > 0) & ~repeats_header & ~comment
    rows = np.flatnonzero(kept)
    footer = len(rows)
    for index in range(len(rows) - 1, max(len(rows) - _LONGEST_FOOTER, 0), -1):
        label, *others = (column.text(rows[index]) for column in columns)
        has_number = any(text[:1].isdigit() for text in others)
        is_lone_text = not any(others) and label[:1].isalpha()
        # A label that other rows share names a group of the data, even if it is "Total".
        if np.count_nonzero(first.codes == first.codes[rows[index]]) > 1:
            break
        if is_total(label) or _SOURCE.match(folded(label)) or (is_remark(label) and not has_number):
            footer = index
        elif not is_lone_text:
            break
        # Bare text could be a region that lacks its number, unless a blank row sets it apart.
        elif not kept[rows[index] - 1]:
            footer = index
    if footer < len(rows):
        lines = table.grid.lines[rows[footer:]]
        table.remarks.append(f"{counted(len(lines), 'closing line')} skipped: {listed(lines)}")
    return table.rows(rows[:footer])


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(folded(label)))


def _refuse_spilled_digits(table: Table) -> None:
    """An unquoted 1,522 spills 522 into a last column that only a trailing comma made."""
    last = table.grid.columns[-1]
    if table.grid.delimiter == "," and not last.name:
        spilled = last.rows_where([text.isdigit() for text in last.texts])
        if spilled.any():
            raise table.refuse_cell(
                last, spilled, "has no header. Quote numbers that hold a comma, or name the column."
            )
