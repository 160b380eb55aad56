"""Whether a table says when its values were published, and whether its rows add up or replace."""

import numpy as np

from smcmpi.inputs.entry import folded, shown
from smcmpi.inputs.tables.layouts import undated_rows
from smcmpi.inputs.tables.periods import read_periods
from smcmpi.inputs.tables.reading.dates import holds_dates, read_dates
from smcmpi.inputs.tables.reading.grid import Column
from smcmpi.inputs.tables.reading.numerals import holds_numbers, read_numbers
from smcmpi.inputs.tables.reading.table import Table
from smcmpi.inputs.tables.versions import read_versions
from smcmpi.workflows.starters.recognition import names
from smcmpi.workflows.starters.recognition.columns import describes_a_row, free_columns
from smcmpi.workflows.starters.recognition.dating import dates_versions, holds_periods
from smcmpi.workflows.starters.recognition.draft import Draft

# A count's versions seldom fall. Its new reports do so about as often as they rise, or more.
_SELDOM, _OFTEN = 0.2, 0.4


def set_delays_apart(draft: Draft, counts: str | None) -> None:
    """A triangle's column of delays holds numbers, which are no counts."""
    if draft.checked.version_column or draft.keys.get("layout") or "sum_over" in draft.given:
        return
    table = draft.table()
    numbers = [c for c in free_columns(draft, table) if holds_numbers(table, c)]
    delays = [
        c for c in numbers if _names_a_delay(c.name) and folded(c.name) != folded(counts or "")
    ]
    has_counts = counts or any(c.name in names.CASES or c.name in names.NUMBER for c in numbers)
    days = read_periods(table, draft.checked).last
    if len(delays) == 1 and has_counts and len(np.unique(days)) < len(days):
        draft.decide("", report_delay_column=delays[0].name)


def recognise_versions(draft: Draft) -> None:
    table, is_list = draft.table(), draft.keys.get("layout") == "line_list"
    if not draft.checked.version_column and (column := _dates_of_reports(draft, table)):
        draft.decide("", as_of_column=column.name)
    if not (name := draft.checked.version_column):
        return
    if is_list:
        draft.decided.append(f"{shown(name)} says when each case was reported.")
        return
    values = {*map(folded, draft.checked.column)}
    labels = [
        column.name
        for column in free_columns(draft, table)
        if folded(column.name) not in values
        and not holds_periods(column)
        and (describes_a_row(column) or not holds_numbers(table, column))
    ]
    if draft.checked.report_delay_column and _counts_weeks(draft, table, name):
        draft.decide("The delays are in weeks.", report_delay_unit="week")
    holds_versions = dates_versions(table.column(name, "as_of_column"), draft.checked.date_format)
    if "increments" not in draft.given and not holds_versions:
        draft.decide("", increments=_are_increments(draft, table, labels))
    draft.labels = labels
    fate = "adds to" if draft.checked.adds_reports else "replaces"
    draft.decided.append(
        f"{shown(name)} says when each row was published, and a row {fate} the earlier ones of "
        f"its date. If not, set {draft.entry / 'increments'}={shown(fate == 'replaces')}."
    )


def _names_a_delay(name: str) -> bool:
    words = names.words_of(name)
    return names.DELAY.fill(name) and any(w in ("delay", "lag") or "verzug" in w for w in words)


def _dates_of_reports(draft: Draft, table: Table) -> Column | None:
    """A second column of dates, which is named as such and is not before the rows' own."""
    keys = draft.checked
    days = read_periods(table, keys).first
    if keys.layout != "line_list" and len(np.unique(days)) == len(days):
        return None
    found = [
        column
        for column in free_columns(draft, table)
        if (dates_versions(column, keys.date_format) or column.name in names.REPORTED)
        and len(column.used()) > 1
        and holds_dates(column, keys.date_format)
        and not undated_rows(column).any()
        and np.mean(read_dates(table, column, keys.date_format) >= days) > 1 - _SELDOM
    ]
    return found[0] if len(found) == 1 else None


def _counts_weeks(draft: Draft, table: Table, name: str) -> bool:
    """Weekly counts have delays in days only if those step by whole weeks."""
    keys = draft.checked
    if name in names.WEEK or name in names.DAY:
        return name in names.WEEK
    steps = np.diff(np.unique(read_periods(table, keys).last))
    delays = np.unique(read_numbers(table, table.column(name, "report_delay_column"), whole=True))
    return bool(len(steps) and (np.mod(steps, 7) == 0).all() and (np.diff(delays) == 1).any())


def _are_increments(draft: Draft, table: Table, labels: list[str]) -> bool:
    versions = read_versions(table, draft.checked, labels)
    column = versions.table.column(draft.checked.column[0], "column")
    order = np.argsort(versions.cell, kind="stable")
    steps = np.diff(read_numbers(versions.table, column, whole=True)[order])
    steps = steps[np.diff(versions.cell[order]) == 0]
    falls, changes = np.count_nonzero(steps < 0), np.count_nonzero(np.abs(steps) > 0)
    if _SELDOM * changes < falls < _OFTEN * changes:
        raise draft.doubt(
            "each date has a row for each report. They could be its count so far, or its new "
            "reports alone.",
            "increments=false",
            "increments=true",
        )
    return bool(falls > _SELDOM * changes)
