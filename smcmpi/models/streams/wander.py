"""Reporting that strays for a week or so: holidays, backlogs, a change in testing.

The fit takes such swings for noise or for changes in Rt. A forecast has to allow for them, so its
level is multiplied by exp(s·x). x is Student's with 4 degrees of freedom and fades by a tenth a
day, and s follows from how unevenly the last weeks' totals ran.
"""

import math

import numpy as np
from numpy.typing import NDArray

from smcmpi.models.parts import Purpose
from smcmpi.sampling.arrays import LaneRandom
from smcmpi.sampling.generator import DAY, Tick
from smcmpi.settings.days import WEEK
from smcmpi.settings.habits.derived import completeness_of_values, daily_counts
from smcmpi.settings.streams import StreamSettings

_KEPT, _WEEKS, _FADING_WEEKS = 0.9, 16, 8
_LEAST_SD, _SD_PER_BEND, _GREATEST_BEND = 0.05, 2.1, math.sqrt(0.3)


class Wander:
    def __init__(self, settings: StreamSettings, number: int) -> None:
        self._settings, self._purpose = settings, Purpose.WANDER + (number << 4)

    def scale(self, level: NDArray[np.float64], tick: Tick) -> None:
        if (ahead := tick[DAY] - len(self._settings.observed)) < 0:
            return
        random = LaneRandom(tick, len(level), self._purpose)
        if ahead == 0:
            self._normal = random.normal()
            self._sd = wander_sd(self._settings) / np.sqrt(random.gamma(2.0, 1.0))
        else:
            self._normal = _KEPT * self._normal + math.sqrt(1 - _KEPT**2) * random.normal()
        level *= np.exp(np.clip(self._sd * self._normal, -3.0, 3.0)).reshape(level.shape)


def wander_sd(stream: StreamSettings) -> float:
    """A bend is the sd that a second difference of the log weekly totals shows beyond chance."""
    values = stream.observed / completeness_of_values(stream)
    daily = daily_counts(values, stream.covers, 2 * WEEK)[-WEEK * (_WEEKS + 2) :]
    weeks = daily[len(daily) % WEEK :].reshape(-1, WEEK)
    known = (~np.isnan(weeks)).sum(axis=1)
    totals = WEEK * np.nansum(np.maximum(weeks, 0.0), axis=1) / np.where(known, known, np.nan)
    is_count = not stream.declared.positive
    excess = np.diff(np.log(totals + is_count), 2) ** 2 / 6 - is_count / (totals[1:-1] + 1)
    bends = np.minimum(np.sqrt(np.maximum(excess, 0.0)), _GREATEST_BEND)[::-1]
    ages = np.flatnonzero(~np.isnan(bends))
    usual = np.average(bends[ages], weights=np.exp(-ages / _FADING_WEEKS)) if len(ages) else 0.0
    return math.hypot(_LEAST_SD, _SD_PER_BEND * usual)
