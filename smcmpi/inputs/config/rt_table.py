"""A table of Rt or of a covariate by date, as a schedule."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcmpi.inputs.config import values
from smcmpi.inputs.entry import Entry, counted
from smcmpi.inputs.schema import RtTableKeys
from smcmpi.inputs.tables.layouts import read_table
from smcmpi.inputs.tables.periods import read_periods
from smcmpi.inputs.tables.reading.dates import date_column
from smcmpi.inputs.tables.reading.grid import Column
from smcmpi.inputs.tables.reading.numerals import read_numbers
from smcmpi.inputs.tables.reading.table import Table, table_keys
from smcmpi.settings.forms.values import Period, Scalar, Schedule

_VALUE_COLUMNS = ("rt", "value")


def is_rt_table(value: Any) -> bool:
    has_table_keys = isinstance(value, dict) and value.keys() & RtTableKeys.model_fields
    return bool(has_table_keys) or isinstance(value, str)


def read_rt_table(value: Any, entry: Entry, period: Period) -> Schedule[Scalar]:
    table, column, days = _rows_in_force(value, entry, period, _VALUE_COLUMNS)
    rt = read_numbers(table, column)
    if (invalid := np.isnan(rt) | (rt < 0)).any():
        raise table.refuse_cell(column, invalid, "is not an Rt of 0 or more. Correct the row.")
    if (huge := rt >= 1000).any():
        remedy = f"If it has a decimal mark, name that with {entry / 'decimal'}."
        raise table.refuse_cell(column, huge, f"reads as an Rt of 1,000 or more. {remedy}")
    table.report(f"{counted(len(rt), 'value')} of Rt, least {rt.min():g}, greatest {rt.max():g}")
    return values.schedule_within(dict(zip(days.tolist(), rt.tolist(), strict=True)), period)


def read_covariate_table(value: Any, entry: Entry, period: Period, name: str) -> Schedule[float]:
    table, column, days = _rows_in_force(value, entry, period, (name, "value"))
    numbers = read_numbers(table, column)
    if (empty := np.isnan(numbers)).any():
        remedy = "Fill it in, or remove the row to keep the value before it."
        raise table.refuse_cell(column, empty, f"is missing. {remedy}")
    table.report(
        f"{counted(len(numbers), 'value')}, the last from {period.date_of(days.max())} on, "
        f"least {numbers.min():g}, greatest {numbers.max():g}"
    )
    return values.schedule_within(dict(zip(days.tolist(), numbers.tolist(), strict=True)), period)


def _rows_in_force(
    value: Any, entry: Entry, period: Period, usual_names: Sequence[str]
) -> tuple[Table, Column, NDArray[np.int64]]:
    """The rows that hold on some day of the period, their values' column and their first days."""
    keys = table_keys(RtTableKeys, value, entry)
    names = [keys.column] if keys.column else usual_names
    table = read_table(keys, entry, names)
    dates = date_column(table, keys)
    others = [column.name for column in table.grid.columns if column.name and column is not dates]
    fallback = others[0] if len(others) == 1 and not keys.column else names[0]
    name = next(filter(table.find, names), fallback)
    days = read_periods(table, keys).first - period.start.toordinal()
    if not (days <= 0).any():
        raise table.refuse(f"{entry} has no value for {period.start}. Add a row for that date.")
    used = (days >= days[days <= 0].max()) & (days < period.days)
    table, days = table.rows(used), days[used]
    table.refuse_repeats(days, [date_column(table, keys)])
    return table, table.column(name, "column"), days
