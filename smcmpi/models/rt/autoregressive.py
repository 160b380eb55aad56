"""L ← μ + a(L − μ) + ε, with L = log Rt and ε ~ N(0, σ²). A random walk has a = 1 and μ = 0."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined, kernel
from smcmpi.lanes.primitives import double, rows_of
from smcmpi.lanes.special import clipped, log, maximum
from smcmpi.lanes.vector import Lanes
from smcmpi.models.arrays import State
from smcmpi.models.parts import Hints, row_for
from smcmpi.models.rt.base import LEAST_RT, LOG_RT, STEP, set_log_rt
from smcmpi.models.rt.conjugate import OTHERS, SIGMA, A, ConjugateProcess, Shocks, parameter, tally
from smcmpi.sampling.arrays import lane_array
from smcmpi.sampling.continuous import normal
from smcmpi.sampling.generator import Tick, open_generator
from smcmpi.settings.config import Config
from smcmpi.settings.forms.values import Scalar, value_of
from smcmpi.settings.timescales import typical_values

MU = OTHERS


class Autoregression(ConjugateProcess):
    def __init__(self, config: Config, state: State, online: frozenset[str]) -> None:
        super().__init__(config, state, online)
        # It has no columns until a guide gives it.
        self._slope = lane_array(state.blocks, 0, np.float32)
        if config.filter.look_ahead and "a" in config.rt.keys:
            values = typical_values(config)
            a, sigma, self._mu = (
                float(value_of(config.rt[k], values)[0]) for k in ("a", "sigma", "mu")
            )
            if 0 <= a < 1:
                # A guide that is too sure costs more than one that is too vague.
                self.paces, self.persistence = ((1.5 * sigma, 0.9), (3 * sigma, 0.1)), a
                self._sigma = sigma

    def follow_guide(self, hints: Hints) -> NDArray | None:
        """Only a guide whose paces come from σ has a slope that suits this process."""
        if self.persistence == 1:
            return super().follow_guide(hints)
        self._slope = hints.slope
        return self._log_correction

    def expect(self, day: int, ahead: range) -> NDArray[np.floating]:
        if self.persistence == 1:
            return super().expect(day, ahead)
        since = max(day, self.constant_until)
        steps = range(ahead.start - since, ahead.stop - since)
        left, shift = _fading(self.persistence, self._sigma, self._mu, steps)
        return np.exp(left * self.current[:, LOG_RT, None].astype(np.float32) + shift)

    def other_parameters(self) -> Sequence[Scalar]:
        return (self.settings.keys.get("mu", 0.0),)

    def move(self, tick: Tick) -> None:
        _move(self.current, self.shocks, (self._slope, self._log_correction), tick)

    def step_density(self, day: int) -> tuple[Any, tuple[float, ...]]:
        return log_autoregression, self.known(A, MU)


@lru_cache(maxsize=8)
def _fading(a: float, sigma: float, mu: float, steps: range) -> tuple[NDArray, NDArray]:
    """After k steps, L has the mean μ + aᵏ(L − μ) and the variance σ²(1 − a²ᵏ)/(1 − a²)."""
    left = a ** np.maximum(np.array(steps), 0)[:, None]
    variance = sigma**2 * (1 - left**2) / (1 - a**2)
    shift = np.minimum((1 - left) * mu + variance / 2, 5.0)
    return left.astype(np.float32), shift.astype(np.float32)


@kernel
def _move(current: NDArray, shocks: Shocks, guide: tuple, tick: Tick) -> None:
    """The standard normal z is moved by m = σ·slope, so the weight gains e^−m(z + m/2)."""
    slope, log_correction = guide
    for block in range(len(current)):
        rt, mu = rows_of(current, block), shocks.table[row_for(shocks.table, block), MU]
        z, sigma = normal(open_generator(tick, block, STEP)), parameter(shocks, block, SIGMA)
        if slope.shape[1]:
            lean = clipped(sigma * double(rows_of(slope, block)[0]), 2.0)
            rows_of(log_correction, block)[0] = -lean * (z + 0.5 * lean)
            z += lean
        shock = z * sigma
        deviation = rt[LOG_RT] - mu
        set_log_rt(rt, mu + parameter(shocks, block, A) * deviation + shock)
        before, after = (deviation, rt[LOG_RT] - mu) if shocks.learned[A] else (double(0.0), shock)
        tally(shocks, block, double(0.0), double(1.0), before, after)


@inlined
def log_autoregression(given: tuple, before: Lanes, after: float, jumped: bool) -> Lanes:
    sigma, a, mu = given
    shock = (math.log(after) - mu - a * (log(maximum(before, LEAST_RT)) - mu)) * (1.0 / sigma)
    return -0.5 * shock * shock
