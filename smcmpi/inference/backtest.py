"""Forecasts from many past days in one pass, each exactly that of a run that ends there."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from smcmpi.errors import ImpossibleDataError
from smcmpi.inference.estimation import Estimation
from smcmpi.inference.impossible import explain_impossible_day
from smcmpi.inference.statistics import QUANTILES
from smcmpi.inputs.config import Config
from smcmpi.models.model import copy_state
from smcmpi.models.recent_data import completeness_by_day, empirical_sd


@dataclass(frozen=True)
class Forecast:
    """By stream, [horizon, quantile] and [horizon, draw]. Only root's has them."""

    origin: int
    log_likelihood: float
    quantiles: dict[str, NDArray[np.float64]]
    samples: dict[str, NDArray[np.float64]]


def forecasts_from(
    config: Config,
    origins: Sequence[int],
    start: Callable[[Config], Estimation],
    after_day: Callable[[int], None],
) -> Iterator[Forecast]:
    """A forecast from each of the rising `origins`, not always in that order. It is collective.

    `after_day` hears how many days the pass has filtered. An ImpossibleDataError comes only after
    the forecasts from all earlier days.
    """
    config = without_smoothing(config)
    # A dated prior is a parameter only from its date on, and changes the nested filter's draws
    # from the first day. Each set of parameters therefore has a pass of its own.
    for _, alike in groupby(origins, lambda origin: len(config.first(origin + 1).parameters)):
        yield from _one_pass(config, list(alike), start, after_day)


def without_smoothing(config: Config) -> Config:
    """The same forecasts, from particles that carry no history."""
    return replace(
        config,
        filter=replace(config.filter, lag=0, smoother="lag"),
        forecast=replace(config.forecast, elimination_days=None),
    )


def _one_pass(
    config: Config,
    origins: list[int],
    start: Callable[[Config], Estimation],
    after_day: Callable[[int], None],
) -> Iterator[Forecast]:
    settled = config.first(origins[-1] + 1)
    settled = replace(settled, streams=tuple(replace(s, completeness=()) for s in settled.streams))
    trunk, terms = start(settled), list[float]()
    failures = []
    for days, origin in sorted((_days_alike(settled, config.first(o + 1)), o) for o in origins):
        while trunk.day < days:
            terms.append(_step(trunk))
            after_day(trunk.day)
        try:
            yield _forecast(trunk, start(config.first(origin + 1)), terms)
        except ImpossibleDataError as error:
            failures.append(str(error))
    if failures:
        raise ImpossibleDataError(failures[0])


def _days_alike(trunk: Config, branch: Config) -> int:
    """The first days that both weigh alike: completeness and empirical variances move with end."""
    differs = np.zeros(branch.days, bool)
    for longer, stream in zip(trunk.streams, branch.streams, strict=True):
        differs |= completeness_by_day(stream) != 1
        if stream.sd == "empirical":
            differs |= empirical_sd(stream.observed) != empirical_sd(longer.observed)[: branch.days]
    return int(differs.argmax()) if differs.any() else branch.days


def _step(estimation: Estimation) -> float:
    """A day's log-likelihood. No forecast depends on the daily summaries, so none is made."""
    if (term := estimation.filter.step()) == -math.inf:
        raise ImpossibleDataError(explain_impossible_day(estimation.filter))
    return term


def _forecast(trunk: Estimation, branch: Estimation, terms: list[float]) -> Forecast:
    days = branch.config.days
    copy_state(trunk.sharded(), branch.sharded())
    branch.filter.resume(trunk.filter.progress())
    rest = [_step(branch) for _ in range(branch.day, days)]
    forecast = Forecast(days - 1, math.fsum(terms + rest), {}, {})
    if estimates := branch.finish():
        for stream in branch.config.streams:
            name = f"predicted_{stream.name}"
            forecast.quantiles[stream.name] = estimates.smoothed[name][days:, 0, QUANTILES].copy()
            forecast.samples[stream.name] = estimates.paths[name][:, days:].T.copy()
    return forecast
