"""`completeness`: the shares of the newest counts that are in, given or learned from versions."""

from datetime import date
from typing import Any

import numpy as np

from smcmpi.inputs.entry import Entry, counted
from smcmpi.inputs.schema import StreamKeys
from smcmpi.inputs.tables.counts import StreamTable
from smcmpi.settings.caveats import Code
from smcmpi.settings.days import WEEK
from smcmpi.settings.forms.values import Period
from smcmpi.settings.habits.completeness import DAYS_TO_LEARN, OLDEST, learn_shares
from smcmpi.settings.streams import StreamSettings


def learns_completeness(keys: StreamKeys) -> bool:
    given: Any = keys.completeness
    return given == "auto"


def check_completeness(stream: StreamSettings, keys: StreamKeys, entry: Entry) -> None:
    if not stream.nowcasts:
        return
    problem = ""
    if not keys.version_column and stream.has_table:
        problem = (
            "is learned from when each count was published. Name that column with "
            f"{entry / 'as_of_column'}, or give the shares as numbers."
        )
    elif stream.thins:
        problem = (
            f"needs a mean to scale, which the {stream.likelihood} likelihood lacks. Use "
            "negative_binomial, or give the shares as numbers."
        )
    elif keys.rolling_mean > 1:
        problem = "nowcasts counts, and not their means. Remove `rolling_mean`."
    if problem:
        raise (entry / "completeness").refuse(problem, "auto")


def shares_by_day(rows: StreamTable, period: Period) -> tuple[dict[int, float], dict[int, float]]:
    """The shares, newest first, and the sd of the log of those that are learned.

    They are of the table's newest counts, so those before an earlier `end` are complete.
    """
    start, keys, versions = period.start.toordinal(), rows.keys, rows.table.versions
    if not learns_completeness(keys):
        newest = rows.newest_dates(len(keys.completeness)) - start
        return dict(zip(newest.tolist(), keys.completeness, strict=False)), {}
    if not versions:
        return {}, {}
    first, newest = versions.published[[0, -1]].tolist()
    if keys.region_column:
        own = rows.table.column(keys.region_column, "region_column")
        names = [own.texts[code] for code in own.used()]
        is_own = versions.table.column(own.name, "region_column").rows_with(names)
        versions = versions.of_rows(np.flatnonzero(is_own))
    shares, sds = learn_shares(versions.by_age(newest, DAYS_TO_LEARN, OLDEST))
    if newest - first < 2 * WEEK:
        rows.table.warn(
            Code.INCOMPLETE_TAIL,
            f"its versions go back only to {date.fromordinal(first)}, which is too short to learn "
            "how late reports come. The newest counts may be less complete than they are taken to "
            "be, and make the epidemic seem to shrink.",
        )
    days = (newest - start - np.arange(len(shares))).tolist()
    rows.table.entry.notes.readings.append(
        f"{rows.table.entry / 'completeness'}: the counts of the last "
        f"{counted(len(days), 'day')} may still change"
    )
    return dict(zip(days, shares.tolist(), strict=True)), dict(zip(days, sds.tolist(), strict=True))
