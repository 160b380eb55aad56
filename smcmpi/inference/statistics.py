"""Exact weighted quantiles and means of many columns of particles, shared out over the ranks."""

from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined, kernel, lane_function
from smcmpi.parallel.shards import Shards, even_bounds
from smcmpi.parallel.systematic import MANY_PARTICLES, Sample, is_large
from smcmpi.parallel.world import World

LEVELS = np.array([0.01, 0.025, *(round(0.05 * step, 2) for step in range(1, 20)), 0.975, 0.99])
# A column's statistics are its quantiles, then these.
MEAN, ABOVE_ONE, LARGEST = range(len(LEVELS), len(LEVELS) + 3)
STATISTICS = len(LEVELS) + 3
QUANTILES = slice(len(LEVELS))

_BINS = 4096
_SAMPLE = 256


def describe(columns: NDArray[np.float32], weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """The statistics of each row of `columns`; NaN for a row that starts with NaN.

    A quantile is the smallest value whose cumulative weight reaches its level.
    """
    statistics = np.empty((len(columns), STATISTICS))
    size = len(weights)
    bins = np.empty(size, np.uint16), np.empty(_BINS), np.empty((2, _BINS), np.uint32)
    members = np.empty(size, np.float32), np.empty(size)
    _describe(columns, columns.view(np.int32), weights, LEVELS, statistics, *bins, *members)
    return statistics


def describe_sharded(
    shards: Shards, columns: list[NDArray], weights: NDArray[np.float64]
) -> NDArray[np.float64]:
    """As `describe`, on root, for this rank's [block, column, lane] arrays and weights.

    Each column goes whole to one rank, so its sums run in one order on any number of ranks. Of
    very many particles, only a sample does.
    """
    world, sizes = shards.world, shards.blocks_by_rank
    if sample := Sample.systematic(shards, weights, MANY_PARTICLES) if is_large(shards) else None:
        columns, sizes = [sample.of(array)[:, :, None] for array in columns], sample.sizes
    each = [array[:, column] for array in columns for column in range(array.shape[1])]
    # Neighbouring columns cost about the same, so they are dealt out like cards.
    order = np.argsort(np.arange(len(each)) % world.size, kind="stable")
    shares = np.diff(even_bounds(len(each), world.size)).tolist()
    values = _collect(world, sizes, np.array([each[index] for index in order], np.float32), shares)
    if sample:
        weights = np.ones((1, MANY_PARTICLES))
    else:
        copies = [min(share, 1) for share in shares]
        weights = _collect(world, sizes, np.repeat(weights[None, :, 0], sum(copies), 0), copies)
    statistics = describe(values, weights[0]) if len(values) else np.empty((0, STATISTICS))
    gathered = world.gather_rows(statistics, shares)
    return gathered[np.argsort(order)] if world.is_root else gathered


def _collect(world: World, sizes: list[int], local: NDArray, shares: list[int]) -> NDArray:
    """Join [column, block, lane] parts as [column, slot], with `shares[r]` columns on rank r."""
    mine, lanes = shares[world.rank], local.shape[2]
    if world.size > 1:
        received = [mine * blocks for blocks in sizes]
        sent = [share * sizes[world.rank] for share in shares]
        arrived = world.swap_rows(local.reshape(-1, lanes), sent, received)
        runs = zip(pairwise(accumulate(received, initial=0)), sizes, strict=True)
        pieces = [
            arrived[first:stop].reshape(mine, blocks, lanes) for (first, stop), blocks in runs
        ]
        local = np.concatenate(pieces, axis=1)
    return local.reshape(mine, sum(sizes) * lanes)


@inlined
def _ordered(bits: int) -> np.int64:
    """A single's bits as a whole number that rises with it, about as its logarithm does."""
    return np.int64(bits ^ ((bits >> 31) & 0x7FFFFFFF))


@kernel
def _describe(
    columns: NDArray,
    bits: NDArray,
    weights: NDArray,
    levels: NDArray,
    statistics: NDArray,
    bin_of: NDArray,
    mass: NDArray,
    extent: NDArray,
    member_values: NDArray,
    member_weights: NDArray,
) -> None:
    """Find each level's bin in a histogram, then select among that bin's few members."""
    sizes, cursors = extent[0], extent[1]
    unwanted = np.uint32(len(weights) + 1)
    for column in range(len(columns)):
        values, result = columns[column], statistics[column]
        if np.isnan(values[0]):
            result[:] = np.nan
            continue
        is_exact = _bin_small_counts(values, bin_of)
        if not is_exact:
            _assign_bins(bits[column], bin_of)
        total = _tally(values, weights, bin_of, mass, sizes, result)

        cursors[:] = unwanted
        chosen, passed, filled = 0, 0.0, 0
        for level in range(len(levels)):
            while passed + mass[chosen] < levels[level] * total:
                passed += mass[chosen]
                chosen += 1
            result[level] = chosen
            if cursors[chosen] == unwanted:
                cursors[chosen] = filled
                filled += sizes[chosen]
        if is_exact:
            continue

        for slot in range(len(values)):
            position = cursors[bin_of[slot]]
            if position != unwanted:
                member_values[position], member_weights[position] = values[slot], weights[slot]
                cursors[bin_of[slot]] = position + np.uint32(1)

        chosen, passed = 0, 0.0
        for level in range(len(levels)):
            while passed + mass[chosen] < levels[level] * total:
                passed += mass[chosen]
                chosen += 1
            stop = np.int64(cursors[chosen])
            wanted = levels[level] * total - passed
            result[level] = _select(
                member_values, member_weights, stop - sizes[chosen], stop, wanted
            )


@lane_function
def _bin_small_counts(values: NDArray, bin_of: NDArray) -> bool:
    """Whether every value is the number of a bin, which then needs no search."""
    others = np.int32(0)
    for slot in range(len(values)):
        value = values[slot]
        is_within = (value >= np.float32(0)) & (value < np.float32(_BINS))
        number = np.int32(value if is_within else np.float32(0))
        bin_of[slot] = number
        others |= np.int32(np.float32(number) != value)
    return others == 0


@lane_function
def _assign_bins(bits: NDArray, bin_of: NDArray) -> None:
    """Bins span a sample of the values other than 0; the two end bins take what lies outside."""
    low, high = np.int64(2**31), np.int64(-(2**31))
    for slot in range(0, len(bits), len(bits) // _SAMPLE | 1):
        if bits[slot] != 0:
            low, high = min(low, _ordered(bits[slot])), max(high, _ordered(bits[slot]))
    if low > high:
        low = high = np.int64(0)
    shift = 0
    while (high >> shift) - (low >> shift) > _BINS - 3:
        shift += 1
    first = (low >> shift) - 1
    for slot in range(len(bits)):
        bin_of[slot] = min(max((_ordered(bits[slot]) >> shift) - first, 0), _BINS - 1)


@lane_function
def _tally(
    values: NDArray,
    weights: NDArray,
    bin_of: NDArray,
    mass: NDArray,
    sizes: NDArray,
    result: NDArray,
) -> float:
    mass[:] = 0.0
    sizes[:] = 0
    total, moment, above, largest = 0.0, 0.0, 0.0, np.float32(-np.inf)
    for slot in range(len(values)):
        value, weight = values[slot], weights[slot]
        mass[bin_of[slot]] += weight
        sizes[bin_of[slot]] += np.uint32(1)
        total += weight
        moment += weight * value
        above += weight * (value > 1)
        if value > largest and weight > 0:
            largest = value
    result[MEAN], result[ABOVE_ONE], result[LARGEST] = moment / total, above / total, largest
    return total


@lane_function
def _select(values: NDArray, weights: NDArray, first: int, stop: int, wanted: float) -> float:
    """Quickselect in place: the smallest value at which the cumulative weight reaches `wanted`."""
    while True:
        pivot = values[(first + stop) // 2]
        less, slot, more = first, first, stop
        below = equal = above = 0.0
        while slot < more:
            value, weight = values[slot], weights[slot]
            if value < pivot:
                values[slot], weights[slot] = values[less], weights[less]
                values[less], weights[less] = value, weight
                below, less, slot = below + weight, less + 1, slot + 1
            elif value > pivot:
                more -= 1
                values[slot], weights[slot] = values[more], weights[more]
                values[more], weights[more] = value, weight
                above += weight
            else:
                equal, slot = equal + weight, slot + 1
        # Rounding must not lead to a side that has no weight.
        if below > 0 and (below >= wanted or equal + above == 0):
            stop = less
        elif above > 0 and (below + equal < wanted or equal == 0):
            first, wanted = more, wanted - below - equal
        else:
            return pivot
