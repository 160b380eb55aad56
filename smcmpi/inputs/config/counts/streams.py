"""The [streams.NAME] sections."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, Literal

import numpy as np

from smcmpi.inputs.config import values
from smcmpi.inputs.config.counts.completeness import (
    check_completeness,
    learns_completeness,
    shares_by_day,
)
from smcmpi.inputs.config.counts.habits import check_habits, describe_habits
from smcmpi.inputs.config.counts.thinning import check_thinning, probability_range
from smcmpi.inputs.config.declared import choose, read_declared
from smcmpi.inputs.entry import Entry, counted, listed, shown, suggestion
from smcmpi.inputs.schema import LogisticKeys, StreamKeys, checked, missing
from smcmpi.inputs.tables.counts import Floats, StreamTable, counts_tests, read_stream_table
from smcmpi.inputs.tables.regional_counts import RegionalTables, split_by_region
from smcmpi.settings import limits
from smcmpi.settings.caveats import Code
from smcmpi.settings.days import WEEK
from smcmpi.settings.forms.values import (
    NON_NEGATIVE,
    Parameter,
    Period,
    Range,
)
from smcmpi.settings.habits.derived import given_detection
from smcmpi.settings.habits.reports import Published
from smcmpi.settings.kinds import LIKELIHOODS
from smcmpi.settings.streams import Logistic, RollingMean, StreamSettings

_OUTPUT_NAMES = ("Rt", "infections", "date", "run", "region", "onsets_by_region")
# Seven rates rounded to two decimals can miss their sum by this much.
_WEEK_TOLERANCE = 0.035


@dataclass(frozen=True)
class StreamSource:
    """An enabled stream's keys and rows, before the period is known."""

    name: str
    entry: Entry
    keys: StreamKeys
    logistic: LogisticKeys | None
    rows: StreamTable | None
    by_region: RegionalTables | None = None


def open_streams(
    sections: Mapping[str, Mapping[str, Any]],
    entry: Entry,
    counts_optional: bool,
    regions: Sequence[str],
) -> list[StreamSource]:
    enabled = {}
    for name, section in sections.items():
        if section.get("enabled") is not False:
            enabled[name] = section
        elif len(section) > 1:
            entry.notes.ignored.append(f"{entry / name}: enabled = false")
        # A mistyped name in an override would otherwise make a new stream and disable that.
        if len(section) == 1 and "likelihood" not in section and len(sections) > 1:
            advice = suggestion(name, sections.keys() - {name}, "streams")
            raise (entry / name).refuse(f"is not a stream of the config. {advice}")
    if len(enabled) > limits.STREAMS:
        raise entry.refuse(f"has more than the limit of {limits.STREAMS} streams. Disable some.")
    _check_names(list(enabled), entry, any("region_column" in keys for keys in enabled.values()))
    return [_open(name, enabled[name], entry / name, counts_optional, regions) for name in enabled]


def _check_names(names: list[str], entry: Entry, regional: bool) -> None:
    # Case is ignored because some file systems ignore it.
    taken = {name.lower(): name for name in _OUTPUT_NAMES}
    taken |= {f"{name.lower()}_paths": f"predicted_{name}_paths" for name in names}
    taken |= {
        f"{name.lower()}_by_region": f"predicted_{name}_by_region" for name in names if regional
    }
    for name in names:
        if not re.fullmatch(r"\w{1,64}", name, re.ASCII):
            raise (entry / name).refuse(
                "names variables and files in the outputs, so it may have only letters a to z, "
                "digits and underscores, 64 at most. Rename the stream."
            )
        if name.lower() in taken:
            raise (entry / name).refuse(
                f"would collide with {shown(taken[name.lower()])} in the outputs. "
                "Rename the stream."
            )
        taken[name.lower()] = name


