"""Every layout as a long table, with one value in a row and columns that say what it is of."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from smcmpi.inputs.entry import Entry, counted, folded, listed, shown, suggestion
from smcmpi.inputs.schema import (
    CountKeys,
    DatedKeys,
    MobilityKeys,
    PopulationKeys,
    RtTableKeys,
    StreamKeys,
    TableKeys,
)
from smcmpi.inputs.tables.periods import NUMBERED_UNITS, names_a_period
from smcmpi.inputs.tables.reading.dates import DATE_NAMES, date_names, find_date_column, joined_name
from smcmpi.inputs.tables.reading.grid import Column
from smcmpi.inputs.tables.reading.numerals import holds_numbers
from smcmpi.inputs.tables.reading.table import Table, is_total, open_table
from smcmpi.inputs.tables.versions import as_known, read_versions
from smcmpi.settings import limits
from smcmpi.settings.caveats import Code

_LAYOUTS_OF: dict[type[TableKeys], tuple[str, ...]] = {
    PopulationKeys: ("long", "regions_as_columns", "line_list"),
    MobilityKeys: ("long", "dates_as_columns", "line_list", "matrix"),
    RtTableKeys: ("long", "dates_as_columns"),
    CountKeys: ("long", "dates_as_columns", "regions_as_columns", "line_list"),
}


def read_table(
    keys: TableKeys, entry: Entry, names: Sequence[str], regions: Sequence[str] = ()
) -> Table:
    """The chosen rows of data, in the long layout. `names` are the columns that it should have."""
    opened = entry.shelf.opened if entry.shelf.opened is not None else {}
    if entry.key not in opened:
        table, versions = _read_whole(keys, entry, names, regions), None
        if isinstance(table.keys, CountKeys) and table.keys.version_column:
            versions = read_versions(table, table.keys)
        opened[entry.key] = table, versions
    table, versions = opened[entry.key]
    table = replace(table, entry=entry, remarks=list(table.remarks))
    return as_known(versions, table) if versions else table


def _read_whole(
    keys: TableKeys, entry: Entry, names: Sequence[str], regions: Sequence[str]
) -> Table:
    layouts = next(layouts for kind, layouts in _LAYOUTS_OF.items() if isinstance(keys, kind))
    if keys.layout not in (None, *layouts):
        advice = f"The layouts for it are {listed(map(shown, layouts))}."
        raise (entry / "layout").refuse(f"does not suit this table. {advice}", keys.layout)
    table = open_in_layout(keys, entry, names, regions)
    if keys.layout is None and (layout := _evident_layout(table, regions)) in layouts:
        table = open_in_layout(keys.model_copy(update={"layout": layout}), entry, names, regions)
    return arranged(table)


def open_in_layout(
    keys: TableKeys, entry: Entry, names: Sequence[str], regions: Sequence[str] = ()
) -> Table:
    """The table as the file has it, below the row that looks like the header of its layout."""
    dating = date_names(keys) if isinstance(keys, DatedKeys) else ()
    names = [*names, *dating, *(keys.sum_over or ()), *(keys.exclude or ())]
    names += filter(None, [getattr(keys, "version_column", None)])
    if keys.layout in (None, "long"):
        return open_table(keys, entry, names, regions)
    names = [name for name in names if name != _value_name(keys)]
    if keys.layout == "regions_as_columns":
        names = [name for name in names if name != getattr(keys, "region_column", None)]
    if keys.layout == "dates_as_columns":
        form = keys.date_format if isinstance(keys, DatedKeys) else None
        return open_table(keys, entry, names, regions, lambda cell: _heads_a_period(cell, form))
    return open_table(
        keys, entry, names if keys.layout == "line_list" else [*names, *regions], regions
    )


def arranged(table: Table) -> Table:
    """An opened table in the long layout, without the rows that its keys leave out."""
    keys, table = table.keys, with_joined_dates(table)
    if isinstance(keys, CountKeys) and keys.layout not in (None, "long"):
        _refuse_keys_of_long_tables(keys, table.entry)
    if keys.layout == "line_list":
        return _counted_rows(_dated_rows(table, chosen_rows(table)))
    if keys.layout not in (None, "long"):
        # Choosing first keeps a large file from being stacked whole.
        table = _stacked(table.rows(chosen_rows(table, of_present_columns=True)))
    table = table.rows(chosen_rows(table))
    return _dated_rows(table, np.ones(len(table), bool))


def _refuse_keys_of_long_tables(keys: CountKeys, entry: Entry) -> None:
    if len(keys.column) > 1 or keys.minus:
        raise (entry / "layout").refuse(
            "gives one column of counts, so `column` cannot be a list, and `minus` has nothing to "
            "name. Choose rows with `where`, or add them up with `sum_over`.",
            keys.layout,
        )
    if keys.layout == "line_list" and keys.cumulative:
        raise (entry / "cumulative").refuse("cannot hold for a line list. Remove it.", True)


def chosen_rows(table: Table, of_present_columns: bool = False) -> np.ndarray:
    """The rows that `where` asks for, and `exclude` does not name."""
    chosen = np.ones(len(table), bool)
    for name, value in (table.keys.where or {}).items():
        if of_present_columns and not table.find(name):
            continue
        column = table.column(name, "where")
        matching = chosen & column.rows_with([value])
        if not matching.any():
            present = [column.texts[code] for code in np.unique(column.codes[chosen])]
            raise table.refuse(
                f"no row has {shown(value)} in column {shown(column.name)}, which "
                f"{table.entry / 'where'} asks for. "
                f"{suggestion(value, present[: limits.REGIONS], 'values')}"
            )
        chosen = matching
        table.remarks.append(f"rows where {column.name} is {shown(value)}")
    for name, values in (table.keys.exclude or {}).items():
        if of_present_columns and not table.find(name):
            continue
        column = table.column(name, "exclude")
        for value in values:
            # A mistyped name would leave in what was meant to be left out.
            if not any(folded(text) == folded(value) for text in column.texts):
                advice = suggestion(value, column.texts[: limits.REGIONS], "values")
                raise table.refuse(
                    f"no row has {shown(value)} in column {shown(column.name)}, which "
                    f"{table.entry / 'exclude'} names. {advice}"
                )
        chosen &= ~column.rows_with(values)
        table.remarks.append(f"not where {column.name} is {listed(map(shown, values), most=4)}")
    return chosen


def period_columns(table: Table) -> list[Column]:
    """The columns from the first that is headed by a date to the last."""
    keys, columns = table.keys, table.grid.columns
    dating = keys if isinstance(keys, DatedKeys) else DatedKeys()
    heads = [
        at
        for at, column in enumerate(columns)
        if _heads_a_period(column.name, dating.date_format)
        or (dating.date_unit in NUMBERED_UNITS and re.search(r"\d$", column.name))
    ]
    # A mistyped date stays among them, to be refused by name.
    heads += [at for at, column in enumerate(columns) if heads and column.name[:1].isdigit()]
    return [c for c in columns[min(heads) : max(heads) + 1] if c.name] if heads else []


def heading_name(table: Table) -> str:
    """The long table's column for what the wide table has as headers."""
    keys = table.keys
    if keys.layout == "dates_as_columns":
        return joined_name(keys) if isinstance(keys, DatedKeys) and keys.date_column else "date"
    if isinstance(keys, MobilityKeys):
        return keys.to_column
    return getattr(keys, "region_column", None) or ("column" if table.find("region") else "region")


