"""No argument makes a sampler loop, or spoils the draws of the lanes beside it."""

import itertools

import numpy as np
import pytest

from smcmpi.lanes.vector import LANES
from smcmpi.sampling import arrays
from smcmpi.sampling.arrays import LaneRandom
from smcmpi.sampling.discrete import LARGEST_MEAN
from smcmpi.sampling.tabulated import tabulate
from tests.sampling.test_samplers import binomials_with_one_chance, transferred

pytestmark = pytest.mark.usefixtures("ends_in_time")

TICK = 5, 0, 0
BLOCKS = 8
SIZES = [5e-324, 1e-300, 1e-40, 1e-9, 0.3, 2 / 3, 1, 1 + 1e-9, 2, 60, 1e5, 3e9, 1e39, 1e308, np.inf]
REALS = [np.nan, -np.nan, 0.0, -0.0, *SIZES, *(-size for size in SIZES)]
COUNTS = [-(2**31), -(10**6), -33, -1, 0, 1, 31, 32, 200, 10**5, 2**31 - 1]


def among(value, ordinary, dtype=float):
    """A first block of nothing but the value, then blocks where it is in every other lane."""
    column = np.resize(np.array([value, ordinary], dtype), (BLOCKS, 1, LANES))
    column[0] = value
    return column


def draw(fill, *columns):
    table = np.concatenate(columns, axis=1)
    fill(table, TICK, 0)
    return table[:, 0]


def nearest(value, most):
    return float(np.clip(np.nan_to_num(value, nan=0.0), 0, most))


@pytest.mark.parametrize("beside", [0, 3, 80, 1e6])
def test_a_poisson_mean_counts_as_the_nearest_possible_one(beside):
    for mean in REALS:
        possible = nearest(mean, LARGEST_MEAN)
        draws = draw(arrays._fill_poisson, among(mean, beside))
        assert (draws == draw(arrays._fill_poisson, among(possible, beside))).all(), mean
        assert (abs(draws[0] - possible) <= 7 * np.sqrt(possible)).all(), mean


def with_a_chance_in_each_lane(n, p, beside):
    return draw(arrays._fill_binomial, among(n, beside), among(p, 0.3))


def with_one_chance(n, p, beside):
    draws = among(n, beside, np.int32)
    binomials_with_one_chance(draws, float(p), TICK)
    return draws[:, 0]


def by_transfer(n, p, beside):
    return transferred(among(n, beside, np.int32), tabulate(float(p)), float(p), TICK)


@pytest.mark.parametrize("binomial", [with_a_chance_in_each_lane, with_one_chance, by_transfer])
def test_binomial_arguments_count_as_the_nearest_possible_ones(binomial):
    for n, p, beside in itertools.product(COUNTS, REALS, [0, 2, 5, 400, 10**7]):
        trials, chance = max(n, 0), nearest(p, 1)
        draws = binomial(n, p, beside)
        assert (draws == binomial(trials, chance, beside)).all(), (n, p, beside)
        # Beyond 7 sd, single precision rounds a chance by a part in ten million.
        slack = 7 * np.sqrt(trials * chance * (1 - chance)) + 1e-7 * trials * min(
            chance, 1 - chance
        )
        assert (abs(draws[0] - trials * chance) <= slack).all(), (n, p, beside)


def test_a_gamma_shape_that_is_impossible_gives_nan_in_its_own_lane():
    for shape in [*REALS, *np.logspace(-320, 308, 400)]:
        draws = draw(arrays._fill_gamma, among(shape, 2.5))
        assert np.isfinite(draws[1:, 1::2]).all() and (draws[1:, 1::2] > 0).all()
        if not shape >= 0:
            assert np.isnan(draws[0]).all(), shape
        elif shape < 1e-30:
            assert not draws[0].any(), shape
        elif 1e30 < shape < 1e308 or shape == np.inf:
            assert draws[0] == pytest.approx(shape), shape


def test_a_beta_draw_is_a_share_or_nan():
    for a, b in itertools.product(REALS, REALS):
        draws = draw(arrays._fill_beta, among(a, 2), among(b, 3))
        assert ((draws[1:, 1::2] > 0) & (draws[1:, 1::2] < 1)).all()
        if not (a >= 0 and b >= 0):
            assert np.isnan(draws[0]).all(), (a, b)
        elif max(a, b) >= 1e-300:
            assert ((draws[0] >= 0) & (draws[0] <= 1)).all(), (a, b)


@pytest.mark.parametrize("value", [np.nan, -np.inf, -1e-9])
@pytest.mark.parametrize(
    "call",
    [
        lambda random, value: random.poisson(value),
        lambda random, value: random.gamma(value),
        lambda random, value: random.beta(1, value),
        lambda random, value: random.binomial(value, 0.5),
        lambda random, value: random.binomial(4, value),
    ],
)
def test_a_users_model_is_told_of_an_impossible_argument(call, value):
    with pytest.raises(ValueError, match="must be from"):
        call(LaneRandom(TICK, 1, 0), value)


def test_samplers_without_a_loop_pass_nan_on():
    random = LaneRandom(TICK, 1, 0)
    for draws in random.uniform(0, np.nan), random.normal(np.nan), random.lognormal(0, np.nan):
        assert np.isnan(draws).all()