def _open(
    name: str,
    section: Mapping[str, Any],
    entry: Entry,
    counts_optional: bool,
    regions: Sequence[str],
) -> StreamSource:
    _, keys = choose(LIKELIHOODS, {"column": name, **section}, entry, StreamKeys)
    if keys.start and keys.end and keys.end < keys.start:
        raise (entry / "end").refuse(f"is before its start, {keys.start}. Swap them.", keys.end)
    if keys.rolling_mean > 1 and keys.interval > 1:
        raise (entry / "rolling_mean").refuse(
            "averages daily counts, but `interval` says the values are totals. Remove one of them.",
            keys.rolling_mean,
        )
    logistic = None
    if isinstance(keys.probability, dict) and keys.probability.keys() & LogisticKeys.model_fields:
        logistic = checked(LogisticKeys, keys.probability, entry / "probability")
        if keys.file is None:
            raise missing(entry / "file", "`logistic_in` names a column of it")
        if keys.version_column and keys.adds_reports:
            raise (entry / "probability").refuse(
                "needs one covariate for each date, but the rows of a date are reports that add "
                "up. Give a table with the whole count in each version."
            )
    if keys.file is None or (counts_optional and not logistic and not os.path.isfile(keys.file)):  # noqa: PTH113
        return StreamSource(name, entry, keys, logistic, None)
    covariate = logistic.logistic_in if logistic else None
    rows = read_stream_table(keys, entry, covariate, counts_optional, regions)
    by_region = split_by_region(rows, regions) if keys.region_column else None
    return StreamSource(name, entry, keys, logistic, rows, by_region)


def build_stream(source: StreamSource, period: Period) -> StreamSettings:
    keys, entry, rows = source.keys, source.entry, source.rows
    has_table = rows is not None and rows.has_counts
    noise = read_declared(LIKELIHOODS[keys.likelihood], keys, entry, period)
    stream = StreamSettings(
        name=source.name,
        likelihood=keys.likelihood,
        observed=np.full(period.days, np.nan),
        covers=np.full(period.days, keys.interval),
        delay=values.schedule(keys.delay, entry / "delay", period, values.delay, keys.start),
        weekday_effect=_weekday_effect(keys.weekday_effect, entry / "weekday_effect"),
        interval=keys.interval,
        outliers=keys.outliers,
        has_uneven_reports=keys.gaps != "missing",
        gaps=keys.gaps,
        zeros=keys.zeros,
        nowcasts=learns_completeness(keys),
        learns_ratio=keys.probability == "auto",
        has_table=has_table,
        noise=next(iter(noise.values()), 0.0),
    )
    if rows and has_table:
        stream = _with_counts(stream, rows, period)
    if source.logistic and rows:
        stream = _with_logistic(stream, source.logistic, rows, period)
    elif not stream.learns_ratio:
        within = probability_range(stream)
        probability = values.schedule(
            keys.probability,
            entry / "probability",
            period,
            lambda value, at: values.scalar(value, at, within),
            keys.start,
        )
        stream = replace(stream, probability=probability)
    if has_table and keys.rolling_mean == 1:
        stream = _with_habits_read(stream, period)
    if source.logistic and rows:
        _check_covariate(stream, source.logistic, rows, period)
    check_habits(stream, keys, entry)
    check_completeness(stream, keys, entry)
    if stream.thins:
        check_thinning(stream, entry, period)
    if rows and has_table:
        describe_habits(stream, rows, period)
    return stream


def _with_counts(stream: StreamSettings, rows: StreamTable, period: Period) -> StreamSettings:
    keys = rows.keys
    observed, proven, has_count = rows.reports(period)
    if stream.declared.positive and len(unusable := np.flatnonzero(observed <= 0)):
        observed = np.where(observed > 0, observed, np.nan)
        rows.table.warn(
            Code.NOT_POSITIVE,
            f"{counted(len(unusable), 'value')} of 0 or less left out, since the "
            f"{keys.likelihood} likelihood has none: {listed(map(period.date_of, unusable), 5)}. "
            "If they are below a limit of detection, enter half of that limit.",
        )
    covers, lead = np.where(proven > 0, proven, keys.interval), keys.rolling_mean - 1
    is_used = has_count[lead:] if lead else ~np.isnan(observed)
    shares, sds = (
        {day: x for day, x in by_day.items() if 0 <= day < period.days and is_used[day]}
        for by_day in shares_by_day(rows, period)
    )
    stream = replace(
        stream,
        observed=observed,
        covers=covers,
        completeness=shares,
        completeness_sd=sds,
        has_uneven_reports=stream.has_uneven_reports or bool((covers != keys.interval).any()),
    )
    if lead:
        return replace(stream, rolling_mean=RollingMean(keys.rolling_mean, has_count, ()))
    if (keys.gaps, keys.zeros) != ("missing", "count"):
        stream = replace(stream, published=Published(observed, proven, np.ones(period.days)))
    return stream


