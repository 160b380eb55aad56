"""`smcmpi.estimate`: what `init --from` and `run` do, for a table in memory."""

import csv
import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from smcmpi.errors import InputError
from smcmpi.inputs.config.document import Overrides
from smcmpi.inputs.tables.reading.frames import frame_rows
from smcmpi.workflows.starters.from_counts import Starter, draft_config

_log = logging.getLogger(__name__)

TABLE = "table.csv"


@contextmanager
def starter_for(table: Any, overrides: Overrides) -> Iterator[Starter]:
    """The table goes through a file, so that it is read exactly as that file would be."""
    rows = frame_rows(_as_frame(table))
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / TABLE
        with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
            csv.writer(file, quoting=csv.QUOTE_ALL).writerows(rows)
        try:
            starter = draft_config(path, path.parent, None, overrides)
        except InputError as error:
            raise InputError(str(error).replace(str(path), "the table")) from None
        for decision in starter.decided:
            _log.info("%s", decision)
        for item in starter.left_out:
            _log.warning("Left out: %s", item)
        yield starter


def _as_frame(table: Any) -> Any:
    if isinstance(table, pd.Series):
        table = table.to_frame(table.name if isinstance(table.name, str) else "cases")
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"the table should be a pandas DataFrame or Series, and is a {type(table).__name__}. "
            "For a file, use pandas.read_csv, or `smcmpi init --from`."
        )
    is_numbered = table.index.name is None and pd.api.types.is_integer_dtype(table.index)
    if is_numbered and table.shape[1] == 1 and pd.api.types.is_numeric_dtype(table.iloc[:, 0]):
        # Counts alone are those of the days that the index numbers. Python's 0 is day 1.
        return table.set_axis(table.index + int(0 in table.index)).rename_axis("day")
    return table
