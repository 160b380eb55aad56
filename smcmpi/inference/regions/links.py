"""What passes between the regions' filters, and between them and the country's."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from smcmpi.inference.estimation import Estimation
from smcmpi.inference.filter import ParticleFilter
from smcmpi.inference.statistics import LEVELS
from smcmpi.models.dynamics.mixing import Mixing, contacts_of
from smcmpi.models.dynamics.travel import plan_travel
from smcmpi.models.parts import Extent, Future
from smcmpi.models.rt.base import LEAST_RT
from smcmpi.parallel.shards import even_bounds
from smcmpi.parallel.world import World
from smcmpi.settings.caveats import Caveat
from smcmpi.settings.config import Config, Surroundings
from smcmpi.settings.forms.values import Schedule
from smcmpi.settings.scenarios import NO_CHANGE, Scenario
from smcmpi.settings.timescales import generation_interval, typical_values

_LOW, _MEDIAN, _HIGH = LEVELS.searchsorted([0.05, 0.5, 0.95])
_SDS = NormalDist().inv_cdf(0.95)


class Links:
    """The surroundings of this rank's regions under one scenario. Every method is collective."""

    def __init__(self, config: Config, world: World, scenario: Scenario) -> None:
        regions = config.regions
        assert regions
        self._config, self._world = config, world
        self._future = Future(config.forecast.days, scenario=scenario)
        extent, bounds = (
            Extent(0, config.days, self._future),
            even_bounds(len(regions.names), world.size),
        )
        self.mine = range(*bounds[world.rank : world.rank + 2])
        self.nation = np.zeros((extent.days, 3))
        self._contacts = np.tile([1.0, 0.0], (len(self.mine), extent.days, 1))
        self._mixing, self.warnings = None, list[Caveat]()
        if regions.mobility and regions.population is not None:
            plan = plan_travel(regions, extent)
            self._mixing = Mixing(plan, regions.population)
            self.warnings = plan.warnings(config, regions.names)

    def around(self, index: int) -> Surroundings:
        return Surroundings(self.nation, self._contacts[index - self.mine.start])

    def under(self, scenario: Scenario) -> "Links":
        links = Links(self._config, self._world, scenario)
        links.nation = self.nation
        return links

    def gather(self, own: Sequence[NDArray | float]) -> NDArray[np.float64]:
        """A value for each of this rank's regions, as one for every region on every rank."""
        return np.array([value for part in self._world.all_values(list(own)) for value in part])

    def exchange(self, filters: Sequence[ParticleFilter], day: int) -> None:
        """Work out the contacts of `day`, which this rank's `filters` have yet to reach."""
        if self._mixing and day:
            infectious = self.gather([_typical_infectiousness(each, day) for each in filters])
            contacts = contacts_of(self._mixing.on(day), infectious)
            self._contacts[:, day] = contacts[self.mine.start : self.mine.stop]

    def foresee(self, regions: Sequence[Estimation]) -> None:
        """Work out the contacts of the forecast. A region's own forecast then draws alike."""
        if not (self._mixing and self._future.days):
            return
        forks = [self.fork(region, n) for n, region in zip(self.mine, regions, strict=True)]
        for day in range(self._config.days, len(self.nation)):
            self.exchange(forks, day)
            for fork in forks:
                fork.propagate()

    def fork(self, region: Estimation, index: int) -> ParticleFilter:
        """The region's particles, ready for the forecast under this scenario."""
        scenario = self._future.scenario
        applies = scenario.regions is None or index in scenario.regions
        own = replace(scenario, regions=None) if applies else NO_CHANGE
        config = replace(region.config, surroundings=self.around(index))
        return region.filter.fork(config, replace(self._future, scenario=own))


def _typical_infectiousness(region: ParticleFilter, day: int) -> float:
    """The mean on the scale of log(x + 1), which a few runaway particles cannot carry off."""
    logs = np.log1p(region.model.dynamics.infectiousness(day), dtype=np.float64)
    weights = region.weights()[:, 0]
    return float(np.expm1(np.sum(weights * logs, where=weights > 0)))


def summarise_nation(statistics: NDArray[np.float64]) -> NDArray[np.float64]:
    """From Rt's [day, statistic] to the median of its log, and its sd below and above that."""
    low, median, high = np.log(np.maximum(statistics[:, [_LOW, _MEDIAN, _HIGH]], LEAST_RT)).T
    return np.column_stack([median, (median - low) / _SDS, (high - median) / _SDS])


def national_scenario(
    config: Config, scenario: Scenario, infections: NDArray, baseline: NDArray
) -> Scenario:
    """One for some regions becomes the factors on Rt that change the country as much as their sum.

    The arrays are [region, day of the forecast, statistic]. A day's factor is the ratio of the
    sums' infections, over the ratio of their infectiousness.
    """
    if scenario.regions is None:
        return scenario
    generation = generation_interval(config, typical_values(config))
    sums = np.array([x[:, :, _MEDIAN].sum(axis=0) for x in (infections, baseline)]) + 0.5
    past = np.full(len(generation), sums[1, 0])
    pressures = [np.convolve(np.r_[past, x], generation, "valid")[1:] for x in sums]
    daily = (sums[0] / pressures[0]) / (sums[1] / pressures[1])
    days = range(config.days, config.days + len(daily))
    return Scenario(scenario.name, Schedule((0, *days), (1.0, *daily.tolist())))
