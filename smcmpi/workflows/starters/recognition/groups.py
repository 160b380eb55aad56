"""Tables with several rows for a date: which to choose, and which to add up."""

from collections.abc import Callable

import numpy as np

from smcmpi.inputs.entry import counted, folded, listed, shown
from smcmpi.inputs.tables.periods import read_periods
from smcmpi.inputs.tables.reading.dates import date_column
from smcmpi.inputs.tables.reading.grid import Column
from smcmpi.inputs.tables.reading.numerals import holds_numbers, read_numbers
from smcmpi.inputs.tables.reading.table import Table
from smcmpi.inputs.tables.sums import combined, find_total, names_everyone
from smcmpi.workflows.starters.recognition import names
from smcmpi.workflows.starters.recognition.columns import (
    describes_a_row,
    free_columns,
    is_identifier,
    is_imported,
)
from smcmpi.workflows.starters.recognition.dating import holds_periods
from smcmpi.workflows.starters.recognition.draft import Draft

# A column that says how cases were infected has only a few answers.
_MOST_ORIGINS = 8
_FEW_DATES = 4


def recognise_groups(draft: Draft, are_counts: Callable[[], bool]) -> None:
    """Only counts add up. Of rates or concentrations, one group has to be chosen."""
    if draft.keys.get("layout") == "line_list":
        _set_imports_apart(draft, draft.table())
        return
    # Each turn removes rows, so the turns end.
    while "sum_over" not in draft.given:
        table = draft.table()
        days = read_periods(table, draft.checked).last
        if draft.regions:
            days = combined(days, table.column(draft.regions, "region_column").labels())
        if len(np.unique(days)) == len(days):
            return
        if _choose_measure(draft, table):
            continue
        groups = _group_columns(draft, table, days)
        if not any(_take_out_total(draft, table, days, column, groups) for column in groups) and (
            not _set_imports_apart(draft, table)
        ):
            _sum(draft, groups, are_counts())
            return


def _labels_of(column: Column) -> list[str]:
    return list({folded(column.texts[code]): column.texts[code] for code in column.used()}.values())


def _label_columns(draft: Draft, table: Table) -> list[Column]:
    """The columns that may say what a row is of, those with names before those with numbers."""
    values = {*map(folded, draft.checked.column)}
    columns = [c for c in free_columns(draft, table) if folded(c.name) not in values]
    columns = [column for column in columns if len(column.used()) > 1]
    heading = table.headings and table.headings[1]
    named = [c for c in columns if c.name == heading or not holds_numbers(table, c)]
    named.sort(key=lambda column: column.name in names.ATTRIBUTES)
    dates = date_column(table, draft.checked).labels()
    coded = (c for c in columns if c not in named and (describes_a_row(c) or _recurs(c, dates)))
    return [*named, *coded]


def _recurs(column: Column, dates: np.ndarray) -> bool:
    """Whether each number comes up on nearly every date, as a group's code does."""
    pairs, days = combined(dates, column.codes).max() + 1, len(np.unique(dates))
    return days > _FEW_DATES and pairs > 0.9 * days * len(column.used())


def _choose_measure(draft: Draft, table: Table) -> bool:
    """Where rows are of different things, such as cases and deaths, choose the cases."""
    columns = _label_columns(draft, table)
    for column in columns:
        labels = _labels_of(column)
        if len(labels) < 2 or column.name in names.GROUPS or all(map(_names_an_origin, labels)):
            continue
        others = [label for label in labels if label in names.OTHER_MEASURES]
        cases = [label for label in labels if label in names.CASES and label not in others]
        ways = [label for label in cases if label in names.DERIVED or label in names.RUNNING]
        # Among many names, a "Test Valley" is a place.
        is_mixed = 4 * len(others + ways) >= len(labels) and len(others + ways + cases) > 1
        if not (is_mixed or (column.name in names.KINDS and not _is_set_by(column, columns))):
            continue
        cases = [label for label in cases if label not in names.DERIVED]
        cases = [label for label in cases if label not in names.RUNNING] or cases
        cases = [label for label in cases if label in names.NEW] or cases
        if len(cases) != 1:
            raise draft.doubt(
                f"column {shown(column.name)} has {listed(map(shown, labels))}, which may not be "
                "parts of one count.",
                f"where={_choice(column, labels[0])}",
                f"sum_over={shown([column.name])}",
            )
        _choose(draft, column, cases[0], "")
        return True
    return False


def _is_set_by(column: Column, others: list[Column]) -> bool:
    """Whether it only says more about finer groups, as the source of each country's counts does."""
    return any(
        len(other.used()) > len(column.used())
        and combined(other.codes, column.codes).max() + 1 == len(other.used())
        for other in others
        if other.name not in names.KINDS and not is_identifier(other)
    )


def _names_an_origin(label: str) -> bool:
    return label in names.LOCAL or label in names.IMPORTED or names_everyone(label)


def _choice(column: Column, label: str) -> str:
    return f"{{ {shown(column.name)} = {shown(label)} }}"


