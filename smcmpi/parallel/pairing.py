"""Which spare copy fills which dead slot, when no rank knows all the offspring.

If the k-th copy simply filled the k-th slot, a surplus at one end would shift copies across every
boundary between ranks. So neighbours are paired first. Their groups do not depend on the ranks.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.vector import LANES
from smcmpi.parallel.shards import Shards
from smcmpi.parallel.world import World

# Ancestors, and the dead slots that they fill. Both ascend.
Moves: TypeAlias = tuple[NDArray[np.int64], NDArray[np.int64]]

_BLOCKS_PER_GROUP = 32


def pair_across(shards: Shards, offspring: NDArray) -> Iterator[Moves]:
    """The moves within groups, then those between them, from the offspring of this rank's slots.

    A rank learns only of its own copies and slots, and root of two counts for each block.
    """
    world, by_lane = shards.world, offspring.reshape(-1, 1, LANES)
    spare_and_dead = np.concatenate([np.maximum(by_lane - 1, 0), by_lane == 0], axis=1)
    by_block = shards.gather(spare_and_dead.sum(axis=2))
    if world.is_root:
        padded = np.pad(by_block, ((0, -len(by_block) % _BLOCKS_PER_GROUP), (0, 0)))
        groups = padded.reshape(-1, _BLOCKS_PER_GROUP, 2).swapaxes(1, 2)
        paired = _first(groups, groups.sum(axis=2).min(axis=1, keepdims=True))
        by_block[:] = paired.swapaxes(1, 2).reshape(-1, 2)[: len(by_block)]
    near = _first(spare_and_dead, world.scatter_rows(by_block, shards.blocks_by_rank))
    own = np.arange(len(offspring)) + shards.first_block * LANES
    for counts in (near, spare_and_dead - near):
        yield _pair_in_order(world, *(own.repeat(counts[:, kind].ravel()) for kind in range(2)))


def _first(counts: NDArray, totals: NDArray) -> NDArray:
    """Along the last axis, as much of each count as it takes to make up the total."""
    return np.diff(np.minimum(counts.cumsum(axis=-1), totals[..., None]), prepend=0)


def _pair_in_order(world: World, spare: NDArray, dead: NDArray) -> Moves:
    spare_ends, dead_ends = np.cumsum([(0, 0), *world.all_values((len(spare), len(dead)))], 0).T
    leaving = np.diff(dead_ends.clip(*spare_ends[world.rank : world.rank + 2])).tolist()
    arriving = np.diff(spare_ends.clip(*dead_ends[world.rank : world.rank + 2])).tolist()
    ancestors = np.r_[spare, world.swap_rows(spare, leaving, arriving)]
    slots = np.r_[world.swap_rows(dead, arriving, leaving), dead]
    slots, unique = np.unique(slots, return_index=True)
    return ancestors[unique], slots
