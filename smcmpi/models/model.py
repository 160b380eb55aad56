"""A whole model: an Rt process, dynamics and streams, over one rank's blocks of particles."""

import math

import numpy as np
from numpy.typing import NDArray

from smcmpi.models.arrays import Output, State
from smcmpi.models.dynamics.base import INFECTIONS, SUSCEPTIBLE_SHARE, Dynamics
from smcmpi.models.guide import Guide
from smcmpi.models.parts import Extent
from smcmpi.models.rt.base import LEAST_RT, RT, RtProcess
from smcmpi.models.rt.offsets import OffsetRt
from smcmpi.models.start import GrowingStart
from smcmpi.models.streams.stream import Stream
from smcmpi.sampling.generator import DAY, Tick
from smcmpi.settings.config import Config
from smcmpi.settings.forms.values import Values
from smcmpi.settings.timescales import look_ahead_days

RT_OUTPUT = Output("Rt", has_paths=True, mean_as="Rt_mean")
_RE = Output("Re", above_one_as="prob_growing")
_INFECTIONS = Output("infections", is_count=True)


class Model:
    """Call `set_parameters`, then `propagate` and `weigh` for each day; day 0 starts afresh.

    `online` names the parameters that particles learn for themselves. Every other parameter needs
    a value: one for all blocks, or one for each.
    """

    def __init__(self, config: Config, extent: Extent, online: frozenset[str]) -> None:
        self.state = state = State(extent.blocks)
        self.rt: RtProcess = config.rt.declared.load()(config, state, online)
        self.offset_rt = OffsetRt(config, extent, self.rt)
        self.dynamics: Dynamics = config.dynamics.load()(config, extent, state)
        self.streams = [Stream(config, n, extent, state) for n in range(len(config.streams))]
        leading = [stream for stream in self.streams if not stream.settings.learns_ratio]
        self._growing_start = (
            GrowingStart(config, leading) if config.starts_from_counts and leading else None
        )
        self.guide = (
            Guide(config, self.offset_rt, self.dynamics, leading, state)
            if look_ahead_days(config)
            else None
        )
        self._steps_on_first_day = config.dynamics.steps_on_first_day
        # Checkpoints hold the outputs side by side in this order.
        self._parts = parts = (*self.streams, self.rt, self.offset_rt, self.dynamics)
        guided = [part.follow_guide(self.guide.hints) for part in parts if self.guide]
        self._log_corrections = [array for array in guided if array is not None]
        self._reports = {output: x for part in parts for output, x in part.reports.items()}
        self.declared = (RT_OUTPUT, _RE, _INFECTIONS, *self._reports)
        learned = {name: x for part in parts for name, x in part.learned.items()}
        self.learned = dict(sorted(learned.items()))
        self.warnings = [warning for part in parts for warning in part.warnings]

    def set_parameters(self, values: Values) -> None:
        for part in self._parts:
            part.set_parameters(values)

    def propagate(self, tick: Tick, predict: bool) -> None:
        """Move on to the day of `tick`, and with `predict` draw each stream's count."""
        dynamics, day = self.dynamics, tick[DAY]
        if day == 0:
            self._start(tick)
        elif dynamics.uses_previous_rt:
            dynamics.step(self.offset_rt.on(day - 1), tick)
            self._step_rt(tick)
        else:
            dynamics.step(self._step_rt(tick), tick)
        for stream in self.streams:
            stream.advance(dynamics.today, tick)
            missing = math.isnan(stream.observed[day])
            feeds_back = stream.name == dynamics.feedback_stream
            if predict or (feeds_back and missing):
                stream.predict(tick)
            if feeds_back:
                dynamics.receive(
                    stream.predicted[:, 0] if missing else stream.final_count(day), day
                )

    def weigh(self, log_weights: NDArray[np.float64], day: int) -> bool:
        """Add the log density of the day's data to `log_weights`, and say if they changed."""
        scored = [stream for stream in self.streams if not math.isnan(stream.observed[day])]
        if day == 0 and not self._steps_on_first_day:
            scored = []
        for stream in scored:
            stream.weigh(log_weights, day)
        if self.guide:
            self.guide.update(day, log_weights)
            for correction in self._log_corrections:
                log_weights += correction
        return bool(scored or self.guide)

    def outputs(self) -> dict[str, NDArray]:
        """The latest day's values of the `declared` outputs, by name."""
        rt, today = self.offset_rt.current[:, RT, None], self.dynamics.today
        own = rt, rt * today[:, SUSCEPTIBLE_SHARE, None], today[:, INFECTIONS, None]
        arrays = (*own, *self._reports.values())
        return {output.name: array for output, array in zip(self.declared, arrays, strict=True)}

    def _step_rt(self, tick: Tick) -> NDArray[np.float64]:
        self.rt.step(tick)
        return self.offset_rt.on(tick[DAY])

    def _start(self, tick: Tick) -> None:
        for array in (*self.state.values(), *self._log_corrections):
            array.fill(0)
        rt = self._step_rt(tick)
        dynamics, past = self.dynamics, None
        if self._growing_start:
            past = self._growing_start.draw(np.log(np.maximum(rt[:, RT], LEAST_RT)), tick)
            dynamics.start_growing(*past, tick)
        else:
            dynamics.start(tick)
        if self._steps_on_first_day:
            dynamics.step(rt, tick)
        for stream in self.streams:
            if past:
                stream.carry_in_growing(*past, tick)
            else:
                stream.carry_in(dynamics.today, dynamics.days_before_start, tick)
