"""The state and the start of `seir`. A day's step belongs to the way that people travel."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from smcmpi.models.arrays import Dimension, Output, State
from smcmpi.models.dynamics.base import Dynamics
from smcmpi.models.dynamics.seir.by_mixing import ByMixing
from smcmpi.models.dynamics.seir.by_moves import ByMoves
from smcmpi.models.dynamics.seir.expectation import expect_onsets
from smcmpi.models.dynamics.seir.stages import (
    E1,
    E2,
    IA,
    INFECTIOUS,
    LATENT,
    P_A,
    PRESYMPTOMATIC,
    R_A,
    R_P,
    Counts,
    Exposure,
    I,
    People,
    rates_of,
)
from smcmpi.models.dynamics.travel import plan_travel
from smcmpi.models.parts import Extent, Purpose, draw_initial
from smcmpi.sampling.arrays import LaneRandom, lane_array
from smcmpi.sampling.discrete import LARGEST_MEAN
from smcmpi.sampling.generator import DAY, Tick
from smcmpi.settings.config import Config, Seir
from smcmpi.settings.forms.delays import LONGEST_DELAY
from smcmpi.settings.forms.values import Values


class SeirDynamics(Dynamics):
    def __init__(self, config: Config, extent: Extent, state: State) -> None:
        super().__init__(config, extent, state)
        self._settings = settings = cast(Seir, config.model)
        plan = plan_travel(settings, extent)
        self.warnings += plan.warnings(config, settings.regions)
        self._travel = travel = (
            ByMixing(plan, settings.population) if settings.travel == "mixing" else ByMoves(plan)
        )
        self._imports = np.ascontiguousarray(extent.imports(settings.imports), np.int64)
        self._factors = np.ones(self._imports.shape, np.float32)
        if extent.future.scenario.regions is not None:
            self._factors[:] = extent.factors_by_region("rt_factor", len(settings.regions))
        self.days_before_start = LONGEST_DELAY if settings.initial_infections else 0
        columns = travel.cells * travel.compartments
        cells = Dimension("cell and compartment", columns, resizable=True)
        regions = Dimension("region", len(settings.regions), settings.regions)
        self._people = People(
            state.add("people", cells, np.int32), state.add("susceptible", regions, np.int32)
        )
        infections, onsets = (lane_array(extent.blocks, regions.size, np.int32) for _ in range(2))
        self._counts = Counts(self.today, infections, onsets)
        # In a fit by region, each region's own filter reports these.
        if not (config.regions or config.surroundings):
            self.reports[Output("infections_by_region", regions, is_count=True)] = infections
        self.simulated[Output("onsets_by_region", regions, is_count=True)] = onsets

    def set_parameters(self, values: Values) -> None:
        self._rates = rates_of(self._settings, values)

    def start(self, tick: Tick) -> None:
        if initial := self._settings.initial_infections:
            purpose = Purpose.FIRST_LEVEL
            daily = draw_initial(cast(float, initial), tick, len(self.today), purpose)
            self.start_growing(daily, np.zeros_like(daily), tick)
        else:
            self._people.susceptible[:] = self._settings.population[:, None]

    def start_growing(self, cases: NDArray, growth: NDArray, tick: Tick) -> None:
        """In steady growth a stage of mean length T holds its inflow over r + 1/T."""
        given, population = self._rates.table[:, :, None], self._settings.population
        self._people.susceptible[:] = population[:, None]

        def held(inflow: NDArray, column: int) -> NDArray:
            return inflow / np.maximum(growth + 1 / given[:, column], 0.1 / given[:, column])

        # For each person who leaves E1 in a day.
        presymptomatic = held(1 - given[:, P_A], PRESYMPTOMATIC)
        symptomatic = presymptomatic / given[:, PRESYMPTOMATIC]
        stages = {
            E1: given[:, LATENT],
            E2: presymptomatic,
            I: held(symptomatic, INFECTIOUS),
            IA: held(given[:, P_A], INFECTIOUS),
        }
        # The state is that of the morning, half a day before the day's mean.
        per_person = cases * np.exp(-growth / 2) / (symptomatic + given[:, P_A]) / population.sum()
        random = LaneRandom(tick, len(cases), Purpose.DYNAMICS_START)
        for region, people in enumerate(population.tolist()):
            susceptible = self._people.susceptible[:, region]
            for stage, size in stages.items():
                mean = np.minimum(per_person * size * people, LARGEST_MEAN).ravel()
                drawn = np.minimum(random.poisson(mean).reshape(cases.shape), susceptible)
                self._people.cells[:, region * self._travel.compartments + stage] = drawn
                susceptible -= drawn.astype(np.int32)

    def expect(self, ahead: range, cases: NDArray[np.float32]) -> None:
        imports = self._imports[ahead.start : ahead.stop].sum(axis=1)
        cells, contacts = (
            (self._people.cells, self._travel.compartments),
            self.contacts(ahead.start - 1),
        )
        expect_onsets(*cells, self.today, contacts, imports, self._rates, cases)

    def infectiousness(self, day: int) -> NDArray[np.floating]:
        """Of a model of one region."""
        cells, given = self._people.cells, self._rates.table[0]
        return cells[:, I] + given[R_A] * cells[:, IA] + given[R_P] * cells[:, E2]

    def step(self, rt: NDArray[np.float64], tick: Tick) -> None:
        day = tick[DAY]
        exposure = Exposure(self._imports[day], self._factors[day], *self.contacts(day))
        self._travel.step(self._people, rt, self._counts, exposure, self._rates, tick)
