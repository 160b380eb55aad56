"""Binomial and Poisson counts of a large mean, as the quantile that a normal deviate stands for.

A series in 1/σ gives the quantile to within a known bound (Giles 2016). In the few lanes where that
leaves the whole number in doubt, the pmf is summed. The Poisson is the binomial with p = 0.
"""

import math

from smcmpi.lanes.compiler import lane_function
from smcmpi.lanes.parts import by_parts
from smcmpi.lanes.primitives import (
    any_lane,
    first_lane,
    floor,
    lane_numbers,
    lane_of,
    sqrt,
    where,
    whole,
)
from smcmpi.lanes.vector import Lanes

# The bound holds from this mean on, for p up to ½ and deviates up to 6.8.
LEAST_MEAN = 4.0
# Beside the mode's mass, which is 1.
_NEGLIGIBLE = 1e-17


@lane_function
def quantile(deviate: Lanes, mean: Lanes, p: Lanes) -> Lanes:
    """The least k with P(X ≤ k) ≥ Φ(deviate), from single lanes."""
    count = _by_series(deviate, mean, p)
    while any_lane(count < 0):
        lane = first_lane(count < 0)
        exact = _by_summing(lane_of(deviate, lane), lane_of(mean, lane), lane_of(p, lane))
        count = where(lane_numbers() == lane, exact, count)
    return count


@by_parts
def _by_series(w: Lanes, mean: Lanes, p: Lanes) -> Lanes:
    """Cornish and Fisher's series with Sheppard's corrections; negative where it is in doubt."""
    variance, skew, pq = mean - mean * p, 1.0 - 2.0 * p, p - p * p
    inverse_sd, square = 1.0 / sqrt(variance), w * w
    error = (0.007 + square * (0.026 + 0.001 * square * square)) * inverse_sd
    error *= inverse_sd * inverse_sd
    series = skew * (2.0 + pq) * (square * (square * (3 / 1620) + 7 / 1620) - 16 / 1620)
    series = series * inverse_sd + w * (14.0 * pq - 2.0 - (1.0 + 2.0 * pq) * square) * (1 / 72)
    series = (series + variance * w) * inverse_sd + skew * (square - 1.0) * (1 / 6)
    # As an offset from the mean's whole part, so that a large mean costs no precision.
    base = floor(mean)
    offset = series + (mean - base + 0.5)
    lowest = floor(offset - error)
    return where(offset + error < lowest + 1.0, whole(base) + whole(lowest), -1)


@lane_function
def _by_summing(deviate: float, mean: float, p: float) -> int:
    """f(k) = f(k − 1)·(growth/k − odds), scaled by its own sum."""
    odds, growth = p / (1.0 - p), (1.0 * mean + p) / (1.0 - p)
    lowest, least_mass, total = int(mean), 1.0, 1.0
    count, mass = lowest, 1.0
    while mass > _NEGLIGIBLE:
        count += 1
        mass *= max(growth / count - odds, 0.0)
        total += mass
    while lowest > 0 and least_mass > _NEGLIGIBLE:
        least_mass *= lowest / (growth - odds * lowest)
        lowest -= 1
        total += least_mass
    rest = total * 0.5 * math.erfc(deviate * -math.sqrt(0.5)) - least_mass
    while rest > 0.0 and lowest < count:
        lowest += 1
        least_mass *= growth / lowest - odds
        rest -= least_mass
    return lowest
