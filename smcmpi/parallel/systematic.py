"""Systematic samples over all ranks, for which only one value a block leaves its rank.

Root deals the points out among the blocks, and each rank deals its own blocks' out among their
lanes. Both steps are unbiased, and neither depends on the number of ranks.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.vector import LANES
from smcmpi.parallel.shards import Shards

# With more particles than this, nothing is done for all of them in one place.
MANY_PARTICLES = 1 << 16
_GOLDEN = 0.6180339887498949


def is_large(shards: Shards) -> bool:
    return shards.groups == 1 and shards.particles > MANY_PARTICLES


def deal(
    shards: Shards, weights: NDArray, points: int, offsets: Sequence[float]
) -> tuple[NDArray, list[int]]:
    """The points of this rank's slots, and each rank's total, from two independent uniforms."""
    world, by_lane = shards.world, weights.reshape(-1, LANES)
    sums = shards.gather(by_lane.sum(axis=1))
    by_block, by_rank = np.empty(len(sums), np.int32), np.empty(world.size, np.int32)
    if world.is_root:
        by_block[:] = allot(sums[None], np.array([points]), np.array(offsets[:1]))[0]
        by_rank[:] = np.diff(np.r_[0, by_block.cumsum()][shards.bounds])
    world.broadcast_into(by_rank)
    starts = (offsets[1] + _GOLDEN * (np.arange(shards.blocks) + shards.first_block)) % 1.0
    counts = allot(by_lane, world.scatter_rows(by_block, shards.blocks_by_rank), starts)
    return counts.ravel(), by_rank.tolist()


def allot(weights: NDArray, points: NDArray, offsets: NDArray) -> NDArray[np.int64]:
    """Each row's evenly spaced points, by the column whose share of its weight holds them."""
    cumulative = weights.cumsum(axis=1)
    shares = cumulative / np.where(cumulative[:, -1:] > 0, cumulative[:, -1:], 1.0)
    reached = np.minimum((shares * points[:, None] + offsets[:, None]).astype(int), points[:, None])
    return np.diff(reached, axis=1, prepend=0)


class Sample:
    """Equally weighted particles: this rank's `slots`, in order, and how many each rank has."""

    def __init__(self, slots: NDArray[np.int64], sizes: list[int]) -> None:
        (self._blocks, self._lanes), self.sizes = np.divmod(slots, LANES), sizes

    @classmethod
    def systematic(
        cls, shards: Shards, weights: NDArray, size: int, offsets: Sequence[float] = (0.5, 0.5)
    ) -> Self:
        counts, sizes = deal(shards, weights, size, offsets)
        return cls(np.arange(len(counts)).repeat(counts), sizes)

    @classmethod
    def stratified(cls, shards: Shards, weights: NDArray, uniforms: NDArray) -> Self:
        """For few particles, since every rank gets all their weights."""
        weights, size = shards.gather(weights, everywhere=True).reshape(-1), len(uniforms)
        cumulative = np.cumsum(weights)
        points = (np.arange(size) + uniforms) * (cumulative[-1] / size)
        slots = np.minimum(
            np.searchsorted(cumulative, points, "right"), np.flatnonzero(weights)[-1]
        )
        bounds = np.searchsorted(slots, LANES * np.array(shards.bounds))
        mine = slots[slice(*bounds[shards.world.rank : shards.world.rank + 2])]
        return cls(mine - shards.first_block * LANES, np.diff(bounds).tolist())

    def of(self, array: NDArray) -> NDArray:
        """This rank's [particle, column] values of a [block, column, lane] array."""
        return array[self._blocks, :, self._lanes]
