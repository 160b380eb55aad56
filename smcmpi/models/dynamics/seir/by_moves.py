"""`travel = "moves"`: people are kept by cell, a pair of their home and the region they are in.

A cell stores E1, E2, I, Ia and R. Its size is the same in every particle, so S is the rest.
Independent moves can overfill a tiny cell, which leaves too many for S in another. Each home
region's true total of S is therefore kept as well, and no more than those are ever infected.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined, kernel, lane_function
from smcmpi.lanes.primitives import (
    Rows,
    any_lane,
    entries_of,
    largest,
    rows_from,
    rows_of,
    single,
    whole,
)
from smcmpi.lanes.special import maximum, minimum
from smcmpi.lanes.vector import LANES, Lanes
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
    has_infected,
    progress,
    progression_of,
    sum_regions,
    weighted_infectious,
)
from smcmpi.models.dynamics.travel import (
    CELL,
    HOME,
    PEOPLE,
    SOURCE,
    TARGET,
    WAITS,
    DayPlan,
    TravelPlan,
)
from smcmpi.models.parts import row_for
from smcmpi.sampling.arrays import lane_array
from smcmpi.sampling.discrete import binomial, chance, store_chance, stored_chance
from smcmpi.sampling.generator import DAY, Generator, Tick, open_generator, uniform_single
from smcmpi.sampling.tabulated import NO_TABLE
from smcmpi.sampling.transfer import are_few, hazard_of, next_place, skip_through, transfer
from smcmpi.settings.kinds import STEPS_PER_DAY

R, COMPARTMENTS = STAGES, STAGES + 1


class _WorkSpace(NamedTuple):
    waiting_room: NDArray
    moving: NDArray
    hazards: NDArray


class ByMoves:
    compartments = COMPARTMENTS

    def __init__(self, travel: TravelPlan) -> None:
        self.cells, self._days = travel.cells, travel.days
        self._work = _WorkSpace(
            lane_array(1, travel.cells * COMPARTMENTS, np.int32),
            np.empty((travel.most_moves, 4), np.float32),
            lane_array(1, 1, np.float32),
        )

    def step(
        self,
        people: People,
        rt: NDArray,
        counts: Counts,
        exposure: Exposure,
        rates: Rates,
        tick: Tick,
    ) -> None:
        _day(people, rt, counts, self._days[tick[DAY]], exposure, rates, self._work, tick)


@kernel
def _day(
    people: People,
    rt: NDArray,
    counts: Counts,
    plan: DayPlan,
    exposure: Exposure,
    rates: Rates,
    work: _WorkSpace,
    tick: Tick,
) -> None:
    """Four steps of travel, imports and transitions."""
    imports, moving = exposure.imports, work.moving
    regions = len(imports)
    for move in range(len(plan.shares)):
        store_chance(moving, move, plan.shares[move])
    for block in range(len(people.cells)):
        random, cells = open_generator(tick, block, PURPOSE), rows_of(people.cells, block)
        infections = rows_of(counts.infections_by_region, block)
        onsets = rows_of(counts.onsets_by_region, block)
        by_home = rows_of(people.susceptible, block)
        given = rates.table[row_for(rates.table, block)]
        beta_delta = single(rows_of(rt, block)[0] * beta_delta_per_rt(given))
        progression = progression_of(given, rates.tabulated)
        for region in range(regions):
            infections[region] = onsets[region] = 0

        for step in range(STEPS_PER_DAY):
            _travel(random, cells, rows_of(work.waiting_room, 0), plan, moving, step)
            if step == 0:
                _import_cases(random, cells, by_home, plan.at_home, imports, given)
            for region in range(regions):
                run = step * regions + region
                present = plan.occupants[plan.occupant_bounds[run] : plan.occupant_bounds[run + 1]]
                here = beta_delta * exposure.factors[region]
                p = _infection_probability(cells, present, here, given)
                for index in range(len(present)):
                    cell = rows_from(cells, present[index, CELL] * COMPARTMENTS)
                    if has_infected(cell):
                        ill = rows_from(onsets, region)
                        progress(random, cell, rows_from(cell, R), ill, progression)
                tally = rows_from(infections, region)
                _infect(random, cells, by_home, present, p, tally, rows_of(work.hazards, 0))
        sum_regions(people, counts, block, rates.population)


@inlined
def _susceptible(cell: Rows, size: int) -> Lanes:
    """The rest of the cell; an overfull one has none."""
    others = cell[E1] + cell[E2] + cell[I] + cell[IA] + cell[R]
    return maximum(size - others, 0)


@lane_function
def _travel(
    random: Generator, cells: Rows, waiting: Rows, plan: DayPlan, moving: NDArray, step: int
) -> None:
    """Each infected person moves with the move's share; R moves by the share, rounded at random."""
    for move in range(plan.move_bounds[step], plan.move_bounds[step + 1]):
        source = rows_from(cells, plan.moves[move, SOURCE] * COMPARTMENTS)
        destination = waiting if plan.moves[move, WAITS] else cells
        target = rows_from(destination, plan.moves[move, TARGET] * COMPARTMENTS)
        share, prepared = plan.shares[move], stored_chance(moving, move)
        if share == 1.0:
            _move_all(source, target)
            continue
        most = largest(maximum(maximum(source[E1], source[E2]), maximum(source[I], source[IA])))
        if are_few(STAGES * LANES * most, prepared):
            skip_through(random, source, target, STAGES, most, prepared)
        else:
            for stage in range(STAGES):
                rows = rows_from(source, stage), rows_from(target, stage)
                transfer(random, *rows, (NO_TABLE, prepared))
        if any_lane(source[R] != 0):
            rounding = 1.0 - uniform_single(random)
            leaving = minimum(whole(single(source[R]) * share + rounding), source[R])
            source[R] -= leaving
            target[R] += leaving
    for arrival in range(plan.arrival_bounds[step], plan.arrival_bounds[step + 1]):
        first = plan.arrivals[arrival] * COMPARTMENTS
        _move_all(rows_from(waiting, first), rows_from(cells, first))


