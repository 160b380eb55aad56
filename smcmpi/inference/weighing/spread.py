"""One population that is too large for root to handle its weights one by one."""

import math

import numpy as np

from smcmpi.inference.weighing.base import Weighing
from smcmpi.inference.weighing.together import OnePopulation, Together
from smcmpi.parallel.pairing import Moves, pair_across
from smcmpi.parallel.shards import Shards
from smcmpi.parallel.systematic import deal, is_large
from smcmpi.parallel.world import World
from smcmpi.sampling.generator import Tick, random_key
from smcmpi.settings.config import Config


def one_population(config: Config, world: World) -> Weighing:
    """The choice rests on the config alone, so it is the same on any number of ranks."""
    is_even = config.filter.resampling in ("residual", "systematic")
    kind = Spread if is_even and is_large(Shards(world, config.filter.particles)) else Together
    return kind(config, world)


class Spread(OnePopulation):
    """Root sums a few values of each block, and each rank works out its own offspring."""

    def totals(self) -> tuple[float, float]:
        peaks = self.log_weights.max(axis=2)
        scaled = np.exp(self.log_weights[:, 0] - np.where(peaks == -np.inf, 0.0, peaks))
        local = np.column_stack([peaks, scaled.sum(axis=1), np.square(scaled).sum(axis=1)])
        peaks, sums, squares = self.shards.gather(local).T
        if not (peak := float(peaks.max(initial=-np.inf))) > -math.inf:
            return peak, 0.0
        factors = np.exp(peaks - peak)
        total, square_total = float((sums * factors).sum()), float((squares * factors**2).sum())
        return peak + math.log(total), total * total / square_total

    def moves(self, tick: Tick) -> list[Moves]:
        expected = self.shards.particles * self.weights().ravel()
        sure = np.floor(expected * (self.settings.resampling == "residual")).astype(np.int64)
        points = self.shards.particles - sum(self.world.all_values(int(sure.sum())))
        random = np.random.default_rng(random_key(tick[0], "resampling", tick[1]))
        offspring = sure + deal(self.shards, expected - sure, points, random.random(2).tolist())[0]
        offspring[self.padding] = 1
        return list(pair_across(self.shards, offspring))
