"""The config of each region's own filter, in a fit by region."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from smcmpi.settings.config import Config, Regions, Renewal, RtSettings, Seir, Surroundings
from smcmpi.settings.days import WEEK
from smcmpi.settings.forms.values import Prior, Schedule, value_of
from smcmpi.settings.habits.derived import daily_counts
from smcmpi.settings.timescales import (
    first_days,
    first_lag,
    look_ahead_days,
    mean_and_sd,
    typical_values,
)

# With this chance of an outlier no count is impossible, and no possible one is moved.
_LEAST_OUTLIERS = 1e-12
_DAYS_TO_CONFIRM = 5
_SPREAD_OF_A_BORROWED_START = 0.7


def config_of_region(
    config: Config, index: int, surroundings: Surroundings | None = None
) -> Config:
    """It has only the streams that count by region."""
    regions, model, rt = config.regions, config.model, config.rt
    assert regions and isinstance(model, Seir | Renewal)
    own: dict[str, Any] = {"imports": regions.imports[:, index]}
    if isinstance(model, Seir) and regions.population is not None:
        one = slice(index, index + 1)
        own = {"imports": regions.imports[:, one], "population": regions.population[one]}
        own["travel"] = "mixing"
    own["initial_infections"] = _start_of(config, regions, index)
    streams = (stream[index] for stream in regions.streams)
    return replace(
        config,
        model=replace(model, **own),
        rt=RtSettings(regions.rt, {"is_seasonal": bool(rt.offsets.season)})
        if regions.follow_nation
        else rt,
        streams=tuple(replace(s, outliers=max(s.outliers, _LEAST_OUTLIERS)) for s in streams),
        filter=replace(config.filter, particles=regions.particles),
        forecast=replace(config.forecast, elimination_days=None),
        regions=None,
        scenarios=(),
        surroundings=surroundings,
    )


def lead_days(config: Config) -> int:
    """How far the country's filter runs ahead, so that its Rt is known when the regions need it."""
    if not (config.regions and config.regions.follow_nation):
        return 0
    values = typical_values(config)
    reach = min(sum(mean_and_sd(first_lag(config, s, values))) for s in config.leading_streams)
    return max(math.ceil(reach) + _DAYS_TO_CONFIRM, look_ahead_days(config))


def starts_from_own_counts(config: Config, regions: Regions, index: int) -> bool:
    """A region whose counts begin late starts from its share of the country's, if it is in one."""
    days = first_days(config) + WEEK if regions.follow_nation else config.days
    own = (stream[index] for stream in regions.streams)
    return any(not (s.learns_ratio or np.isnan(s.observed[:days]).all()) for s in own)


def _start_of(config: Config, regions: Regions, index: int) -> float | Prior | str | None:
    given, share = regions.initial_infections, float(regions.shares[index])
    if isinstance(config.model, Seir) and isinstance(given, float | int):
        return given * share
    if not (given == "auto" or (given and isinstance(config.model, Seir))):
        return given
    if starts_from_own_counts(config, regions, index):
        return "auto"
    spread = {"meanlog": math.log(share * _first_infections(config))}
    return Prior("lognormal", spread | {"sdlog": _SPREAD_OF_A_BORROWED_START})


def _first_infections(config: Config) -> float:
    """Roughly, the country's daily infections in its first week of counts."""
    days, values, found = first_days(config), typical_values(config), [1.0]
    for stream in config.leading_streams:
        counts = daily_counts(stream.observed[:days], stream.covers[:days], days)
        chance = stream.probability.on(0) if isinstance(stream.probability, Schedule) else 1.0
        if (known := ~np.isnan(counts)).any():
            found.append(counts[known].mean() / max(float(value_of(chance, values)[0]), 1e-9))
    return max(found)
