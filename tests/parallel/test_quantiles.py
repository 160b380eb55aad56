import numpy as np
import pytest

from smcmpi.inference.statistics import ABOVE_ONE, LARGEST, LEVELS, MEAN, QUANTILES, describe
from tests.scenarios import weighted_quantiles

VALUES = {
    "continuous": lambda random, n: random.lognormal(0, 1, n),
    "ties": lambda random, n: random.poisson(3, n),
    "all zero": lambda random, n: np.zeros(n),
    "all alike": lambda random, n: np.full(n, 2.5),
    "nearly all zero": lambda random, n: random.poisson(0.01, n),
    "either sign": lambda random, n: random.normal(0, 100, n),
    "negative": lambda random, n: -random.lognormal(0, 5, n),
    "zeros of either sign": lambda random, n: np.round(random.normal(0, 0.7, n)),
    "of every magnitude": lambda random, n: 10 ** random.uniform(-44, 38, n),
    "a rounding apart": lambda random, n: 1 + random.integers(-3, 4, n) * 2.0**-23,
    "rare outliers": lambda random, n: 5 + random.normal(0, 1e-3, n) / random.random(n) ** 2,
    "ascending": lambda random, n: np.arange(n),
}
WEIGHTS = {
    "even": lambda random, n: np.ones(n),
    "uneven": lambda random, n: random.lognormal(0, 4, n),
    "mostly zero": lambda random, n: random.random(n) * (np.arange(n) % 10 == (n - 1) % 10),
    "on one particle": lambda random, n: np.eye(1, n, n // 3)[0],
}


@pytest.mark.parametrize("size", [1, 2, 64, 333, 20_000])
@pytest.mark.parametrize("weighting", WEIGHTS)
def test_quantiles_are_those_of_a_sort(weighting, size):
    random = np.random.default_rng(size)
    columns = np.array([make(random, size) for make in VALUES.values()], np.float32)
    weights = WEIGHTS[weighting](random, size)
    weights /= weights.sum()
    for name, values, found in zip(VALUES, columns, describe(columns, weights), strict=True):
        # Where the cumulative weight meets a level exactly, rounding picks either neighbour.
        low, high = (weighted_quantiles(values, weights, LEVELS + gap) for gap in (-1e-11, 1e-11))
        assert ((found[QUANTILES] == low) | (found[QUANTILES] == high)).all(), name
        assert abs(found[MEAN] - weights @ values) <= 1e-10 * (weights @ np.abs(values)), name
        assert found[ABOVE_ONE] == pytest.approx(weights[values > 1].sum()), name
        assert found[LARGEST] == values[weights > 0].max(), name


def test_a_column_without_values_has_no_statistics_and_leaves_the_next_alone():
    columns = np.array([[np.nan] * 64, [7] * 64], np.float32)
    unknown, known = describe(columns, np.full(64, 1 / 64))
    assert np.isnan(unknown).all()
    assert (known[QUANTILES] == 7).all()
