"""Every sampler against scipy. The whole file fails by chance once in 300 seeds."""

import numpy as np
import pytest
from scipy import stats

from smcmpi.lanes.compiler import kernel
from smcmpi.lanes.primitives import rows_from, rows_of
from smcmpi.lanes.vector import LANES
from smcmpi.sampling.arrays import LaneRandom
from smcmpi.sampling.discrete import binomial, chance
from smcmpi.sampling.generator import open_generator, random_key
from smcmpi.sampling.quantile import LEAST_MEAN, quantile
from smcmpi.sampling.tabulated import NO_TABLE, tabulate
from smcmpi.sampling.transfer import transfer

BLOCKS = 8192
DRAWS = BLOCKS * LANES
LEVEL = 1e-5


def random_for(*labels):
    return LaneRandom((random_key(1, *labels), 0, 0), BLOCKS, 0)


def assert_fits(draws, law):
    """Chi-square over bins of the exact distribution, finer in the tails."""
    tail = np.array([1e-4, 3e-4, 1e-3, 3e-3])
    edges = np.unique(law.ppf(np.concatenate([tail, np.linspace(0.01, 0.99, 99), 1 - tail])))
    edges = edges[law.sf(edges) * len(draws) > 5]
    expected = np.diff(law.cdf(edges), prepend=0, append=1) * len(draws)
    observed = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    low, high = law.support()
    assert low <= draws.min() and draws.max() <= high
    assert stats.chisquare(observed, expected).pvalue > LEVEL


BINOMIALS = [
    (1, 0.5), (1, 1e-4), (2, 0.999), (3, 0.125), (20, 0.5), (20, 0.51), (39, 0.5), (41, 0.5),
    (159, 0.125), (161, 0.125), (401, 0.125), (1000, 0.97), (5000, 0.4), (59_000, 0.5),
    (61_000, 0.5), (1_000_000, 1e-9 * 300), (2**24 + 1, 0.3), (300_000_000, 1e-8),
    (300_000_000, 1e-5), (300_000_000, 0.125), (900_000_001, 1 - 2e-8), (2_000_000_000, 0.5),
]  # fmt: skip


@pytest.mark.parametrize(("n", "p"), BINOMIALS)
def test_binomial_matches_scipy(n, p):
    assert_fits(random_for(n, p).binomial(n, p), stats.binom(n, p))


@kernel
def binomials_with_one_chance(trials, p, tick):
    for block in range(len(trials)):
        row = rows_of(trials, block)
        row[0] = binomial(open_generator(tick, block, 0), row[0], chance(p))


@pytest.mark.parametrize(("n", "p"), BINOMIALS)
def test_binomial_with_one_probability_for_all_lanes_matches_scipy(n, p):
    draws = np.full((BLOCKS, 1, LANES), n, np.int32)
    binomials_with_one_chance(draws, p, (random_key(2, n, p), 0, 0))
    assert_fits(draws.ravel(), stats.binom(n, p))


@kernel
def transfer_rows(people, table, p, tick):
    for block in range(len(people)):
        rows, random = rows_of(people, block), open_generator(tick, block, 0)
        for _ in range(people.shape[1] - 1):
            transfer(random, rows, rows_from(rows, 1), (table, chance(p)))
            rows = rows_from(rows, 1)


def transferred(people, table, p, tick, steps=1):
    """Those who make `steps` transfers in a row, of which nobody may be lost on the way."""
    rows = np.pad(people, ((0, 0), (0, steps), (0, 0)))
    transfer_rows(rows, table, p, tick)
    assert (rows.sum(axis=1) == people[:, 0]).all()
    return rows[:, -1]


@pytest.mark.parametrize("has_table", [True, False])
@pytest.mark.parametrize("p", [0.004, 1 / 12, 0.125, 0.4, 0.97])
@pytest.mark.parametrize(
    "sizes", [(0, 1, 1, 2), (1, 4), (0, 1, 7, 31), (2, 63), (95, 220), (3, 511), (1400, 8192)]
)
def test_a_transfer_is_binomial_whichever_way_it_is_drawn(has_table, p, sizes):
    people = np.resize(np.array(sizes, np.int32), (BLOCKS, 1, LANES))
    table = tabulate(p) if has_table else NO_TABLE.copy()
    draws = transferred(people, table, p, (random_key(3, p, sizes), 0, 0))
    for n, column in zip(sizes, draws.reshape(-1, len(sizes)).T, strict=True):
        if n:
            assert_fits(column, stats.binom(n, p))
        else:
            assert not column.any()


