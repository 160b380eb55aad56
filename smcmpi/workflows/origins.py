"""The days from which a backtest forecasts, and how far ahead."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import get_args

import numpy as np

from smcmpi.errors import InputError
from smcmpi.settings.caveats import Caveat, Code
from smcmpi.settings.config import Config, Weekday
from smcmpi.settings.days import WEEK

DEFAULT_HORIZON, _DEFAULT_WEEKS = 14, 4
_DAYS_TO_LEARN = 28
_WEEKDAYS = get_args(Weekday)


def with_horizon(config: Config) -> Config:
    weekly = config.backtest.weekly
    days = config.forecast.days or (_DEFAULT_WEEKS * WEEK if weekly else DEFAULT_HORIZON)
    if weekly:
        _require_weeks(config, days)
    settings = {**config.settings, "forecast": {**config.settings["forecast"], "days": days}}
    return replace(config, forecast=replace(config.forecast, days=days), settings=settings)


def origins_of(config: Config) -> list[int]:
    """By default, from the 28th day of counts for as long as a whole forecast can be scored."""
    counted = np.flatnonzero(np.any([~np.isnan(s.observed) for s in config.streams], axis=0))
    if len(counted) < 2:
        raise InputError(
            f"{config.path}: a backtest needs counts on two days or more between {config.start} "
            f"and {config.end}. Check `start`, `end` and the streams."
        )
    first_count, last_count = int(counted[0]), int(counted[-1])
    first = first_count + min(_DAYS_TO_LEARN - 1, (last_count - first_count) // 2)
    last = last_count - config.forecast.days
    given = config.backtest
    for key, day in (("first_origin", given.first_origin), ("last_origin", given.last_origin)):
        too_late = key == "first_origin" and day and day >= config.date_of(last_count)
        if too_late or (day and day < config.start):
            raise InputError(
                f"{config.path}: backtest.{key} = {day} leaves nothing to score. Choose a date "
                f"from the start, {config.start}, to {config.date_of(last_count - 1)}, the day "
                "before the last count."
            )
    earliest = _earliest_origin(config)
    first += max(-((first - earliest) // given.every_days), 0) * given.every_days
    if given.last_origin:
        last = min((given.last_origin - config.start).days, last_count - 1)
        first = min(first, last)
    if given.first_origin:
        first = (given.first_origin - config.start).days
    if (weekday := _weekday(config)) is not None:
        first += (weekday - config.date_of(first).weekday()) % WEEK
        if first > last and not given.first_origin and first - WEEK >= earliest:
            first -= WEEK
        if first >= last_count or (given.last_origin and config.date_of(first) > given.last_origin):
            raise InputError(
                f"{config.path}: no {_WEEKDAYS[weekday].title()} is left as an origin before "
                f"{config.date_of(first)}. Widen backtest.first_origin and backtest.last_origin."
            )
    return list(range(first, max(first, last) + 1, given.every_days))


def stale_origins(config: Config, known: Sequence[Config]) -> list[Caveat]:
    """A warning if the config as `known` at an origin lacks all the recent counts."""

    def has_recent_counts(given: Config, origin: date) -> bool:
        stop = (origin - given.start).days + 1
        recent = slice(max(stop - _DAYS_TO_LEARN, 0), stop)
        return any((~np.isnan(stream.observed[recent])).any() for stream in given.streams)

    ends = [x.end for x in known if has_recent_counts(config, x.end) > has_recent_counts(x, x.end)]
    if not ends:
        return []
    text = (
        f"at {len(ends)} of the {len(known)} origins, from {ends[0]} to {ends[-1]}, no count of "
        "the last four weeks had been published. Their forecasts are very wide, and can swamp the "
        "mean scores. Set backtest.first_origin and backtest.last_origin to leave them out."
    )
    return [Caveat(Code.STALE_ORIGINS, text)]


def _earliest_origin(config: Config) -> int:
    """The first day from which a version of every table could be seen."""
    if not config.knowledge:
        return 0
    given, since = config.backtest, config.knowledge.since
    earliest = (since - config.start).days - given.as_of_days
    if earliest >= config.days - 1:
        raise InputError(
            f"{config.path}: the first version is of {since}, and there are no later counts to "
            "score. A backtest needs versions from before the last count."
        )
    for key, day in (("first_origin", given.first_origin), ("last_origin", given.last_origin)):
        if day and day < config.date_of(earliest):
            raise InputError(
                f"{config.path}: backtest.{key} = {day} is before the first version, of {since}. "
                f"Choose {config.date_of(earliest)} or later, or raise backtest.as_of_days."
            )
    return earliest


def _require_weeks(config: Config, days: int) -> None:
    if days < WEEK:
        raise InputError(
            f"{config.path}: forecast.days = {days} is too short for backtest.weekly. Set it to "
            f"{_DEFAULT_WEEKS * WEEK}."
        )
    for stream in config.streams:
        if WEEK % stream.interval:
            raise InputError(
                f"{config.path}: streams.{stream.name}.interval = {stream.interval}, and such "
                "totals do not add up to weeks. Remove backtest.weekly."
            )


def _weekday(config: Config) -> int | None:
    """That of every origin, with 0 for Monday. Weekly counts bring their own."""
    given = config.backtest
    if given.weekday and given.every_days % WEEK:
        raise InputError(
            f"{config.path}: origins {given.every_days} days apart cannot all fall on a "
            f"{given.weekday.title()}. Make backtest.every_days a multiple of 7, or remove "
            "backtest.weekday."
        )
    if given.weekday:
        return _WEEKDAYS.index(given.weekday)
    if given.weekly and not given.first_origin:
        for stream in config.streams:
            if stream.interval == WEEK and len(days := np.flatnonzero(stream.has_value)):
                return config.date_of(days[-1]).weekday()
    return None
