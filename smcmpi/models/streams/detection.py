"""The chance that a case is counted on a day."""

import math
from datetime import date

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined
from smcmpi.models.parts import Extent, parameter_table, side_by_side
from smcmpi.settings.days import WEEK
from smcmpi.settings.forms.values import Parameter, Values
from smcmpi.settings.habits.derived import completeness_by_day, days_detected_together, is_mixed
from smcmpi.settings.streams import Logistic, StreamSettings

_LOGISTIC = -1

# The terms of a day's pₜ: a row for the day itself, or one for each day that shares it.
# The parameter table holds the seven weekday rates, then the entries of the schedule of
# probabilities, or the intercept and slope.
Detection = NDArray[np.float64]
_WEEKDAY, _ENTRY, COVARIATE, _WEIGHT = range(4)


def detection_by_day(settings: StreamSettings, extent: Extent, start: date) -> list[Detection]:
    window, lead = settings.rolling_mean, days_detected_together(settings) - 1
    days = np.arange(-lead, extent.days)
    terms = np.zeros((len(days), _WEIGHT + 1))
    terms[:, _WEEKDAY], terms[:, _WEIGHT] = (start.weekday() + days) % WEEK, 1.0
    if isinstance(probability := settings.probability, Logistic):
        earlier = window.earlier_covariates if window else [math.nan] * lead
        terms[:, _ENTRY] = _LOGISTIC
        terms[:, COVARIATE] = np.append(earlier, extent.repeated(probability.covariate))
    else:
        terms[:, _ENTRY] = [probability.index_on(day) for day in days.tolist()]
    shares = terms[lead : lead + extent.data_days, _WEIGHT]
    shares[:] = completeness_by_day(settings) / share_of_totals(settings, extent)[: len(shares)]
    if (factors := settings.weekday_factors) is not None:
        last_week = np.resize(factors[-WEEK:], extent.future.days)
        terms[lead:, _WEIGHT] *= np.append(factors[:-WEEK], last_week)

    by_day = list(terms[lead:, None])
    for day in np.flatnonzero(is_mixed(settings, extent.days)).tolist():
        rows, has_count = slice(day, day + lead + 1), None
        if window and day < extent.data_days and not math.isnan(settings.observed[day]):
            has_count = window.has_count[rows]
        by_day[day] = _mean_of(terms[rows], has_count)
    return by_day


def share_of_totals(settings: StreamSettings, extent: Extent) -> NDArray[np.float64]:
    """The completeness that scales a day's whole total, and is therefore no part of its pₜ.

    The days within the total then stay whole for the forecast. A thinned total has only one pₜ.
    """
    shares = np.where(
        (settings.covers > 1) & (not settings.thins), completeness_by_day(settings), 1
    )
    return np.pad(shares, (0, extent.future.days), constant_values=1.0)


def _mean_of(terms: Detection, has_count: NDArray[np.bool_] | None) -> Detection:
    """A mean that was not observed is that of complete counts, on each day with a covariate."""
    if has_count is None:
        kept = terms[np.append(~np.isnan(terms[:-1, COVARIATE]), True)]
        kept[:, _WEIGHT] = 1.0
    else:
        kept = terms[has_count]
    kept[:, _WEIGHT] /= len(kept)
    return kept


@inlined
def detection_probability(table: NDArray, row: int, detection: Detection) -> float:
    """pₜ = probability × weekday_effect × completeness, or the mean of that over its terms."""
    total = 0.0
    for term in range(len(detection)):
        entry = int(detection[term, _ENTRY])
        factor = table[row, int(detection[term, _WEEKDAY])] * detection[term, _WEIGHT]
        if entry != _LOGISTIC:
            total += table[row, WEEK + entry] * factor
        else:
            logit = table[row, WEEK] + table[row, WEEK + 1] * detection[term, COVARIATE]
            total += factor / (1.0 + math.exp(min(-logit, 700.0)))
    return total


def detection_table(stream: StreamSettings, values: Values) -> NDArray[np.float64]:
    p, rates = stream.probability, stream.weekday_rates
    terms = (p.intercept, p.slope) if isinstance(p, Logistic) else p.values
    weekdays = values[rates.name] if isinstance(rates, Parameter) else np.array([rates])
    return side_by_side(weekdays, parameter_table(values, *terms))
