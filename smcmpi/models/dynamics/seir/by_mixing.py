"""`travel = "mixing"`: a region's one cell holds its residents, wherever they are."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import kernel
from smcmpi.lanes.primitives import rows_from, rows_of, single
from smcmpi.lanes.special import minimum
from smcmpi.models.dynamics.mixing import Mixing, Whereabouts, mix_step
from smcmpi.models.dynamics.seir.stages import (
    E1,
    E2,
    IA,
    PURPOSE,
    STAGES,
    Counts,
    Exposure,
    I,
    People,
    Rates,
    arriving_cases,
    beta_delta_per_rt,
    progress,
    progression_of,
    sum_regions,
    weighted_infectious,
)
from smcmpi.models.dynamics.travel import TravelPlan
from smcmpi.models.parts import row_for
from smcmpi.sampling.arrays import lane_array
from smcmpi.sampling.discrete import binomial, chance
from smcmpi.sampling.generator import DAY, Tick, open_generator
from smcmpi.settings.kinds import STEPS_PER_DAY


class _WorkSpace(NamedTuple):
    infectious: NDArray
    met: NDArray
    # Nothing reads it.
    recovered: NDArray


class ByMixing:
    compartments = STAGES

    def __init__(self, travel: TravelPlan, population: NDArray[np.int64]) -> None:
        self.cells = len(population)
        self._mixing = Mixing(travel, population)
        infectious, met = (lane_array(1, self.cells, np.float32) for _ in range(2))
        self._work = _WorkSpace(infectious, met, lane_array(1, 1, np.int32))

    def step(
        self,
        people: People,
        rt: NDArray,
        counts: Counts,
        exposure: Exposure,
        rates: Rates,
        tick: Tick,
    ) -> None:
        _day(people, rt, counts, self._mixing.on(tick[DAY]), exposure, rates, self._work, tick)


@kernel
def _day(
    people: People,
    rt: NDArray,
    counts: Counts,
    where: Whereabouts,
    exposure: Exposure,
    rates: Rates,
    work: _WorkSpace,
    tick: Tick,
) -> None:
    """Imports, then four steps in which S is infected with chance β·δ·(the prevalence met)."""
    imports, outside = exposure.imports, exposure.outside / rates.population
    regions, infectious, met = len(imports), rows_of(work.infectious, 0), rows_of(work.met, 0)
    recovered = rows_of(work.recovered, 0)
    for block in range(len(people.cells)):
        random, cells = open_generator(tick, block, PURPOSE), rows_of(people.cells, block)
        infections = rows_of(counts.infections_by_region, block)
        onsets = rows_of(counts.onsets_by_region, block)
        susceptible = rows_of(people.susceptible, block)
        given = rates.table[row_for(rates.table, block)]
        beta_delta = single(rows_of(rt, block)[0] * beta_delta_per_rt(given))
        progression = progression_of(given, rates.tabulated)
        for region in range(regions):
            infections[region] = onsets[region] = 0
            if imports[region] > 0:
                cases = minimum(arriving_cases(random, imports[region], given), susceptible[region])
                cells[region * STAGES + I] += cases
                susceptible[region] -= cases

        for step in range(STEPS_PER_DAY):
            for region in range(regions):
                at = region * STAGES
                infectious[region] = weighted_infectious(
                    cells[at + I], cells[at + IA], cells[at + E2], given
                )
            mix_step(infectious, met, where, step)
            for region in range(regions):
                prevalence = exposure.factors[region] * (exposure.kept * met[region] + outside)
                infection = chance(minimum(beta_delta * prevalence, 1.0))
                infected = binomial(random, susceptible[region], infection)
                cell = rows_from(cells, region * STAGES)
                progress(random, cell, recovered, rows_from(onsets, region), progression)
                cell[E1] += infected
                susceptible[region] -= infected
                infections[region] += infected
        sum_regions(people, counts, block, rates.population)
