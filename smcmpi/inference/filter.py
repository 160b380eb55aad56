"""The particle filter, in log space, over shards of particles."""

import math
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcmpi.errors import SmcmpiError
from smcmpi.inference.weighing.base import Weighing
from smcmpi.inference.weighing.spread import one_population
from smcmpi.models.arrays import ONE_VALUE, State, copy_state
from smcmpi.models.model import Model
from smcmpi.models.parts import Extent, Future
from smcmpi.parallel.world import World
from smcmpi.sampling.arrays import keep_freed_memory, lane_array
from smcmpi.sampling.generator import Tick, random_key
from smcmpi.settings.config import Config
from smcmpi.settings.forms.values import Values


@dataclass(frozen=True)
class Snapshot:
    """A filter between two days: this rank's arrays, and the numbers that all ranks share."""

    arrays: Mapping[str, NDArray]
    progress: Mapping[str, Any]


class ParticleFilter:
    """Call `begin`, then `step` for each day of data. Every method is collective.

    Between days the particles are weighted: a resampling that is due opens the next step. Any
    array added to `state` travels with its particle.
    """

    def __init__(
        self,
        config: Config,
        world: World,
        online: frozenset[str] = frozenset(),
        *,
        predict: bool = False,
        weighing: Callable[[Config, World], Weighing] = one_population,
        future: Future | None = None,
    ) -> None:
        keep_freed_memory()
        self.config, self.world, self.online = config, world, online
        self.weighing = weighing(config, world)
        self.shards, self.stopwatch = self.weighing.shards, self.weighing.stopwatch
        blocks = self.shards.blocks
        extent = Extent(blocks, config.days, future or Future(config.forecast.days))
        self.model = Model(config, extent, online)
        self.state: State = self.model.state | State(blocks)
        self._weights = State(blocks)
        self._weights["log_weights"] = self.weighing.log_weights
        self._weights.dimensions["log_weights"] = ONE_VALUE
        self._log_weights_before = lane_array(blocks, 1, np.float64)
        self._predict, self._make_weighing = predict, weighing

    def begin(self, values: Values, *run: int | str) -> None:
        """Go back to before the first day. `run` tells this run's random numbers from others'."""
        self.key, self.day = random_key(self.config.filter.seed, *run), 0
        self._first_values, self._run = values, run
        self.weighing.begin(values, run)
        self.model.set_parameters(self.weighing.values)

    def step(self) -> float:
        """Filter one day, and return log Σ Wₜ₋₁·wₜ.

        If that is −∞ no particle explains the day. The weights and `day` then stay as they were,
        but the particles have moved, so `restore` or `begin` must come before another step.
        """
        self.stopwatch.start()
        self.resample()
        self.propagate()
        return self.weigh()

    def resample(self) -> None:
        values = self.weighing.values
        self.weighing.resample(self.state, self.tick())
        if self.weighing.values is not values:
            self.model.set_parameters(self.weighing.values)

    def propagate(self) -> None:
        """Move the weighted particles on by a day."""
        self.model.propagate(self.tick(), self._predict)
        self.day += 1
        self.stopwatch.lap("propagate")

    def weigh(self) -> float:
        """Weigh the particles by the data of the day that they have just reached."""
        day, log_weights = self.day - 1, self.weighing.log_weights
        np.copyto(self._log_weights_before, log_weights)
        log_likelihood = self.weighing.update() if self.model.weigh(log_weights, day) else 0.0
        self.stopwatch.lap("weigh")
        if math.isnan(log_likelihood):
            date = self.config.date_of(day)
            raise SmcmpiError(f"the model gave a particle a weight that is not a number on {date}.")
        if log_likelihood == -math.inf:
            np.copyto(log_weights, self._log_weights_before)
            self.day = day
        return log_likelihood

    def log_likelihood(self, values: Values, *run: int | str) -> float:
        """An estimate of log p(data | values) whose exponential is unbiased."""
        self.begin(values, *run)
        total = 0.0
        while self.day < self.config.days and total > -math.inf:
            total += self.step()
        return total

    def tick(self) -> Tick:
        return self.key, self.day, self.shards.first_block

    def weights(self) -> NDArray[np.float64]:
        """This rank's weights as [block, 1, lane]. They sum to 1 over all ranks."""
        return self.weighing.weights()

    def filtering_weights(self) -> tuple[NDArray[np.float64], float]:
        """The weights given the data so far alone, and log Σ W/ψ, by which they were divided.

        With look-ahead, `weights` also hold a guide ψ to the next days' data.
        """
        if not self.model.guide:
            return self.weights(), 0.0
        weights = self.weights() * np.exp(-self.model.guide.log_values)
        total = self.world.broadcast(float(self.shards.gather(weights.sum(axis=2)).sum()))
        return weights / total, math.log(total)

    def snapshot(self) -> Snapshot:
        """A copy to come back to."""
        return Snapshot(deepcopy(dict(self.sharded())), deepcopy(self.progress()))

    def restore(self, snapshot: Snapshot) -> None:
        copy_state(snapshot.arrays, self.sharded())
        self.resume(snapshot.progress)

    def fork(self, config: Config, future: Future | None = None) -> "ParticleFilter":
        """A copy of the model's particles that goes on alone, under another config or future."""
        twin = ParticleFilter(
            config,
            self.world,
            self.online,
            predict=self._predict,
            weighing=self._make_weighing,
            future=future,
        )
        twin.begin(self._first_values, *self._run)
        twin.key = self.key
        twin.restore(Snapshot(self.sharded(), self.progress()))
        return twin

    def sharded(self) -> State:
        """This rank's arrays themselves. With `progress` they are all that a checkpoint needs."""
        return self.state | self._weights

    def progress(self) -> dict[str, Any]:
        return {"day": self.day, **self.weighing.progress()}

    def resume(self, progress: Mapping[str, Any]) -> None:
        """Take up a run after `begin`, once the `sharded` arrays have been filled in."""
        self.day = int(progress["day"])
        self.weighing.resume(progress)
        self.model.set_parameters(self.weighing.values)
