"""A CSV file or a sheet or data frame as a header and columns of text."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, islice
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from smcmpi.errors import InputError
from smcmpi.inputs.entry import Entry, folded, listed, shown, suggestion
from smcmpi.inputs.files import decode, detect_encoding, read_bytes
from smcmpi.inputs.schema import TableKeys
from smcmpi.inputs.tables.reading.frames import is_r_data, read_r_tables
from smcmpi.inputs.tables.reading.workbook import read_sheets
from smcmpi.settings import limits

Row: TypeAlias = list[str]
# Rows, and the line of the file on which each begins.
Chunk: TypeAlias = tuple[list[Row], NDArray[np.int64]]
# How many of a row's cells are names that the header should have.
Matches: TypeAlias = Callable[[Row], int]

DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_CHUNK_ROWS = 500
# The first cells of a row tell a header of dates, and the first lines one that is too far down.
_TELLING_CELLS, _TELLING_LINES = 30, 2000
_LONGEST_LINE = 200 * limits.TABLE_COLUMNS
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `texts[codes[i]]`, so each distinct text is parsed once however long the file."""

    name: str
    texts: list[str]
    codes: NDArray[np.int32]

    def text(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def used(self) -> list[int]:
        """The codes that some row has."""
        return np.flatnonzero(np.bincount(self.codes, minlength=1)).tolist()

    def rows_where(self, holds: Sequence[bool]) -> NDArray[np.bool_]:
        """Spread a fact about each distinct text over the rows."""
        return np.array(holds, dtype=bool)[self.codes]

    def rows_with(self, labels: Sequence[str]) -> NDArray[np.bool_]:
        wanted = set(map(folded, labels))
        return self.rows_where([folded(text) in wanted for text in self.texts])

    def labels(self) -> NDArray[np.int64]:
        """Each row's code, with one for texts that differ only in case and spacing."""
        code_of: dict[str, int] = {}
        codes = [code_of.setdefault(folded(text), len(code_of)) for text in self.texts]
        return np.array(codes, np.int64)[self.codes]


@dataclass(frozen=True, eq=False)
class Grid:
    """`form` says in words how the file was read. A workbook has no delimiter or encoding."""

    columns: list[Column]
    lines: NDArray[np.int64]
    form: str
    delimiter: str = ""
    encoding: str = ""


def read_grid(
    keys: TableKeys,
    entry: Entry,
    names: Sequence[str],
    words: Sequence[str],
    is_heading: Callable[[str], bool] | None = None,
) -> Grid:
    """The rows below the header, which is the row with most of `names` and other headings.

    `words` are expected somewhere in the file, and help to tell its code page.
    """
    path = Path(str(keys.file))
    remedy = "Check the path, which is relative to the config that names it."
    data = read_bytes(path, limits.TABLE_BYTES, f"the table of {entry}", remedy)
    folded_names = {folded(name) for name in names}

    def wanted(cells: Row) -> int:
        headings = sum(map(is_heading, map(_cleaned, cells[:_TELLING_CELLS]))) if is_heading else 0
        return len(folded_names.intersection(map(_name, cells))) + headings

    if data.startswith(b"PK\x03\x04"):
        return _sheet_grid(read_sheets(data, path), "sheet", wanted, path, keys, entry)
    if is_r_data(data):
        return _sheet_grid(read_r_tables(data, path), "R table", wanted, path, keys, entry)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an .xls or encrypted workbook. Save it as plain .xlsx or CSV.")
    encoding = keys.encoding or detect_encoding(data, [*names, *words])
    remedy = f'Save it as CSV in UTF-8, or set {entry / "encoding"}, for example to "cp1252".'
    # Streamed from bytes, since StringIO would hold four for every character.
    data = decode(data, encoding, path, remedy).encode("utf-8", "replace")
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")
    head = list(islice(text, limits.LINES_ABOVE_HEADER + 2))
    if max(map(len, head), default=0) > _LONGEST_LINE:
        raise InputError(
            f"{path}: a line passes the limit of {_LONGEST_LINE:,} characters, so this is no "
            "table of rows. Save it as CSV."
        )
    delimiters = [keys.delimiter] if keys.delimiter else list(DELIMITERS)
    delimiter = max(delimiters, key=lambda mark: _header(_head_rows(head, mark)[0], wanted)[0])
    rows, last_lines = _head_rows(head, delimiter)
    score, index = _header(rows, wanted)
    if score[0] < 1 and not (score[1] and len(rows[index]) > _TELLING_CELLS):
        further = list(islice(text, _TELLING_LINES))
        for mark in delimiters:
            _refuse_late_header(score, _head_rows(further, mark)[0], wanted, path)
    if not any(map(any, rows)):
        raise InputError(f"{path}: no header found. The table of {entry} needs named columns.")
    text.seek(0)
    body = _csv_chunks(islice(text, last_lines[index], None), delimiter, last_lines[index], path)
    columns, lines = _columns(rows[index], body, path)
    return Grid(columns, lines, f"{encoding}, {DELIMITERS[delimiter]}", delimiter, encoding)


def _sheet_grid(
    sheets: dict[str, list[Row]],
    noun: str,
    wanted: Matches,
    path: Path,
    keys: TableKeys,
    entry: Entry,
) -> Grid:
    sheets = {name: rows for name, rows in sheets.items() if any(map(any, rows))}
    if keys.sheet is not None:
        named = {name: rows for name, rows in sheets.items() if folded(name) == folded(keys.sheet)}
        if not named:
            advice = suggestion(keys.sheet, sheets, f"{noun}s with data")
            raise (entry / "sheet").refuse(f"is no {noun} of {path}. {advice}", keys.sheet)
        sheets = named
    if not sheets:
        raise InputError(f"{path}: the workbook is empty. The table of {entry} needs rows.")
    headers = {
        name: _header(rows[: limits.LINES_ABOVE_HEADER + 2], wanted)
        for name, rows in sheets.items()
    }
    best = max(score[:2] for score, _ in headers.values())
    name, *others = (name for name, (score, _) in headers.items() if score[:2] == best)
    if others:
        raise InputError(
            f"{path}: the {noun}s {listed(map(shown, [name, *others]))} could each be the table. "
            f"Choose one with {entry / 'sheet'}."
        )
    rows, index = sheets[name], headers[name][1]
    if headers[name][0][0] < 1:
        further = rows[limits.LINES_ABOVE_HEADER + 2 :][:_TELLING_LINES]
        _refuse_late_header(headers[name][0], further, wanted, path)
    body = (rows[index + 1 :], np.arange(index + 2, len(rows) + 1))
    # Cells of a sheet cannot slip sideways, so whatever stands beside the table is harmless.
    width = max(at for at, cell in enumerate(rows[index]) if cell) + 1
    body = ([row[:width] for row in body[0]], body[1])
    return Grid(*_columns(rows[index][:width], iter([body]), path), form=f"{noun} {shown(name)}")


def _head_rows(head: list[str], delimiter: str) -> tuple[list[Row], list[int]]:
    """The first rows, and the line on which each ends."""
    reader = csv.reader(head, delimiter=delimiter, skipinitialspace=True)
    rows, last_lines = [], []
    with suppress(csv.Error):
        for row in reader:
            rows.append([cell.strip() for cell in row])
            last_lines.append(reader.line_num)
    return rows, last_lines


def _refuse_late_header(
    found: tuple[int, bool, int], further: list[Row], wanted: Matches, path: Path
) -> None:
    """Refuse a table whose first lines have no header to match one `further` down."""
    score = _header(further, wanted)[0]
    if score[:2] > max(found[:2], (0, False)):
        raise InputError(
            f"{path}: the header seems to stand below more lines than the limit of "
            f"{limits.LINES_ABOVE_HEADER} above it. Remove the lines above the header."
        )


def _header(rows: list[Row], wanted: Matches) -> tuple[tuple[int, bool, int], int]:
    """The score and index of the row most like a header: by wanted names, then by shape."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    best, best_index = (-1, False, 0), filled[0] if filled else 0
    for index, following in zip(filled, [*filled[1:], None], strict=False):
        cells = [cell for cell in rows[index][: limits.TABLE_COLUMNS] if cell]
        below = [] if following is None else rows[following]
        matches = wanted(cells) if len(rows[index]) > 1 else 0
        names = sum(not re.match(r"[-+]?\d", cell) for cell in cells)
        tops_data = len(below) > 1 and names > 0 and any(re.match(r"-?\d", c) for c in below)
        score = (matches, tops_data and len(cells) > 1, names)
        if score > best:
            best, best_index = score, index
    return best, best_index


def _name(cell: str) -> str:
    return folded(_cleaned(cell).removeprefix("#"))


def _cleaned(cell: str) -> str:
    """A cell without padding, or the ="03" that keeps a spreadsheet from dropping zeros."""
    cell = cell.strip() if cell.isascii() else cell.translate(_INVISIBLE).strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _csv_chunks(text: Iterator[str], delimiter: str, offset: int, path: Path) -> Iterator[Chunk]:
    # Strict, or one stray quote would swallow the rest of the file without a word.
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
    while True:
        first = offset + reader.line_num + 1
        rows: list[Row] = []
        try:
            rows.extend(islice(reader, _CHUNK_ROWS))
        except csv.Error as error:
            raise InputError(
                f"{path}, line {first + sum(map(_height, rows))}: a quoted cell is not closed "
                f'properly ({error}). Close the quote, and write a quote within a cell as "".'
            ) from error
        if not rows:
            return
        if offset + reader.line_num + 1 == first + len(rows):
            yield rows, np.arange(first, first + len(rows))
        else:
            yield rows, first + np.cumsum([0, *map(_height, rows[:-1])])


def _height(row: Row) -> int:
    return 1 + sum(cell.count("\n") for cell in row)


def _columns(
    header: Row, chunks: Iterator[Chunk], path: Path
) -> tuple[list[Column], NDArray[np.int64]]:
    width = len(header)
    if width > limits.TABLE_COLUMNS:
        raise InputError(
            f"{path}: {width:,} columns pass the limit of {limits.TABLE_COLUMNS:,}. "
            "Keep only those you need."
        )
    most_rows = min(limits.TABLE_ROWS, limits.TABLE_CELLS // width)
    known: list[dict[str, int]] = [defaultdict(count().__next__) for _ in header]
    codes = [[np.empty(0, np.int32)] for _ in header]
    lines = [np.empty(0, np.int64)]
    for rows, row_lines in chunks:
        if len(rows) and row_lines[-1] > most_rows:
            raise InputError(
                f"{path}: more than {most_rows:,} rows, the limit for {width} columns. "
                "Keep only the rows and columns you need."
            )
        if set(map(len, rows)) != {width}:
            rows = _fitted(rows, row_lines, width, path)
        for cells, seen, parts in zip(zip(*rows, strict=True), known, codes, strict=False):
            parts.append(np.fromiter(map(seen.__getitem__, cells), np.int32, len(cells)))
        lines.append(row_lines)
    columns = [
        Column(_cleaned(name).removeprefix("#").strip(), [*map(_cleaned, seen)], np.hstack(parts))
        for name, seen, parts in zip(header, known, codes, strict=True)
    ]
    return columns, np.hstack(lines)


def is_remark(first_cell: str) -> bool:
    """Whether a row that begins like this reads as a comment or a footnote."""
    return bool(re.match(r"#(?![A-Z#])|[*©†]|[^\W\d][^\d:]*:(\s|$)", first_cell))


def _fitted(rows: list[Row], lines: NDArray[np.int64], width: int, path: Path) -> list[Row]:
    """Rows padded or trimmed to `width`, unless one has a cell too many."""
    # An unquoted 1,522 can also push a value into a last column that is otherwise empty.
    last_cells = {row[-1].strip() for row in rows if len(row) == width and row[0]}
    room = width - 1 if last_cells == {""} else width
    fitted = []
    for row, line in zip(rows, lines, strict=True):
        if len(row) > width and any(cell.strip() for cell in row[room:]):
            if not is_remark(row[0]):
                raise InputError(
                    f"{path}, line {line}: {shown(row)} has {len(row)} cells, but the header has "
                    f"{width}. Quote any value that holds the delimiter, or name every column."
                )
            row = row[:1]
        fitted.append(row[:width] + [""] * (width - len(row)))
    return fitted
