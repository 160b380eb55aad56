"""R ← U(0, R + jump_up) on a jump, or else R ← |R + ε| with ε ~ N(0, σ²) (Yang et al. 2020)."""

import math
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined, kernel
from smcmpi.lanes.primitives import absolute, double, rows_of, where
from smcmpi.lanes.special import exp, log, log1p
from smcmpi.lanes.vector import Lanes
from smcmpi.models.parts import row_for
from smcmpi.models.rt.base import RT, STEP, set_log_rt
from smcmpi.models.rt.conjugate import (
    JUMP_PROBABILITY,
    OTHERS,
    SIGMA,
    ConjugateProcess,
    Shocks,
    parameter,
    tally,
)
from smcmpi.sampling.continuous import normal
from smcmpi.sampling.generator import DAY, Tick, open_generator, uniform
from smcmpi.settings.forms.values import Scalar


class Switching(ConjugateProcess):
    jumps = True

    def other_parameters(self) -> Sequence[Scalar]:
        return self.settings["jump_up"].values

    def move(self, tick: Tick) -> None:
        _move(self.current, self.jumped, self.shocks, self._jump_up_column(tick[DAY]), tick)

    def step_density(self, day: int) -> tuple[Any, tuple[float, ...]]:
        return _log_step, self.known(self._jump_up_column(day + 1))

    def _jump_up_column(self, day: int) -> int:
        return OTHERS + self.settings["jump_up"].index_on(day)


@kernel
def _move(current: NDArray, jumps: NDArray, shocks: Shocks, jump_up: int, tick: Tick) -> None:
    for block in range(len(current)):
        random, rt = open_generator(tick, block, STEP), rows_of(current, block)
        shock = normal(random) * parameter(shocks, block, SIGMA)
        jumped = uniform(random) < parameter(shocks, block, JUMP_PROBABILITY)
        rows_of(jumps, block)[0] = double(jumped)
        landing = uniform(random) * (rt[RT] + shocks.table[row_for(shocks.table, block), jump_up])
        set_log_rt(rt, log(where(jumped, landing, absolute(rt[RT] + shock))))
        shocked = 1.0 - double(jumped)
        tally(shocks, block, double(jumped), shocked, double(0.0), shocked * shock)


@inlined
def _log_step(given: tuple, before: Lanes, after: float, jumped: bool) -> Lanes:
    sigma, jump_up = given
    if jumped:
        return where(before + jump_up >= after, -log(before + jump_up), -math.inf)
    # |R + ε| is reached from either side of zero.
    shock = (after - before) * (1.0 / sigma)
    return log1p(exp(before * (-2.0 * after / (sigma * sigma)))) - 0.5 * shock * shock
