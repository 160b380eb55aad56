"""What the parts of a model share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined
from smcmpi.lanes.vector import LANES
from smcmpi.models.arrays import Output
from smcmpi.sampling.arrays import LaneRandom
from smcmpi.sampling.generator import Tick
from smcmpi.settings.caveats import Caveat
from smcmpi.settings.days import WEEK
from smcmpi.settings.forms.values import Prior, Scalar, Values, value_of
from smcmpi.settings.limits import REPEATED_DAYS
from smcmpi.settings.scenarios import NO_CHANGE, Factor, Scenario


class Purpose(IntEnum):
    """Labels of a block's generators. They are spaced out because each may number several."""

    RT_START = 1 << 20
    RT_PARAMETERS = 2 << 20
    RT_STEP = 3 << 20
    DYNAMICS_START = 4 << 20
    DYNAMICS_STEP = 5 << 20
    DELAY = 6 << 20
    PREDICTION = 7 << 20
    NOISE = 8 << 20
    RESTART = 9 << 20
    FIRST_LEVEL = 10 << 20
    WANDER = 11 << 20
    RATIO = 12 << 20
    COMPLETENESS = 13 << 20
    NOWCAST = 14 << 20
    NATION = 15 << 20


@dataclass(frozen=True)
class Future:
    """The days after the data, and the inputs that they are given."""

    days: int
    imports_continue: bool = True
    scenario: Scenario = NO_CHANGE


@dataclass(frozen=True)
class Extent:
    """The blocks that a model holds, and the days that it may run: data first, then the future."""

    blocks: int
    data_days: int
    future: Future = Future(0)

    @property
    def days(self) -> int:
        return self.data_days + self.future.days

    def repeated(self, daily: NDArray) -> NDArray:
        """Carry a daily input through the future by repeating its last whole weeks, up to three.

        With less than a week of data, the weekdays that it lacks take its days in turn.
        """
        weeks = min(len(daily), REPEATED_DAYS) // WEEK
        if weeks:
            return self._followed_by(daily, daily[-WEEK * weeks :])
        weekdays = (len(daily) + np.arange(WEEK)) % WEEK
        return self._followed_by(daily, daily[weekdays % len(daily)])

    def imports(self, daily: NDArray) -> NDArray:
        """Imports are few and irregular, so all of the last 21 days count towards their rate."""
        extended = self._followed_by(daily, daily[-REPEATED_DAYS:])
        if not self.future.imports_continue:
            extended[len(daily) :] = 0
        factors = self.factors_by_region("imports_factor", daily[0].size).reshape(extended.shape)
        # Rounding the running total keeps the sum of a few imports right.
        return np.diff(np.rint((extended * factors).cumsum(axis=0)), axis=0, prepend=0).astype(int)

    def factors(self, factor: Factor) -> NDArray[np.float64]:
        """The scenario's, by day."""
        return self.future.scenario.daily(factor, self.data_days, self.days)

    def factors_by_region(self, factor: Factor, regions: int) -> NDArray[np.float64]:
        applies = self.future.scenario.applies_to(regions)
        return np.where(applies, self.factors(factor)[:, None], 1.0)

    def _followed_by(self, daily: NDArray, cycle: NDArray) -> NDArray:
        return np.concatenate([daily, cycle[np.arange(self.future.days) % len(cycle)]])


class Hints(NamedTuple):
    """What look-ahead tells each particle about its next step, as [block, 1, lane] arrays."""

    # The share of the guide ψ that rests on a sudden change in Rt or on an outbreak.
    change_ahead: NDArray
    # The slope of log ψ in tomorrow's step of log Rt.
    slope: NDArray


class Part(ABC):
    """An Rt process, dynamics or a stream. It adds what its particles carry to the model's state.

    `reports` and `learned` hold arrays that the part keeps up to date: outputs to be smoothed,
    and by name each particle's own value of a parameter.
    """

    def __init__(self) -> None:
        self.reports: dict[Output, NDArray] = {}
        self.learned: dict[str, NDArray] = {}
        self.warnings: list[Caveat] = []

    def follow_guide(self, hints: Hints) -> NDArray | None:
        """Take the guide's hints, which it keeps up to date.

        A part that then draws from a proposal returns where it puts log(prior/proposal).
        """
        return None

    @abstractmethod
    def set_parameters(self, values: Values) -> None: ...


def parameter_table(values: Values, *settings: Scalar) -> NDArray[np.float64]:
    """The settings as columns, with one row for all blocks or a row for each."""
    return side_by_side(*(value_of(setting, values)[:, None] for setting in settings))


def side_by_side(*tables: NDArray[np.float64]) -> NDArray[np.float64]:
    """Join tables by columns, repeating those that have one row for all blocks."""
    rows = next((len(table) for table in tables if len(table) != 1), 1)
    return np.hstack([table if len(table) == rows else table.repeat(rows, 0) for table in tables])


@inlined
def row_for(table: NDArray, block: int) -> int:
    return min(block, len(table) - 1)


def draw_initial(
    initial: float | Prior, tick: Tick, blocks: int, purpose: int
) -> NDArray[np.float64]:
    """A [block, lane] draw of a first state, which cannot be negative."""
    if not isinstance(initial, Prior):
        return np.full((blocks, LANES), float(initial))
    random, args = LaneRandom(tick, blocks, purpose), initial.args
    match initial.dist:
        case "uniform":
            draws = random.uniform(max(args["low"], 0.0), args["high"])
        case "lognormal":
            draws = random.lognormal(args["meanlog"], args["sdlog"])
        case "gamma":
            draws = random.gamma(args["shape"], 1 / args["rate"])
        case "beta":
            draws = random.beta(args["a"], args["b"])
        case _:
            from scipy.special import log_ndtr, ndtri_exp

            upper_tail = np.log(random.uniform()) + log_ndtr(args["mean"] / args["sd"])
            draws = args["mean"] - args["sd"] * ndtri_exp(upper_tail)
    return draws.reshape(blocks, LANES)
