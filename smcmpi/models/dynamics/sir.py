"""SIR dynamics with quarantine and waning immunity (Colaneri et al.)."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import kernel
from smcmpi.lanes.primitives import floor, rows_of
from smcmpi.lanes.special import maximum, minimum
from smcmpi.models.arrays import Dimension, State
from smcmpi.models.dynamics.base import CASES, INFECTIONS, SUSCEPTIBLE_SHARE, Dynamics
from smcmpi.models.parts import Extent, Purpose, draw_initial, parameter_table, row_for
from smcmpi.sampling.discrete import poisson
from smcmpi.sampling.generator import Tick, open_generator
from smcmpi.settings.config import Config, Sir
from smcmpi.settings.forms.values import Values

INFECTIOUS, RECOVERED, QUARANTINED = range(3)
INFECTIOUS_DAYS, IMMUNITY_DAYS, DETECTION = range(3)

_PURPOSE = int(Purpose.DYNAMICS_STEP)


class SirDynamics(Dynamics):
    uses_previous_rt = True

    def __init__(self, config: Config, extent: Extent, state: State) -> None:
        super().__init__(config, extent, state)
        self._settings = settings = cast(Sir, config.model)
        self._detection = config.quarantined_share
        self._population = float(settings.population)
        self._people = state.add("sir", Dimension("compartment", 3), np.float64)
        self.feedback_stream = settings.quarantine

    def set_parameters(self, values: Values) -> None:
        periods = self._settings.infectious_days, self._settings.immunity_days
        self._table = parameter_table(values, *periods, self._detection)

    def start(self, tick: Tick) -> None:
        initial, blocks = self._settings.initial_infectious, len(self._people)
        drawn = draw_initial(initial, tick, blocks, Purpose.DYNAMICS_START)
        self._people[:, INFECTIOUS] = infectious = np.minimum(drawn, self._population)
        self.today[:, CASES] = np.floor(infectious)
        self.today[:, INFECTIONS] = 0.0
        self.today[:, SUSCEPTIBLE_SHARE] = 1.0 - infectious / self._population

    def step(self, rt: NDArray[np.float64], tick: Tick) -> None:
        _day(self._people, rt, self.today, self._table, self._population, tick)

    def receive(self, counts: float | NDArray[np.float64], day: int) -> None:
        # The first day is not scored, and the first step quarantines nobody.
        if day > 0:
            self._people[:, QUARANTINED] = counts


@kernel
def _day(
    people: NDArray, rt: NDArray, today: NDArray, table: NDArray, population: float, tick: Tick
) -> None:
    """new = min(⌊S⌋, Poisson(β·I·S/N)) and removed = min(γ·I + P, I + new), with β = Rt·(γ + q)."""
    for block in range(len(people)):
        state, totals, row = rows_of(people, block), rows_of(today, block), row_for(table, block)
        gamma, waning = 1.0 / table[row, INFECTIOUS_DAYS], 1.0 / table[row, IMMUNITY_DAYS]
        beta = rows_of(rt, block)[0] * (gamma + table[row, DETECTION])
        infectious, recovered = state[INFECTIOUS], state[RECOVERED]
        susceptible = maximum(population - infectious - recovered, 0.0)

        mean = beta * infectious * susceptible * (1.0 / population)
        new = minimum(floor(susceptible), poisson(open_generator(tick, block, _PURPOSE), mean))
        removed = minimum(gamma * infectious + maximum(state[QUARANTINED], 0.0), infectious + new)
        state[INFECTIOUS] = infectious = infectious + new - removed
        state[RECOVERED] = recovered = recovered + removed - waning * recovered

        totals[CASES] = floor(infectious)
        totals[INFECTIONS] = new
        totals[SUSCEPTIBLE_SHARE] = maximum(
            1.0 - (infectious + recovered) * (1.0 / population), 0.0
        )
