"""What every Rt process provides."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined
from smcmpi.lanes.primitives import Rows, double, where
from smcmpi.lanes.special import exp, maximum, minimum
from smcmpi.lanes.vector import Lanes
from smcmpi.models.arrays import Dimension, Output, State
from smcmpi.models.parts import Hints, Part, Purpose, draw_initial
from smcmpi.sampling.arrays import lane_array
from smcmpi.sampling.generator import DAY, Tick
from smcmpi.settings.config import Config
from smcmpi.settings.forms.values import Prior, Values
from smcmpi.settings.timescales import look_ahead_days

# |log Rt| stays within this, so that an explosive process still has finite summaries.
LOG_RT_LIMIT = 50.0
LEAST_RT, GREATEST_RT = math.exp(-LOG_RT_LIMIT), math.exp(LOG_RT_LIMIT)
# Columns of the state "rt".
RT, LOG_RT = range(2)
STEP = int(Purpose.RT_STEP)
_WIDENING = 2.0


class RtProcess(Part):
    """Rt is drawn from the key `initial`, and held up to and including `constant_until`.

    A process writes `move`. One that is declared to have a density writes `step_density` too.
    """

    jumps = False
    # For the look-ahead. Rt may go on as it is, or be about to change: the sd of a day's step in
    # its log, and the chance of that pace. So much of a step is left a day later.
    paces: tuple[tuple[float, float], ...] = ((0.06, 0.8), (0.4, 0.2))
    persistence = 1.0

    def __init__(self, config: Config, state: State, online: frozenset[str]) -> None:
        super().__init__()
        self.settings = config.rt
        self.constant_until: int = config.rt.keys.get("constant_until", 0)
        self.current = state.add("rt", Dimension("Rt and its log", 2), np.float64)
        # 1 where Rt jumped today.
        self.jumped = lane_array(state.blocks, 1, np.float64)
        self._log_correction = lane_array(state.blocks, 1, np.float64)
        # With look-ahead, the meanlog and sdlog of a first Rt that is drawn wider than its prior.
        self._widened: tuple[float, float] | None = None
        initial = config.rt.keys.get("initial")
        is_held = self.constant_until > 0 and look_ahead_days(config)
        if is_held and isinstance(initial, Prior) and initial.dist == "lognormal":
            self._widened = initial.args["meanlog"], initial.args["sdlog"]
        if self.jumps:
            self.reports[Output("jump", has_quantiles=False, mean_as="prob_jump")] = self.jumped

    def expect(self, day: int, ahead: range) -> NDArray[np.floating]:
        """Each particle's mean Rt on the days `ahead`, roughly, as [block, day or 1, lane]."""
        return self.current[:, RT, None]

    def follow_guide(self, hints: Hints) -> NDArray | None:
        return self._log_correction if self._widened else None

    def hedges_on(self, day: int) -> bool:
        return bool(self._widened) and day < self.constant_until

    def hedge(self) -> NDArray[np.float64]:
        """log(proposal/prior) of the first Rt while it is held, which the guide adds to log ψ.

        Resampling then spares the prior's tails, until counts can tell if the truth lies there.
        """
        assert self._widened
        centre, sd = self._widened
        z = (self.current[:, LOG_RT, None] - centre) / sd
        return 0.5 * (1 - _WIDENING**-2) * z * z - math.log(_WIDENING)

    def set_parameters(self, values: Values) -> None:
        self.values = values

    def step(self, tick: Tick) -> None:
        if tick[DAY] > self.constant_until:
            self.move(tick)
        elif tick[DAY] == 0:
            self.start(tick)
        elif self._widened:
            self._log_correction.fill(0.0)

    def start(self, tick: Tick) -> None:
        initial = self.settings["initial"]
        self.set_rt(draw_initial(initial, tick, len(self.current), Purpose.RT_START))
        self.jumped[:] = 0.0
        if self._widened:
            centre, _ = self._widened
            self.set_rt(np.exp(centre + _WIDENING * (self.current[:, LOG_RT] - centre)))
            self._log_correction[:] = -self.hedge()

    def set_rt(self, rt: NDArray) -> None:
        """Give each particle its [block, lane] value."""
        self.current[:, RT] = np.minimum(rt, GREATEST_RT)
        self.current[:, LOG_RT] = np.log(np.maximum(self.current[:, RT], LEAST_RT))

    @abstractmethod
    def move(self, tick: Tick) -> None:
        """Take Rt and its log in `current` on to the day of `tick`."""

    def step_density(self, day: int) -> tuple[Any, tuple[float, ...]]:
        """The step from `day` to the next: a lane function like `log_held`, and its `given`."""
        raise NotImplementedError(f"the {self.settings.process} process has no density")


@inlined
def set_log_rt(rt: Rows, log_rt: Lanes) -> None:
    rt[LOG_RT] = minimum(maximum(log_rt, -LOG_RT_LIMIT), LOG_RT_LIMIT)
    rt[RT] = exp(rt[LOG_RT])


@inlined
def log_held(given: tuple, before: Lanes, after: float, jumped: bool) -> Lanes:
    """log p(Rₜ₊₁ | Rₜ, whether it jumped) up to a constant, here for an Rt that does not move."""
    return where(before == after, double(0.0), -math.inf)
