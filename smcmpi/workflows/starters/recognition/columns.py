"""Which columns of a table hold its counts, or whether its rows are the cases themselves."""

import re

import numpy as np

from smcmpi.inputs.entry import counted, folded, listed, shown
from smcmpi.inputs.tables.layouts import (
    heading_name,
    period_columns,
    undated_rows,
    with_joined_dates,
)
from smcmpi.inputs.tables.periods import read_periods
from smcmpi.inputs.tables.reading.dates import date_column, date_names
from smcmpi.inputs.tables.reading.grid import Column
from smcmpi.inputs.tables.reading.numerals import holds_numbers, read_numbers
from smcmpi.inputs.tables.reading.table import Table
from smcmpi.inputs.tables.sums import combined, names_everyone
from smcmpi.workflows.starters.recognition import names
from smcmpi.workflows.starters.recognition.dating import dates_versions, holds_periods
from smcmpi.workflows.starters.recognition.draft import Draft

# Imports below this share of the cases hardly matter, whether or not the cases include them.
_FEW_IMPORTS = 0.05
_MOST_UNDATED = 0.2


def recognise_counts(draft: Draft, column: str | None) -> None:
    keys = draft.checked
    table = with_joined_dates(draft.as_saved())
    names_dates = column and folded(column) in map(folded, keys.date_column or ())
    if column and not names_dates:
        draft.keys["column"] = column
    if keys.layout not in (None, "long"):
        draft.keys.setdefault("column", "cases")
        if keys.layout == "dates_as_columns":
            dated = set(period_columns(table))
            beside = [c for c in table.grid.columns if c.name and c not in dated]
            _leave_out(draft, [c for c in beside if holds_numbers(table, c)], "They have no date.")
        return
    numbers = [c for c in free_columns(draft, table) if holds_numbers(table, c)]
    numbers = [c for c in numbers if not dates_versions(c, keys.date_format)]
    values = [c for c in numbers if not describes_a_row(c) and not holds_periods(c)]
    if "column" not in draft.keys:
        if names_dates or (keys.layout is None and _is_line_list(draft, table, values)):
            reason = "Each row is one case, and a date without rows has none."
            draft.decide(reason, layout="line_list", column="cases")
            return
        _choose_counts(draft, table, values, numbers)
    # So many rows of counts without a date come from merged cells, and are no unknown dates.
    undated = undated_rows(date_column(table, keys))
    if "undated" not in draft.given and undated.sum() > max(_MOST_UNDATED * len(table), 2):
        draft.keys.pop("undated", None)
    if draft.keys.get("layout") == "regions_as_columns":
        return
    _recognise_imports(draft, table, values)
    keys = draft.checked
    used = {*map(folded, [*keys.column, *(keys.minus or ()), draft.imports.get("column", "")])}
    unused = [column for column in values if folded(column.name) not in used]
    _leave_out(draft, unused, "--column chooses the counts.")


def _leave_out(draft: Draft, columns: list[Column], remark: str) -> None:
    if headers := [shown(column.name, 40) for column in columns if not describes_a_row(column)]:
        draft.left_out.append(f"The numbers in {listed(headers)}. {remark}")


def free_columns(draft: Draft, table: Table) -> list[Column]:
    """The named columns that neither date the rows nor choose among them."""
    keys = draft.checked
    taken = {*map(folded, [*date_names(keys), *(keys.where or ()), *(keys.sum_over or ())])}
    taken.add(folded(keys.version_column or ""))
    dates = date_column(table, keys)
    return [
        c for c in table.grid.columns if c.name and c is not dates and folded(c.name) not in taken
    ]


