"""A small cell's infections are drawn by skipping, and a large one's in every lane."""

import numpy as np
import pytest
from scipy import stats

from smcmpi.lanes.compiler import kernel
from smcmpi.lanes.primitives import rows_from, rows_of
from smcmpi.lanes.vector import LANES
from smcmpi.models.dynamics.seir.by_moves import COMPARTMENTS, _infect
from smcmpi.models.dynamics.seir.stages import E1
from smcmpi.sampling.generator import open_generator
from tests.sampling.test_samplers import BLOCKS, assert_fits

AT_HOME, TALLY = COMPARTMENTS, COMPARTMENTS + 1


@kernel
def infect(people, present, chances, tick):
    p, room = rows_of(chances, 0), rows_of(chances, 1)
    for block in range(len(people)):
        random, rows = open_generator(tick, block, 0), rows_of(people, block)
        _infect(random, rows, rows_from(rows, AT_HOME), present, p[0], rows_from(rows, TALLY), room)


def infected(size, chances, at_home):
    """In a cell that has one person in each compartment, by lane."""
    people = np.ones((BLOCKS, TALLY + 1, LANES), np.int32)
    people[:, AT_HOME], people[:, TALLY] = at_home, 0
    by_lane = np.resize(np.array(chances, np.float32), (2, 1, LANES))
    infect(people, np.array([[0, 0, size]]), by_lane, (size, 0, 0))
    counts = people[:, TALLY]
    assert (people[:, E1] == 1 + counts).all() and (people[:, AT_HOME] == at_home - counts).all()
    return counts.reshape(-1, len(chances)).T


@pytest.mark.parametrize(("size", "highest"), [(8, 0.045), (3000, 1e-4), (3000, 2e-4), (8, 0.7)])
def test_each_lane_is_binomial_at_its_own_chance(size, highest):
    *chances, _ = shares = highest * np.array([1, 0.5, 0.05, 0])
    *counts, none = infected(size, shares, at_home=size)
    assert not none.any()
    for column, p in zip(counts, chances, strict=True):
        assert_fits(column, stats.binom(size - COMPARTMENTS, p))


@pytest.mark.parametrize("p", [0.003, 0.03])
def test_no_more_are_infected_than_their_home_region_has(p):
    assert infected(100, [p], at_home=1).max() == 1
