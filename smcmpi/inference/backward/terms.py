"""A renewal model seen as a density over whole paths, for backward smoothing.

Tomorrow's mean infections and the mean of every later observation are weighted sums of earlier
infections. So a candidate's past enters each later density through one number.
"""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from smcmpi.inference.backward import weights as density
from smcmpi.models.dynamics.base import CASES
from smcmpi.models.likelihoods import poisson
from smcmpi.models.model import Model
from smcmpi.models.parts import Extent
from smcmpi.models.rt.base import RT, log_held
from smcmpi.models.streams.stream import Stream
from smcmpi.sampling.discrete import LARGEST_MEAN
from smcmpi.sampling.generator import DAY, Tick
from smcmpi.settings.config import Config, Renewal
from smcmpi.settings.forms.delays import generation_pmf, longest_lag
from smcmpi.settings.forms.values import Prior, Values


def days_remembered(config: Config) -> int:
    """The most days by which infections come before a count that depends on them."""
    reaches = [
        longest_lag(delay) + int(stream.covers.max(initial=stream.interval)) - 1
        for stream in config.streams
        for delay in stream.delay.values
    ]
    return max(1, longest_lag(cast(Renewal, config.model).generation_interval), *reaches)


@dataclass(frozen=True)
class Terms:
    """The later densities that depend on a day's candidates, as `weigh_terms` takes them.

    The weights are [term, day]: back from that day in `on_past`, on from the next in `on_future`.
    """

    table: NDArray[np.float64]
    on_past: NDArray[np.float64]
    on_future: NDArray[np.float64]
    rows_by_likelihood: list[tuple[Any, NDArray[np.int64]]]