def describes_a_row(column: Column) -> bool:
    """Whether numbers in this column say what a row is of, as an age or a code does."""
    name = column.name
    if is_identifier(column):
        return True
    is_measure = any(name in words for words in (names.CASES, names.OTHER_MEASURES, names.SAMPLES))
    # In "age 20-29" the age is the column's, and the numbers are counts.
    has_range = any(word.isdigit() for word in names.words_of(name))
    is_attribute = name in names.ATTRIBUTES or names.BARE_ATTRIBUTES.fill(name)
    # ID alone may be Idaho.
    is_attribute |= "id" in names.words_of(name) and folded(name) != "id"
    return is_attribute and not (is_measure or has_range or name in names.NUMBER)


def is_identifier(column: Column) -> bool:
    words = names.words_of(column.name)
    is_named = names.ROW_NUMBERS.fill(column.name) or words[:1] in (["case"], ["patient"])
    is_named &= not {"count", "counts"}.intersection(words)
    is_unique = len(column.used()) > 0.95 * len(column.codes)
    if "id" in words or not (is_named and is_unique):
        return "id" in words and (is_unique or "case" in words)
    # A column called "case" may hold counts that happen to differ.
    numbers = sorted(int(text) for code in column.used() if (text := column.texts[code]).isdigit())
    return not numbers or numbers[-1] - numbers[0] < 1.5 * len(numbers)


def _is_line_list(draft: Draft, table: Table, values: list[Column]) -> bool:
    dates, others = date_column(table, draft.checked), free_columns(draft, table)
    rows_by_date = np.bincount(dates.labels())[np.unique(dates.labels())]
    has_identifier = any(map(is_identifier, others))
    if usual := [column for column in others if folded(column.name) in names.USUAL_COUNTS]:
        are_ones = all(column.rows_with(["1"]).all() for column in usual)
        return bool(are_ones and has_identifier and rows_by_date.max() > 1)
    if not values:
        # One row for each day or week, with no numbers, is a table that has lost its counts.
        gaps = np.diff(np.unique(read_periods(draft.table(), draft.checked).last))
        return bool(rows_by_date.max() > 1 or gaps.max(initial=0) > 1.5 * gaps.min(initial=366))
    has_counts = any(c.name in names.CASES or names.NUMBER.fill(c.name) for c in values)
    if rows_by_date.max() == 1 or has_counts:
        return False
    # Stacked groups have about as many rows on every date, and no group has two.
    labels = [column.labels() for column in others if column not in values]
    if np.median(rows_by_date) == rows_by_date.max():
        return False
    if has_identifier or combined(dates.labels(), *labels).max() + 1 < len(table):
        if len(others) > 1:
            return True
        raise draft.doubt(
            f"dates repeat. Each row could be one case, or {shown(values[0].name)} their number.",
            "layout=line_list",
            f"--column {shown(values[0].name)}",
        )
    return False


def _choose_counts(draft: Draft, table: Table, values: list[Column], numbers: list[Column]) -> None:
    # A usual name settles it even if most cells are no numbers, so that the refusal is about them.
    usual = [column for name in names.USUAL_COUNTS if (column := table.find(name))]
    imported = [column for column in values if is_imported(column.name)]
    own = [column for column in values if column not in imported] or values
    local = [column for column in own if column.name in names.LOCAL and imported]
    plain = [column for column in own if column.name not in names.DERIVED] or own
    unspecific = [column for column in plain if column.name not in names.OTHER_MEASURES]
    cases = [column for column in unspecific if column.name in names.CASES]
    new = [c for c in cases or plain if not _says_running(c.name)]
    said_new = [c for c in new if names.NEW.fill(c.name) or (cases and c.name in names.NEW)]
    samples = [column for column in own if column.name in names.SAMPLES]
    numbered = [column for column in unspecific if column.name in names.NUMBER]
    # Two letters, such as MA, are more often a region's code than a word.
    parts = cases or [c for c in own if len(c.name) < 3 or not _is_measure(c.name)]
    choices = [local, usual[:1], own, plain, cases, said_new, samples, numbered]
    if not _are_groups(parts):
        choices.append(new)
    if chosen := next((columns[0] for columns in choices if len(columns) == 1), None):
        draft.decide(f"The values are in {shown(chosen.name)}.", column=chosen.name)
    elif parts and all(re.fullmatch(r"(19|20)\d\d([-/]\d+)?", column.name) for column in parts):
        raise table.refuse(
            "each year has a column of its own. Put the years one below the other, with a column "
            "that gives the year of each row, or choose one year with --column."
        )
    elif _are_groups(parts) and "layout" not in draft.given:
        reason = f"The columns {listed(shown(c.name, 30) for c in parts)} each count one group."
        draft.decide(reason, layout="regions_as_columns", column="cases")
        if others := [column.name for column in numbers if column not in parts]:
            draft.exclude(heading_name(draft.as_saved()), *others)
            draft.left_out.append(f"The numbers in {listed(map(shown, others))}.")
    else:
        headers = listed((shown(column.name) for column in values or numbers), most=30)
        raise table.refuse(
            "cannot tell which column has the cases. "
            f"{f'The columns of numbers are {headers}.' if headers else 'None holds numbers.'} "
            f'Name it with --column. To add up several, --set \'{draft.entry}.column=["A", "B"]\'.'
        )


