"""The parts of the model that tunes itself, against scipy and against known epidemics."""

import numpy as np
import pytest
from scipy import stats

import smcmpi
from benchmarks.epidemics import gamma_pmf, mean_cases
from smcmpi.inference.filter import ParticleFilter
from smcmpi.parallel.world import World
from smcmpi.settings.timescales import generation_interval
from tests.scenarios import assert_mean, daily, self_tuning, write_config

GENERATION, DELAY = ({"dist": "gamma", "mean": 5, "sd": sd} for sd in (2, 2.5))


def config_of(folder, counts, overrides=None):
    sections = {
        "model": {"kind": "renewal", "generation_interval": GENERATION},
        "streams": {"cases": {"file": "counts.csv", "delay": DELAY}},
    }
    path = write_config(folder, len(counts), sections, counts=daily(cases=list(counts)))
    return smcmpi.load_config(
        path, self_tuning() | {"filter.particles": 10_000} | (overrides or {})
    )


def counts_of(rt, level):
    random = np.random.default_rng(1)
    means = mean_cases(np.asarray(rt), level, gamma_pmf(5, 2, 1), gamma_pmf(5, 2.5), random)
    return random.negative_binomial(50, 50 / (50 + means))


def interval(results):
    return results.Re.sel(quantile=[0.025, 0.975]).values.T


def one_day_model(folder, value, stream):
    """Reported infections make the second day's mean exactly 40."""
    model = {
        "infections": "reported",
        "initial_infections": None,
        "generation_interval": {"pmf": [0, 1]},
    }
    overrides = {"model": model, "rt": {"process": "fixed", "value": 2.0}, "filter.look_ahead": 0}
    overrides["streams.cases"] = {"delay": None, "outliers": None, **stream}
    return config_of(folder, [20, value], overrides | {"model.initial_infections": None})


def started(config):
    particle_filter = ParticleFilter(config, World(), predict=True)
    particle_filter.begin({})
    particle_filter.step()
    particle_filter.propagate()
    return particle_filter.model


def densities(model):
    log_weights = np.zeros_like(model.streams[0].predicted)
    model.weigh(log_weights, 1)
    return log_weights.ravel()


@pytest.mark.parametrize(
    ("stream", "law"),
    [
        (
            {"likelihood": "negative_binomial", "dispersion": "auto"},
            lambda d: stats.nbinom(1 / d, 1 / (1 + 40 * d)),
        ),
        (
            {"likelihood": "lognormal", "sd": "auto"},
            lambda s: stats.lognorm(s, 0, 40 / np.exp(s * s / 2)),
        ),
        (
            {"likelihood": "lognormal", "sd": 0.3},
            lambda s: stats.lognorm(s, 0, 40 / np.exp(s * s / 2)),
        ),
    ],
)
def test_each_particle_weighs_and_draws_with_its_own_noise(stream, law, tmp_path):
    model = started(one_day_model(tmp_path, 47, stream))
    own = law(next((x.ravel() for x in model.learned.values()), 0.3))
    drawn = model.streams[0].predicted.ravel()
    is_count = hasattr(own.dist, "pmf")
    np.testing.assert_allclose(densities(model), (own.logpmf if is_count else own.logpdf)(47), 1e-7)
    spread = own.pmf(drawn) * np.random.default_rng(1).random(len(drawn)) if is_count else 0
    assert stats.kstest(own.cdf(drawn) - spread, "uniform").pvalue > 1e-6


@pytest.mark.parametrize("count", [0, 30, 4000])
def test_outliers_mix_in_a_log_logistic_law(count, tmp_path):
    overrides = {"rt": {"process": "fixed", "value": 1.0}, "model.initial_infections": 30}
    overrides |= {"model.initial_days": 20, "filter.look_ahead": 0, "streams.cases.dispersion": 0.1}
    model = started(config_of(tmp_path, [30, count], overrides))
    mean = model.streams[0]._arrivals.level
    stray = (
        0.01
        * np.diff(stats.fisk(1, scale=mean.ravel() + 0.5).cdf([[count], [count + 1]]), axis=0)[0]
    )
    total = stray + 0.99 * stats.nbinom(10, 10 / (10 + mean.ravel())).pmf(count)
    np.testing.assert_allclose(densities(model), np.log(total), 1e-6)
    np.testing.assert_allclose(model.outputs()["cases.outlier"].ravel(), stray / total, 1e-6)