def _heads_a_period(name: str, date_format: str | None) -> bool:
    return names_a_period(_without_prefix(name), date_format)


def _without_prefix(name: str) -> str:
    """R puts an X before a header that begins with a digit."""
    return re.sub(r"^[Xx](?=\d)", "", name)


def _value_name(keys: TableKeys) -> str:
    name = getattr(keys, "column", None) or "value"
    return name if isinstance(name, str) else name[0]


def _evident_layout(table: Table, regions: Sequence[str]) -> str | None:
    """A wide layout that the headers prove, where the table cannot be read as a long one."""
    keys, headers = table.keys, {folded(column.name) for column in table.grid.columns}
    named = {folded(getattr(keys, key, None) or "") for key in ("region_column", "to_column")}
    if folded(_value_name(keys)) in headers:
        return None
    if len(period_columns(table)) > 1 and not headers.intersection(DATE_NAMES):
        return "dates_as_columns"
    if headers & (named - {""}):
        return None
    if len(headers.intersection(map(folded, regions))) > 1:
        return "matrix" if isinstance(keys, MobilityKeys) else "regions_as_columns"
    if isinstance(keys, StreamKeys) and keys.region_column:
        return "regions_as_columns"
    is_one_row = len(table) == 1 and all(holds_numbers(table, c) for c in table.grid.columns)
    return "regions_as_columns" if isinstance(keys, PopulationKeys) and is_one_row else None


