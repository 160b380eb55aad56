"""The nested filter of Colaneri et al.: groups compete too, and so learn their parameters."""

import math

import numpy as np
from numpy.typing import NDArray

from smcmpi.inference.weighing.by_group import ByGroup
from smcmpi.lanes.vector import LANES
from smcmpi.models.arrays import State
from smcmpi.parallel.exchange import exchange
from smcmpi.parallel.resampling import Resampler, pair_slots
from smcmpi.parallel.world import World
from smcmpi.sampling.generator import Tick, random_key
from smcmpi.settings.config import Config
from smcmpi.settings.forms.priors import ScalarPrior
from smcmpi.settings.forms.values import Values


class Nested(ByGroup):
    """K outer particles, each a value of the parameters with an inner population of its own.

    Each day the parameters are jittered with sd √5/K × their prior's width, the inner particles
    step, and the outer particles are resampled whole by the inner Σ Wₜ₋₁·wₜ.
    """

    def __init__(self, config: Config, world: World) -> None:
        super().__init__(config, world, config.filter.parameter_particles or 1)
        online = config.conjugate_parameters
        self._priors = {p.name: ScalarPrior(p) for p in config.parameters if p.name not in online}
        self._outer = Resampler(self.shards.groups, 1, self.settings.resampling)

    def begin(self, values: Values, run: tuple[int | str, ...]) -> None:
        random = np.random.default_rng(random_key(self.settings.seed, *run, "parameters"))
        size = self.shards.groups
        drawn = {name: prior.quantile(random.random(size)) for name, prior in self._priors.items()}
        super().begin(drawn, run)

    def parameter_sample(self) -> tuple[Values, NDArray[np.float64]]:
        return self.group_values, self.shares

    def next_shares(self, gains: NDArray, alive: NDArray[np.bool_]) -> NDArray[np.float64]:
        return gains / gains.sum()

    def resample(self, state: State, tick: Tick) -> None:
        key, day, _ = tick
        if self.was_weighed:
            self._resample_groups(state, (random_key(key, "outer"), day, 0))
        # Second, so that the copies of an outer particle resample their inner ones differently.
        super().resample(state, tick)
        if day > 0:
            self._jitter(np.random.default_rng(random_key(key, "jitter", day)))

    def _resample_groups(self, state: State, tick: Tick) -> None:
        groups, blocks = self.shards.groups, self.shards.blocks_per_group
        self._outer.weights.reshape(-1)[:groups] = self.shares
        ancestors, slots = pair_slots(self._outer.count_offspring(np.ones(1, bool), tick))
        for array in (self.log_totals, self.due, *self.group_values.values()):
            array[slots] = array[ancestors]
        self.shares = np.full(groups, 1 / groups)
        # Seen as a block of one lane, a whole group travels like any other particle.
        mine, arrays = self.shards.blocks // blocks, (*state.values(), self.log_weights)
        whole = [array.reshape(mine, blocks * array.shape[1] * LANES, 1) for array in arrays]
        exchange(self.world, self.group_bounds, whole, ancestors, slots)
        self.stopwatch.lap("exchange")

    def _jitter(self, random: np.random.Generator) -> None:
        share = math.sqrt(5) / self.shards.groups
        self.set_values(
            {
                name: prior.jitter(self.group_values[name], share * prior.width, random)
                for name, prior in self._priors.items()
            }
        )
