"""The course of the disease, which is the same however people travel."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined
from smcmpi.lanes.primitives import Rows, any_lane, double, rows_of, single, whole
from smcmpi.lanes.vector import Lanes
from smcmpi.models.dynamics.base import CASES, INFECTIONS, SUSCEPTIBLE_SHARE
from smcmpi.models.parts import Purpose, parameter_table
from smcmpi.sampling.discrete import chance, poisson
from smcmpi.sampling.generator import Generator
from smcmpi.sampling.tabulated import NO_TABLE, tabulate, tabulated_binomial
from smcmpi.settings.config import Seir
from smcmpi.settings.forms.values import Parameter, Scalar, Values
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
    known = model.asymptomatic_fraction
    tabulated = (
        _table_for_leaving(model.latent_days),
        NO_TABLE if isinstance(known, Parameter) else tabulate(known),
        _table_for_leaving(model.presymptomatic_days),
        _table_for_leaving(model.infectious_days),
    )
    return Rates(float(model.population.sum()), table, tabulated)


def _table_for_leaving(period: Scalar) -> NDArray[np.int32]:
    return NO_TABLE if isinstance(period, Parameter) else tabulate(DELTA / period)


@inlined
def beta_delta_per_rt(given: NDArray) -> float:
    """β = Rt / ((1 − p_a + p_a·r_a)·infectious_days + (1 − p_a)·r_p·presymptomatic_days)"""
    p_a, r_p, r_a = given[P_A], given[R_P], given[R_A]
    exposure = (1 - p_a + p_a * r_a) * given[INFECTIOUS] + (1 - p_a) * r_p * given[PRESYMPTOMATIC]
    return DELTA / exposure if exposure > 0 else 0.0


@inlined
def progression_of(given: NDArray, tabulated: tuple) -> tuple:
    return (
        (tabulated[0], chance(DELTA / given[LATENT])),
        (tabulated[1], chance(given[P_A])),
        (tabulated[2], chance(DELTA / given[PRESYMPTOMATIC])),
        (tabulated[3], chance(DELTA / given[INFECTIOUS])),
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
def has_infected(cells: Rows, at: int) -> bool:
    return any_lane((cells[at + E1] | cells[at + E2] | cells[at + I] | cells[at + IA]) != 0)


@inlined
def progress(
    random: Generator, cells: Rows, at: int, infected: Lanes, progression: tuple
) -> tuple[Lanes, Lanes]:
    """Draw a cell's transitions from the counts before any is applied: (onsets, recoveries)."""
    latency_ends, is_asymptomatic, symptoms_start, recovery = progression
    incubated = tabulated_binomial(random, cells[at + E1], latency_ends)
    silent = tabulated_binomial(random, incubated, is_asymptomatic)
    symptomatic = tabulated_binomial(random, cells[at + E2], symptoms_start)
    recovered = tabulated_binomial(random, cells[at + I], recovery)
    cleared = tabulated_binomial(random, cells[at + IA], recovery)
    cells[at + E1] += infected - incubated
    cells[at + E2] += incubated - silent - symptomatic
    cells[at + I] += symptomatic - recovered
    cells[at + IA] += silent - cleared
    return symptomatic + silent, recovered + cleared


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
