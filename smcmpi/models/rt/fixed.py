"""Rt as the config gives it for each day."""

from typing import Any

from smcmpi.lanes.compiler import inlined
from smcmpi.lanes.primitives import double
from smcmpi.lanes.vector import Lanes
from smcmpi.models.rt.base import RT, RtProcess
from smcmpi.sampling.generator import DAY, Tick
from smcmpi.settings.forms.values import value_of


class Fixed(RtProcess):
    def start(self, tick: Tick) -> None:
        self.move(tick)

    def move(self, tick: Tick) -> None:
        self.current[:, RT] = value_of(self.settings["value"].on(tick[DAY]), self.values)[:, None]

    def step_density(self, day: int) -> tuple[Any, tuple[float, ...]]:
        return _log_step, ()


@inlined
def _log_step(given: tuple, before: Lanes, after: float, jumped: bool) -> Lanes:
    return double(0.0)