def _is_measure(name: str) -> bool:
    words = names.words_of(name)
    other = [word for word in words if word in names.OTHER_MEASURES or word in names.DERIVED]
    return bool(other) and all(w in other or w in names.NEW or _says_running(w) for w in words)


def _says_running(name: str) -> bool:
    return name in names.RUNNING or name in names.PERHAPS_RUNNING


def _are_groups(columns: list[Column]) -> bool:
    """Whether the headers name places or ages, and not different ways to count."""
    headers = [column.name for column in columns if not names_everyone(column.name)]
    if len(headers) < 2:
        return False
    shared = set.intersection(*(set(names.words_of(header)) for header in headers))
    own = [" ".join(w for w in names.words_of(header) if w not in shared) for header in headers]
    ways = (names.DERIVED, names.RUNNING, names.WAYS_OF_DATING, names.SAMPLES, names.OTHER_MEASURES)
    odd = sum(
        not part or names.NEW.fill(part) or _says_running(part) or any(part in way for way in ways)
        for part in own
    )
    # Among many names, a "Test Valley" is a place.
    if 8 * odd >= len(own):
        return False
    are_named = not any(header.islower() and header not in names.SEXES for header in headers)
    return len(headers) > 2 or bool(shared) or are_named


def is_imported(name: str) -> bool:
    return name in names.IMPORTED and name not in names.LOCAL and name not in names.DERIVED


def _recognise_imports(draft: Draft, table: Table, values: list[Column]) -> None:
    keys = draft.checked
    counts = [table.column(name, "column") for name in keys.column]
    imported = [column for column in values if is_imported(column.name) and column not in counts]
    if len(imported) != 1 or any(column.name in names.OTHER_MEASURES for column in counts):
        return
    name = imported[0].name
    draft.imports = {"column": name}
    draft.decided.append(
        f"{shown(name)} has the imported cases. They infect others, and were not infected here."
    )
    if "minus" in draft.given or any(column.name in names.LOCAL for column in counts):
        return
    cases = np.sum([read_numbers(table, column, whole=True) for column in counts], axis=0)
    imports = read_numbers(table, imported[0], whole=True)
    if (cases < imports).any():
        draft.decided.append("They are not among the other cases, which are fewer on some days.")
    elif names_everyone(counts[0].name) or np.nansum(imports) < _FEW_IMPORTS * np.nansum(cases):
        reason = f"They are taken to be among {shown(counts[0].name)}, and are subtracted from it."
        draft.decide(reason, minus=[name])
    else:
        raise draft.doubt(
            f"{shown(counts[0].name)} may or may not include the "
            f"{counted(int(np.nansum(imports)), 'case')} in {shown(name)}.",
            f"minus={shown([name])}",
            "minus=[]",
        )
