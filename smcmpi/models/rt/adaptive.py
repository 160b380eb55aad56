"""An Rt that needs no tuning: it drifts at a pace that each particle learns, and sometimes jumps.

With L = log Rt, a day is L ← L + V − pull + σ·t, where t is Student's with 4 degrees of freedom and
variance 1. V is a fading trend, and log σ a slow autoregression. A jump takes L to anywhere between
L and −L, adds a step, ends the trend and draws σ afresh. The pull towards 0 is weak while there are
counts to go by. A forecast has no jumps, but a faster pace and a stronger pull.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined, kernel
from smcmpi.lanes.primitives import Rows, double, rows_of, sqrt, where
from smcmpi.lanes.special import clipped, exp, log_positive, minimum
from smcmpi.lanes.vector import Lanes
from smcmpi.models.arrays import Dimension, State
from smcmpi.models.parts import Hints, Purpose
from smcmpi.models.rt.base import LOG_RT, STEP, RtProcess, set_log_rt
from smcmpi.models.surprises import Surprise, bold_share, log_odds, unguided
from smcmpi.sampling.continuous import normal, student
from smcmpi.sampling.generator import DAY, Tick, open_generator, uniform
from smcmpi.settings.config import Config
from smcmpi.settings.timescales import generation_days

# Columns of the state "rt_pace": log(σ − its least), L's mean over the last months, and V.
LOG_SIGMA, LONG_RUN, TREND = range(3)

MOST_SIGMA = 0.3
_USUAL_LOG_SIGMA, _LOG_SIGMA_AFTER_JUMP = math.log(0.008), math.log(0.026)
_FIRST_SPREAD, _SIGMA_STEP, _SIGMA_RETURN = 0.8, 0.1, 0.02
_TREND_KEPT = 0.88
_SPREAD = 0.7
JUMP_CHANCE = 0.008
# With look-ahead, the share of particles that try a jump each day, and a bold jump's scale.
_TRIED, _BOLDNESS = 0.02, 2.0


class Rules(NamedTuple):
    """`pull` is a fit's, and `haste` scales a forecast's, of which a fall feels only `in_decline`.

    V steps by `trend_step` × σ. A region's deviation has a `steady` pull on top in a fit, and
    `fading` as its only pull in a forecast.
    """

    least_sigma: float
    jump_sd: float
    pull: float = 0.0
    trend_step: float = 0.0
    haste: float = 0.0
    in_decline: float = 0.0
    steady: float = 0.0
    fading: float = 0.0
    # Transmission can stop overnight, but seldom grows severalfold, as one high count may suggest.
    highest_jump: float = 1.0
    # A jump keeps a share of L between minus this and 1. At 1, it crosses Rt = 1 half of the time.
    reversal: float = 0.0
    # Scales the part of σ that is learned.
    liveliness: float = 1.0


def _rules_for(config: Config) -> Rules:
    # Growth provokes its own end, and the sooner the shorter a generation is.
    haste = 5.0 / max(generation_days(config), 2.0)
    if config.rt.offsets.season:
        # A disease that returns every year turns smoothly, and then follows its season again.
        return Rules(0.008, 0.1, 0.02, 0.15, 1.4 * haste, in_decline=0.9)
    # The Rt of a sum of regions also moves as their shares of the infections do.
    least_sigma = 0.03 if config.regions else 0.012
    trend_step, highest = 0.25 * min(haste, 1.0) ** 3, min(haste, 1.0) ** -2
    rules = Rules(least_sigma, 0.35, 0.05 * haste, trend_step, haste, in_decline=0.4)
    return rules._replace(highest_jump=highest, reversal=1.0)


class Adaptive(RtProcess):
    jumps = True

    def __init__(self, config: Config, state: State, online: frozenset[str]) -> None:
        super().__init__(config, state, online)
        self._pace = state.add("rt_pace", Dimension("value", 3), np.float64)
        self._data_days, generation = config.days, generation_days(config)
        # What moves, and the centre and the sd of its first log.
        self.walk, sd = self.current, 0.35 + 0.05 * min(generation, 20.0)
        self.first = 0.4 * sd, sd
        self.rules = _rules_for(config)
        self._jumps = unguided(JUMP_CHANCE, self._log_correction)

    def follow_guide(self, hints: Hints) -> NDArray:
        self._jumps = self._jumps._replace(usual=_TRIED, change_ahead=hints.change_ahead)
        return self._jumps.log_correction

    def start(self, tick: Tick) -> None:
        _start(self.walk, self._pace, self.first, tick)
        self.jumped[:] = 0.0

    def move(self, tick: Tick) -> None:
        if tick[DAY] < self._data_days:
            _move(self.walk, self._pace, self.jumped, self._jumps, self.rules, tick)
        else:
            _forecast(self.walk, self._pace, self.rules, tick)


_START = int(Purpose.RT_START)


@kernel
def _start(current: NDArray, paces: NDArray, first: tuple[float, float], tick: Tick) -> None:
    centre, sd = first
    for block in range(len(current)):
        random = open_generator(tick, block, _START)
        set_log_rt(rows_of(current, block), centre + clipped(sd * student(random), 3.5))
        rows_of(paces, block)[LOG_SIGMA] = _USUAL_LOG_SIGMA + _FIRST_SPREAD * normal(random)


@inlined
def _sigma(pace: Rows, rules: Rules) -> Lanes:
    return minimum(rules.least_sigma + rules.liveliness * exp(pace[LOG_SIGMA]), MOST_SIGMA)


@inlined
def _bold_over_usual(shock: Lanes) -> Lanes:
    """The ratio of the densities. That of t is proportional to (2 + t²)^−2.5."""
    ratio = (2.0 + shock * shock) / (2.0 + shock * shock * _BOLDNESS**-2)
    return ratio * ratio * sqrt(ratio) * (1.0 / _BOLDNESS)


@kernel
def _move(
    current: NDArray, paces: NDArray, has_jumped: NDArray, jumps: Surprise, rules: Rules, tick: Tick
) -> None:
    for block in range(len(current)):
        random = open_generator(tick, block, STEP)
        rt, pace = rows_of(current, block), rows_of(paces, block)
        draw, bold = uniform(random), bold_share(jumps, block)
        level, jumped, change = rt[LOG_RT], draw < jumps.usual + bold, normal(random)
        drifted = pace[LOG_SIGMA] + _SIGMA_RETURN * (_USUAL_LOG_SIGMA - pace[LOG_SIGMA])
        afresh = _LOG_SIGMA_AFTER_JUMP + _FIRST_SPREAD * change
        pace[LOG_SIGMA] = where(jumped, afresh, drifted + _SIGMA_STEP * change)
        pace[LONG_RUN] += 0.01 * (level - pace[LONG_RUN])
        sigma = _sigma(pace, rules)
        trend = _TREND_KEPT * pace[TREND] + rules.trend_step * sigma * normal(random)
        pace[TREND] = where(jumped, double(0.0), trend)
        pull = (rules.steady + (0.5 / _SPREAD**2) * sigma * sigma) * level + rules.pull * clipped(
            level, 0.2
        )
        shock = student(random) * where(jumped & (draw >= jumps.usual), double(_BOLDNESS), 1.0)
        odds = log_odds(jumps, jumped, bold, _bold_over_usual(shock))
        rows_of(jumps.log_correction, block)[0] = odds
        shock = clipped(shock, 10.0)
        kept = (1.0 + rules.reversal) * uniform(random) - rules.reversal
        # A reversal counts towards the highest jump.
        room = rules.highest_jump - minimum(kept, 0.0) * level
        landing = kept * level + minimum(rules.jump_sd * shock, room)
        set_log_rt(rt, clipped(where(jumped, landing, level + trend - pull + sigma * shock), 4.0))
        rows_of(has_jumped, block)[0] = double(jumped)


@kernel
def _forecast(current: NDArray, paces: NDArray, rules: Rules, tick: Tick) -> None:
    """An Rt that has lately moved fast is less likely to stay where it is."""
    for block in range(len(current)):
        random = open_generator(tick, block, STEP)
        rt, pace = rows_of(current, block), rows_of(paces, block)
        level, sigma = rt[LOG_RT], minimum(1.7 * _sigma(pace, rules), 0.12)
        pace[LONG_RUN] += 0.01 * (level - pace[LONG_RUN])
        pace[TREND] = _TREND_KEPT * pace[TREND] + rules.trend_step * sigma * normal(random)
        rate = minimum(0.33 * rules.haste * exp(1.5 * log_positive(10.0 * sigma)), 0.3)
        excess = clipped(where(level > 0.0, level, rules.in_decline * level), 0.8)
        pull = rate * (excess + 2.7 * clipped(pace[LONG_RUN], 0.2))
        if rules.fading:
            sigma, pull = _sigma(pace, rules), rules.fading * level
        shock = clipped(student(random), 10.0)
        set_log_rt(rt, clipped(level + pace[TREND] - pull + sigma * shock, 4.0))
