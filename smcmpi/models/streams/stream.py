"""A stream over one rank's particles: it takes in cases, weighs counts and predicts them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import kernel, specialised
from smcmpi.lanes.primitives import rows_of
from smcmpi.models.arrays import ONE_VALUE, Dimension, Output, State
from smcmpi.models.dynamics.base import CASES
from smcmpi.models.parts import Extent, Part, Purpose, parameter_table
from smcmpi.models.streams.arrivals import (
    Arrivals,
    draw_arrivals,
    expect_arrivals,
    hazards_of,
    totalling_by_day,
)
from smcmpi.models.streams.detection import (
    COVARIATE,
    Detection,
    detection_by_day,
    detection_probability,
    detection_table,
)
from smcmpi.models.streams.noise import LearnedNoise, own_noise, shared_noise
from smcmpi.models.streams.nowcast import Nowcast
from smcmpi.models.streams.outliers import Outliers
from smcmpi.models.streams.ratio import LearnedRatio
from smcmpi.models.streams.wander import Wander
from smcmpi.sampling.arrays import lane_array
from smcmpi.sampling.discrete import LARGEST_MEAN
from smcmpi.sampling.generator import DAY, Tick, open_generator
from smcmpi.settings.config import Config
from smcmpi.settings.forms.delays import delay_pmf, has_parameters, longest_lag
from smcmpi.settings.forms.values import Values
from smcmpi.settings.habits.derived import completeness_of_values, empirical_sd

# In each kernel below, `specialised` puts the stream's own functions here.
log_density: Any = None
draw: Any = None
noise_of: Any = None


class Stream(Part):
    def __init__(self, config: Config, number: int, extent: Extent, state: State) -> None:
        super().__init__()
        self.settings = settings = config.streams[number]
        self.name = name = settings.name
        self.likelihood = settings.declared.load()
        self._set_up_noise(number, state)
        self._thins = settings.thins
        self._delay_purpose = Purpose.DELAY + number
        self._prediction_purpose = Purpose.PREDICTION + number
        self.observed = settings.observed.tolist() + [math.nan] * extent.future.days
        self._delay_entry = [settings.delay.index_on(day) for day in range(extent.days)]
        self._detection = detection_by_day(settings, extent, config.start)
        self.totalling = totalling_by_day(settings, extent)
        self._covers = settings.covers.tolist() + [settings.interval] * extent.future.days
        self._completeness = completeness_of_values(settings).tolist()
        self._noise_scale = [1.0] * extent.days
        if settings.noise == "empirical":
            sd = np.pad(empirical_sd(settings.observed), (0, extent.future.days), mode="edge")
            self._noise_scale = sd.tolist()
        elif settings.likelihood == "normal":
            # The days' errors add up, and `sd` is that of `interval` days.
            self._noise_scale = [math.sqrt(days / settings.interval) for days in self._covers]

        lags = Dimension("lag", max(map(longest_lag, settings.delay.values)), resizable=True)
        window = Dimension("day", settings.interval if settings.interval > 1 else 0)
        self._arrivals = Arrivals(
            state.add(f"{name}.due", lags, np.int32 if self._thins else np.float32),
            state.add(f"{name}.window", window, np.float64),
            state.add(f"{name}.unreported", ONE_VALUE, np.float64)
            if settings.has_uneven_reports
            else lane_array(extent.blocks, 0, np.float64),
            lane_array(extent.blocks, 1, np.float64),
            np.zeros(extent.blocks),
        )
        self.predicted = lane_array(extent.blocks, 1, np.float64)
        is_count = not settings.declared.positive
        self.reports[Output(f"predicted_{name}", has_paths=True, is_count=is_count)] = (
            self.predicted
        )
        self._outliers = Outliers(settings, extent.blocks) if settings.outliers else None
        if self._outliers:
            output = Output(f"{name}.outlier", has_quantiles=False, mean_as=f"prob_outlier_{name}")
            self.reports[output] = self._outliers.chances
        self._wander = Wander(settings, number) if settings.noise == "auto" else None
        self._nowcast = Nowcast(settings, number, state) if settings.nowcasts else None
        if self._nowcast:
            output = Output(f"nowcast_{name}", has_paths=True, is_count=is_count)
            self.reports[output] = self._nowcast.values
        self._delay_varies = any(map(has_parameters, settings.delay.values))
        if not self._delay_varies:
            self._discretise({})

    def _set_up_noise(self, number: int, state: State) -> None:
        maths, self._learned_noise = self.likelihood, None
        density, draw, noise_of = maths.log_density, maths.draw, shared_noise
        if self.settings.noise == "auto" or self.settings.learns_ratio:
            density, draw, noise_of = maths.log_density_each, maths.draw_each, own_noise
        self._ratio = None
        if self.settings.learns_ratio:
            self._ratio = LearnedRatio(self.settings, number, state)
            self.learned[f"streams.{self.name}.probability"] = self._ratio.values
        if self.settings.noise == "auto":
            self._learned_noise = LearnedNoise(self.name, number, maths.NOISE_POWER, state)
            (key,) = self.settings.declared.keys
            self.learned[f"streams.{self.name}.{key}"] = self._learned_noise.values
        self._weigh = specialised(_weigh, log_density=density, noise_of=noise_of)
        self._predict = specialised(_predict, draw=draw, noise_of=noise_of)

    def set_parameters(self, values: Values) -> None:
        noise = self.settings.noise
        self._table = detection_table(self.settings, values)
        self._probabilities: dict[int, NDArray[np.float64]] = {}
        self._noise = parameter_table(values, 1.0 if isinstance(noise, str) else noise)
        if self._learned_noise:
            self._noise = self._learned_noise.values
        self._total_noise = self._ratio.noise if self._ratio else self._noise
        if self._delay_varies:
            self._discretise(values)

    def _discretise(self, values: Values) -> None:
        self.pmfs = [delay_pmf(delay, values) for delay in self.settings.delay.values]
        self._shares = [hazards_of(p) if self._thins else p.astype(np.float32) for p in self.pmfs]

    def carry_in(self, today: NDArray[np.float64], days: int, tick: Tick) -> None:
        """Take in the same cases on each of the `days` days before the first."""
        due, (key, _, first_block) = self._arrivals.due, tick
        if self._thins:
            for day in range(-min(days, due.shape[1]), 0):
                self._advance(today, (key, day, first_block), 0)
            self._arrivals.window[:] = 0.0
        elif days and due.shape[1]:
            width = self.pmfs[0].shape[1]
            cumulative = np.cumsum(self.pmfs[0], axis=1)
            latest = cumulative[:, np.minimum(np.arange(width - 1) + days, width - 1)]
            share = (latest - cumulative[:, :-1]).astype(np.float32)
            cases = today[:, CASES, None].astype(np.float32)
            np.multiply(share[:, :, None], cases, out=due[:, : width - 1])

    def carry_in_growing(self, cases: NDArray, growth: NDArray, tick: Tick) -> None:
        """Take in a past that grew at each particle's own rate to its [block, lane] `cases`."""
        past, (key, _, first_block) = lane_array(len(cases), CASES + 1, np.float64), tick
        for day in range(-self._arrivals.due.shape[1], 0):
            past[:, CASES] = np.minimum(cases * np.exp(growth * day), LARGEST_MEAN)
            self._advance(past, (key, day, first_block), 0)
        self._arrivals.window[:] = self._arrivals.unreported[:] = 0.0

    def advance(self, today: NDArray[np.float64], tick: Tick) -> None:
        """Take in the day's cases, and work out each particle's level for the day's count."""
        self._advance(today, tick, tick[DAY])
        if self._learned_noise:
            self._learned_noise.step(tick)
        if self._nowcast:
            self._nowcast.scale(self._arrivals.level, tick)
        if self._ratio:
            self._ratio.scale(self._arrivals, self._noise, tick)
        if self._wander:
            self._wander.scale(self._arrivals.level, tick)
        if self._outliers:
            self._outliers.chances.fill(np.nan)

    def _advance(self, today: NDArray[np.float64], tick: Tick, day: int) -> None:
        shares = self._shares[self._delay_entry[day]]
        counting = self._detection[day], self.totalling[day]
        if self._thins:
            purpose = self._delay_purpose
            draw_arrivals(today, self._arrivals, self._table, shares, *counting, tick, purpose)
        else:
            expect_arrivals(today, self._arrivals, self._table, shares, *counting, day)

    def weigh(self, log_weights: NDArray[np.float64], day: int) -> None:
        count, outliers = self.observed[day], self._outliers
        if self._ratio and day <= self._ratio.first_day:
            return
        if outliers:
            outliers.usual.fill(0.0)
        target = outliers.usual if outliers else log_weights
        self._weigh(target, self._arrivals, self._total_noise, self._noise_scale[day], count)
        if outliers:
            outliers.mix(log_weights, self._arrivals, count)

    def predict(self, tick: Tick) -> None:
        """Draw each particle's own count into `predicted`, or NaN while pₜ is unknown."""
        day = tick[DAY]
        first = max(self.days_covered(day).start, 0)
        if self._nowcast:
            is_dispersed = "dispersion" in self.settings.declared.keys
            dispersion = np.atleast_3d(self._total_noise) if is_dispersed else 0.0
            self._nowcast.draw(self._arrivals.level, dispersion, tick)
        covariates = (terms[-1, COVARIATE] for terms in self._detection[first : day + 1])
        if any(map(math.isnan, covariates)) or (self._ratio and day < self._ratio.first_day):
            self.predicted[:] = np.nan
            return
        scale, purpose = self._noise_scale[day], self._prediction_purpose
        self._predict(self.predicted, self._arrivals, self._total_noise, scale, tick, purpose)

    def final_count(self, day: int) -> float:
        """What the day's observed value will be once it is complete."""
        return self.observed[day] / self._completeness[day]

    def probability_on(self, day: int) -> float:
        """pₜ, where all blocks share their parameters."""
        return float(detection_probability.py_func(self._table, 0, self._detection[day]))

    def probabilities(self, days: range) -> NDArray[np.float64]:
        """pₜ as [day, row], with one row for all blocks or a row for each."""
        known, rows = self._probabilities, len(self._table)
        for day in days:
            if day not in known:
                known[day] = np.empty(rows)
                _fill_probabilities(known[day], self._table, self._detection[day])
        return np.array([known[day] for day in days]).reshape(len(days), rows)

    def whole_values(self) -> NDArray[np.float64]:
        """The observed values on the scale of their days' levels, which no completeness lowers."""
        shares = [share for _, _, share in self.totalling[: len(self.settings.observed)]]
        return self.settings.observed / shares

    def days_covered(self, day: int) -> range:
        """The days that the value of `day` totals."""
        return range(day + 1 - self._covers[day], day + 1)

    def level_so_far(self, report: int, today: int) -> NDArray[np.float64]:
        """The [block, 1, lane] part of a later value's mean that the days up to `today` make."""
        arrivals, past = self._arrivals, range(self.days_covered(report).start, today + 1)
        total = np.zeros_like(arrivals.level)
        if past and self._covers[report] != self.settings.interval:
            total += arrivals.unreported
        else:
            for day in past:
                total[:, 0] += arrivals.window[:, day % self.settings.interval]
        # pₜ is NaN before its covariate begins.
        return total * np.fmax(arrivals.probability, 0.0)[:, None, None] if self._thins else total

    def pending(self, day: int) -> tuple[NDArray, NDArray[np.float64]]:
        """The cases that come due from tomorrow on, and the delay of those that arise on `day`."""
        return self._arrivals.due, self.pmfs[self._delay_entry[day]]

    def noise_on(self, day: int) -> float:
        """The day's shape, dispersion or sd, where all blocks share their parameters."""
        return float(self._noise[0, 0]) * self._noise_scale[day]


@kernel
def _fill_probabilities(row: NDArray, table: NDArray, detection: Detection) -> None:
    for index in range(len(row)):
        row[index] = detection_probability(table, index, detection)


def _weigh(
    log_weights: NDArray, arrivals: Arrivals, noise: NDArray, scale: float, count: float
) -> None:
    for block in range(len(log_weights)):
        level, p = rows_of(arrivals.level, block)[0], arrivals.probability[block]
        scaled = noise_of(noise, block, scale)
        rows_of(log_weights, block)[0] += log_density(count, level, p, scaled)


def _predict(
    predicted: NDArray, arrivals: Arrivals, noise: NDArray, scale: float, tick: Tick, purpose: int
) -> None:
    for block in range(len(predicted)):
        level, p = rows_of(arrivals.level, block)[0], arrivals.probability[block]
        scaled = noise_of(noise, block, scale)
        rows_of(predicted, block)[0] = draw(open_generator(tick, block, purpose), level, p, scaled)
