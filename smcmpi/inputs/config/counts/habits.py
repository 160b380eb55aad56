"""Checking the keys for an agency's habits, and telling the user what was made of the counts."""

import numpy as np
from numpy.typing import NDArray

from smcmpi.inputs.entry import Entry, counted, listed
from smcmpi.inputs.schema import StreamKeys
from smcmpi.inputs.tables.counts import StreamTable
from smcmpi.settings.caveats import Code
from smcmpi.settings.days import WEEK
from smcmpi.settings.forms.values import Period
from smcmpi.settings.habits.derived import completeness_of_values, report_days
from smcmpi.settings.habits.reports import as_counts
from smcmpi.settings.habits.tail import shortfall
from smcmpi.settings.habits.weekdays import latest_pattern
from smcmpi.settings.streams import Logistic, StreamSettings

_RECENT_DAYS = 4 * WEEK


def check_habits(stream: StreamSettings, keys: StreamKeys, entry: Entry) -> None:
    learns_weekdays = stream.weekday_effect == "auto"
    in_use = {
        stream.key_of_totals: stream.has_uneven_reports,
        "zeros": stream.zeros == "auto",
        "weekday_effect": learns_weekdays,
    }
    for key, is_used in in_use.items():
        if is_used and keys.rolling_mean > 1:
            raise (entry / "rolling_mean").refuse(
                f"averages daily counts, but `{key}` takes each value as it was reported, and "
                "needs no averaging. Remove one of them.",
                keys.rolling_mean,
            )
    if stream.gaps != "missing" and stream.noise == "empirical":
        raise (entry / "gaps").refuse(
            'lets values cover different numbers of days, whose scatter sd = "empirical" would '
            'take for noise. Give `sd` a number, or use gaps = "missing".',
            stream.gaps,
        )
    if stream.learns_ratio and not any("auto" in x.words for x in stream.declared.keys.values()):
        raise (entry / "probability").refuse(
            f"adds its uncertainty to the noise, which the {stream.likelihood} likelihood cannot "
            "take. Use negative_binomial or lognormal.",
            "auto",
        )
    if learns_weekdays and stream.thins:
        raise (entry / "weekday_effect").refuse(
            f"can take the probability past 1, which the {stream.likelihood} likelihood cannot "
            'mean. Give seven rates, or use likelihood = "negative_binomial".',
            "auto",
        )
    if learns_weekdays and isinstance(stream.probability, Logistic):
        raise (entry / "weekday_effect").refuse(
            "is learned from the counts alone, so it would repeat the weekly pattern of the "
            "covariate in `probability`. Remove it, or give it a dirichlet prior.",
            "auto",
        )


def describe_habits(stream: StreamSettings, rows: StreamTable, period: Period) -> None:
    if stream.published:
        _describe_reports(stream, stream.published.covers, rows, period)
    if stream.published and stream.gaps != "missing":
        _warn_of_uncovered_days(stream, rows, period)
    warn_of_incomplete_tail(stream, rows, period)


def _describe_reports(
    stream: StreamSettings, proven: NDArray[np.int64], rows: StreamTable, period: Period
) -> None:
    days, entry = report_days(stream), rows.table.entry
    kinds = {
        ("zero", "taken as no report"): days == 0,
        ("value", "taken to cover the unreported days before"): days
        > np.maximum(proven, stream.interval),
        ("value", "left out for covering days before the start"): stream.has_value & np.isnan(days),
    }
    recent = []
    for (noun, fate), chosen in kinds.items():
        if len(found := np.flatnonzero(chosen)):
            entry.notes.readings.append(f"{entry}: {counted(len(found), noun)} {fate}")
        found = found[(found >= period.days - _RECENT_DAYS) & ~np.isnan(days[found])]
        if len(found):
            dates = listed(map(period.date_of, found[::-1]), most=6)
            recent.append(f"{counted(len(found), noun)} {fate} ({dates})")
    if recent and "auto" in (stream.gaps, stream.zeros):
        rows.table.warn(
            Code.IRREGULAR_REPORTS,
            f"the last four weeks have {' and '.join(recent)}. If the agency reports otherwise, "
            f"set {entry / 'zeros'} and {entry / 'gaps'} to say how.",
        )


def _warn_of_uncovered_days(stream: StreamSettings, rows: StreamTable, period: Period) -> None:
    days = np.flatnonzero(~np.isnan(stream.observed))
    first_covered = days + 1 - stream.covers[days]
    spans = zip(days[:-1] + 1, first_covered[1:], strict=True)
    if uncovered := [day for span in spans for day in range(*span)]:
        rows.table.warn(
            Code.MISSING_VALUES,
            f"{counted(len(uncovered), 'day')} in no report, and taken as unknown, not zero: "
            f"{listed(map(period.date_of, uncovered), most=5)}.",
        )


def warn_of_incomplete_tail(stream: StreamSettings, rows: StreamTable, period: Period) -> None:
    if (rows.newest_dates(1) > min(period.end, rows.keys.end or period.end).toordinal()).any():
        return
    probability = stream.probability
    # A covariate or a new probability may explain the fall.
    if isinstance(probability, Logistic) or probability.days[-1] > max(period.days - 2 * WEEK, 0):
        return
    counts, shares = as_counts(stream.observed), completeness_of_values(stream)
    weekdays = np.resize(latest_pattern(counts / shares, stream.covers), period.days)
    if found := shortfall(counts, stream.covers, shares * np.where(stream.covers > 1, 1, weekdays)):
        rows.table.warn(
            Code.INCOMPLETE_TAIL,
            f"the counts fall suddenly from {period.date_of(found.first_day)}, and the last is "
            f"{found.last_share:.0%} of what the weeks before imply. Counts that are still "
            "arriving look like this, and make an epidemic seem to shrink. If they are incomplete, "
            f"give the shares reported so far in {rows.table.entry / 'completeness'}, newest "
            "first, or set `end` before them.",
        )
