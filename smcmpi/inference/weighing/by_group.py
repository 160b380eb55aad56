"""Many populations side by side, each with its own parameters and each wholly on one rank."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcmpi.inference.weighing.base import Weighing, reset_padding
from smcmpi.lanes.vector import LANES
from smcmpi.models.arrays import State
from smcmpi.parallel.exchange import copy_within
from smcmpi.parallel.resampling import Resampler, pair_slots
from smcmpi.parallel.shards import Shards
from smcmpi.parallel.world import World
from smcmpi.sampling.generator import Tick
from smcmpi.settings.config import Config
from smcmpi.settings.forms.values import Values


class ByGroup(Weighing):
    """`groups` populations that are resampled apart and pooled, each with an equal share.

    `begin` takes a value of each parameter for every group. With posterior draws, the pool is the
    marginal smoothing distribution (Steyn 2024). A group that dies leaves the pool.
    """

    def __init__(self, config: Config, world: World, groups: int) -> None:
        super().__init__(config, shards := Shards(world, config.filter.particles, groups))
        self.group_bounds = [bound // shards.blocks_per_group for bound in shards.bounds]
        self._groups_by_rank = np.diff(self.group_bounds).tolist()
        self._mine = slice(*self.group_bounds[world.rank : world.rank + 2])
        self._resampler = Resampler(
            shards.particles, self._groups_by_rank[world.rank], self.settings.resampling
        )

    def begin(self, values: Values, run: tuple[int | str, ...]) -> None:
        groups = self.shards.groups
        self.set_values(values)
        self.log_weights[:] = self.equal
        self.ess = float(self.shards.particles * groups)
        self.was_weighed = False
        # For every group, on every rank.
        self.shares = np.full(groups, 1 / groups)
        self.log_totals = np.full(groups, math.log(self.shards.particles))
        self.due = np.zeros(groups, bool)

    def set_values(self, values: Values) -> None:
        self.group_values = dict(values)
        self.values = {
            name: np.repeat(value[self._mine], self.shards.blocks_per_group, axis=0)
            for name, value in values.items()
        }

    def update(self) -> float:
        self._resampler.weigh(self.log_weights)
        local = np.column_stack([self._resampler.log_total, self._resampler.ess])
        log_totals, ess = self.world.gather_rows(local, self._groups_by_rank, everywhere=True).T
        if np.isnan(log_totals).any():
            return math.nan
        alive = (log_totals > -np.inf) & (self.shares > 0)
        if not alive.any():
            return -math.inf
        log_gains = log_totals[alive] - self.log_totals[alive]
        gains = np.zeros(len(alive))
        gains[alive] = self.shares[alive] * np.exp(log_gains - log_gains.max())
        self.shares = self.next_shares(gains, alive)
        self.log_totals = log_totals.copy()
        self.due = alive & self.is_degenerate(ess)
        self.was_weighed = True
        self.ess = float(1 / np.sum(self.shares[alive] ** 2 / ess[alive]))
        return float(log_gains.max() + np.log(gains.sum()))

    def next_shares(self, gains: NDArray, alive: NDArray[np.bool_]) -> NDArray[np.float64]:
        return alive / alive.sum()

    def resample(self, state: State, tick: Tick) -> None:
        if not self.was_weighed:
            return
        due, blocks, (key, day, _) = self.due[self._mine], self.shards.blocks_per_group, tick
        self._resampler.weigh(self.log_weights)
        offspring = self._resampler.count_offspring(due, (key, day, self._mine.start))
        ancestors, slots = pair_slots(offspring)
        self.stopwatch.lap("resample")
        copy_within(state.values(), ancestors, slots)
        reset_padding(state, self.padding[due[self.padding // (blocks * LANES)]])
        np.copyto(self.log_weights, self.equal, where=np.repeat(due, blocks)[:, None, None])
        self.log_totals[self.due] = math.log(self.shards.particles)
        self.was_weighed = False
        self.stopwatch.lap("exchange")

    def weights(self) -> NDArray[np.float64]:
        self._resampler.weigh(self.log_weights)
        shares = np.repeat(self.shares[self._mine], self.shards.blocks_per_group)
        return self._resampler.weights * shares[:, None, None]

    def progress(self) -> dict[str, Any]:
        return {
            "ess": self.ess,
            "resampling_due": self.was_weighed,
            **{"shares": self.shares, "log_totals": self.log_totals, "due": self.due},
            **{f"value of {name}": value for name, value in self.group_values.items()},
        }

    def resume(self, progress: Mapping[str, Any]) -> None:
        self.ess, self.was_weighed = float(progress["ess"]), bool(progress["resampling_due"])
        self.shares, self.log_totals = (
            np.array(progress["shares"]),
            np.array(progress["log_totals"]),
        )
        self.due = np.array(progress["due"], bool)
        self.set_values(
            {name: np.array(progress[f"value of {name}"]) for name in self.group_values}
        )