def _stacked(table: Table) -> Table:
    """A row for each cell of the wide columns."""
    keys, heading = table.keys, heading_name(table)
    if isinstance(keys, MobilityKeys) and keys.layout == "matrix":
        table = _with_origins(table, keys)
    wide = period_columns(table) if keys.layout == "dates_as_columns" else _region_columns(table)
    if not wide:
        headers = listed((shown(column.name, 30) for column in table.grid.columns), most=6)
        raise table.refuse(
            f"{table.entry / 'layout'} = {shown(keys.layout)}, but it has no such columns. Its "
            f"headers are {headers}. Correct the key, or the header row."
        )
    made = {folded(heading), folded(_value_name(keys))}
    others = [c for c in table.grid.columns if c not in wide and folded(c.name) not in made]
    most = min(limits.TABLE_ROWS, limits.TABLE_CELLS // (len(others) + 2))
    if len(table) * len(wide) > most:
        raise table.refuse(
            f"{len(table):,} rows of {len(wide):,} values pass the limit of {most:,} values. "
            f"Choose rows with {table.entry / 'where'}, or keep only the columns you need."
        )
    names = [column.name for column in wide]
    names = [*map(_without_prefix, names)] if keys.layout == "dates_as_columns" else names
    headings = Column(heading, names, np.repeat(np.arange(len(wide), dtype=np.int32), len(table)))
    code_of: dict[str, int] = {}
    codes = [
        np.array([code_of.setdefault(t, len(code_of)) for t in c.texts], np.int32)[c.codes]
        for c in wide
    ]
    values = Column(_value_name(keys), list(code_of), np.hstack(codes))
    table.remarks.append(
        "a matrix from rows to columns"
        if keys.layout == "matrix"
        else f"{len(wide):,} {str(keys.layout).replace('_', ' ')}"
    )
    table = table.with_columns(others).rows(np.tile(np.arange(len(table)), len(wide)))
    table = table.with_columns([*table.grid.columns, headings, values])
    return replace(table, headings=(values.name, headings.name))


def _with_origins(table: Table, keys: MobilityKeys) -> Table:
    """The corner above a matrix's row names may say anything, or nothing."""
    if table.find(keys.from_column):
        return table
    named = _named_columns(table)
    columns = [column for column in table.grid.columns if column not in named]
    # R may put row numbers before the names.
    if len(columns) > 1 and not columns[0].name and not holds_numbers(table, columns[1]):
        columns = columns[1:]
    renamed = [replace(column, name=keys.from_column) for column in columns[:1]]
    return table.with_columns([*named, *renamed, *columns[1:]])


def _named_columns(table: Table) -> list[Column]:
    """The columns to which a key gives a role."""
    keys = table.keys
    names = [*(keys.where or ()), *(keys.sum_over or ()), *(keys.exclude or ())]
    if isinstance(keys, DatedKeys):
        names += [*date_names(keys), *filter(None, [getattr(keys, "version_column", None)])]
    if isinstance(keys, MobilityKeys):
        names += [keys.from_column, keys.hour_column or "hour"]
    dates = find_date_column(table, keys) if isinstance(keys, DatedKeys) else None
    named = set(map(folded, names))
    return [c for c in table.grid.columns if c is dates or folded(c.name) in named]


def _region_columns(table: Table) -> list[Column]:
    named, is_matrix = _named_columns(table), table.keys.layout == "matrix"
    columns = [column for column in table.grid.columns if column.name and column not in named]
    origins = table.find(getattr(table.keys, "from_column", "")) if is_matrix else None
    regions = {*map(folded, origins.texts if origins else ())}
    columns = [c for c in columns if folded(c.name) in regions or holds_numbers(table, c)]
    # A stream may be that very total. The other tables need each region.
    needs_regions = is_matrix or isinstance(table.keys, PopulationKeys)
    if totals := [column.name for column in columns if needs_regions and is_total(column.name)]:
        table.remarks.append(f"the column {listed(map(shown, totals))} skipped")
    return [column for column in columns if column.name not in totals]


def with_joined_dates(table: Table) -> Table:
    """Columns such as a year and a week, joined into one."""
    keys = table.keys
    if not isinstance(keys, DatedKeys) or len(keys.date_column or ()) < 2:
        return table
    parts = [table.column(name, "date_column") for name in keys.date_column or ()]
    distinct, codes = np.unique([part.codes for part in parts], axis=1, return_inverse=True)
    cells = (
        [part.texts[code].removesuffix(".0") for part, code in zip(parts, row, strict=True)]
        for row in distinct.T.tolist()
    )
    texts = ["" if {"", "NA"}.intersection(row) else "-".join(row) for row in cells]
    joined = Column(joined_name(keys), texts, codes.ravel().astype(np.int32))
    return table.with_columns([joined, *table.grid.columns])


def undated_rows(column: Column) -> np.ndarray:
    return column.rows_where([not re.search(r"\d", text) for text in column.texts])


def _dated_rows(table: Table, chosen: np.ndarray) -> Table:
    keys = table.keys
    dates = find_date_column(table, keys) if isinstance(keys, DatedKeys) and keys.undated else None
    if dates is None or getattr(keys, "undated", None) != "skip":
        return table
    undated = undated_rows(dates)
    if name := getattr(keys, "version_column", None):
        undated |= undated_rows(published) if (published := table.find(name)) else False
    if len(lines := np.unique(table.grid.lines[undated & chosen])):
        values = table.find(_value_name(keys)) if keys.layout != "line_list" else None
        held = values.text(int((undated & chosen).argmax())) if values and len(lines) == 1 else ""
        table.warn(
            Code.UNDATED_ROWS,
            f"{counted(len(lines), 'row')} without a date left out"
            f"{held and f', with the value {held}'}: line {listed(lines, most=5)}.",
        )
    return table.rows(~undated)


def _counted_rows(table: Table) -> Table:
    """Each row counts 1. In a dated list the rows not chosen count 0, as they date its ends."""
    name, chosen = _value_name(table.keys), chosen_rows(table)
    ones = Column(name, ["0", "1"], chosen.astype(np.int32))
    kept = [column for column in table.grid.columns if folded(column.name) != folded(name)]
    table.remarks.append(f"a line list of {counted(int(chosen.sum()), 'row')}")
    table = table.with_columns([*kept, ones])
    is_stream = isinstance(table.keys, CountKeys) and not getattr(table.keys, "region_column", None)
    return table if is_stream else table.rows(chosen)
