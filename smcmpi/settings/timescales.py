"""The generation interval and the lags that a model implies."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import assert_never

import numpy as np
from numpy.typing import NDArray

from smcmpi.errors import InputError
from smcmpi.settings.config import Config, Renewal, Seir, Sir, UserModel
from smcmpi.settings.forms.delays import LONGEST_DELAY, delay_pmf, generation_pmf
from smcmpi.settings.forms.priors import ScalarPrior
from smcmpi.settings.forms.values import Scalar, Values, value_of
from smcmpi.settings.kinds import STEPS_PER_DAY
from smcmpi.settings.streams import StreamSettings

Floats = NDArray[np.float64]

# A model of the user's own states none.
USUAL_GENERATION_DAYS = 5.0
_LONGEST_AUTO_LOOK_AHEAD = 28


def typical_values(config: Config) -> Values:
    """Each prior's median, for choices that need only a rough value and must not vary by rank."""
    return {
        p.name: np.ones((1, 7)) if p.prior.dist == "dirichlet" else ScalarPrior(p).quantile([0.5])
        for p in config.parameters
    }


def mean_and_sd(pmf: Floats) -> tuple[float, float]:
    lags = np.arange(len(pmf))
    mean = math.fsum(pmf * lags)
    return mean, math.sqrt(math.fsum(pmf * (lags - mean) ** 2))


def generation_days(config: Config) -> float:
    """The mean generation interval, roughly."""
    if isinstance(config.model, UserModel):
        return USUAL_GENERATION_DAYS
    return mean_and_sd(generation_interval(config, typical_values(config)))[0]


def first_days(config: Config) -> int:
    """The days whose counts set the first infections: up to a week from the first count on."""
    counted = np.any([~np.isnan(stream.observed) for stream in config.leading_streams], axis=0)
    return min(int(counted.argmax()) + 7, config.days) if counted.any() else config.days


def look_ahead_days(config: Config) -> int:
    """With "auto", the longest of the streams' first lags, as its mean plus its sd."""
    if isinstance(days := config.filter.look_ahead, int):
        return days
    if not config.dynamics.looks_ahead:
        return 0
    values = typical_values(config)
    reaches = (sum(mean_and_sd(first_lag(config, s, values))) for s in config.leading_streams)
    return min(math.ceil(max(reaches, default=0)), _LONGEST_AUTO_LOOK_AHEAD)


def generation_interval(config: Config, values: Values) -> Floats:
    """The mass on lags 0, 1, 2 … days from an infection to those it causes; none is on lag 0.

    `values` holds one value of each parameter; KeyError names one that is needed and absent.
    """
    model = config.model
    if isinstance(model, UserModel):
        raise InputError(
            f"{config.path}: model.kind = {model.kind!r} states no generation interval, which the "
            'Cori estimate needs. Use a config with kind = "renewal" and a generation_interval.'
        )
    if isinstance(model, Renewal):
        return generation_pmf(model.generation_interval, values)[0]
    if isinstance(model, Sir):
        removal = 1 / _value(model.infectious_days, values) + _value(
            config.quarantined_share, values
        )
        weights = _time_in(_impulse(LONGEST_DELAY), min(removal, 1.0))
    elif isinstance(model, Seir):
        weights = _by_day(_seir_course(model, values)[0])
        weights[:2] = 0.0, weights[:2].sum()
    else:
        assert_never(model)
    return weights / weights.sum()


def reporting_lag(config: Config, stream: StreamSettings, values: Values) -> Floats:
    """The mass on lags 0, 1, 2 … days from a day's Rt to the counts that first show it.

    A dated delay is taken as it stands on the last day.
    """
    delay = delay_pmf(stream.delay.on(config.days - 1), values)[0]
    if isinstance(config.model, Seir):
        return np.convolve(delay, _by_day(_seir_course(config.model, values)[1]))
    if isinstance(config.model, Sir):
        return np.concatenate([[0.0], delay])  # β comes from the day before's Rt
    if isinstance(config.model, Renewal | UserModel):
        return delay
    assert_never(config.model)


def first_lag(config: Config, stream: StreamSettings, values: Values) -> Floats:
    """As `reporting_lag` on the first day, so that a later delay moves no day already filtered."""
    return reporting_lag(config, replace(stream, delay=stream.delay.first(1)), values)


def _seir_course(model: Seir, values: Values) -> tuple[Floats, Floats]:
    """A case's expected infectiousness, and its chance of onset, in each step since infection."""
    leave_e1, leave_e2, recover = (
        min(1 / (STEPS_PER_DAY * _value(days, values)), 1.0)
        for days in (model.latent_days, model.presymptomatic_days, model.infectious_days)
    )
    p_a = _value(model.asymptomatic_fraction, values)
    r_a = _value(model.asymptomatic_infectiousness, values)
    r_p = _value(model.presymptomatic_infectiousness, values)
    return _course((leave_e1, leave_e2, recover), p_a, r_a, r_p)


# Every region of a fit asks for the same one.
@lru_cache(maxsize=8)
def _course(
    leaving: tuple[float, float, float], p_a: float, r_a: float, r_p: float
) -> tuple[Floats, Floats]:
    leave_e1, leave_e2, recover = leaving
    leaving_e1 = leave_e1 * _time_in(_impulse(LONGEST_DELAY * STEPS_PER_DAY), leave_e1)
    e2 = _time_in((1 - p_a) * leaving_e1, leave_e2)
    symptomatic = _time_in(leave_e2 * e2, recover)
    asymptomatic = _time_in(p_a * leaving_e1, recover)
    return symptomatic + r_a * asymptomatic + r_p * e2, leave_e2 * e2 + p_a * leaving_e1


def _time_in(entering: Floats, leave: float) -> Floats:
    """Who is in a compartment as each step begins, if `leave` of them go in every step."""
    present = np.zeros_like(entering)
    for step in range(1, len(entering)):
        present[step] = (1 - leave) * present[step - 1] + entering[step - 1]
    return present


def _impulse(steps: int) -> Floats:
    return np.eye(1, steps)[0]


def _by_day(by_step: Floats) -> Floats:
    """Lags in steps as lags in days, for an infection equally likely in each step of its day."""
    spread = np.convolve(by_step, np.full(STEPS_PER_DAY, 1 / STEPS_PER_DAY))[: len(by_step)]
    return spread.reshape(-1, STEPS_PER_DAY).sum(axis=1)


def _value(setting: Scalar, values: Values) -> float:
    return float(value_of(setting, values)[0])
