"""Renewal dynamics (Steyn 2024; Yang et al. 2020): Iₜ ~ Poisson(Rt·Σᵤ gᵤ·(Iₜ₋ᵤ + Mₜ₋ᵤ))."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined, kernel
from smcmpi.lanes.primitives import Rows, double, floor, rows_of, single, where
from smcmpi.lanes.special import exp, log_positive, maximum, minimum
from smcmpi.lanes.vector import LANES, Lanes
from smcmpi.models.arrays import Dimension, State
from smcmpi.models.dynamics.base import CASES, INFECTIONS, Dynamics, Outbreaks
from smcmpi.models.parts import Extent, Hints, Purpose, draw_initial, row_for
from smcmpi.models.surprises import Surprise, bold_share, log_odds, unguided
from smcmpi.sampling.arrays import lane_array
from smcmpi.sampling.discrete import LARGEST_MEAN, poisson
from smcmpi.sampling.generator import DAY, Tick, open_generator, uniform
from smcmpi.settings.config import Config, Renewal
from smcmpi.settings.forms.delays import generation_pmf, has_parameters, longest_lag
from smcmpi.settings.forms.values import Values

_PURPOSE, _RESTART = int(Purpose.DYNAMICS_STEP), int(Purpose.RESTART)
# A large cluster stands for an outbreak that has spread unseen.
RESTART_CHANCE, _LARGEST_CLUSTER = 0.01, 1000.0
_TYPICAL_CLUSTERS = np.geomspace(2.0, _LARGEST_CLUSTER, 8)


class RenewalDynamics(Dynamics):
    """The state "infectors" is a ring in which column `day % columns` holds that day's I + M.

    With reported infections the day's cases are the mean of the one stream, whose count, observed
    or drawn, then stands for I.
    """

    def __init__(self, config: Config, extent: Extent, state: State) -> None:
        super().__init__(config, extent, state)
        self._settings = settings = cast(Renewal, config.model)
        self._imports = extent.imports(settings.imports).astype(float).tolist()
        lags = max(longest_lag(settings.generation_interval), 1)
        self._infectors = state.add("infectors", Dimension("day", lags), np.float32)
        if settings.infections == "reported":
            self.feedback_stream = config.streams[0].name
        last = extent.days if extent.future.imports_continue else extent.data_days
        self._restarts_until = last if config.rt.declared.restarts else 0
        self._clusters = unguided(RESTART_CHANCE, lane_array(extent.blocks, 1, np.float64))
        self.days_before_start = settings.initial_days - 1
        self._varies = has_parameters(settings.generation_interval)
        if not self._varies:
            self._discretise({})

    def follow_guide(self, hints: Hints) -> NDArray | None:
        self._clusters = self._clusters._replace(change_ahead=hints.change_ahead)
        return self._clusters.log_correction if self._restarts_until else None

    def set_parameters(self, values: Values) -> None:
        if self._varies:
            self._discretise(values)

    def _discretise(self, values: Values) -> None:
        self.generation = generation_pmf(self._settings.generation_interval, values)
        self._weights = self.generation.astype(np.float32)

    def start(self, tick: Tick) -> None:
        blocks, lags, _ = self._infectors.shape
        drawn = draw_initial(
            cast(float, self._settings.initial_infections), tick, blocks, Purpose.DYNAMICS_START
        )
        first = np.rint(np.minimum(drawn, LARGEST_MEAN))
        self.today[:, CASES] = self.today[:, INFECTIONS] = first
        self._infectors[:, max(lags - self.days_before_start, 0) :] = first[:, None]
        self._infectors[:, 0] = first + self._imports[0]

    def start_growing(self, cases: NDArray, growth: NDArray, tick: Tick) -> None:
        lags = self._infectors.shape[1]
        self.today[:, CASES] = self.today[:, INFECTIONS] = cases
        for day in range(1 - lags, 1):
            self._infectors[:, day % lags] = np.minimum(cases * np.exp(growth * day), LARGEST_MEAN)
        self._infectors[:, 0] += self._imports[0]

    def expect(self, ahead: range, cases: NDArray[np.float32]) -> None:
        day, imports = (
            ahead.start - 1,
            np.array(self._imports[ahead.start : ahead.stop], np.float32),
        )
        _expect(self._infectors, self.contacts(day), cases, self._weights, imports, day)

    def outbreaks(self, days: int, generation: NDArray) -> Outbreaks | None:
        """Clusters of a few sizes on each day, which go on at an Rt of 1."""
        if not self._restarts_until:
            return None
        lanes, sizes = np.arange(LANES), np.resize(_TYPICAL_CLUSTERS, LANES)
        cases, weights = lane_array(1, days, np.float32), np.pad(generation, (0, days))
        cases[0, lanes * days // LANES, lanes] = sizes
        for day in range(1, days):
            cases[0, day] += weights[day:0:-1] @ cases[0, :day]
        days_each = days * len(_TYPICAL_CLUSTERS) / LANES
        return Outbreaks(cases, np.log(days_each * RESTART_CHANCE / sizes))

    def infectiousness(self, day: int) -> NDArray[np.floating]:
        lags = self._infectors.shape[1]
        by_column = self._weights[0, 1:][(day - 1 - np.arange(lags)) % lags]
        return np.einsum("c,bcl->bl", by_column, self._infectors)

    def step(self, rt: NDArray[np.float64], tick: Tick) -> None:
        day = tick[DAY]
        if self.feedback_stream:
            _expect_reports(self._infectors, rt, self.today, self._weights, day)
        else:
            others = self._imports[day], *self.contacts(day)
            _infect(self._infectors, rt, self.today, self._weights, others, tick)
            if day < self._restarts_until:
                _restart(self._infectors, self.today, self._clusters, tick)

    def receive(self, counts: float | NDArray[np.float64], day: int) -> None:
        # A normal likelihood can report a negative count, which infects nobody.
        counts = max(counts, 0.0) if isinstance(counts, float) else np.maximum(counts, 0.0)
        self.today[:, INFECTIONS] = counts
        self._infectors[:, day % self._infectors.shape[1]] = counts + self._imports[day]


@inlined
def _pressure(ring: Rows, weights: NDArray, row: int, day: int) -> Lanes:
    """Σᵤ gᵤ·(Iₜ₋ᵤ + Mₜ₋ᵤ)."""
    lags = weights.shape[1] - 1
    total, column = single(0.0), day % lags
    for lag in range(1, lags + 1):
        column = (column or lags) - 1
        total += weights[row, lag] * ring[column]
    return double(total)


@kernel
def _infect(
    infectors: NDArray, rt: NDArray, today: NDArray, weights: NDArray, others: tuple, tick: Tick
) -> None:
    day, (imported, kept, outside) = tick[DAY], others
    for block in range(len(infectors)):
        ring, totals = rows_of(infectors, block), rows_of(today, block)
        pressure = _pressure(ring, weights, row_for(weights, block), day)
        mean = rows_of(rt, block)[0] * (kept * pressure + outside)
        infections = double(poisson(open_generator(tick, block, _PURPOSE), mean))
        totals[CASES] = totals[INFECTIONS] = infections
        ring[day % infectors.shape[1]] = infections + imported


@kernel
def _restart(infectors: NDArray, today: NDArray, clusters: Surprise, tick: Tick) -> None:
    """A day without infections may bring ⌊1/U⌋ from outside. A bold try cubes the uniform U."""
    for block in range(len(infectors)):
        totals, draw = rows_of(today, block), uniform(open_generator(tick, block, _RESTART))
        is_quiet, bold = totals[INFECTIONS] == 0.0, bold_share(clusters, block)
        arrived, root = is_quiet & (draw < clusters.usual + bold), (draw - clusters.usual) / bold
        share = where(draw < clusters.usual, draw / clusters.usual, root * root * root)
        share = where(arrived, maximum(share, 1e-12), 1.0)
        odds = log_odds(clusters, arrived, bold, exp(-2 / 3 * log_positive(share)) / 3.0)
        rows_of(clusters.log_correction, block)[0] = where(is_quiet, odds, 0.0)
        cluster = floor(minimum(double(arrived) / share, _LARGEST_CLUSTER))
        totals[CASES] = totals[INFECTIONS] = totals[INFECTIONS] + cluster
        rows_of(infectors, block)[tick[DAY] % infectors.shape[1]] += single(cluster)


@kernel
def _expect(
    infectors: NDArray,
    contacts: tuple,
    cases: NDArray,
    weights: NDArray,
    imports: NDArray,
    day: int,
) -> None:
    (kept, outside), lags = contacts, infectors.shape[1]
    for block in range(len(infectors)):
        ring, future, row = (
            rows_of(infectors, block),
            rows_of(cases, block),
            row_for(weights, block),
        )
        for ahead in range(len(imports)):
            total, column = single(0.0), (day + 1) % lags
            for lag in range(1, min(ahead, lags) + 1):
                total += weights[row, lag] * (future[ahead - lag] + imports[ahead - lag])
            for lag in range(ahead + 1, lags + 1):
                column = (column or lags) - 1
                total += weights[row, lag] * ring[column]
            future[ahead] = minimum(future[ahead] * (kept * total + outside), LARGEST_MEAN)


@kernel
def _expect_reports(
    infectors: NDArray, rt: NDArray, today: NDArray, weights: NDArray, day: int
) -> None:
    for block in range(len(infectors)):
        pressure = _pressure(rows_of(infectors, block), weights, row_for(weights, block), day)
        rows_of(today, block)[CASES] = minimum(rows_of(rt, block)[0] * pressure, LARGEST_MEAN)
