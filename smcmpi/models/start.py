"""A start in mid-growth: `initial_infections = "auto"`.

Before the first day each particle's epidemic grew at the rate r that its first Rt implies, from
1/Rt = Σ gᵤ·e⁻ʳᵘ. Its first day's cases are drawn widely about those that would give the first
week's counts at that rate.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from smcmpi.models.parts import Purpose
from smcmpi.models.streams.stream import Stream
from smcmpi.sampling.arrays import LaneRandom
from smcmpi.sampling.discrete import LARGEST_MEAN
from smcmpi.sampling.generator import Tick
from smcmpi.settings.config import Config
from smcmpi.settings.forms.delays import delay_pmf
from smcmpi.settings.timescales import first_days, generation_interval, typical_values

_RATES = np.linspace(-0.15, 1.0, 461)
_LEAST_SD = 0.3


class GrowingStart:
    def __init__(self, config: Config, streams: Sequence[Stream]) -> None:
        values, self._days = typical_values(config), range(first_days(config))
        self._log_rts = -np.log(_discounted(generation_interval(config, values)))
        counts = [stream.whole_values()[: len(self._days)] for stream in streams]
        sizes = [(np.isfinite(values).any(), np.nansum(values)) for values in counts]
        chosen = sizes.index(max(sizes))
        self._stream = stream = streams[chosen]
        reports = np.flatnonzero(~np.isnan(counts[chosen])).tolist()
        self._covered = [day for report in reports for day in stream.days_covered(report)]
        self._total = max(float(np.nansum(counts[chosen])), 0.0)
        self._log_delays = np.log(_discounted(delay_pmf(stream.settings.delay.on(0), values)[0]))

    def draw(self, log_rt: NDArray, tick: Tick) -> tuple[NDArray, NDArray]:
        """Each particle's cases on the first day and its rate of growth, as [block, lane]."""
        growth = np.interp(log_rt, self._log_rts, _RATES)
        probabilities, per_case = self._stream.probabilities(self._days), np.zeros(growth.shape)
        for day in self._covered:
            per_case += probabilities[day, :, None] * np.exp(np.minimum(growth * day, 30.0))
        per_case *= np.exp(np.interp(growth, _RATES, self._log_delays))
        is_count = self._stream.settings.declared.whole_numbers
        sd = math.sqrt(_LEAST_SD**2 + is_count / (self._total + 1.0))
        random = LaneRandom(tick, len(growth), Purpose.FIRST_LEVEL)
        # Student's t with 4 degrees of freedom, since one of the first counts may be far off.
        spread = (random.normal() / np.sqrt(random.gamma(2.0, 0.5))).reshape(growth.shape)
        total = (self._total + 0.5 * is_count) * np.exp(np.clip(sd * spread, -8.0, 8.0))
        cases = np.divide(total, per_case, out=np.ones(growth.shape), where=per_case > 0)
        return np.minimum(cases, LARGEST_MEAN), growth


def _discounted(pmf: NDArray[np.float64]) -> NDArray[np.float64]:
    """Σ pmfᵤ·e⁻ʳᵘ at each of the rates."""
    return (pmf * np.exp(-_RATES[:, None] * np.arange(len(pmf)))).sum(axis=1) + 1e-300
