"""The sheets of an .xlsx workbook as rows of text."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, time
from pathlib import Path
from typing import Any

from smcmpi.errors import InputError
from smcmpi.settings import limits


def read_sheets(data: bytes, path: Path) -> dict[str, list[list[str]]]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > limits.WORKBOOK_BYTES:
            raise _too_large(path)
        with warnings.catch_warnings(action="ignore"):
            sheets = dict(_sheets(data, path, formulas=True))
            if any(cell[:1] == "=" for rows in sheets.values() for row in rows for cell in row):
                _fill_in_results(sheets, dict(_sheets(data, path, formulas=False)))
        return sheets
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in openpyxl in any number of ways.
        raise InputError(
            f"{path}: not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV; "
            "unpack a zip archive first."
        ) from error


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: the workbook passes the limit of {limits.WORKBOOK_BYTES // 1_000_000} MB "
        f"unpacked, or {limits.WORKBOOK_CELLS:,} cells. Save the sheet as CSV."
    )


def _sheets(data: bytes, path: Path, formulas: bool) -> Iterator[tuple[str, list[list[str]]]]:
    from openpyxl import load_workbook

    cells = 0
    for sheet in load_workbook(io.BytesIO(data), read_only=True, data_only=not formulas).worksheets:
        # Some programs record a wrong extent, which would cut the table short.
        sheet.reset_dimensions()
        rows = []
        for row in sheet.iter_rows():
            # Gaps count too, since a sheet can name a far corner in a few bytes.
            cells += len(row) + 1
            if cells > limits.WORKBOOK_CELLS:
                raise _too_large(path)
            rows.append([_text(cell) for cell in row])
        yield sheet.title, rows


def _fill_in_results(
    sheets: dict[str, list[list[str]]], results: dict[str, list[list[str]]]
) -> None:
    """A formula that was never calculated stays a formula, to be refused and not taken as empty."""
    for name, rows in sheets.items():
        for row, result in zip(rows, results[name], strict=True):
            row[:] = [
                cell if cell[:1] == "=" and not value and '""' not in cell else value
                for cell, value in zip(row, result, strict=True)
            ]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")
    if cell.data_type == "f" and not isinstance(value, str):
        return "=(array formula)"
    if cell.data_type != "n":
        return str(value).strip()
    # A code such as 03 is stored as the number 3 with the format "00".
    padded = re.fullmatch("0+", cell.number_format or "")
    return number_text(value).zfill(len(padded[0]) if padded and float(value).is_integer() else 0)


def number_text(value: float) -> str:
    if float(value).is_integer():
        return str(int(value))
    # A fourth decimal keeps a true number such as 1.234 from looking like a thousand.
    return repr(value) + ("0" if re.fullmatch(r"-?\d+\.\d{3}", repr(value)) else "")
