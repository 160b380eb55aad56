"""The course of the disease, which is the same however people travel."""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined
from smcmpi.lanes.primitives import Rows, any_lane, double, rows_from, rows_of, single, whole
from smcmpi.lanes.vector import Lanes
from smcmpi.models.dynamics.base import CASES, INFECTIONS, SUSCEPTIBLE_SHARE
from smcmpi.models.parts import Purpose, parameter_table
from smcmpi.sampling.discrete import chance, poisson
from smcmpi.sampling.generator import Generator
from smcmpi.sampling.tabulated import tabulate
from smcmpi.sampling.transfer import transfer
from smcmpi.settings.config import Seir
from smcmpi.settings.forms.values import Parameter, Values
from smcmpi.settings.kinds import STEPS_PER_DAY

STAGES = 4
E1, E2, I, IA = range(STAGES)  # noqa: E741

# Columns of `Rates.table`.
LATENT, PRESYMPTOMATIC, INFECTIOUS, P_A, R_P, R_A, AMPLIFICATION = range(7)

DELTA = 1 / STEPS_PER_DAY
PURPOSE = int(Purpose.DYNAMICS_STEP)


class People(NamedTuple):
    """Each cell's compartments side by side, and the susceptible by home region."""

    cells: NDArray
    susceptible: NDArray


class Counts(NamedTuple):
    today: NDArray
    infections_by_region: NDArray
    onsets_by_region: NDArray


class Exposure(NamedTuple):
    """A day's imports and a scenario's factors on Rt, by region, and `Dynamics.contacts`."""

    imports: NDArray
    factors: NDArray
    kept: float
    outside: float


class Rates(NamedTuple):
    population: float
    table: NDArray
    tabulated: tuple


def rates_of(model: Seir, values: Values) -> Rates:
    table = parameter_table(
        values,
        model.latent_days,
        model.presymptomatic_days,
        model.infectious_days,
        model.asymptomatic_fraction,
        model.presymptomatic_infectiousness,
        model.asymptomatic_infectiousness,
        model.import_amplification,
    )
    durations = model.latent_days, model.presymptomatic_days, model.infectious_days
    # A chance that rests on a parameter comes out as NaN, and gets no table.
    known = (
        math.nan if isinstance(value, Parameter) else value
        for value in (*durations, model.asymptomatic_fraction)
    )
    tabulated = tuple(map(tabulate, _chances.py_func(*known)))
    return Rates(float(model.population.sum()), table, tabulated)


@inlined
def _chances(latent: float, presymptomatic: float, infectious: float, p_a: float) -> tuple:
    """In a step: E1 → Ia, then E1 → E2 among the rest, E2 → I, and recovery."""
    silent = p_a * DELTA / latent
    overt = (DELTA / latent - silent) / max(1.0 - silent, 1e-300)
    return silent, overt, DELTA / presymptomatic, DELTA / infectious


@inlined
def beta_delta_per_rt(given: NDArray) -> float:
    """β = Rt / ((1 − p_a + p_a·r_a)·infectious_days + (1 − p_a)·r_p·presymptomatic_days)"""
    p_a, r_p, r_a = given[P_A], given[R_P], given[R_A]
    exposure = (1 - p_a + p_a * r_a) * given[INFECTIOUS] + (1 - p_a) * r_p * given[PRESYMPTOMATIC]
    return DELTA / exposure if exposure > 0 else 0.0


@inlined
def progression_of(given: NDArray, tabulated: tuple) -> tuple:
    chances = _chances(given[LATENT], given[PRESYMPTOMATIC], given[INFECTIOUS], given[P_A])
    return (
        (tabulated[0], chance(chances[0])),
        (tabulated[1], chance(chances[1])),
        (tabulated[2], chance(chances[2])),
        (tabulated[3], chance(chances[3])),
    )


@inlined
def weighted_infectious(
    symptomatic: Lanes, asymptomatic: Lanes, presymptomatic: Lanes, given: NDArray
) -> Lanes:
    """F = I + r_a·Ia + r_p·E2"""
    return (
        single(symptomatic)
        + given[R_A] * single(asymptomatic)
        + given[R_P] * single(presymptomatic)
    )


@inlined
def arriving_cases(random: Generator, recorded: int, given: NDArray) -> Lanes:
    """m recorded imports stand for m + Poisson(m·(amplification − 1))."""
    return recorded + poisson(random, double(recorded * (given[AMPLIFICATION] - 1.0)))


@inlined
def has_infected(cell: Rows) -> bool:
    return any_lane((cell[E1] | cell[E2] | cell[I] | cell[IA]) != 0)


@inlined
def progress(
    random: Generator, cell: Rows, recovered: Rows, onsets: Rows, progression: tuple
) -> None:
    """A step's transitions, with the last stages first so that nobody makes two."""
    turns_silent, turns_overt, symptoms_start, recovery = progression
    onsets[0] += cell[E1] + cell[E2]
    transfer(random, rows_from(cell, I), recovered, recovery)
    transfer(random, rows_from(cell, IA), recovered, recovery)
    transfer(random, rows_from(cell, E2), rows_from(cell, I), symptoms_start)
    transfer(random, rows_from(cell, E1), rows_from(cell, IA), turns_silent)
    transfer(random, rows_from(cell, E1), rows_from(cell, E2), turns_overt)
    onsets[0] -= cell[E1] + cell[E2]


@inlined
def sum_regions(people: People, counts: Counts, block: int, population: float) -> None:
    totals = rows_of(counts.today, block)
    totals[INFECTIONS] = _sum_of_columns(counts.infections_by_region, block)
    totals[CASES] = _sum_of_columns(counts.onsets_by_region, block)
    totals[SUSCEPTIBLE_SHARE] = double(_sum_of_columns(people.susceptible, block)) / population


@inlined
def _sum_of_columns(array: NDArray, block: int) -> Lanes:
    rows, total = rows_of(array, block), whole(0)
    for column in range(array.shape[1]):
        total += rows[column]
    return total
