"""The filter against plain NumPy versions of each model."""

import json
from dataclasses import replace

import numpy as np
import pytest

from smcmpi import load_config, run
from smcmpi.inference.statistics import MEAN
from tests.inference.plain import Case, uniform
from tests.inference.small_cases import (
    LATENT,
    POISSON,
    SMALL,
    WALK,
    assert_agree,
    fit,
    weighted_mean,
)


@pytest.mark.parametrize("name", SMALL)
def test_the_likelihood_and_every_smoothed_mean_match_weighted_draws_from_the_prior(name, tmp_path):
    case = SMALL[name]
    drawn, weights = case.simulate(150_000, np.random.default_rng(1))
    config = load_config(case.write(tmp_path, particles=4000, paths=1))
    fits = [fit(config, seed) for seed in range(20)]

    likelihoods = [np.exp(each.log_likelihood.sum()) / weights.mean() for each in fits]
    assert_agree(likelihoods, 1, weights.std() / weights.mean() / np.sqrt(len(weights)))
    for output in drawn.keys() & fits[0].smoothed.keys():
        means = [each.smoothed[output][:, 0, MEAN] for each in fits]
        assert_agree(means, *weighted_mean(drawn[output], weights))


def test_elimination_is_the_chance_of_no_infection_ahead_without_further_imports(tmp_path):
    model = LATENT | {"initial_infections": uniform(0, 2)}
    rt, counts, imports = WALK | {"initial": uniform(0.2, 1)}, [1, 1, 0, 0, 1], (0, 1, 0, 0, 2)
    case = Case(model, rt, {"a": POISSON}, {"a": counts}, imports)
    config = load_config(case.write(tmp_path, particles=4000), {"forecast.elimination_days": 4})
    chances = [fit(config, seed).filtered["elimination"] for seed in range(20)]
    for days in (2, 4, 5):
        so_far = replace(case, counts={"a": counts[:days] + [None] * 4}, imports=imports[:days])
        drawn, weights = so_far.simulate(100_000, np.random.default_rng(days))
        free = ~drawn["infections"][:, days:].any(axis=1)
        assert_agree([each[days - 1, 0, MEAN] for each in chances], *weighted_mean(free, weights))


def test_the_weekly_rt_and_the_peak_are_those_of_the_joint_paths(tmp_path):
    case = Case(LATENT, WALK, {"a": POISSON}, {"a": [5, 7, 9, 16, 30, 31, 25, 20, 14, 9]})
    results = run(load_config(case.write(tmp_path, smoother="backward")), tmp_path / "out")
    paths = results.Rt_paths.to_pandas()
    weekly = paths.T.rolling(7, min_periods=1).mean().T
    below = (weekly.to_numpy()[:, :, None] < results.Rt_weekly.values).mean(axis=0)
    assert np.abs(below - results["quantile"].values)[6:].max() < 0.005
    np.testing.assert_allclose(results.Rt_mean, paths.mean(), rtol=1e-6)
    peak = json.loads((tmp_path / "out" / "summary.json").read_text())["peak_Rt"]
    assert peak["q500"] == np.sort(paths.max(axis=1))[499]
    assert peak["date"] == str(paths.idxmax(axis=1).sort_values().iloc[499].date())
