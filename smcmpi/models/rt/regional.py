"""A region's Rt, built on the country's: log Rt = Nₜ + D.

Each particle takes Nₜ from the national fit's distribution for the day, at a standard normal z of
its own that changes slowly. D is 0 for a shared Rt. For a pooled one it follows the adaptive
process, pulled towards 0, so a region with few counts stays near the country.
"""

import math

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import kernel
from smcmpi.lanes.primitives import rows_of, where
from smcmpi.models.arrays import ONE_VALUE, Dimension, State
from smcmpi.models.parts import Purpose
from smcmpi.models.rt.adaptive import Adaptive, Rules
from smcmpi.models.rt.base import LOG_RT, RtProcess, set_log_rt
from smcmpi.sampling.arrays import lane_array
from smcmpi.sampling.continuous import normal
from smcmpi.sampling.generator import DAY, Tick, open_generator
from smcmpi.settings.config import Config

MEDIAN, SD_BELOW, SD_ABOVE = range(3)
_KEPT = 0.95
_FIRST_DEVIATION = 0.2
# Most of the pull is capped, so that an outbreak stands out until the counts show its end.
_USUAL = Rules(0.065, 0.4, pull=0.09, steady=0.01, fading=0.2, highest_jump=2.0, liveliness=5.0)
# A seasonal disease takes much the same course everywhere.
_SEASONAL = Rules(0.012, 0.1, steady=0.06, fading=0.06)
_PURPOSE = int(Purpose.NATION)


class _OnNation(RtProcess):
    """`add_nation` sets Rt from a deviation."""

    def __init__(self, config: Config, state: State, online: frozenset[str]) -> None:
        super().__init__(config, state, online)
        assert config.surroundings
        self._nation = config.surroundings.nation
        self._standing = state.add("rt_standing", ONE_VALUE, np.float64)

    def expect(self, day: int, ahead: range) -> NDArray[np.floating]:
        medians = self._nation[:, MEDIAN]
        changes = np.exp(medians[ahead.start : ahead.stop, None] - medians[day])
        return super().expect(day, ahead) * changes

    def add_nation(self, deviation: NDArray, tick: Tick) -> None:
        _add(self.current, deviation, self._standing, self._nation[tick[DAY]], tick)


class Shared(_OnNation):
    def __init__(self, config: Config, state: State, online: frozenset[str]) -> None:
        super().__init__(config, state, online)
        self._none = lane_array(state.blocks, 2, np.float64)

    def start(self, tick: Tick) -> None:
        self.move(tick)

    def move(self, tick: Tick) -> None:
        self.add_nation(self._none, tick)


class Pooled(_OnNation, Adaptive):
    def __init__(self, config: Config, state: State, online: frozenset[str]) -> None:
        super().__init__(config, state, online)
        self.walk = state.add("rt_deviation", Dimension("factor and its log", 2), np.float64)
        self.first = 0.0, _FIRST_DEVIATION
        self.rules = _SEASONAL if config.rt["is_seasonal"] else _USUAL

    def start(self, tick: Tick) -> None:
        super().start(tick)
        self.add_nation(self.walk, tick)

    def move(self, tick: Tick) -> None:
        super().move(tick)
        self.add_nation(self.walk, tick)


@kernel
def _add(
    current: NDArray, deviations: NDArray, standings: NDArray, nation: NDArray, tick: Tick
) -> None:
    kept = _KEPT if tick[DAY] else 0.0
    for block in range(len(current)):
        standing, shock = rows_of(standings, block), normal(open_generator(tick, block, _PURPOSE))
        standing[0] = z = kept * standing[0] + math.sqrt(1.0 - kept * kept) * shock
        national = nation[MEDIAN] + where(z < 0.0, z * nation[SD_BELOW], z * nation[SD_ABOVE])
        set_log_rt(rows_of(current, block), national + rows_of(deviations, block)[LOG_RT])
