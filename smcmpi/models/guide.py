"""ψₜ(x) ≈ p(the next days' counts | x), by which the filter looks ahead (Guarniero et al. 2017).

Each particle runs on at the Rt that it expects, without noise. The logs of the coming counts are
taken to be Student about the logs of its means. Their covariance is the same for all particles: the
scatter of the counts, plus what later changes in Rt and chance in transmission would add. Where an
outbreak can begin from outside, ψ has a floor: the chance that one alone explains the counts. The
likelihood is unbiased whatever the guide, so all this is only rough.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import kernel
from smcmpi.lanes.primitives import absolute, double, rows_of, single
from smcmpi.lanes.special import exp, log1p, log_positive, maximum, minimum
from smcmpi.lanes.vector import LANES
from smcmpi.models.arrays import ONE_VALUE, State
from smcmpi.models.dynamics.base import Dynamics
from smcmpi.models.outlook import Coming, Outlook
from smcmpi.models.parts import Hints, row_for
from smcmpi.models.rt.offsets import OffsetRt
from smcmpi.models.streams.stream import Stream
from smcmpi.sampling.arrays import lane_array
from smcmpi.settings.config import Config, UserModel
from smcmpi.settings.timescales import (
    first_lag,
    generation_interval,
    look_ahead_days,
    typical_values,
)

_DEGREES_OF_FREEDOM = 10.0
_NO_FLOOR = np.array([-math.inf])


class _Reporting(NamedTuple):
    pmf: NDArray[np.float64]
    probabilities: NDArray[np.float64]
    coming: Coming


class Guide:
    """The state "log_guide" holds log ψ, which a particle's weight includes until tomorrow."""

    def __init__(
        self,
        config: Config,
        rt: OffsetRt,
        dynamics: Dynamics,
        streams: Sequence[Stream],
        state: State,
    ) -> None:
        self.log_values = state.add("log_guide", ONE_VALUE, np.float64)
        self.hints = Hints(*(state.add(name, ONE_VALUE, np.float32) for name in Hints._fields))
        self._rt, self._dynamics, self._data_days = rt, dynamics, config.days
        self._days = days = look_ahead_days(config)
        self._cases = lane_array(state.blocks, days, np.float32)
        self._work = lane_array(1, 2 * days, np.float32)
        values = typical_values(config)
        generation = np.zeros(1)
        if not isinstance(config.model, UserModel):
            generation = generation_interval(config, values)
        self._outbreaks = dynamics.outbreaks(days, generation)
        self._outlooks = [
            Outlook(
                stream, rt.process, generation, first_lag(config, stream.settings, values), days
            )
            for stream in streams
        ]

    def update(self, day: int, log_weights: NDArray) -> None:
        """Put today's ψ in the weights, in place of yesterday's."""
        log_weights -= self.log_values
        for array in (self.log_values, *self.hints):
            array.fill(0.0)
        days = range(day + 1, min(day + 1 + self._days, self._data_days))
        coming = [(x.stream, values) for x in self._outlooks if (values := x.after(day))]
        if days and self._rt.process.hedges_on(day):
            self.log_values += self._rt.process.hedge()
        if coming:
            self._rt.expect(day, days, self._cases)
            self._dynamics.expect(days, self._cases)
        for stream, values in coming:
            first = next(d for d in days if not math.isnan(stream.observed[d]))
            so_far, (due, pmf) = stream.level_so_far(first, day), stream.pending(day)
            # A day without its covariate has NaN, and counts for nothing.
            reporting = _Reporting(pmf, np.fmax(stream.probabilities(days), 0.0), values)
            floors, expected = self._log_floors(reporting), (self._cases, due, so_far)
            _add_stream(self.log_values, self.hints, expected, reporting, floors, self._work)
        log_weights += self.log_values

    def _log_floors(self, reporting: _Reporting) -> NDArray[np.float64]:
        """log Σ chance·ψ over the outbreaks, with one row for all blocks or a row for each.

        Without it, the particles that have yet to start an outbreak would be dropped too early.
        """
        if not self._outbreaks:
            return _NO_FLOOR
        rows = max(len(reporting.pmf), reporting.probabilities.shape[1])
        logs, so_far = np.zeros((2, rows, 1, LANES))
        due, *hints = np.zeros((3, rows, 1, LANES), np.float32)
        expected = self._outbreaks.cases.repeat(rows, axis=0), due, so_far
        _add_stream(logs, Hints(*hints), expected, reporting, _NO_FLOOR, self._work)
        return np.logaddexp.reduce(logs[:, 0] + self._outbreaks.log_chances, axis=1)


@kernel
def _add_stream(
    log_guide: NDArray,
    hints: Hints,
    expected: tuple,
    reporting: _Reporting,
    log_floors: NDArray,
    work: NDArray,
) -> None:
    """Add log Σ weight·(1 + Q/ν)^−½(ν + n) over the paces, for n values at the distance √Q."""
    (cases, due, so_far), (pmf, probabilities, coming) = expected, reporting
    days, values, rows = len(probabilities), len(coming.logs), rows_of(work, 0)
    for block in range(len(log_guide)):
        future, queue, row = rows_of(cases, block), rows_of(due, block), row_for(pmf, block)
        for day in range(days):
            level = single(queue[day]) if day < due.shape[1] else single(0.0)
            for lag in range(min(day + 1, pmf.shape[1])):
                level += pmf[row, lag] * future[day - lag]
            rows[day] = level * probabilities[day, min(block, probabilities.shape[1] - 1)]
        for value in range(values):
            mean = single(rows_of(so_far, block)[0]) if value == 0 else single(0.0)
            for day in range(days):
                if coming.shares[value, day]:
                    mean += rows[day]
            rows[days + value] = coming.logs[value] - log_positive(
                maximum(mean, 0.0) + coming.offset
            )
        total = term = floor = single(log_floors[row_for(log_floors, block)])
        slope = single(0.0)
        for pace in range(len(coming.log_weights)):
            distance = agreement = single(0.0)
            for value in range(values):
                standard = single(0.0)
                for earlier in range(value + 1):
                    standard += coming.whitening[pace, value, earlier] * rows[days + earlier]
                distance += standard * standard
                agreement += standard * coming.responses[pace, value]
            tail = log1p(distance * (1 / _DEGREES_OF_FREEDOM))
            term = coming.log_weights[pace] - 0.5 * (_DEGREES_OF_FREEDOM + values) * tail
            total = maximum(total, term) + log1p(exp(-absolute(total - term)))
            own = agreement * (_DEGREES_OF_FREEDOM + values) / (_DEGREES_OF_FREEDOM + distance)
            slope += exp(term - total) * (own - slope)
        rows_of(hints.slope, block)[0] += slope
        rows_of(log_guide, block)[0] += double(total)
        change = rows_of(hints.change_ahead, block)
        change[0] = maximum(change[0], minimum(exp(term - total) + exp(floor - total), 1.0))