@pytest.mark.parametrize(("n", "p", "steps"), [(10**8, 3e-9, 1), (4, 0.09, 2)])
def test_skipping_is_exact_for_a_tiny_chance_and_from_one_transfer_to_the_next(n, p, steps):
    people = np.full((BLOCKS, 1, LANES), n, np.int32)
    draws = transferred(people, tabulate(p), p, (random_key(4, n), 0, 0), steps)
    assert_fits(draws.ravel(), stats.binom(n, p**steps))
    assert stats.pearsonr(draws[:, 1:].ravel(), draws[:, :-1].ravel()).pvalue > LEVEL


@kernel
def quantiles(table):
    for block in range(len(table)):
        row = rows_of(table, block)
        row[0] = quantile(row[0], row[1], row[2])


@pytest.mark.parametrize("p", [0, 2**-10, 0.125, 0.25, 0.5])
def test_a_large_count_is_the_exact_quantile_of_its_deviate(p):
    deviates = np.linspace(-6.7, 6.7, 1024 * LANES, dtype=np.float32)
    for mean in (LEAST_MEAN, 4.5, 5, 7, 12, 30, 200, 5000):
        table = np.stack(np.broadcast_arrays(deviates.reshape(-1, LANES), mean, p), axis=1)
        quantiles(table := table.astype(np.float32))
        counts, law = table[:, 0].ravel(), stats.binom(mean / p, p) if p else stats.poisson(mean)
        # A deviate is known to single precision.
        with np.errstate(divide="ignore"):
            lowest = stats.norm.ppf(law.cdf(counts - 1)) - 1e-5
            highest = stats.norm.isf(law.sf(counts)) + 1e-5
        assert ((lowest <= deviates) & (deviates <= highest)).all(), mean


def test_binomial_lanes_of_different_sizes_do_not_disturb_each_other():
    sizes = [0, 3, 13, 14, 120, 4000, 90_000, 200_000_000]
    draws = random_for("mixed").binomial(np.tile(sizes, DRAWS // 8), 0.3).reshape(-1, 8)
    assert not draws[:, 0].any()
    for column, n in list(enumerate(sizes))[1:]:
        assert_fits(draws[:, column], stats.binom(n, 0.3))


@pytest.mark.parametrize("n", [0, 1, 77, 300_000_001])
def test_binomial_is_a_point_mass_at_zero_and_one(n):
    assert (random_for(n).binomial(n, 0.0) == 0).all()
    assert (random_for(n).binomial(n, 1.0) == n).all()


@pytest.mark.parametrize("mean", [1e-4, 0.3, 4, 10, 19.9, 20.1, 777.7, 29_999, 30_001, 1e6, 1e9])
def test_poisson_matches_scipy(mean):
    assert_fits(random_for(mean).poisson(mean), stats.poisson(mean))


def test_poisson_lanes_of_different_means_do_not_disturb_each_other():
    means = [0, 3.9, 4, 300]
    draws = random_for("mixed").poisson(np.tile(means, DRAWS // 4)).reshape(-1, 4)
    assert not draws[:, 0].any()
    for column, mean in list(enumerate(means))[1:]:
        assert_fits(draws[:, column], stats.poisson(mean))


def test_uniform_and_normal_match_scipy():
    assert_fits(random_for("uniform").uniform(-1, 3), stats.uniform(-1, 4))
    assert_fits(random_for("normal").normal(2, 3), stats.norm(2, 3))
    assert_fits(random_for("lognormal").lognormal(1, 0.5), stats.lognorm(0.5, scale=np.e))


@pytest.mark.parametrize("shape", [0.03, 0.5, 1, 2.4, 250, 1e8])
def test_gamma_matches_scipy(shape):
    assert_fits(random_for(shape).gamma(shape, 2), stats.gamma(shape, scale=2))


@pytest.mark.parametrize(("a", "b"), [(0.05, 0.5), (1, 9), (8, 400), (1e5, 3e6)])
def test_beta_matches_scipy(a, b):
    assert_fits(random_for(a, b).beta(a, b), stats.beta(a, b))


def test_lanes_blocks_days_and_calls_are_uncorrelated():
    random = LaneRandom((1, 0, 0), BLOCKS, 0)
    draws = random.uniform()
    others = [np.roll(draws, shift) for shift in (1, 16, 32, LANES)]
    others += [random.uniform(), LaneRandom((1, 1, 0), BLOCKS, 0).uniform()]
    others += [LaneRandom((2, 0, 0), BLOCKS, 0).uniform()]
    for other in others:
        assert stats.pearsonr(draws, other).pvalue > LEVEL


def test_a_block_draws_the_same_on_any_rank():
    everything = LaneRandom((7, 3, 0), 5, 0).poisson(80)
    assert (LaneRandom((7, 3, 2), 3, 0).poisson(80) == everything[2 * LANES :]).all()


def test_an_impossible_argument_is_named():
    with pytest.raises(ValueError, match="p must be from 0 to 1, not nan"):
        random_for().binomial(3, np.nan)
