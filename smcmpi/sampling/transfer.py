"""Each person in a row moves to another row with one chance, which is a binomial draw in place.

Where few will move, it is quicker to skip from one mover to the next than to draw for every lane.
"""

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined, lane_function
from smcmpi.lanes.primitives import Rows, entries_of, largest, whole
from smcmpi.lanes.special import log1p, maximum
from smcmpi.lanes.vector import LANES, Lanes
from smcmpi.sampling.discrete import Chance, binomial
from smcmpi.sampling.generator import Generator, random_bits, stock_of, uniform_single
from smcmpi.sampling.tabulated import from_table

# Where each way stops being the quickest, as measured: the mean number of skips, the chance, and
# the most people in a lane.
_MOST_SKIPS, _RARE = 24.0, 0.1
_ONE_BY_ONE, _ONE_BY_ONE_WITH_TABLE = 6, 2
_BELOW_ONE = 1 - 2.0**-24


@lane_function
def transfer(random: Generator, source: Rows, target: Rows, known: tuple[NDArray, Chance]) -> None:
    """From the first row of `source` to that of `target`, for `known = (tabulate(p), chance(p))`.

    The table may be NO_TABLE.
    """
    (table, prepared), most = known, largest(source[0])
    if most <= 0:
        return
    if prepared[0] < _RARE and are_few(LANES * most, prepared):
        skip_through(random, source, target, 1, most, prepared)
        return
    if most <= (_ONE_BY_ONE_WITH_TABLE if len(table) else _ONE_BY_ONE):
        moving = _one_by_one(random, source[0], most, prepared)
    elif most < len(table):
        moving = from_table(random, source[0], table)
    else:
        moving = binomial(random, source[0], prepared)
    source[0] -= moving
    target[0] += moving


@inlined
def _one_by_one(random: Generator, people: Lanes, most: int, prepared: Chance) -> Lanes:
    p, _, _, flipped = prepared
    threshold, count = np.int32(p * 2.0**31 + 0.5), whole(0)
    for person in range(most):
        count += whole((random_bits(random) < threshold) & (people > person))
    return maximum(people, 0) - count if flipped else count


@inlined
def are_few(places: int, prepared: Chance) -> bool:
    p, _, _, flipped = prepared
    return places * p < _MOST_SKIPS and not flipped


@inlined
def skip_through(
    random: Generator, source: Rows, target: Rows, rows: int, most: int, prepared: Chance
) -> None:
    """`transfer` for so many rows, none of whose entries is above `most`.

    Each entry has `most` places, of which its people fill the lowest. The gaps between the places
    that are chosen are geometric. Going downwards, a departure disturbs no place that is to come.
    """
    here, there, entries = entries_of(source), entries_of(target), np.uint64(rows * LANES)
    place, hazard = np.int64(entries) * most, hazard_of(prepared)
    while True:
        place, _ = next_place(random, place, hazard)
        if place < 0:
            break
        height, entry = divmod(np.uint64(place), entries)
        moves = np.int64(height) < here[entry]
        here[entry] -= moves
        there[entry] += moves


@inlined
def hazard_of(prepared: Chance) -> float:
    """−log(1 − p), for one p of at most ½."""
    return max(-prepared[1], 1e-300)


@inlined
def next_place(random: Generator, place: int, hazard: float) -> tuple[int, float]:
    """The next place below whose exponential time is less than `hazard`, and that time."""
    stock, unused = stock_of(random)
    if unused[0] == 0:
        _restock(random)
        unused[0] = LANES
    unused[0] -= 1
    wait = entries_of(stock)[unused[0]]
    skipped = int(min(wait * (1.0 / hazard), 1e18))
    return place - 1 - skipped, wait - skipped * hazard


@lane_function
def _restock(random: Generator) -> None:
    """Standard exponential draws, which are finest near 0."""
    stock_of(random)[0][0] = -log1p(-_BELOW_ONE * uniform_single(random))
