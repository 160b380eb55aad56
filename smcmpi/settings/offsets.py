"""What is added to log Rt whatever its process: a yearly pattern, and dated covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from smcmpi.settings.days import WEEK
from smcmpi.settings.forms.values import Scalar, Schedule

YEAR = 365.25
# A longer total says too little of when its cases arose.
LONGEST_TOTAL = 31
_SMOOTHING_DAYS = 5 * WEEK
# The pattern of n years is shrunk by n/(n + this).
_PRIOR_YEARS = 0.5
# Added to each week's count, so that a handful of cases show little growth.
_FEW_CASES = 5.0
# A week that grows faster than this, in logs, is more likely a change in reporting.
_FASTEST_WEEK = 1.0


@dataclass(frozen=True)
class Effect:
    """coefficient × covariate. One that is `known_ahead` keeps its values for days after `end`."""

    name: str
    covariate: Schedule[float]
    coefficient: Scalar
    known_ahead: bool

    def first(self, days: int) -> Effect:
        return self if self.known_ahead else replace(self, covariate=self.covariate.first(days))

    def daily(self, days: int) -> NDArray[np.float64]:
        entries = np.searchsorted(self.covariate.days, np.arange(days), "right") - 1
        return np.array(self.covariate.values)[entries]


@dataclass(frozen=True, eq=False)
class Season:
    """The counts that a yearly pattern is learned from, which begin `days_before` the start.

    Each value totals the `covers` days that end with its own, and trails Rt by `lag` days.
    """

    values: NDArray[np.float64]
    covers: NDArray[np.int64]
    days_before: int
    are_counts: bool
    lag: int
    generation_days: float

    def first(self, days: int) -> Season:
        kept = self.days_before + days
        return replace(self, values=self.values[:kept], covers=self.covers[:kept])

    def daily(self, days: int) -> NDArray[np.float64]:
        """G·Σ r/(n + ½) over n earlier years, each with the growth r that the day's cases showed.

        G is the mean generation interval. A year whose five weeks are partly known counts in part.
        """
        growth, known = self._smoothed
        total, years = np.zeros(days), np.zeros(days)
        shown_on = np.arange(days) + self.days_before + self.lag
        for year in range(1, int(shown_on[-1] / YEAR) + 2):
            earlier = shown_on - round(year * YEAR)
            has_data = (earlier >= 0) & (earlier < len(known))
            total[has_data] += growth[earlier[has_data]]
            years[has_data] += known[earlier[has_data]]
        return self.generation_days * total / (years + _PRIOR_YEARS)

    @cached_property
    def _smoothed(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Over the five weeks about each day: mean growth, unknown as 0, and the share known."""
        rates = np.full(len(self.values), np.nan)
        for day in np.flatnonzero(~np.isnan(self.values) & (self.covers <= LONGEST_TOTAL)):
            length = self.covers[day]
            rates[max(day + 1 - length, 0) : day + 1] = self.values[day] / length
        # Weeks that reach beyond the table are unknown, or a weekday pattern would pass for growth.
        sums, sizes = (_around(x, WEEK, np.nan) for x in (np.nan_to_num(rates), ~np.isnan(rates)))
        weekly = WEEK * sums / np.where(sizes > 0, sizes, np.nan)
        logs = np.log(np.maximum(weekly, 0.0) + _FEW_CASES if self.are_counts else weekly)
        logs = np.pad(logs, (WEEK // 2 + 1, WEEK // 2), constant_values=np.nan)
        growth = np.clip(logs[WEEK:] - logs[:-WEEK], -_FASTEST_WEEK, _FASTEST_WEEK) / WEEK
        terms = np.nan_to_num(growth), ~np.isnan(growth)
        total, known = (_around(x, _SMOOTHING_DAYS, 0.0) / _SMOOTHING_DAYS for x in terms)
        return total, known


def _around(daily: NDArray, days: int, beyond: float) -> NDArray[np.float64]:
    """The sum over the odd number of `days` about each day."""
    padded = np.pad(daily.astype(np.float64), days // 2, constant_values=beyond)
    return sliding_window_view(padded, days).sum(axis=1)


@dataclass(frozen=True)
class Offsets:
    """The effects are sorted by name."""

    season: Season | None = None
    effects: tuple[Effect, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.season or self.effects)

    def first(self, days: int) -> Offsets:
        effects = tuple(effect.first(days) for effect in self.effects)
        return Offsets(self.season and self.season.first(days), effects)

    def terms(self, days: int) -> dict[str, tuple[Scalar, NDArray[np.float64]]]:
        """By its key, the coefficient of each term and its value on each of `days` days."""
        terms = {f"rt.effects.{x.name}": (x.coefficient, x.daily(days)) for x in self.effects}
        return {"rt.seasonal": (1.0, self.season.daily(days)), **terms} if self.season else terms
