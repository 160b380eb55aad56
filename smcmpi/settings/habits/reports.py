"""Which zeros are no report, and how many days each other value covers."""

import math
from bisect import bisect_left, bisect_right
from collections import deque
from dataclasses import dataclass, replace
from statistics import fmean, median
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.settings.days import WEEK
from smcmpi.settings.habits import DAYS_AHEAD, FIRST_DAYS
from smcmpi.settings.habits.closed_days import closed_days
from smcmpi.settings.habits.trend import Report, Trend

Gaps = Literal["missing", "accumulate", "auto"]
Zeros = Literal["count", "auto"]

# Zeros are no report if their chance is below the first, and stay so while it is below the second.
_IMPLAUSIBLE, _STILL_UNLIKELY = 0.002, 0.1
# Until counts return, only so many zeros are weighed together: the epidemic may have ended.
_ZEROS_WITHOUT_END = 2
_MOST_DISPERSION, _MOST_LEVEL_VARIANCE = 0.4, 1.0
# Log odds that a value covers its gap: the firmest that a habit gets, what it gains by being
# followed, the most that one value says against it, and the most that it says of another gap.
_FIRM, _FOLLOWED, _ONE_VALUE, _OTHER_GAP = 8.0, 1.0, 3.0, 2.0
_ABOUT_A_WEEK = range(5, 9)
# Over a weekend or a short holiday, a day without a report may bring only this share of the cases.
_CLOSURE, _SHARE_WHILE_CLOSED = range(3, 5), 0.5
# Values that are not whole are judged as if the least of the first weeks were this count.
_LEAST_AS_COUNT = 20


@dataclass(frozen=True, eq=False)
class Published:
    """A stream's values by day as its table has them, and the days that each covers, or 0.

    `detection` is how much more or less than on the first day the config says a day counts.
    """

    values: NDArray[np.float64]
    covers: NDArray[np.int64]
    detection: NDArray[np.float64]

    def first(self, days: int) -> "Published":
        return Published(self.values[:days], self.covers[:days], self.detection[:days])


