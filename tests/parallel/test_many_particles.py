"""With very many particles, no rank handles them all."""

import json

import numpy as np
import pytest
from scipy import stats

import smcmpi
from smcmpi.parallel.pairing import pair_across
from smcmpi.parallel.shards import Shards
from smcmpi.parallel.systematic import MANY_PARTICLES, deal
from smcmpi.parallel.world import World
from tests.scenarios import assert_mean, daily, on, write_config
from tests.support import assert_same_results
from tests.support import smcmpi as command

MANY = MANY_PARTICLES + 100


def write(folder, counts=(20, 26, 35, 33, 48, 61, 55, 80)):
    sections = {
        "model": {
            "kind": "renewal",
            "generation_interval": {"pmf": [0, 1]},
            "infections": "reported",
        },
        "rt": {
            "process": "random_walk",
            "sigma": 0.0,
            "initial": {"dist": "gamma", "shape": 2, "rate": 1},
        },
        "streams": {"cases": {"file": "cases.csv", "likelihood": "poisson"}},
        "filter": {"particles": MANY, "lag": 3, "resample_below": 1.0},
        "forecast": {"days": 2},
        "checkpoint": {"revision_days": 0},
    }
    sections["model"]["initial_infections"] = counts[0]
    return write_config(folder, len(counts), sections, cases=daily(cases=counts))


def test_each_slot_gets_its_share_of_the_points():
    random = np.random.default_rng(1)
    weights = random.exponential(size=(3, 1, 64)) * (random.random((3, 1, 64)) < 0.7)
    weights[1] = 0
    counts = [deal(Shards(World(), 192), weights, 50, u)[0] for u in random.random((4000, 2))]
    assert (np.sum(counts, axis=1) == 50).all()
    assert_mean(counts, 50 * weights.ravel() / weights.sum())


def test_every_copy_is_made_and_only_a_groups_surplus_leaves_it():
    size, group = 64 * 150, 64 * 32
    weights = np.linspace(1, 2, size)
    offspring = np.random.default_rng(1).multinomial(size, weights / weights.sum())
    holders = np.arange(size)
    for ancestors, slots in pair_across(Shards(World(), size), offspring):
        assert (np.diff(ancestors) >= 0).all() and not offspring[slots].any()
        holders[slots] = ancestors
    np.testing.assert_array_equal(np.bincount(holders, minlength=size), offspring)
    surplus = np.bincount(np.arange(size) // group, offspring - 1)
    assert (holders // group != np.arange(size) // group).sum() == surplus[surplus > 0].sum()


@pytest.mark.parametrize("scheme", ["residual", "systematic"])
def test_a_constant_rt_has_its_exact_posterior(scheme, tmp_path):
    results = smcmpi.run(smcmpi.load_config(write(tmp_path), {"filter.resampling": scheme}))
    counts = results.observed_cases.values[:8]
    exact = stats.gamma(2 + counts[1:].sum(), scale=1 / (1 + counts[:-1].sum()))
    total = stats.nbinom.logpmf(counts[1:].sum(), 2, 1 / (1 + counts[:-1].sum()))
    shares = stats.multinomial.logpmf(counts[1:], counts[1:].sum(), counts[:-1] / counts[:-1].sum())
    # A twelfth of the first draws lie where the posterior does, so they are worth about 5,000.
    assert results.log_likelihood.sum() == pytest.approx(total + shares, abs=5 / np.sqrt(5000))
    np.testing.assert_allclose(
        exact.cdf(results.Rt[7]), results["quantile"], atol=2.5 / np.sqrt(5000)
    )


def test_ranks_give_the_results_of_one_and_their_checkpoint_continues(tmp_path):
    path, walk = write(tmp_path), ["rt.sigma=0.1", "filter.look_ahead=2"]
    flags = "--ranks", 3, *(part for key in walk for part in ("--set", key))
    command("run", path, "-o", tmp_path / "whole", *flags)
    command("run", path, "-o", tmp_path / "part", *flags, "--set", f"end={on(5)}")
    config = smcmpi.load_config(path, walk)
    assert_same_results(alone := smcmpi.run(config), tmp_path / "whole")
    assert_same_results(alone, smcmpi.run(config, tmp_path / "whole"))
    assert json.loads((tmp_path / "whole" / "summary.json").read_text())["days_computed"] == 0
    assert_same_results(alone, smcmpi.run(config, tmp_path / "part"))


def test_an_impossible_day_is_explained(tmp_path):
    with pytest.raises(smcmpi.ImpossibleDataError):
        smcmpi.run(smcmpi.load_config(write(tmp_path, (5, 0, 3))))
