"""From a day's cases, over their delay, to the level of the day's count."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined, kernel
from smcmpi.lanes.primitives import any_lane, double, rows_of, single, whole
from smcmpi.lanes.special import minimum
from smcmpi.lanes.vector import Lanes
from smcmpi.models.dynamics.base import CASES
from smcmpi.models.parts import Extent, row_for
from smcmpi.models.streams.detection import Detection, detection_probability, share_of_totals
from smcmpi.sampling.discrete import binomial, chance
from smcmpi.sampling.generator import DAY, Tick, open_generator
from smcmpi.settings.habits.derived import starts_of_reports
from smcmpi.settings.streams import StreamSettings

# Two of these still fit in 32 bits.
_MOST_DUE = 1_070_000_000


class Arrivals(NamedTuple):
    """Column j of `due` holds the cases that come due in j + 1 days.

    They are whole cases under a thinning likelihood and expected ones otherwise. `window` is a
    ring of the levels of the days in an `interval`, and `unreported` their sum since a report of
    uneven length began; each has no columns unless needed. `probability` has a value a block.
    """

    due: NDArray
    window: NDArray
    unreported: NDArray
    level: NDArray
    probability: NDArray


# Whether a day begins a report of uneven length, whether it ends one, and the share of its total
# that has been reported.
Totalling = tuple[bool, bool, float]


def totalling_by_day(settings: StreamSettings, extent: Extent) -> list[Totalling]:
    future = 0, extent.future.days
    begins = np.pad(starts_of_reports(settings), future).tolist()
    ends = np.pad(settings.covers != settings.interval, future).tolist()
    return list(zip(begins, ends, share_of_totals(settings, extent).tolist(), strict=True))


def hazards_of(pmf: NDArray[np.float64]) -> NDArray[np.float64]:
    """P(lag = u | lag ≥ u), so that a chain of binomials makes one multinomial draw."""
    remaining = np.cumsum(pmf[:, ::-1], axis=1)[:, ::-1]
    return np.ascontiguousarray(pmf / np.where(remaining > 0, remaining, 1.0))


@inlined
def _interval_total(window: NDArray, block: int, day: int, level: Lanes) -> Lanes:
    days = window.shape[1]
    if days == 0:
        return level
    ring, total = rows_of(window, block), double(0.0)
    ring[day % days] = level
    for column in range(days):
        total += ring[column]
    return total


@inlined
def _set_level(
    arrivals: Arrivals, block: int, day: int, totalling: Totalling, today: Lanes
) -> None:
    """From the day's own level to that of the total which ends on the day."""
    begins, ends, share = totalling
    total = _interval_total(arrivals.window, block, day, today)
    if arrivals.unreported.shape[1]:
        unreported = rows_of(arrivals.unreported, block)
        unreported[0] = today if begins else unreported[0] + today
        if ends:
            total = unreported[0]
    rows_of(arrivals.level, block)[0] = share * total


@kernel
def draw_arrivals(
    today: NDArray,
    arrivals: Arrivals,
    table: NDArray,
    hazards: NDArray,
    detection: Detection,
    totalling: Totalling,
    tick: Tick,
    purpose: int,
) -> None:
    """Deal the day's cases out over the delay by a multinomial draw; the level is nₜ."""
    due, probability = arrivals.due, arrivals.probability
    lags = due.shape[1]
    for block in range(len(today)):
        random, queue = open_generator(tick, block, purpose), rows_of(due, block)
        left, row = whole(rows_of(today, block)[CASES]), row_for(hazards, block)
        due_today = whole(0)
        for lag in range(lags + 1):
            total = queue[lag] if lag < lags else whole(0)
            if lag < hazards.shape[1] and any_lane(left > 0):
                dealt = binomial(random, left, chance(hazards[row, lag]))
                left -= dealt
                total = minimum(total, _MOST_DUE) + minimum(dealt, _MOST_DUE)
            if lag == 0:
                due_today = total
            else:
                queue[lag - 1] = total
        probability[block] = detection_probability(table, row_for(table, block), detection)
        _set_level(arrivals, block, tick[DAY], totalling, double(due_today))


@kernel
def expect_arrivals(
    today: NDArray,
    arrivals: Arrivals,
    table: NDArray,
    pmf: NDArray,
    detection: Detection,
    totalling: Totalling,
    day: int,
) -> None:
    """Spread the day's cases over the delay; the level is μₜ = pₜ·Σᵤ dᵤ·xₜ₋ᵤ."""
    due, probability = arrivals.due, arrivals.probability
    lags = due.shape[1]
    for block in range(len(today)):
        queue, row = rows_of(due, block), row_for(pmf, block)
        cases = rows_of(today, block)[CASES]
        due_today = pmf[row, 0] * cases + queue[0] if lags else cases
        rounded = single(cases)
        for lag in range(1, lags + 1):
            earlier = queue[lag] if lag < lags else single(0.0)
            queue[lag - 1] = earlier + (pmf[row, lag] if lag < pmf.shape[1] else 0.0) * rounded
        probability[block] = p = detection_probability(table, row_for(table, block), detection)
        _set_level(arrivals, block, day, totalling, p * due_today)
