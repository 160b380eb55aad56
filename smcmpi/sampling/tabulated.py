"""Binomial draws for a probability that is known in advance, from Walker's alias tables.

A table has a row for each number of trials, for as long as the count is sure to fit in a row.
"""

from functools import cache
from math import lgamma

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined
from smcmpi.lanes.primitives import look_up, where
from smcmpi.lanes.special import maximum
from smcmpi.lanes.vector import Lanes
from smcmpi.sampling.generator import Generator, random_bits

_SLOT_BITS = 6
_SLOTS = 1 << _SLOT_BITS
_MOST_ROWS = 512
# An entry is a 25-bit threshold, then the alias. Below the threshold a slot stands for itself.
_CERTAIN = 1 << (31 - _SLOT_BITS)

NO_TABLE = np.zeros((0, _SLOTS), np.int32)


def tabulate(p: float) -> NDArray[np.int32]:
    # No NaN equals another, so each would add an entry to the cache.
    return _table(p) if 0 < p < 1 else NO_TABLE


@cache
def _table(p: float) -> NDArray[np.int32]:
    pmf = _pmf(np.arange(_SLOTS), np.arange(_MOST_ROWS)[:, None], p)
    # What a row leaves out is below the resolution of a draw.
    return _alias_rows(pmf[pmf.sum(axis=1) > 1 - 2.0**-32]).astype(np.int32)


def _pmf(count: NDArray, trials: NDArray, p: float) -> NDArray[np.float64]:
    log_factorial = np.array([lgamma(n + 1) for n in range(int(trials.max()) + _SLOTS)])
    failures = np.maximum(trials - count, 0)
    ways = log_factorial[trials] - log_factorial[count] - log_factorial[failures]
    log_pmf = np.where(count <= trials, ways + count * np.log(p) + failures * np.log1p(-p), -np.inf)
    return np.exp(log_pmf)


def _alias_rows(pmf: NDArray[np.float64]) -> NDArray[np.int64]:
    """Top up the poorest slot from the richest, in whole numbers so that nothing is left over."""
    rows, slots = np.arange(len(pmf)), pmf.shape[1]
    mass = np.rint(pmf * slots * _CERTAIN).astype(np.int64)
    mass[rows, mass.argmax(axis=1)] += slots * _CERTAIN - mass.sum(axis=1)
    entries = np.tile(np.arange(slots), (len(pmf), 1))
    for _ in range(slots):
        poor, rich = mass.argmin(axis=1), mass.argmax(axis=1)
        short = _CERTAIN - mass[rows, poor]
        entries[rows[short > 0], poor[short > 0]] = (mass[rows, poor] << _SLOT_BITS | rich)[
            short > 0
        ]
        mass[rows, poor] += short
        mass[rows, rich] -= short
    return entries


@inlined
def from_table(random: Generator, trials: Lanes, table: NDArray) -> Lanes:
    """Binomial(trials, p) for `table = tabulate(p)`, which must have a row for every lane."""
    bits = random_bits(random)
    slot = bits & (_SLOTS - 1)
    # A negative count would be looked up outside the table.
    entry = look_up(table, (maximum(trials, 0) << _SLOT_BITS) + slot)
    return where((bits | (_SLOTS - 1)) < entry, slot, entry & (_SLOTS - 1))
