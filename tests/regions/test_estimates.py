"""A fit by region against separate fits, a plain filter of all regions, and known epidemics."""

import json

import numpy as np
import pytest
from scipy import stats

import smcmpi
from benchmarks.countries import DELAY, DETECTED, START, seeded_outbreak
from tests.regions.towns import DAYS, GENERATION, load_towns, town_counts
from tests.scenarios import assert_mean, weighted_quantiles
from tests.support import EXAMPLES

WALK = {
    "rt": {"process": "random_walk", "sigma": 0.08, "regions": "independent"},
    "rt.initial": {"dist": "lognormal", "meanlog": 0.0, "sdlog": 0.3},
    "model.initial_infections": 20,
    "model.initial_days": 3,
    "streams.cases": {"dispersion": 0.05, "delay": None},
    "filter.look_ahead": 0,
}
PAIR = {"Ash": [20, 24, 31, 30, 41, 47, 58, 61], "Birch": [20, 17, 16, 19, 13, 15, 18, 16]}
LEVELS = [0.1, 0.5, 0.9]


@pytest.mark.parametrize("names", [["Ash"], ["Ash", "Birch"]])
def test_without_travel_a_region_has_the_results_of_a_fit_of_its_own(names, tmp_path):
    counts, gaps = {name: PAIR[name] for name in names}, []
    keys = WALK | {"rt.regions": "independent" if names[1:] else "pooled", "forecast.days": 2}
    alone = {"rt.regions": None, "streams.cases.region_column": None}
    alone["streams.cases.where"] = {"region": "Ash"}
    for seed in range(12):
        together = smcmpi.run(load_towns(tmp_path, keys | {"filter.seed": seed}, counts))
        apart = smcmpi.run(load_towns(tmp_path, keys | alone | {"filter.seed": seed}, counts))
        gaps.append((together.Rt_by_region.sel(region="Ash") - apart.Rt).sel(quantile=LEVELS))
    assert_mean(gaps, 0)


def plain_filter(people, commuters, particles=400_000):
    """Whole particles, each with both regions. Commuters are away for half of each day."""
    random, counts = np.random.default_rng(1), np.array(list(PAIR.values())).T
    away = np.diag(people - commuters.sum(axis=1)) + commuters
    stays = away / people[:, None]
    mixing = (np.eye(2) + away / away.sum(axis=0) @ stays.T) / 2
    log_rt, past = random.normal(0, 0.3, (particles, 2)), np.full((particles, 3, 2), 20.0)
    for day, count in enumerate(counts[1:], 1):
        log_rt = log_rt + random.normal(0, 0.08, log_rt.shape)
        new = random.poisson(np.exp(log_rt) * (np.array(GENERATION[1:]) @ past @ mixing.T))
        past = np.concatenate([new[:, None], past[:, :-1]], axis=1)
        weights = stats.nbinom.pmf(count, 20, 20 / (20 + new)).prod(axis=1)
        if day < len(counts) - 1:
            kept = random.choice(particles, particles, p=weights / weights.sum())
            log_rt, past = log_rt[kept], past[kept]
    return np.array([weighted_quantiles(own, weights, LEVELS) for own in log_rt.T])


def test_two_coupled_regions_agree_with_a_filter_of_both(tmp_path):
    people, commuters = np.array([30_000, 10_000]), np.array([[0, 3000], [4000, 0]])
    tables = {
        "population": [["region", "population"], *zip(PAIR, people, strict=True)],
        "mobility": [["from", "to", "count"], ["Ash", "Birch", 3000], ["Birch", "Ash", 4000]],
    }
    keys = WALK | {"model.population": "population.csv", "filter.particles": 50_000}

    def estimate(overrides):
        results = smcmpi.run(load_towns(tmp_path, keys | overrides, PAIR, **tables))
        return np.log(results.Rt_by_region[7].sel(quantile=LEVELS).values)

    exact = plain_filter(people, commuters)
    # The Monte Carlo error is about 0.003, and the sd of log Rt is 0.13. Filtering the regions
    # apart is an approximation, which is allowed a tenth of that sd besides.
    np.testing.assert_allclose(estimate({"model.mobility": "mobility.csv"}), exact, atol=0.025)
    assert np.abs(estimate({}) - exact).max() > 0.05


def test_a_known_epidemic_is_found_in_every_region(tmp_path):
    (known := seeded_outbreak(100, regions=6, days=90)).write(tmp_path)
    tables = {f"model.{name}": str(tmp_path / f"{name}.csv") for name in ("population", "mobility")}
    keys = {"model.imports": str(tmp_path / "imports.csv"), "scenarios": None, "end": None}
    keys |= {"streams.cases": {"file": str(tmp_path / "cases.csv"), "delay": DELAY}}
    keys |= {"streams.cases.probability": DETECTED, "start": START, "filter.particles": 2000}
    config = smcmpi.load_config(EXAMPLES / "regions" / "config.toml", tables | keys)
    rt = smcmpi.run(config).Rt_by_region[10:82].sel(quantile=[0.025, 0.5, 0.975]).values
    truth = known.rt[10:82]
    # About 40 independent stretches, so the share covered has an sd of 0.04.
    assert ((rt[..., 0] <= truth) & (truth <= rt[..., 2])).mean() > 0.92 - 3 * 0.04
    shared = np.log(truth).mean(axis=1, keepdims=True)
    assert np.log(rt[..., 1] / truth).std() < (shared - np.log(truth)).std()


@pytest.mark.slow
def test_the_demo_finds_the_outbreak_that_the_national_rt_hides():
    config = smcmpi.load_config(EXAMPLES / "regions" / "config.toml")
    last = smcmpi.run(config).sel(date=str(config.end))
    assert last.region[last.prob_growing_by_region > 0.5].values.tolist() == ["Islands"]
    assert last.prob_growing < 0.25


def test_each_region_has_its_own_verdict(tmp_path):
    # At its usual pace Birch's chance of growth is 0.24, on the edge of a verdict.
    falling = np.random.default_rng(2).poisson(3000 * np.exp(-0.12 * np.arange(DAYS))).tolist()
    smcmpi.run(load_towns(tmp_path, counts=town_counts() | {"Birch": falling}), tmp_path / "out")
    regions = json.loads((tmp_path / "out" / "summary.json").read_text())["regions"]
    assert (regions["Ash"]["verdict"], regions["Birch"]["verdict"]) == ("growing", "shrinking")


def test_a_region_without_counts_follows_the_country_and_has_no_verdict(tmp_path):
    counts = town_counts() | {"Cedar": []}
    config = load_towns(tmp_path, {"model.population": "population.csv"}, counts)
    results = smcmpi.run(config, tmp_path / "out")
    own = results.Rt_by_region.sel(region="Cedar", quantile=[0.25, 0.75]).values.T
    national = results.Rt.sel(quantile=0.5).values
    assert ((own[0] < national) & (national < own[1])).all()
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["regions"]["Cedar"]["verdict"] == "none"


def test_an_impossible_count_in_one_region_leaves_the_others(tmp_path):
    counts = town_counts()
    keys = {"rt.regions": "independent", "streams.cases.likelihood": "binomial"}
    keys |= {"streams.cases.probability": 0.5, "streams.cases.dispersion": None}
    before = smcmpi.run(load_towns(tmp_path, keys, counts))
    counts["Cedar"][20] = 900_000
    after = smcmpi.run(load_towns(tmp_path, keys, counts))
    assert after.prob_outlier_cases_by_region.sel(region="Cedar")[20] == 1
    np.testing.assert_array_equal(*(x.Rt_by_region.sel(region="Ash") for x in (before, after)))
