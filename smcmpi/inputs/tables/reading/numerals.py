"""A table's numbers, with decimal points or commas and any thousands separator."""

import re

import numpy as np
from numpy.typing import NDArray

from smcmpi.inputs.entry import shown
from smcmpi.inputs.schema import CountKeys
from smcmpi.inputs.tables.reading.grid import Column
from smcmpi.inputs.tables.reading.table import Table
from smcmpi.settings import limits

# A dash is not here: statistical tables and spreadsheets also write it for zero.
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "null", "none", "\\n", ".", ".."}
_OTHER_MARK = {".": ",", ",": "."}
_SPELLINGS = str.maketrans("\u00a0\u202f\u2009’−", "   '-")


def _numeral(decimal: str) -> re.Pattern[str]:
    group = f"[{_OTHER_MARK[decimal]} ']"
    # Groups of three, or India's groups of two before the last three.
    whole = rf"\d+|[1-9]\d{{0,2}}({group})(?:(?:\d{{3}}\1)*|(?:\d\d\1)+)\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?")


_NUMERALS = {decimal: _numeral(decimal) for decimal in _OTHER_MARK}


def read_numbers(table: Table, column: Column, whole: bool = False) -> NDArray[np.float64]:
    """Each row's number, or NaN where it is missing. `whole` says that counts are expected."""
    missing = _missing_texts(table)
    texts = {code: column.texts[code] for code in column.used()}
    values = np.full(len(column.texts), np.nan)
    readings = {}
    for code, text in texts.items():
        if text.lower() in missing:
            continue
        if text.isascii() and text.isdigit():
            values[code] = float(text)
        else:
            readings[code] = _readings(text)
    if unread := [code for code, found in readings.items() if not found]:
        problem = "is not a number. Write the number alone."
        if isinstance(table.keys, CountKeys):
            problem = (
                "is not a number. Write the number, or leave the cell empty if it is unknown; "
                f"{table.entry / 'missing'} = {shown([texts[unread[0]]])} makes all such unknown."
            )
        raise table.refuse_cell(column, column.codes == unread[0], problem)
    decimal = table.keys.decimal or _decimal_mark(table, column, readings, values, whole)
    for code, found in readings.items():
        if decimal not in found:
            raise table.refuse_cell(
                column,
                column.codes == code,
                f'is not a number when "{decimal}" is the decimal mark. Write the whole column '
                f"one way, or set {table.entry / 'decimal'}.",
            )
        values[code] = found[decimal]
    if any(_OTHER_MARK[decimal] in texts[code] for code in readings):
        table.remarks.append(f'"{_OTHER_MARK[decimal]}" between thousands')
    if decimal == "," and any("," in texts[code] for code in readings):
        table.remarks.append("decimal commas")
    if (endless := np.isinf(values)).any():
        raise table.refuse_cell(column, endless[column.codes], "is too large. Correct it.")
    return values[column.codes]


def largest_value(whole_for: str | None) -> int:
    return limits.MEASUREMENT if whole_for is None else limits.COUNT


def read_counts(
    table: Table, column: Column, whole_for: str | None, most: int | None = None
) -> NDArray[np.float64]:
    """As `read_numbers`, within the limit. `whole_for` names what needs them whole, if anything."""
    values = read_numbers(table, column, whole=whole_for is not None)
    most = most or largest_value(whole_for)
    if (large := np.abs(values) > float(most)).any():
        raise table.refuse_cell(column, large, f"passes the limit of {most:,}. Correct it.")
    if whole_for is None:
        return values
    # Spreadsheet arithmetic leaves results such as 910.9999999999999.
    if (broken := np.abs(values - np.rint(values)) > 1e-9 + 1e-13 * np.abs(values)).any():
        found = _readings(column.text(int(broken.argmax())))
        remedy = "These look like rates or averages: give the counts themselves."
        if len(set(found.values())) > 1:
            decimal = max(found, key=lambda mark: abs(found[mark]))
            remedy += (
                f' If the mark separates thousands, set {table.entry / "decimal"} = "{decimal}".'
            )
        raise table.refuse_cell(
            column, broken, f"is not a whole number, and {whole_for} needs whole numbers. {remedy}"
        )
    return np.rint(values) + 0.0


def is_missing(table: Table, column: Column) -> NDArray[np.bool_]:
    missing = _missing_texts(table)
    return column.rows_where([text.lower() in missing for text in column.texts])


def _missing_texts(table: Table) -> set[str]:
    declared = table.keys.missing if isinstance(table.keys, CountKeys) else None
    return _MISSING.union(text.strip().lower() for text in declared or ())


def holds_numbers(table: Table, column: Column) -> bool:
    sample = [column.texts[code] for code in column.used()[:100]]
    sample = [text for text in sample if text.lower() not in _missing_texts(table)]
    # A suppressed count such as <5 stands where a number would.
    return 2 * sum(bool(_readings(text.lstrip("<≤ "))) for text in sample) > len(sample)


def _readings(text: str) -> dict[str, float]:
    """The value of a text under each decimal mark that it allows."""
    text = text.lower().translate(_SPELLINGS).removeprefix("'")
    return {
        decimal: float(re.sub(f"[{_OTHER_MARK[decimal]} ']", "", text).replace(",", "."))
        for decimal, numeral in _NUMERALS.items()
        if len(text) < 100 and numeral.fullmatch(text)
    }


def _decimal_mark(
    table: Table,
    column: Column,
    readings: dict[int, dict[str, float]],
    bare: NDArray[np.float64],
    whole: bool,
) -> str:
    """The mark that the column proves, by cells such as 0,5 or 1,234,567, or strongly implies."""
    proofs = [next(iter(found)) for found in readings.values() if len(found) == 1]
    unclear = {code: found for code, found in readings.items() if len(set(found.values())) > 1}
    proven = max(_OTHER_MARK, key=proofs.count)
    if not unclear:
        return proven
    marks = {"," if "," in column.texts[code] else "." for code in unclear}
    # One stray 2,5 among many 1,234 proves nothing; the refusal then falls on the stray.
    if proofs and (proven not in marks or 2 * len(proofs) >= len(unclear)):
        return proven
    if len(marks) == 1:
        implied = _implied(marks.pop(), bare[~np.isnan(bare)], table.grid.delimiter, whole)
        if implied or proofs:
            return implied or proven
    code, found = next(iter(unclear.items()))
    raise table.refuse_cell(
        column,
        column.codes == code,
        f"could be {found['.']:.12g} or {found[',']:.12g}. Set {table.entry / 'decimal'} to "
        '"." for the first or "," for the second.',
    )


def _implied(mark: str, bare: NDArray[np.float64], delimiter: str, whole: bool) -> str | None:
    """The decimal mark of a column where `mark` always has three digits after it, as in 1.234."""
    if mark == delimiter:
        return _OTHER_MARK[mark]
    # Counts that rise through the hundreds and gain a mark exactly when they pass 999.
    if len(bare) > 0 and 100 <= bare.max() < 1000:
        return _OTHER_MARK[mark] if whole and delimiter != "," else None
    return "." if delimiter == "," else None
