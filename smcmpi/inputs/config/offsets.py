"""`rt.seasonal` and the [rt.effects.NAME] sections."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcmpi.inputs.config import values
from smcmpi.inputs.config.counts.streams import StreamSource
from smcmpi.inputs.config.rt_table import is_rt_table, read_covariate_table
from smcmpi.inputs.entry import Entry, Notes, Shelf, suggestion
from smcmpi.inputs.schema import EffectKeys, OffsetKeys, SeasonKeys, checked
from smcmpi.inputs.tables.counts import Floats, StreamTable, read_stream_table
from smcmpi.inputs.tables.regional_counts import split_by_region
from smcmpi.settings import limits
from smcmpi.settings.config import Config
from smcmpi.settings.forms.values import Period
from smcmpi.settings.offsets import LONGEST_TOTAL, YEAR, Effect, Offsets, Season
from smcmpi.settings.streams import StreamSettings
from smcmpi.settings.timescales import (
    first_lag,
    generation_days,
    mean_and_sd,
    typical_values,
)

# With a longer one, a day's offset could come to depend on counts of the same year.
_LONGEST_LAG = 180


def with_offsets(
    config: Config, section: Mapping[str, Any], entry: Entry, sources: Sequence[StreamSource]
) -> Config:
    """The season needs the rest of the model, for its generation interval and its delay."""
    own = {name: value for name, value in section.items() if name in OffsetKeys.model_fields}
    keys, period = checked(OffsetKeys, own, entry), Period(config.start, config.end)
    effects = tuple(
        _effect(name, keys.effects[name], entry / "effects" / name, period)
        for name in sorted(keys.effects)
    )
    season = None
    if keys.seasonal is not False:
        season = _season(keys.seasonal, entry / "seasonal", config, sources)
    return replace(config, rt=replace(config.rt, offsets=Offsets(season, effects)))


def require_plain_name(name: str, entry: Entry) -> None:
    if not re.fullmatch(r"[\w-]{1,64}", name, re.ASCII):
        raise entry.refuse(
            "is a name in the outputs, so it may have only letters a to z, digits, hyphens and "
            "underscores, 64 at most. Rename it."
        )


def _effect(name: str, section: Mapping[str, Any], entry: Entry, period: Period) -> Effect:
    require_plain_name(name, entry)
    keys, at = checked(EffectKeys, section, entry), entry / "covariate"
    onwards = Period(period.start, limits.LATEST_DATE)
    if values.is_dated(keys.covariate):
        covariate = values.schedule(keys.covariate, at, onwards, values.number)
    elif is_rt_table(keys.covariate):
        used = onwards if keys.known_ahead else period
        covariate = read_covariate_table(keys.covariate, at, used, name)
    else:
        raise at.refuse(
            "should be values by date, like { 2021-01-01 = 0, 2021-03-15 = 1 }, or the path of a "
            "table.",
            keys.covariate,
        )
    if not keys.known_ahead and covariate.days[-1] >= period.days:
        entry.notes.ignored.append(
            f"{at}: its values after {period.end}, since {entry / 'known_ahead'} is not true"
        )
    coefficient = values.scalar(keys.coefficient, entry / "coefficient")
    return Effect(name, covariate, coefficient, keys.known_ahead).first(period.days)


def _season(value: Any, entry: Entry, config: Config, sources: Sequence[StreamSource]) -> Season:
    if value is not True and not isinstance(value, dict):
        raise entry.refuse('should be true, false, or a table like { stream = "cases" }.', value)
    keys = checked(SeasonKeys, {} if value is True else value, entry)
    stream, rows = _counts_of_season(keys, entry, config, sources)
    first = min((rows.span(None, config.end) or (config.start,))[0], config.start)
    counts, proven = _whole_counts(rows, Period(first, config.end))
    if stream.declared.positive:
        counts = np.where(counts > 0, counts, np.nan)
    covers, days = np.where(proven > 0, proven, stream.interval), np.flatnonzero(~np.isnan(counts))
    if stream.gaps != "missing":
        since = np.diff(days, prepend=days[:1] - stream.interval)
        covers[days] = np.where((proven[days] > 0) | (since > LONGEST_TOTAL), covers[days], since)
    lag = mean_and_sd(first_lag(config, stream, typical_values(config)))[0]
    season = Season(
        counts,
        covers,
        (config.start - first).days,
        not stream.declared.positive,
        min(round(lag + (rows.keys.rolling_mean - 1) / 2), _LONGEST_LAG),
        generation_days(config),
    )
    entry.notes.readings.append(f"{entry}: {_described(season, config)}")
    return season


def _whole_counts(rows: StreamTable, period: Period) -> tuple[Floats, NDArray[np.int64]]:
    """The values and their proven days. Regions are summed, scaled up for those that lack one."""
    if not rows.keys.region_column:
        return rows.reports(period)[:2]
    tables = split_by_region(rows, ())
    parts = [tables.total] if tables.total else tables.by_name.values()
    values, proven = np.array([part.reports(period)[:2] for part in parts]).swapaxes(0, 1)
    has_value, levels = ~np.isnan(values), np.nan_to_num(values).clip(0).cumsum(axis=1) + 1
    shares = (levels * has_value).sum(axis=0) / levels.sum(axis=0)
    sums = np.nansum(values, axis=0) / np.where(shares > 0.5, shares, np.nan)
    return sums, proven.max(axis=0).astype(np.int64)


def _counts_of_season(
    keys: SeasonKeys, entry: Entry, config: Config, sources: Sequence[StreamSource]
) -> tuple[StreamSettings, StreamTable]:
    """The rows say nothing as they are read, since the stream has reported on its own."""
    names = [stream.name for stream in config.streams]
    if keys.stream and keys.stream not in names:
        advice = suggestion(keys.stream, names, "streams")
        raise (entry / "stream").refuse(f"is not an enabled stream. {advice}", keys.stream)
    number = names.index(keys.stream) if keys.stream else 0
    rows = sources[number].rows if sources else None
    if not (rows and rows.has_counts):
        raise entry.refuse(
            "is learned from a stream's earlier counts, and there are none. Give the stream a "
            "`file`, or give the pattern yourself as one of [rt.effects]."
        )
    if changed := keys.model_dump(exclude_unset=True, exclude={"stream"}):
        # Other rows may have newer versions than the date that the results will state.
        as_of = config.knowledge.as_of if config.knowledge else entry.shelf.as_of
        silent = replace(entry, notes=Notes(), shelf=Shelf(as_of, entry.shelf.opened))
        rows = read_stream_table(rows.keys.model_copy(update=changed), silent, None, False)
    table = replace(rows.table, entry=replace(rows.table.entry, notes=Notes()), remarks=[])
    return config.streams[number], replace(rows, table=table)


def _described(season: Season, config: Config) -> str:
    factors = np.exp(season.daily(config.days + config.forecast.days))
    years = len(season.values) / YEAR
    if (factors == 1).all():
        return f"no pattern yet, since the counts go back only {len(season.values):,} days"
    return (
        f"learned from {years:.1f} years of counts; it multiplies Rt by "
        f"{factors.min():.2f} to {factors.max():.2f}"
    )