@inlined
def _move_all(source: Rows, target: Rows) -> None:
    for compartment in range(COMPARTMENTS):
        target[compartment] += source[compartment]
        source[compartment] = 0


@lane_function
def _import_cases(
    random: Generator,
    cells: Rows,
    by_home: Rows,
    at_home: NDArray,
    imports: NDArray,
    given: NDArray,
) -> None:
    """Imports move residents at home from S to I."""
    for region in range(len(imports)):
        recorded = imports[region]
        if recorded > 0:
            cell = rows_from(cells, region * COMPARTMENTS)
            cases = arriving_cases(random, recorded, given)
            cases = minimum(cases, minimum(_susceptible(cell, at_home[region]), by_home[region]))
            cell[I] += cases
            by_home[region] -= cases


@inlined
def _infection_probability(
    cells: Rows, present: NDArray, beta_delta: Lanes, given: NDArray
) -> Lanes:
    """min(1, β·δ·(I + r_a·Ia + r_p·E2)/N), over everyone present in a region."""
    symptomatic, asymptomatic, presymptomatic, size = whole(0), whole(0), whole(0), 0
    for index in range(len(present)):
        at = present[index, CELL] * COMPARTMENTS
        symptomatic += cells[at + I]
        asymptomatic += cells[at + IA]
        presymptomatic += cells[at + E2]
        size += present[index, PEOPLE]
    infectious = weighted_infectious(symptomatic, asymptomatic, presymptomatic, given)
    return minimum(beta_delta * (infectious * (1.0 / max(size, 1))), 1.0)


@lane_function
def _infect(
    random: Generator,
    cells: Rows,
    by_home: Rows,
    present: NDArray,
    p: Lanes,
    tally: Rows,
    hazards: Rows,
) -> None:
    """Each susceptible person who is present in a region is infected with chance p."""
    if not any_lane(p > 0.0):
        return
    infection, highest = chance(p), chance((largest(whole(p * 2.0**30)) + 1) * 2.0**-30)
    hazards[0] = -infection[1]
    for index in range(len(present)):
        cell, size = rows_from(cells, present[index, CELL] * COMPARTMENTS), present[index, PEOPLE]
        home = rows_from(by_home, present[index, HOME])
        if are_few(LANES * size, highest):
            _infect_few(random, cell, size, (home, tally, hazards), hazard_of(highest))
        else:
            infected = minimum(binomial(random, _susceptible(cell, size), infection), home[0])
            home[0] -= infected
            cell[E1] += infected
            tally[0] += infected


@inlined
def _infect_few(random: Generator, cell: Rows, size: int, rows: tuple, highest: float) -> None:
    """As `skip_through` at the highest lane's hazard, keeping those whose time is within theirs."""
    people, place = entries_of(cell), LANES * size
    home, tally, hazards = entries_of(rows[0]), entries_of(rows[1]), entries_of(rows[2])
    while True:
        place, time = next_place(random, place, highest)
        if place < 0:
            break
        height, lane = divmod(place, LANES)
        for compartment in range(COMPARTMENTS):
            height += people[compartment * LANES + lane]
        infected = (height < size) & (time < hazards[lane]) & (home[lane] > 0)
        home[lane] -= infected
        people[E1 * LANES + lane] += infected
        tally[lane] += infected
