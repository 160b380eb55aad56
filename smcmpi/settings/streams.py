"""A checked stream of counts, with how it is detected, delayed and reported."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from smcmpi.settings.days import WEEK
from smcmpi.settings.declarations import LikelihoodKind
from smcmpi.settings.forms.delays import longest_lag
from smcmpi.settings.forms.values import Delay, Parameter, Scalar, Schedule
from smcmpi.settings.habits.reports import Gaps, Published, Zeros, read_reports
from smcmpi.settings.habits.weekdays import weekday_factors
from smcmpi.settings.kinds import LIKELIHOODS


@dataclass(frozen=True, eq=False)
class Logistic:
    """logit p = intercept + slope × covariate; the covariate is NaN where it is missing."""

    covariate: NDArray[np.float64]
    intercept: Scalar
    slope: Scalar

    def first(self, days: int) -> Logistic:
        return replace(self, covariate=self.covariate[:days])


@dataclass(frozen=True, eq=False)
class RollingMean:
    """Which counts a stream's means take in. Both arrays begin `days - 1` days before `start`."""

    days: int
    has_count: NDArray[np.bool_]
    earlier_covariates: tuple[float, ...]

    def first(self, days: int) -> RollingMean:
        return replace(self, has_count=self.has_count[: self.days - 1 + days])


@dataclass(frozen=True, eq=False)
class StreamSettings:
    """An enabled stream.

    `observed` is ready to be scored: differenced, averaged, and NaN on every day that is missing,
    outside the stream's own period, or whose `interval` reaches back before `start`. Each value
    totals the `covers` days that end with its own, which is `interval` on a day without a value.
    """

    name: str
    likelihood: str
    observed: NDArray[np.float64]
    covers: NDArray[np.int64]
    delay: Schedule[Delay] = field(default=Schedule.constant(()))
    probability: Schedule[Scalar] | Logistic = field(default=Schedule[Scalar].constant(1.0))
    weekday_effect: tuple[float, ...] | Parameter | Literal["auto"] = (1.0,) * WEEK
    # By day, newest first, the share reported so far of the table's last counts.
    completeness: Mapping[int, float] = field(default_factory=dict)
    # With completeness = "auto", the sd of the log of each of those shares.
    completeness_sd: Mapping[int, float] = field(default_factory=dict)
    nowcasts: bool = False
    # With probability = "auto", each particle learns a ratio that multiplies `probability`.
    learns_ratio: bool = False
    interval: int = 1
    rolling_mean: RollingMean | None = None
    # Whether a value may cover other than `interval` days, today or once more have come in.
    has_uneven_reports: bool = False
    gaps: Gaps = "missing"
    zeros: Zeros = "count"
    # What `observed` and `covers` are worked out from, if those two keys are in use.
    published: Published | None = None
    # With weekday_effect = "auto", a factor for each day and then for a week of forecast.
    weekday_factors: NDArray[np.float64] | None = None
    # The value of the likelihood's own key, such as its dispersion.
    noise: Scalar | str = 0.0
    outliers: float = 0.0
    has_table: bool = True

    @property
    def declared(self) -> LikelihoodKind:
        return LIKELIHOODS[self.likelihood]

    @property
    def thins(self) -> bool:
        return self.declared.thins

    @property
    def is_delayed(self) -> bool:
        return any(longest_lag(delay) > 0 for delay in self.delay.values)

    @property
    def has_value(self) -> NDArray[np.bool_]:
        """Whether the table has a value for each day, even one that is not scored."""
        return ~np.isnan(self.published.values if self.published else self.observed)

    @property
    def reported_shares(self) -> NDArray[np.float64]:
        """`completeness` for every day."""
        shares = np.ones(len(self.observed))
        shares[list(self.completeness)] = list(self.completeness.values())
        return shares

    @property
    def key_of_totals(self) -> str:
        """The key, if any, by which a value may cover several days."""
        if self.interval > 1:
            return "interval"
        return "gaps" if self.gaps != "missing" else "date_unit" * self.has_uneven_reports

    @property
    def weekday_rates(self) -> tuple[float, ...] | Parameter:
        """The part of the weekday effect that is the same in every week."""
        return (1.0,) * WEEK if self.weekday_effect == "auto" else self.weekday_effect

    def with_habits_read(self) -> StreamSettings:
        """With all that is worked out from the counts, which depends on where they end."""
        observed, covers, shares, factors = self.observed, self.covers, self.reported_shares, None
        if self.published:
            rules = self.interval, self.gaps, self.zeros
            observed, covers = read_reports(self.published, shares, *rules)
        if self.weekday_effect == "auto":
            factors = weekday_factors(observed, covers, shares)
        return replace(self, observed=observed, covers=covers, weekday_factors=factors)

    def first(self, days: int) -> StreamSettings:
        return replace(
            self,
            observed=self.observed[:days],
            covers=self.covers[:days],
            completeness={day: x for day, x in self.completeness.items() if day < days},
            rolling_mean=self.rolling_mean and self.rolling_mean.first(days),
            delay=self.delay.first(days),
            probability=self.probability.first(days),
            published=self.published and self.published.first(days),
        ).with_habits_read()

    def without_counts(self) -> StreamSettings:
        """The stream of a simulation, whose values are complete, regular and not averaged."""
        return replace(
            self,
            observed=np.full_like(self.observed, np.nan),
            covers=np.full_like(self.covers, self.interval),
            completeness={},
            nowcasts=False,
            rolling_mean=None,
            has_uneven_reports=False,
            published=None,
            weekday_factors=None,
        )