def _choose(draft: Draft, column: Column, label: str, why: str) -> None:
    draft.choose(column.name, label)
    draft.decided.append(f"The rows are those where {shown(column.name)} is {shown(label)}{why}.")
    others = [shown(other, 30) for other in _labels_of(column) if folded(other) != folded(label)]
    draft.left_out.append(
        f"The rows where {shown(column.name)} is {listed(others, most=6)}. "
        f"{draft.entry / 'where'} chooses others."
    )


def _group_columns(draft: Draft, table: Table, days: np.ndarray) -> list[Column]:
    """The fewest columns that tell the rows of each date apart."""
    dates, rows_by_date = date_column(table, draft.checked), np.unique_counts(days).counts
    columns = [c for c in _label_columns(draft, table) if not is_identifier(c) or table.headings]
    # One row entered twice is no group, and nor is a later version of a row.
    if (rows_by_date > 1).mean() < 0.5:
        columns = [column for column in columns if column.name in names.GROUPS]
    labels = {c: c.labels() for c in columns if not holds_periods(c)}
    identity = combined(days, *labels.values())
    for column in (column for column in columns if column not in labels):
        if identity.max() + 1 < len(table) == combined(identity, column.labels()).max() + 1:
            raise draft.doubt(
                f"rows for one date differ by the date in {shown(column.name)}. They could be "
                "versions of one count, or parts of it.",
                f"as_of_column={shown(column.name)}",
                f"where={_choice(column, _labels_of(column)[-1])}",
                f"sum_over={shown([group.name for group in [*labels, column]])}",
            )
    table.refuse_repeats(identity, [dates, *labels])
    for column in reversed(list(labels)):
        rest = [codes for other, codes in labels.items() if other is not column]
        if combined(days, *rest).max() + 1 == len(table):
            del labels[column]
    return list(labels)


def _take_out_total(
    draft: Draft, table: Table, days: np.ndarray, column: Column, groups: list[Column]
) -> bool:
    values = read_numbers(table, table.column(draft.checked.column[0], "column"), whole=True)
    if not (total := find_total(column, combined(days), values)):
        return False
    if not total.is_certain:
        raise draft.doubt(
            f"{shown(total.label)} in column {shown(column.name)} has about as much as all the "
            "others together, so it may or may not be their total.",
            f"where={_choice(column, total.label)}",
            f"sum_over={shown([group.name for group in groups])}",
        )
    rows = column.rows_with([total.label])
    has_imports = any(map(is_imported, _labels_of(column)))
    if has_imports or not (
        np.isin(days, days[rows]).all() and _spans(rows, column, _label_columns(draft, table))
    ):
        draft.exclude(column.name, total.label)
        draft.left_out.append(
            f"The rows where {shown(column.name)} is {shown(total.label)}, which repeat the others."
        )
    else:
        _choose(draft, column, total.label, ", which is the total of the others")
    return True


def _spans(rows: np.ndarray, column: Column, groups: list[Column]) -> bool:
    """Whether total rows stand for all groups of the other columns, and are no subtotal of some."""
    for other in (group for group in groups if group.name != column.name):
        beside, elsewhere = ({*np.unique(other.codes[part]).tolist()} for part in (rows, ~rows))
        labels = [other.texts[code] for code in beside]
        is_everyone = any(not label or names_everyone(label) for label in labels)
        if not is_everyone and beside & elsewhere and elsewhere - beside:
            return False
    return True


def _set_imports_apart(draft: Draft, table: Table) -> bool:
    """Where a column marks the rows of imported cases, they become the imports."""
    is_list = draft.keys.get("layout") == "line_list"
    for column in free_columns(draft, table) if not draft.imports else ():
        if len(labels := _labels_of(column)) > _MOST_ORIGINS or len(labels) < 2:
            continue
        marks = [label for label in labels if is_imported(label)]
        if is_list and "import" in folded(column.name):
            marks = marks or [label for label in labels if names.YES.fill(label)]
        # "Import-related" cases were infected here, by the "Imported" ones.
        marks = [label for label in marks if len(names.words_of(label)) == 1] or marks
        if len(marks) == 1 and not any(
            folded(column.name) == folded(name) for name in draft.given.get("exclude", ())
        ):
            draft.imports = {"where": {column.name: marks[0]}}
            draft.exclude(column.name, marks[0])
            draft.decided.append(
                f"The rows where {shown(column.name)} is {shown(marks[0])} are imported cases. "
                "They infect others, and were not infected here."
            )
            return True
    return False


def _sum(draft: Draft, groups: list[Column], are_counts: bool) -> None:
    example = f"where={_choice(groups[0], _labels_of(groups[0])[0])}"
    if not are_counts:
        raise draft.doubt(
            f"each date has several values, by {listed(shown(group.name) for group in groups)}, "
            "and they are no counts that could be added up.",
            example,
            f"sum_over={shown([group.name for group in groups])}",
        )
    sizes = (f"{shown(g.name)} ({counted(len(_labels_of(g)), 'group')})" for g in groups)
    draft.decide(
        f"The rows of each date are added up over {listed(sizes)}. For one group alone, use "
        f"--set '{draft.entry}.{example}'.",
        sum_over=[*filter(None, [draft.regions]), *(group.name for group in groups)],
    )
