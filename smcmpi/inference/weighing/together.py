"""All particles in one population, spread over the ranks."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcmpi.inference.weighing.base import Weighing, reset_padding
from smcmpi.lanes.vector import LANES
from smcmpi.models.arrays import State
from smcmpi.parallel.exchange import exchange
from smcmpi.parallel.pairing import Moves
from smcmpi.parallel.resampling import Resampler, pair_slots
from smcmpi.parallel.shards import Shards
from smcmpi.parallel.world import World
from smcmpi.sampling.generator import Tick
from smcmpi.settings.config import Config
from smcmpi.settings.forms.values import Values

_ALWAYS = np.ones(1, bool)


class OnePopulation(Weighing):
    _log_total: float

    def __init__(self, config: Config, world: World) -> None:
        super().__init__(config, Shards(world, config.filter.particles))

    @abstractmethod
    def totals(self) -> tuple[float, float]:
        """On root, the log of the weights' sum and their effective sample size."""

    @abstractmethod
    def moves(self, tick: Tick) -> list[Moves]:
        """The copies to make, in one round or more: at least those that touch this rank."""

    def begin(self, values: Values, run: tuple[int | str, ...]) -> None:
        self.values = values
        self._equalise()

    def update(self) -> float:
        totals = np.array(self.totals())
        self.world.broadcast_into(totals)
        log_total, ess = totals.tolist()
        log_likelihood = log_total - self._log_total
        if log_total > -math.inf:
            self._log_total, self.ess = log_total, ess
            self._resampling_due = self.is_degenerate(ess)
        return log_likelihood

    def resample(self, state: State, tick: Tick) -> None:
        if not self._resampling_due:
            return
        rounds = self.moves(tick)
        self.stopwatch.lap("resample")
        bounds = [LANES * bound for bound in self.shards.bounds]
        for ancestors, slots in rounds:
            exchange(self.world, bounds, state.values(), ancestors, slots)
        reset_padding(state, self.padding)
        self._equalise()
        self.stopwatch.lap("exchange")

    def weights(self) -> NDArray[np.float64]:
        return np.exp(self.log_weights - self._log_total)

    def progress(self) -> dict[str, Any]:
        due = self._resampling_due
        return {"ess": self.ess, "log_total": self._log_total, "resampling_due": due}

    def resume(self, progress: Mapping[str, Any]) -> None:
        self.ess, self._log_total = float(progress["ess"]), float(progress["log_total"])
        self._resampling_due = bool(progress["resampling_due"])
        self.totals()

    def _equalise(self) -> None:
        self.log_weights[:] = self.equal
        self.ess = float(self.shards.particles)
        self._log_total = math.log(self.shards.particles)
        self._resampling_due = False


class Together(OnePopulation):
    """Root sums the weights in global order, and decides the offspring."""

    def __init__(self, config: Config, world: World) -> None:
        super().__init__(config, world)
        self._resampler = Resampler(
            self.shards.particles, int(world.is_root), self.settings.resampling
        )

    def totals(self) -> tuple[float, float]:
        resampler = self._resampler
        resampler.weigh(self.shards.gather(self.log_weights))
        return (resampler.log_total[0], resampler.ess[0]) if self.world.is_root else (0.0, 0.0)

    def moves(self, tick: Tick) -> list[Moves]:
        if self.world.is_root:
            offspring = self._resampler.count_offspring(_ALWAYS, tick)
        else:
            offspring = np.empty(self.shards.total_blocks * LANES, np.int32)
        self.world.broadcast_into(offspring)
        return [pair_slots(offspring)]
