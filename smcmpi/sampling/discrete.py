"""Binomial and Poisson draws in whole lanes, exact from 0 to a billion.

Small means are drawn by a walk up the pmf, and large ones by `quantile`. The Poisson is the
binomial's limit as p → 0, and shares both.

Whole lanes have no NaN to return. So an argument out of range counts as the nearest one in range,
and NaN counts as 0.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numba import types
from numba.extending import overload
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined, lane_function
from smcmpi.lanes.parts import by_parts
from smcmpi.lanes.primitives import (
    any_lane,
    like,
    sign_bit,
    single,
    where,
    whole,
)
from smcmpi.lanes.special import exp_and_complement, log1p, maximum, minimum
from smcmpi.lanes.vector import Lanes, Mask
from smcmpi.sampling.continuous import normal_single
from smcmpi.sampling.generator import Generator, uniform_single
from smcmpi.sampling.quantile import LEAST_MEAN, quantile

# Lanes hold 32-bit counts, so a Poisson mean is cut here.
LARGEST_MEAN = 1e9

# A probability prepared by `chance`, so that many draws can share its logarithm.
Chance: TypeAlias = Any

_WALK_UP_TO = 20.0
_LONGEST_WALK = 129
# It stands in for the means that are too small for `quantile`, and is hardly ever in doubt.
_EASY_MEAN = 1e4
# Steps between looks at whether any lane still walks: a look takes as long as several steps.
_STRIDE = 3
_RECIPROCALS = (1 / np.arange(1, _LONGEST_WALK + 1)).astype(np.float32)
# Shrinks the pmf by more than its rounding error, so that it never sums to more than 1. A walk
# that falls off the end is drawn again, which renormalises it.
_SHRINK = 1 + 4e-7


@inlined
def _positive_or_zero(x: Lanes) -> Lanes:
    return where(x > 0.0, x, 0.0)


def chance(p: Lanes) -> Chance:
    """(p, log(1 − p), odds, flipped) for a scalar or lanes, with p flipped to at most ½."""
    raise TypeError("chance() is for use inside kernels")


@overload(chance, jit_options={"forceinline": True, "error_model": "numpy", "_nrt": False})
def _chance(p: Any) -> Any:
    def of_scalar(p: Any) -> Chance:
        small = min(p, 1.0 - p) if 0.0 < p < 1.0 else 0.0
        log_failure = math.log1p(-small) * _SHRINK
        return np.float32(small), np.float32(log_failure), np.float32(small / (1 - small)), p > 0.5

    def of_lanes(p: Any) -> Chance:
        small = _positive_or_zero(single(minimum(p, 1.0 - p)))
        # A mask would be passed to a function lane by lane.
        return small, log1p(-small) * _SHRINK, small / (1.0 - small), whole(p > 0.5)

    return of_scalar if isinstance(p, types.Number) else of_lanes


@inlined
def store_chance(table: NDArray, row: int, p: float) -> None:
    """Keep `chance(p)` in a row of four singles, for the blocks that follow."""
    table[row, 0], table[row, 1], table[row, 2], table[row, 3] = chance(p)


@inlined
def stored_chance(table: NDArray, row: int) -> Chance:
    return table[row, 0], table[row, 1], table[row, 2], table[row, 3] > 0


@inlined
def binomial(random: Generator, trials: Lanes, prepared: Chance) -> Lanes:
    """Binomial(trials, p) for `prepared = chance(p)`."""
    if not any_lane(trials > 0):
        return whole(0)
    trials = maximum(trials, 0)
    p, log_failure, odds, flipped = prepared
    draw, count = uniform_single(random), whole(0)
    # P(X > 0) ≤ np, which settles most draws among a few travellers or visitors.
    if any_lane(draw < single(trials) * p):
        count = _binomial_up_to_half(random, draw, trials, p, log_failure, odds)
    return where(flipped != 0, trials - count, count)


@lane_function
def _binomial_up_to_half(
    random: Generator, draw: Lanes, trials: Lanes, p: Lanes, log_failure: Lanes, odds: Lanes
) -> Lanes:
    size = single(trials)
    if any_lane(size * p > _WALK_UP_TO):
        return _large_binomial(random, trials, single(p), single(log_failure), single(odds))
    count = _walk(draw, size * log_failure, (size + 1.0) * odds, odds)
    if any_lane(_is_lost(count, trials)):
        return _walk_again(
            random, count, size * log_failure, (size + 1.0) * odds, single(odds), trials
        )
    return count


@lane_function
def _large_binomial(
    random: Generator, trials: Lanes, p: Lanes, log_failure: Lanes, odds: Lanes
) -> Lanes:
    size = single(trials)
    count = minimum(_where_large(random, size * p, p), trials)
    size = where(size * p >= LEAST_MEAN, 0.0, size)
    if any_lane(size * p > 0.0):
        count += _invert(random, size * log_failure, (size + 1.0) * odds, odds, trials)
    return count


@lane_function
def poisson(random: Generator, mean: Lanes) -> Lanes:
    """Poisson draws for means in double lanes."""
    small = _positive_or_zero(single(mean))
    count = whole(0)
    if any_lane(small > _WALK_UP_TO):
        count = _where_large(random, minimum(small, LARGEST_MEAN), single(0.0))
        small = where(small >= LEAST_MEAN, 0.0, small)
    if any_lane(small > 0.0):
        count += _invert(random, -_SHRINK * small, small, single(0.0), whole(_LONGEST_WALK))
    return count


@inlined
def _where_large(random: Generator, mean: Lanes, p: Lanes) -> Lanes:
    """Draws in the lanes whose mean suits `quantile`, and 0 in the rest."""
    count = quantile(normal_single(random), where(mean >= LEAST_MEAN, mean, _EASY_MEAN), p)
    return where(mean >= LEAST_MEAN, count, 0)


@by_parts
def _walk(draw: Lanes, log_none: Lanes, growth: Lanes, odds: Lanes) -> Lanes:
    """Walk up the pmf, f(k) = f(k − 1)·(growth/k − odds), until P(X > k) is below the draw."""
    mass, tail = exp_and_complement(log_none)
    rest = draw - tail
    count = whole(like(0.0, rest))
    for first in range(0, _LONGEST_WALK, _STRIDE):
        for step in range(first, first + _STRIDE):
            count += sign_bit(rest)
            mass *= growth * _RECIPROCALS[step] - odds
            rest += mass
        walking = rest < 0.0
        if not any_lane(walking):
            break
        # In finished lanes the mass would decay into slow subnormal numbers.
        mass = where(walking, mass, 0.0)
    return count


@inlined
def _is_lost(count: Lanes, most: Lanes) -> Mask:
    return count > minimum(most, _LONGEST_WALK - 1)


@inlined
def _invert(random: Generator, log_none: Lanes, growth: Lanes, odds: Lanes, most: Lanes) -> Lanes:
    return _walk_again(random, whole(_LONGEST_WALK), log_none, growth, odds, most)


@lane_function
def _walk_again(
    random: Generator, count: Lanes, log_none: Lanes, growth: Lanes, odds: Lanes, most: Lanes
) -> Lanes:
    while any_lane(_is_lost(count, most)):
        fresh = _walk(uniform_single(random), log_none, growth, odds)
        count = where(_is_lost(count, most), fresh, count)
    return count
