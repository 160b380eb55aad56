"""Data frames, from R's data files or from pandas, as rows of text."""

import re
import warnings
from collections.abc import Iterator, Mapping
from datetime import date
from numbers import Real
from pathlib import Path
from typing import Any

from smcmpi.errors import InputError
from smcmpi.inputs.tables.reading.workbook import number_text
from smcmpi.settings import limits

_R_DATA = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n\0{0,3}[\2\3]\0|A\r?\n[23]\r?\n\d{6}\r?\n")
_DEEPEST_LIST = 3


def is_r_data(data: bytes) -> bool:
    return bool(_R_DATA.match(data))


def read_r_tables(data: bytes, path: Path) -> dict[str, list[list[str]]]:
    """The data frames and named matrices of an .rds, .rda or .RData file, by their R names."""
    import rdata

    remedy = "In R, save the table with write.csv(x, FILE, row.names = FALSE)."
    if len(data) > limits.WORKBOOK_BYTES:
        raise InputError(
            f"{path}: the R data file passes the limit of {limits.WORKBOOK_BYTES // 1_000_000} MB "
            f"unpacked. {remedy}"
        )
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _r_dates, "POSIXct": _r_times}
    try:
        with warnings.catch_warnings(action="ignore"):
            extension = ".rda" if data.startswith(b"RD") else ".rds"
            saved = rdata.conversion.convert(
                rdata.parser.parse_data(data, extension=extension), classes
            )
            frames = dict(_frames(saved, "", _DEEPEST_LIST))
            if sum(frame.size for frame in frames.values()) > limits.WORKBOOK_CELLS:
                raise ValueError(f"it passes the limit of {limits.WORKBOOK_CELLS:,} cells")
            tables = {name or path.stem: frame_rows(frame) for name, frame in frames.items()}
    except Exception as error:  # rdata reports a damaged file in any number of ways.
        raise InputError(f"{path}: not a readable R data file ({error}). {remedy}") from error
    if not any(any(map(any, rows)) for rows in tables.values()):
        raise InputError(f"{path}: this R data file holds no data frame. {remedy}")
    return tables


def frame_rows(frame: Any) -> list[list[str]]:
    """The header and the rows of a pandas DataFrame. An index that says something is a column."""
    import pandas as pd

    index = frame.index
    if any(name is not None for name in index.names) or not pd.api.types.is_integer_dtype(index):
        holds_dates = index.inferred_type in ("datetime64", "datetime", "date", "period")
        name = "date" if holds_dates and "date" not in frame.columns else ""
        frame = frame.rename_axis([name if n is None else n for n in index.names])
        repeated = [name for name in frame.index.names if name in frame.columns]
        frame = frame.drop(columns=repeated).reset_index()
    columns = [frame.iloc[:, at] for at in range(frame.shape[1])]
    cells = [
        ["" if absent else _text(value) for value, absent in zip(c, c.isna(), strict=True)]
        for c in columns
    ]
    return [[*map(_text, frame.columns)], *map(list, zip(*cells, strict=True))]


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(filter(None, map(_text, value)))
    if hasattr(value, "end_time"):
        # A pandas Period. A month keeps its name, and any other is dated by its last day.
        return str(value) if value.freqstr == "M" else _text(value.end_time)
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, Real) and not isinstance(value, bool):
        return number_text(float(value))
    return str(value).strip()


def _frames(saved: Any, name: str, depth: int) -> Iterator[tuple[str, Any]]:
    if hasattr(saved, "to_pandas") and saved.ndim == 2:
        yield name, saved.to_pandas().rename_axis(index=None, columns=None)
    elif hasattr(saved, "columns"):
        yield name, saved
    elif isinstance(saved, Mapping) and depth:
        for key, part in saved.items():
            yield from _frames(part, f"{name}${key}".removeprefix("$"), depth - 1)


def _r_dates(days: Any, attributes: Mapping[str, Any]) -> Any:
    import pandas as pd

    return pd.array(pd.to_datetime(_with_nan(days), unit="D"))


def _r_times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    import pandas as pd

    zone = str(next(iter(attributes.get("tzone", ())), "")) or "UTC"
    times = pd.to_datetime(_with_nan(seconds), unit="s", utc=True).tz_convert(zone)
    # Without a zone the day is in doubt, and the time of day lets the date reader say so.
    form = "%Y-%m-%dT%H:%M:%SZ" if zone == "UTC" else "%Y-%m-%d"
    return pd.array(times.strftime(form), dtype="string")


def _with_nan(numbers: Any) -> Any:
    import numpy as np

    return np.ma.filled(np.ma.asarray(numbers).astype(float), np.nan)
