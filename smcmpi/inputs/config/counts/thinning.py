"""What a likelihood that thins whole cases asks of a stream's other settings."""

import numpy as np

from smcmpi.inputs.config import values
from smcmpi.inputs.entry import Entry
from smcmpi.settings.days import WEEK
from smcmpi.settings.forms.values import NON_NEGATIVE, Parameter, Period, Range, Scalar, Schedule
from smcmpi.settings.streams import Logistic, StreamSettings


def probability_range(stream: StreamSettings) -> Range:
    if not stream.thins:
        return NON_NEGATIVE
    reason = f"the {stream.likelihood} likelihood counts each case with this chance"
    if isinstance(stream.weekday_rates, Parameter) or max(stream.weekday_rates) == 1:
        return Range(0.0, 1.0, reason=reason)
    busiest = max(stream.weekday_rates)
    return Range(0.0, 1 / busiest, reason=f"{reason} times a weekday_effect of up to {busiest:g}")


def check_thinning(stream: StreamSettings, entry: Entry, period: Period) -> None:
    _check_weekday_ceiling(stream, entry)
    _check_constant_within_totals(stream, entry, period)


def _check_weekday_ceiling(stream: StreamSettings, entry: Entry) -> None:
    weekday = stream.weekday_rates
    busiest = WEEK if isinstance(weekday, Parameter) else max(weekday)
    highest = _highest(stream.probability)
    if highest * busiest > 1 + 1e-12:
        raise (entry / "weekday_effect").refuse(
            f"can reach {busiest:g} and the probability {highest:.4g}, so their product can pass "
            f"1, which the {stream.likelihood} likelihood cannot mean. Keep the probability at "
            f'most {1 / busiest:.4g}, or use likelihood = "negative_binomial".'
        )


def _highest(probability: Schedule[Scalar] | Logistic) -> float:
    if isinstance(probability, Schedule):
        return max(
            min(value.high, values.support(value.prior)[1])
            if isinstance(value, Parameter)
            else value
            for value in probability.values
        )
    if isinstance(probability.intercept, Parameter) or isinstance(probability.slope, Parameter):
        return 1.0
    with np.errstate(over="ignore"):
        logits = probability.intercept + probability.slope * probability.covariate
        return float(1 / (1 + np.exp(-logits[~np.isnan(logits)].max(initial=-np.inf))))


def _check_constant_within_totals(stream: StreamSettings, entry: Entry, period: Period) -> None:
    if not stream.key_of_totals:
        return
    reason = (
        f"within a total of {stream.interval if stream.interval > 1 else 'several'} days, but the "
        f"{stream.likelihood} likelihood has one probability for the whole "
        f'`{stream.key_of_totals}` total. Remove that, or use "negative_binomial".'
    )
    if isinstance(stream.weekday_rates, Parameter) or len(set(stream.weekday_rates)) > 1:
        raise (entry / "weekday_effect").refuse(f"varies {reason}")
    probability = stream.probability
    for last in np.flatnonzero(~np.isnan(stream.observed)).tolist():
        days = range(last - stream.covers[last] + 1, last + 1)
        if isinstance(probability, Logistic):
            varies = probability.slope != 0 and len(set(probability.covariate[days])) > 1
        else:
            varies = any(probability.on(day) != probability.on(last) for day in days)
        if varies:
            when = f"between {period.date_of(days[0])} and {period.date_of(last)}"
            raise (entry / "probability").refuse(f"changes {when}, {reason}")
