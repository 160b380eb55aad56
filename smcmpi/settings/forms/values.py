"""The forms that a setting takes: a number or a prior, a dated schedule, a delay."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Generic, SupportsInt, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")


@dataclass(frozen=True)
class Range:
    """The values that a setting may take, and why if that is not plain."""

    low: float = -math.inf
    high: float = math.inf
    above_low: bool = False
    reason: str = ""

    def __str__(self) -> str:
        low = f"{'above' if self.above_low else 'at least'} {self.low:,.10g}"
        high = f"at most {self.high:,.10g}"
        bounds = [text for text, end in ((low, self.low), (high, self.high)) if math.isfinite(end)]
        return " and ".join(bounds) + (self.reason and f": {self.reason}")


REAL = Range()
NON_NEGATIVE = Range(0.0)
POSITIVE = Range(0.0, above_low=True)
SHARE = Range(0.0, 1.0)


@dataclass(frozen=True)
class Period:
    """The days from `start` to `end`, both included."""

    start: date
    end: date

    @property
    def days(self) -> int:
        return self.day_of(self.end) + 1

    def day_of(self, when: date) -> int:
        return (when - self.start).days

    def date_of(self, day: SupportsInt) -> date:
        return self.start + timedelta(days=int(day))


@dataclass(frozen=True)
class Prior:
    """A distribution in its canonical arguments.

    uniform(low, high), normal(mean, sd), lognormal(meanlog, sdlog), gamma(shape, rate),
    beta(a, b), dirichlet(concentration), gamma_precision(shape, rate) and
    conjugate_normal(mean, kappa).
    """

    dist: str
    args: Mapping[str, float]


@dataclass(frozen=True)
class Parameter:
    """A setting that is given a prior, which is truncated to the setting's range low..high."""

    name: str
    prior: Prior
    low: float = -np.inf
    high: float = np.inf


Scalar: TypeAlias = float | Parameter

# Values of the parameters by dotted key. Each has a row for every set of values in use.
Values = Mapping[str, NDArray[np.float64]]


def value_of(setting: Scalar, values: Values) -> NDArray[np.float64]:
    return values[setting.name] if isinstance(setting, Parameter) else np.array([float(setting)])


@dataclass(frozen=True)
class Schedule(Generic[T]):
    """A setting that takes `values[i]` from day `days[i]` on; `days[0]` is 0."""

    days: tuple[int, ...]
    values: tuple[T, ...]
    dated: bool = True

    @staticmethod
    def constant(value: T) -> Schedule[T]:
        return Schedule((0,), (value,), dated=False)

    def index_on(self, day: int) -> int:
        return max(bisect_right(self.days, day) - 1, 0)

    def on(self, day: int) -> T:
        return self.values[self.index_on(day)]

    def first(self, days: int) -> Schedule[T]:
        kept = self.index_on(days - 1) + 1
        return replace(self, days=self.days[:kept], values=self.values[:kept])


@dataclass(frozen=True)
class DelayPart:
    """One distribution over lags 0..max_days, with its arguments as the user wrote them.

    gamma(mean, sd | shape, scale | shape, rate), lognormal(meanlog, sdlog | mean, sd),
    weibull(shape, scale), negative_binomial(mean, size), or "pmf" with `pmf` and no arguments.
    """

    dist: str
    args: Mapping[str, Scalar]
    max_days: int
    pmf: tuple[float, ...] = ()


# The convolution of its parts; with none, everything falls on lag 0.
Delay: TypeAlias = tuple[DelayPart, ...]