class PathTerms:
    """The densities of the first `days` days, under one value of each parameter."""

    def __init__(self, config: Config, values: Values, days: int) -> None:
        self._values, self._days = values, days
        self._renewal = renewal = cast(Renewal, config.model)
        self.memory = days_remembered(config)
        model = Model(config, Extent(0, config.days), frozenset())
        model.set_parameters(values)
        self._rt, (self._factors,) = model.rt, model.offset_rt.factors(range(days))

        # Whether particles can differ in their infections, from `memory` days before the first.
        self._varies = np.ones(self.memory + days, bool)
        self._varies[: self.memory] = isinstance(renewal.initial_infections, Prior)
        if renewal.infections == "reported":
            self._varies[self.memory :] = np.isnan(config.streams[0].observed[:days])
            series = [self._steps(model.streams[0])]
            self._likelihoods = [model.streams[0].likelihood]
        else:
            # A thinned stream has no delay here, so it sees only its own day.
            delayed = [stream for stream in model.streams if not stream.settings.thins]
            series = [self._steps(None), *map(self._observations, delayed)]
            self._likelihoods = [poisson, *(stream.likelihood for stream in delayed)]
        self._table = np.stack([table for table, _ in series], axis=1)
        self._weights = np.stack([weights for _, weights in series], axis=1)

    def rt_step(self, day: int) -> tuple[Any, tuple[float, ...]]:
        """The density of Rt's step from `day` to the next, and what that is given."""
        return (log_held, ()) if day < self._rt.constant_until else self._rt.step_density(day)

    def after(self, day: int) -> Terms:
        memory = self.memory
        later = slice(day + 1, day + 1 + memory)
        ahead, series = np.nonzero(~np.isnan(self._table[later, :, density.COUNT]))
        table, weights = self._table[later][ahead, series], self._weights[later][ahead, series]
        table[:, density.AHEAD] = ahead

        # Lags beyond `memory`, and negative ones, fall in the zeros at the end of `weights`.
        rows, offsets = np.arange(len(ahead))[:, None], np.arange(memory)
        on_past = weights[rows, ahead[:, None] + 1 + offsets]
        on_future = weights[rows, ahead[:, None] - offsets[: self._days - day - 1]]
        matters = on_past[:, self._varies[day + memory - offsets]].any(axis=1)
        by_series = [
            (x, np.flatnonzero(series[matters] == n)) for n, x in enumerate(self._likelihoods)
        ]
        return Terms(table[matters], on_past[matters], on_future[matters], by_series)

    def _blank(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """A series of terms by day, and its weights by [day, lag]."""
        table = np.zeros((self._days, density.CAP + 1))
        table[:, density.FACTOR], table[:, density.CAP] = 1.0, np.inf
        return table, np.zeros((self._days, 2 * self.memory + 1))

    def _steps(self, reported: Stream | None) -> tuple[NDArray, NDArray]:
        """Iₜ around Rt·Σᵤ gᵤ·(Iₜ₋ᵤ + Mₜ₋ᵤ): Poisson, or as the stream that reports them has it."""
        table, weights = self._blank()
        (generation,) = generation_pmf(self._renewal.generation_interval, self._values)
        # A path holds the Rt of the process, so the offsets scale what that multiplies.
        weights[:, : len(generation)] = generation * self._factors[:, None]
        imported = np.convolve(self._renewal.imports, generation)[: self._days]
        table[:, density.OFFSET] = imported * self._factors
        table[:, [density.IS_STEP, density.CAP]] = 1.0, LARGEST_MEAN
        if reported:
            self._add_noise(table, reported)
            table[:, density.FACTOR] = [reported.probability_on(d) for d in range(self._days)]
        return table, weights

    def _observations(self, stream: Stream) -> tuple[NDArray, NDArray]:
        """μₜ = pₜ·Σᵤ dᵤ·Iₜ₋ᵤ, summed over the days covered; d is that of the day cases arose."""
        table, weights = self._blank()
        self._add_noise(table, stream)
        table[:, density.COUNT] = stream.observed[: self._days]

        days, lags = np.arange(self._days), np.arange(self.memory + 1)
        pmfs = np.array([np.pad(pmf[0], (0, len(lags) - pmf.shape[1])) for pmf in stream.pmfs])
        entries = np.array([stream.settings.delay.index_on(day) for day in range(self._days)])
        daily = pmfs[entries[np.maximum(days[:, None] - lags, 0)], lags]
        daily *= np.array([stream.probability_on(day) for day in range(self._days)])[:, None]
        covers = stream.settings.covers[: self._days, None]
        for back in range(min(covers.max(), self._days)):
            earlier = daily[: self._days - back, : len(lags) - back]
            weights[back:, back : len(lags)] += np.where(covers[back:] > back, earlier, 0.0)
        weights *= np.array([share for _, _, share in stream.totalling[: self._days]])[:, None]
        return table, weights

    def _add_noise(self, table: NDArray, stream: Stream) -> None:
        table[:, density.NOISE] = [stream.noise_on(day) for day in range(self._days)]


def path_values(model: Model, day: int) -> list[NDArray | float]:
    """The latest day's Rt, jump and count of infections, which `follow` takes back."""
    count: NDArray | float = model.dynamics.today[:, CASES]
    if model.dynamics.feedback_stream:
        (stream,) = model.streams
        count = stream.predicted[:, 0] if math.isnan(stream.observed[day]) else stream.observed[day]
    return [model.rt.current[:, RT], model.rt.jumped[:, 0], count]


def follow(model: Model, tick: Tick, values: NDArray, initial: NDArray) -> None:
    """As `Model.propagate`, but to given [block, column, lane] values. It draws only counts."""
    dynamics, day = model.dynamics, tick[DAY]
    rt, count = values[:, density.PATH_RT], values[:, density.PATH_COUNT].astype(np.float64)
    model.rt.set_rt(rt.astype(np.float64))
    with_offsets = model.offset_rt.on(day)
    model.rt.jumped[:, 0] = values[:, density.PATH_JUMPED]
    if day == 0:
        ring = model.state["infectors"]
        ring[:, max(ring.shape[1] - dynamics.days_before_start, 0) :] = initial[:, None]
        dynamics.today[:, CASES] = initial
        for stream in model.streams:
            stream.carry_in(dynamics.today, dynamics.days_before_start, tick)
    elif dynamics.feedback_stream:
        dynamics.step(with_offsets, tick)
    else:
        dynamics.today[:, CASES] = count

    for stream in model.streams:
        stream.advance(dynamics.today, tick)
        stream.predict(tick)
        if dynamics.feedback_stream and math.isnan(stream.observed[day]):
            stream.predicted[:, 0] = count
    dynamics.receive(count, day)