def _with_habits_read(stream: StreamSettings, period: Period) -> StreamSettings:
    if stream.published:
        detection = given_detection(stream, period.start.weekday())
        stream = replace(stream, published=replace(stream.published, detection=detection))
    return stream.with_habits_read()


def _weekday_effect(value: Any, entry: Entry) -> tuple[float, ...] | Parameter | Literal["auto"]:
    if value is None:
        return (1.0,) * WEEK
    if value == "auto":
        return "auto"
    if isinstance(value, dict) and value.get("dist") == "dirichlet":
        within = Range(0.0, float(WEEK))
        prior = values.prior(value, entry, within, also="dirichlet")
        return Parameter(str(entry), prior, within.low, within.high)
    if not isinstance(value, list) or len(value) != WEEK:
        raise entry.refuse(
            'should be seven rates, Monday first, "auto", '
            'or { dist = "dirichlet", concentration = 1 }.',
            value,
        )
    rates = values.numbers(value, entry, NON_NEGATIVE)
    total = math.fsum(rates)
    if abs(total - WEEK) > _WEEK_TOLERANCE:
        raise entry.refuse(f"sums to {total:.6g}. Scale the rates to sum to 7.", value)
    return rates if math.isclose(total, WEEK) else tuple(rate * WEEK / total for rate in rates)


def _with_logistic(
    stream: StreamSettings, keys: LogisticKeys, rows: StreamTable, period: Period
) -> StreamSettings:
    entry, name, window = rows.table.entry / "probability", keys.logistic_in, stream.rolling_mean
    lead = window.days - 1 if window else 0
    covariate = rows.covariate(name, Period(period.start - timedelta(days=lead), period.end))
    probability = Logistic(
        covariate[lead:],
        values.scalar(keys.intercept, entry / "intercept"),
        values.scalar(keys.slope, entry / "slope"),
    )
    window = window and replace(window, earlier_covariates=tuple(covariate[:lead].tolist()))
    return replace(stream, probability=probability, rolling_mean=window)


def _check_covariate(
    stream: StreamSettings, keys: LogisticKeys, rows: StreamTable, period: Period
) -> None:
    entry, name, window = rows.table.entry / "probability", keys.logistic_in, stream.rolling_mean
    assert isinstance(stream.probability, Logistic)
    earlier = window.earlier_covariates if window else ()
    covariate, lead = np.append(earlier, stream.probability.covariate), len(earlier)
    known = covariate[~np.isnan(covariate)]
    are_tests = counts_tests(name) and bool((known == np.rint(known)).all())
    for day in np.flatnonzero(~np.isnan(stream.observed)).tolist():
        used = np.arange(day + 1 - stream.covers[day], day + lead + 1)
        used = used[window.has_count[used]] if window else used
        if (unknown := np.isnan(covariate[used])).any():
            raise rows.refuse_day(
                period.date_of(used[unknown.argmax()] - lead),
                name,
                f"is missing, but the count of {period.date_of(day)} needs that covariate for "
                f"{entry}. Fill it in, or empty the count too.",
            )
        if are_tests if keys.bounds_count is None else keys.bounds_count:
            _refuse_more_positives_than_tests(rows, name, stream, day, covariate[used], period)


def _refuse_more_positives_than_tests(
    rows: StreamTable, name: str, stream: StreamSettings, day: int, tests: Floats, period: Period
) -> None:
    # A rolling mean may rightly exceed the tests of one quiet day, so compare like with like.
    if stream.observed[day] > math.ceil(tests.mean() if stream.rolling_mean else tests.sum()):
        raise rows.refuse_day(
            period.date_of(day),
            name,
            f"is less than the count of {period.date_of(day)}, {stream.observed[day]:.12g}: more "
            "positives than tests. Correct the row, or if the column is not the number of tests "
            f"set {rows.table.entry / 'probability' / 'bounds_count'} = false.",
        )
