"""The parts of a stream that are worked out from its data, and so move with the last day."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from smcmpi.settings.forms.values import Parameter
from smcmpi.settings.streams import Logistic, StreamSettings

HALF_WINDOW = 3


def completeness_by_day(stream: StreamSettings) -> NDArray[np.float64]:
    """The share reported so far of each day's count or total, before any rolling mean."""
    shares = stream.reported_shares
    # A zero that is no report has no share, and a later total may cover its day.
    return shares if stream.rolling_mean else np.where(np.isnan(stream.observed), 1.0, shares)


def daily_inputs(stream: StreamSettings) -> list[NDArray]:
    """All that the stream's table gives its model, by day."""
    days, factors = len(stream.observed), stream.weekday_factors
    doubts = np.full(days, np.nan)
    doubts[list(stream.completeness_sd)] = list(stream.completeness_sd.values())
    found = [stream.observed, stream.covers, completeness_by_day(stream), doubts]
    if factors is not None:
        found.append(factors[:days])
    if isinstance(stream.probability, Logistic):
        found.append(stream.probability.covariate)
    if stream.has_uneven_reports:
        found.append(starts_of_reports(stream))
    if stream.rolling_mean:
        found.append(stream.rolling_mean.has_count[-days:])
    return found + ([empirical_sd(stream.observed)] if stream.noise == "empirical" else [])


def given_detection(stream: StreamSettings, first_weekday: int) -> NDArray[np.float64]:
    """Each day's pₜ over the first probability, as far as numbers give it. It is never quite 0."""
    days, p, rates = np.arange(len(stream.observed)), stream.probability, stream.weekday_rates
    chances = np.ones(len(days))
    if not isinstance(p, Logistic):
        if not any(isinstance(value, Parameter) for value in p.values):
            chances = np.array([p.on(day) for day in days.tolist()], np.float64)
    elif not (isinstance(p.intercept, Parameter) or isinstance(p.slope, Parameter)):
        chances = np.exp(-np.logaddexp(0.0, -p.intercept - p.slope * p.covariate))
    chances = np.nan_to_num(chances / next(iter(chances[chances > 0]), 1.0), nan=1.0)
    if not isinstance(rates, Parameter):
        chances *= np.array(rates)[(first_weekday + days) % len(rates)]
    return np.maximum(chances, 1e-3)


def report_days(stream: StreamSettings) -> NDArray[np.float64]:
    """The days that each scored value covers, 0 for a zero that is no report, and else NaN."""
    is_zero = stream.published.values == 0 if stream.published else False
    unscored = np.where(is_zero & (stream.zeros == "auto"), 0.0, np.nan)
    return np.where(np.isnan(stream.observed), unscored, stream.covers)


def daily_counts(values: NDArray, covers: NDArray[np.int64], longest: int) -> NDArray[np.float64]:
    """Each value shared evenly among the days that it `covers`, which end with its own.

    A total of over `longest` days says too little of any one of them, which stay unknown.
    """
    daily = np.full(len(values), np.nan)
    for day in np.flatnonzero(~np.isnan(values) & (covers > 0) & (covers <= longest)):
        daily[max(day + 1 - covers[day], 0) : day + 1] = values[day] / covers[day]
    return daily


def completeness_of_values(stream: StreamSettings) -> NDArray[np.float64]:
    """The share reported so far of each scored value. A mean has the mean share of its days."""
    shares = completeness_by_day(stream)
    if (window := stream.rolling_mean) and stream.completeness:
        lacking = np.pad(1 - shares, (window.days - 1, 0))
        lacking, counts = (
            sliding_window_view(x, window.days).sum(axis=1) for x in (lacking, window.has_count)
        )
        shares = 1 - lacking / np.maximum(counts, 1)
    return np.where(np.isnan(stream.observed), 1.0, shares)


def days_detected_together(stream: StreamSettings) -> int:
    """The days that share one pₜ: those of a rolling mean, or of a total that is thinned."""
    if stream.rolling_mean:
        return stream.rolling_mean.days
    return stream.interval if stream.thins else 1


def is_mixed(stream: StreamSettings, days: int) -> NDArray[np.bool_]:
    """Whether the pₜ of each of `days` days is a mean over days that are not detected alike."""
    mixed, rates = np.zeros(days, bool), stream.weekday_rates
    if (together := days_detected_together(stream)) == 1:
        return mixed
    has_pattern = isinstance(rates, Parameter) or len(set(rates)) > 1
    if has_pattern or isinstance(stream.probability, Logistic):
        mixed[:] = True
    else:
        for change in stream.probability.days[1:]:
            mixed[change : change + together - 1] = True
    if stream.rolling_mean:
        mixed[: len(stream.observed)] |= completeness_of_values(stream) < 1
    else:
        # An observed total of such days is refused.
        mixed[: len(stream.observed)] &= np.isnan(stream.observed)
    return mixed


def starts_of_reports(stream: StreamSettings) -> NDArray[np.bool_]:
    """The days on which a total of uneven length may begin.

    Every day after a value is one, so that the next value seldom changes an earlier day.
    """
    days = np.flatnonzero(~np.isnan(stream.observed))
    uneven = days[stream.covers[days] != stream.interval]
    starts = np.zeros(len(stream.observed) + 1, bool)
    starts[[0, *(days + 1), *(uneven + 1 - stream.covers[uneven])]] = True
    return starts[:-1]


def empirical_sd(observed: NDArray[np.float64]) -> NDArray[np.float64]:
    """√max(mean((y − m)²), m, 1) over centred 7-day windows (Yang et al. 2020).

    A day with no data in its window takes the day before's value, or else the first there is.
    """
    level = _centred_mean(observed)
    variance = np.maximum(np.maximum(_centred_mean((observed - level) ** 2), level), 1.0)
    known = np.flatnonzero(~np.isnan(variance))
    if not len(known):
        return np.ones(len(observed))
    latest = np.searchsorted(known, np.arange(len(observed)), side="right") - 1
    return np.sqrt(variance[known[np.maximum(latest, 0)]])


def _centred_mean(values: NDArray[np.float64]) -> NDArray[np.float64]:
    padded = np.pad(values, HALF_WINDOW, constant_values=np.nan)
    windows = sliding_window_view(padded, 2 * HALF_WINDOW + 1)
    present = (~np.isnan(windows)).sum(axis=1)
    return np.nansum(windows, axis=1) / np.where(present > 0, present, np.nan)