def as_counts(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Rates and concentrations on a scale at which the rules for counts make sense."""
    opening = values[np.argmax(values > 0) :][:FIRST_DAYS]
    opening = opening[opening > 0]
    return values * (_LEAST_AS_COUNT / opening.min()) if (opening % 1).any() else values


def read_reports(
    published: Published, shares: NDArray[np.float64], interval: int, gaps: Gaps, zeros: Zeros
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The values to score, and the days that each covers. `shares` is their completeness."""
    observed = published.values.copy()
    covers = np.where(published.covers > 0, published.covers, interval)
    if (gaps, zeros) != ("missing", "count") and (observed > 0).any():
        series = _Series(replace(published, values=as_counts(observed)), shares, covers, zeros)
        for day, days in _Reader(series, gaps, _opening(series, gaps)).read().items():
            covers[day] = days
    unscored = (covers == 0) | (covers > np.arange(1, len(covers) + 1)) | np.isnan(observed)
    observed[unscored], covers[unscored] = np.nan, interval
    return observed, covers


class _Series:
    """The values from the first count above zero on, each as a report of its own days only."""

    def __init__(
        self, published: Published, shares: NDArray, own: NDArray[np.int64], zeros: Zeros
    ) -> None:
        counts = published.values
        known, self.first = np.flatnonzero(~np.isnan(counts)), int(np.argmax(counts > 0))
        # Zeros that go back over a week are the time before the epidemic.
        self.last_before = None
        if self.first - known[0] > DAYS_AHEAD:
            self.last_before, known = int(known[known < self.first][-1]), known[known >= self.first]
        self.days: list[int] = known.tolist()
        columns = (column[known].tolist() for column in (counts, own, shares))
        self._shares, self._detection = shares.tolist(), published.detection.tolist()
        self.values = [self.covering(x, x.covers) for x in map(Report, self.days, *columns)]
        self.is_proven: list[bool] = (published.covers > 0).tolist()
        self.judges_zeros = zeros == "auto"
        closed = closed_days(counts, self.first) & self.judges_zeros
        self.is_closed: list[bool] = closed.tolist()

    def covering(self, value: Report, days: int) -> Report:
        """The value as a total of so many days."""
        detection = fmean(self._detection[max(value.day + 1 - days, 0) : value.day + 1])
        return value._replace(covers=days, share=self._shares[value.day] * detection)

    def after(self, value: Report) -> list[Report]:
        """The later values that a decision about this one may use."""
        days = self.days
        return self.values[
            bisect_right(days, value.day) : bisect_right(days, value.day + DAYS_AHEAD)
        ]

    def gap_before_first(self) -> int:
        """As before the value a week later, or else as after the first."""
        if self.last_before is not None:
            return self.first - self.last_before
        later = self.values[bisect_left(self.days, self.first) :][: WEEK + 1]
        days = [value.day for value in later if not self.is_closed[value.day]]
        at = days.index(self.first + WEEK) if self.first + WEEK in days else 1
        return days[at] - days[at - 1] if at < len(days) else 0


class _Opening(NamedTuple):
    """Whether the first values after gaps are totals, and whether the very first value is one."""

    has_totals: bool
    first_is_total: bool


# Their log odds before any count. An even rhythm fits the first two alike, and is taken as totals.
_OPENINGS = {_Opening(False, False): 0.0, _Opening(True, True): 3.0, _Opening(True, False): 0.0}


def _opening(series: _Series, gaps: Gaps) -> _Opening:
    if gaps != "auto":
        return _Opening(gaps == "accumulate", gaps == "accumulate")

    def log_odds(opening: _Opening) -> float:
        reader = _Reader(series, gaps, opening)
        reader.read(until=series.first + FIRST_DAYS)
        return reader.log_density + _OPENINGS[opening]

    return max(_OPENINGS, key=log_odds)


class _Reading(NamedTuple):
    """A report, the days `since` the one before, and the log odds that it covers them."""

    report: Report
    since: int
    odds: float


class _Reader:
    """Goes through the values once, with a trend of the reports so far."""

    def __init__(self, series: _Series, gaps: Gaps, opening: _Opening) -> None:
        self._series, self._gaps = series, gaps
        self._first_odds = _FIRM if opening.has_totals else -_FIRM
        self._recent: deque[_Reading] = deque(maxlen=2 * WEEK)
        self._latest_odds: float | None = None
        self._has_skipped = self._is_silent = False
        self.log_density = 0.0

        first = series.values[bisect_left(series.days, series.first)]
        self._first_gap = max(series.gap_before_first(), first.covers)
        if opening.first_is_total and not series.is_proven[first.day]:
            first = series.covering(first, self._first_gap)
        self._first = first
        self._first_rate = first.total / first.covers / first.share
        self._trend = Trend.starting_at(series.days[0], self._first_rate)

    def read(self, until: float = math.inf) -> dict[int, int]:
        """By day, the days that its value covers: 0 if it is no report."""
        covers = {}
        for value in self._series.values[: bisect_left(self._series.days, until)]:
            self._trend.move_to(value.day)
            if value.total == 0 and self._series.judges_zeros and self._is_no_report(value):
                covers[value.day], self._has_skipped = 0, True
                continue
            reading = self._read(value)
            report = reading.report
            self.log_density += self._trend.take(report, reading.since == 1).log_density
            self._recent.append(reading)
            if reading.since > value.covers:
                self._latest_odds = reading.odds
            covers[value.day], self._has_skipped, self._is_silent = report.covers, False, False
        return covers

    def _is_no_report(self, zero: Report) -> bool:
        series = self._series
        if series.is_closed[zero.day]:
            return True
        later = series.after(zero)
        length = next((n for n, value in enumerate(later) if value.total), None)
        run = [value for value in (zero, *later[:length]) if not series.is_closed[value.day]]
        if self._is_silent:
            return length is not None or self._chance_of(run[:1]) < _STILL_UNLIKELY
        run = run[:_ZEROS_WITHOUT_END] if length is None else run
        self._is_silent = self._chance_of(run) < _IMPLAUSIBLE
        return self._is_silent

    def _chance_of(self, zeros: list[Report]) -> float:
        trend = self._trend
        zeros = [self._series.covering(zero, self._usual_covers(zero)) for zero in zeros]
        rates = [x.total / x.covers / x.share for x, _, _ in self._recent][-WEEK:]
        # A cluster or a backlog may have lifted the trend, but not the median.
        ceiling = 2 * median(rates or [self._first_rate])
        expected = sum(min(trend.expected(x), ceiling * x.covers * x.share) for x in zeros)
        dispersion = min(trend.level_variance, _MOST_LEVEL_VARIANCE)
        dispersion += min(trend.dispersion, _MOST_DISPERSION) / len(zeros)
        return (1 + dispersion * max(expected, 0.0)) ** (-1 / dispersion)

    def _usual_covers(self, value: Report) -> int:
        """Those of the report a week before, as far as they are unreported."""
        usual = [x.covers for x, _, _ in self._recent if x.day == value.day - WEEK]
        return max(min(usual[0], self._since(value)), value.covers) if usual else value.covers

    def _since(self, value: Report) -> int:
        return value.day - self._recent[-1].report.day if self._recent else value.covers

    def _read(self, value: Report) -> _Reading:
        if value.day == self._first.day and not self._recent:
            return _Reading(self._first, self._first_gap, self._first_odds)
        since = self._since(value)
        is_proven = self._series.is_proven[value.day] and not self._has_skipped
        if since <= value.covers or self._gaps == "missing" or is_proven:
            return _Reading(value, since, _FIRM if since == value.covers else -_FIRM)
        if self._gaps == "accumulate":
            return _Reading(self._series.covering(value, since), since, _FIRM)
        odds, otherwise = self._odds_of_covering(value, since)
        totals = self._totals(value, since if odds > 0 else otherwise)
        return _Reading(max(totals, key=self._log_density), since, odds)

    def _odds_of_covering(self, value: Report, since: int) -> tuple[float, int]:
        """The log odds that a value covers its whole gap, and the days that it covers if not."""
        latest = list(self._recent)[-2:]
        if self._has_skipped and since in _ABOUT_A_WEEK:
            # Where counts are few, a week's total may look like a day's. A habit shows which.
            is_repeated = any(x.since >= _ABOUT_A_WEEK[0] for x in list(self._recent)[-3:])
            if is_repeated or self._series.is_closed[value.day - 1]:
                return _FIRM, value.covers
        if all(_are_alike(reading.since, since) for reading in latest):
            # In an even rhythm the counts fit either reading, so nothing speaks for a change.
            odds = latest[-1].odds
            return odds, value.covers if odds > 0 else latest[-1].report.covers
        whole, own = self._fit(value, since), self._fit(value, value.covers)
        for report, its_gap, odds in reversed(self._recent):
            is_precedent = report is latest[-1].report or (value.day - report.day) % WEEK == 0
            if is_precedent and _are_alike(its_gap, since):
                odds += math.copysign(_FOLLOWED, odds) + _within(whole - own, _ONE_VALUE)
                return _within(odds, _FIRM), value.covers

        habit = self._latest_odds
        if habit is None:
            habit = self._first_odds if value.day < self._series.first + FIRST_DAYS else 0.0
        habit = _within(habit, _OTHER_GAP)
        # The longer a silence, the less often its cases all come at once.
        rhythm = latest[-1].report.covers
        whole += habit - max(math.log(since / max(rhythm, WEEK)), 0.0)
        others = [(own, value.covers)]
        if value.covers < rhythm <= since / 1.5 and _are_alike(latest[0].report.covers, rhythm):
            others.append((self._fit(value, rhythm) + habit, rhythm))
        best, otherwise = max(others)
        return _within(whole - best, _FIRM), otherwise

    def _totals(self, value: Report, covers: int) -> list[Report]:
        """The value as a total of so many days, of which those of a closure may have been quiet."""
        report = self._series.covering(value, covers)
        if covers not in _CLOSURE or covers <= value.covers:
            return [report]
        quiet = (value.covers + _SHARE_WHILE_CLOSED * (covers - value.covers)) / covers
        return [report, report._replace(share=report.share * quiet)]

    def _fit(self, value: Report, covers: int) -> float:
        return max(map(self._log_density, self._totals(value, covers)))

    def _log_density(self, value: Report) -> float:
        """Of a value, and of those that follow it without a gap."""
        trend = self._trend.copy()
        total = trend.take(value).log_density
        for later in self._series.after(value):
            if later.day - later.covers != trend.day or not later.total:
                break
            total += trend.take(later).log_density
        return total


def _are_alike(days: int, other: int) -> bool:
    """As months are."""
    return abs(days - other) <= 0.12 * days


def _within(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)