def test_a_lockdown_is_followed_on_enough_ancestors(tmp_path):
    rt = np.where(np.arange(55) < 25, 2.8, 0.7)
    fits = [smcmpi.run(config_of(tmp_path, counts_of(rt, 30), {"filter.seed": s})) for s in (1, 2)]
    (low, high), (other_low, other_high) = map(interval, fits)
    assert ((low <= rt) & (rt <= high)).mean() >= 0.85
    assert (high > 1.05 * low).all()
    assert ((low <= other_high) & (other_low <= high)).all()
    assert fits[0].ancestors.min() >= 30
    blind = smcmpi.run(config_of(tmp_path, counts_of(rt, 30), {"filter.look_ahead": 0}))
    assert blind.ancestors.min() < 10


@pytest.mark.parametrize(
    "counts",
    [counts_of(np.where(np.arange(22) < 8, 1.5, 0.9), 100), [1, *[0] * 24, 1, 2, 4, 3, 5, 4]],
    ids=["jumps", "clusters"],
)
def test_proposing_sudden_changes_leaves_the_likelihood_as_it_is(tmp_path, counts):
    estimates = []
    for days in (0, 8):
        config = config_of(tmp_path, counts, {"filter.look_ahead": days, "filter.particles": 3000})
        particle_filter = ParticleFilter(config, World())
        estimates.append(np.array([particle_filter.log_likelihood({}, n) for n in range(30)]))
    blind, guided = np.exp(estimates - estimates[1].mean())
    assert_mean(guided - blind, 0)


def test_fast_growth_may_have_ended_unseen(tmp_path):
    """No count shows the last 8 days. Jumps come on 0.8% of days, and half of them cross 1."""
    counts = np.r_[counts_of([2.0] * 30, 30), [None] * 8]
    last = smcmpi.run(config_of(tmp_path, counts, {"filter.particles": 40_000})).isel(date=37)
    least = (1 - 0.992**8) / 2
    assert 1 - last.prob_growing > least - 4 * np.sqrt(least / last.ess)


def test_a_backlog_is_named_and_moves_nothing(tmp_path):
    counts = counts_of([0.9] * 40, 300)
    counts[-1] *= 8
    results = smcmpi.run(config_of(tmp_path, counts))
    assert results.prob_outlier_cases[-1] > 0.95 > 0.5 > results.prob_outlier_cases[1:-1].max()
    low, high = interval(results)
    assert low[-1] < 0.9 < high[-1]


@pytest.mark.parametrize("kind", ["renewal", "seir"])
def test_a_start_in_mid_growth_needs_no_settling(kind, tmp_path):
    """The counts double every week, and Rt follows from the generation interval."""
    rate = np.log(2) / 7
    counts = np.rint(200 * np.exp(rate * np.arange(25))).astype(int)
    config = config_of(tmp_path, counts, {"model.kind": kind, "model.population": 10**9})
    generation = generation_interval(config, {})
    rt = 1 / (generation @ np.exp(-rate * np.arange(len(generation))))
    results = smcmpi.run(config)
    low, high = interval(results)
    assert ((low < rt) & (rt < high) & (high < 1.8 * low)).all()
    first = results.predicted_cases.sel(quantile=[0.25, 0.75])[0]
    assert first[0] < counts[0] < first[1]


def test_an_epidemic_restarts_after_months_without_a_case(tmp_path):
    counts = [30, 22, 15, 11, 6, 4, 2, 1, *[0] * 70, *counts_of([2.0] * 35, 2)]
    low, high = interval(smcmpi.run(config_of(tmp_path, counts)))
    assert 1 < low[-10] < 2 < high[-10]


def test_ancestors_are_those_of_the_whole_genealogy(tmp_path):
    """With lag 0 they are the weights' own effective size; equal values of Rt mark relatives."""
    overrides = {"filter.look_ahead": 0, "filter.particles": 300, "filter.paths": 200_000}
    counts = counts_of([1.2] * 12, 50)
    filtered = smcmpi.run(config_of(tmp_path, counts, overrides | {"filter.lag": 0}))
    np.testing.assert_allclose(filtered.ancestors, filtered.ess, 1e-9)
    results = smcmpi.run(config_of(tmp_path, counts, overrides))
    shares = [np.unique(day, return_counts=True)[1] / 200_000 for day in results.Rt_paths.values.T]
    np.testing.assert_allclose(results.ancestors, [1 / (x @ x) for x in shares], 0.01)


def test_an_outbreak_after_weeks_without_a_case_is_foreseen(tmp_path):
    counts = [1, 2, *[0] * 25, *counts_of([2.5] * 30, 2)[14:]]
    as_init_writes = [{"filter.seed": seed, "filter.particles": 30_000} for seed in (1, 2)]
    fits = [smcmpi.run(config_of(tmp_path, counts, keys)) for keys in as_init_writes]
    (low, high), (other_low, other_high) = map(interval, fits)
    assert ((low <= other_high) & (other_low <= high)).all()
    assert min(fit.ess.min() for fit in fits) >= 30
