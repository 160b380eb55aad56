"""Streams over an epidemic whose onsets are known exactly."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import smcmpi
from smcmpi.inference.filter import ParticleFilter
from smcmpi.parallel.world import World
from tests.scenarios import assert_mean, daily, dated, on, pulses, write_config

ONSETS = np.array([40, 0, 1, 7, 300, 25_000, 90_000_000])
COUNTS = np.array([9, 0, 1, 0, 120, 7400, 27_003_000])
BINOMIAL = {"likelihood": "binomial"}
THINNING = pytest.mark.parametrize(
    "noise", [BINOMIAL, *({"likelihood": "beta_binomial", "shape": s} for s in (0.4, 8, 500))]
)


def law(noise, n, p):
    if noise == BINOMIAL:
        return stats.binom(n, p)
    return stats.betabinom(n, noise["shape"], noise["shape"] * (1 - p) / p)


def test_the_pulses_have_the_onsets_asked_for(tmp_path):
    simulations = smcmpi.simulate(pulses(tmp_path, ONSETS, {}), runs=3)
    assert (simulations.onsets_by_region.sum("region") == ONSETS).all()


@THINNING
def test_thinning_likelihoods_match_scipy(noise, tmp_path):
    config = pulses(tmp_path, ONSETS, {"cases": noise | {"probability": 0.3}}, cases=COUNTS)
    expected = law(noise, ONSETS, 0.3).logpmf(COUNTS)
    np.testing.assert_allclose(smcmpi.run(config).log_likelihood, expected, rtol=1e-6, atol=1e-9)


@THINNING
def test_thinned_counts_are_drawn_as_scipy_says(noise, tmp_path):
    config = pulses(tmp_path, ONSETS, {"cases": noise | {"probability": 0.3}})
    counts, exact = smcmpi.simulate(config, runs=4000).cases.values, law(noise, ONSETS, 0.3)
    assert_mean(counts, exact.mean())
    assert_mean((counts - exact.mean()) ** 2, exact.var())
    assert_mean(counts[:, 0, None] <= [8, 12, 16], law(noise, 40, 0.3).cdf([8, 12, 16]))


@THINNING
@pytest.mark.parametrize("p", [0, 1])
def test_probabilities_of_zero_and_one_are_point_masses(noise, p, tmp_path):
    streams, onsets = {"cases": noise | {"probability": p}}, np.array([5, 0, 300])
    results = smcmpi.run(pulses(tmp_path, onsets, streams, cases=p * onsets))
    assert (p * onsets == results.predicted_cases.T).all()
    np.testing.assert_allclose(results.log_likelihood, 0, atol=1e-12)
    with pytest.raises(smcmpi.ImpossibleDataError, match=str(on(2))):
        smcmpi.run(pulses(tmp_path, onsets, streams, cases=[5 * p, 0, 299]))


@THINNING
def test_one_more_than_came_due_has_no_weight(noise, tmp_path):
    config = pulses(tmp_path, [5, 5], {"cases": noise | {"probability": 0.9}}, cases=[5, 6])
    with pytest.raises(smcmpi.ImpossibleDataError, match=str(on(1))):
        smcmpi.run(config)


NEGATIVE_BINOMIAL = stats.nbinom(3.4, 3.4 / (3.4 + 4.0)).pmf(np.arange(9))
GAMMA = np.diff(stats.gamma(4, scale=0.75).cdf(np.arange(9) + 0.5), prepend=0)


@pytest.mark.parametrize("cases", [30, 200_000_000])
@pytest.mark.parametrize(
    ("delay", "pmf"),
    [
        ({"pmf": [0, 0.2, 0, 0.7, 0.1, 0]}, [0, 0.2, 0, 0.7, 0.1]),
        ({"dist": "negative_binomial", "mean": 4, "size": 3.4, "max_days": 8}, NEGATIVE_BINOMIAL),
        ({"dist": "gamma", "mean": 3, "sd": 1.5, "max_days": 8}, GAMMA),
        ([{"pmf": [0.5, 0.5]}, {"pmf": [0, 0.2, 0.8]}], [0, 0.1, 0.5, 0.4]),
    ],
)
def test_cases_are_dealt_over_the_delay_by_a_multinomial_draw(delay, pmf, cases, tmp_path):
    config = pulses(tmp_path, [cases] + [0] * 10, {"due": BINOMIAL | {"delay": delay}})
    due = smcmpi.simulate(config, runs=8000).due.values
    exact = stats.multinomial(cases, np.pad(pmf, (0, 11 - len(pmf))) / np.sum(pmf))
    assert (due.sum(axis=1) == cases).all()
    assert_mean(due, exact.mean())
    deviations = due - exact.mean()
    assert_mean(deviations[:, :, None] * deviations[:, None], exact.cov())


def test_each_stream_deals_by_itself(tmp_path):
    stream = BINOMIAL | {"delay": {"pmf": [0.5, 0.5]}}
    both = smcmpi.simulate(pulses(tmp_path, [100], {"one": stream, "two": stream}), runs=4000)
    assert_mean((both.one - 50) * (both.two - 50), 0)


def test_the_likelihood_of_delayed_counts_is_the_sum_over_all_deals(tmp_path):
    onsets, counts, pmf = [6, 4, 0, 0], [1, 3, 2, 1], [0.3, 0.5, 0.2]
    exact = 0.0
    deals = [
        [deal for deal in itertools.product(range(n + 1), repeat=3) if sum(deal) == n]
        for n in onsets[:2]
    ]
    for first, second in itertools.product(*deals):
        chance = stats.multinomial.pmf([first, second], onsets[:2], pmf).prod()
        exact += chance * stats.binom.pmf(counts, np.add([*first, 0], [0, *second]), 0.6).prod()

    streams = {"cases": BINOMIAL | {"probability": 0.6, "delay": {"pmf": pmf}}}
    for threshold in (0, 0.5, 1):
        settings = {"filter": {"particles": 70, "resample_below": threshold}}
        particles = ParticleFilter(
            pulses(tmp_path, onsets, streams, settings, cases=counts), World()
        )
        assert_mean(np.exp([particles.log_likelihood({}, run) for run in range(500)]), exact)


@pytest.mark.parametrize("likelihood", ["binomial", "normal"])
def test_a_delay_goes_by_the_day_of_the_case_and_a_probability_by_that_of_the_count(
    likelihood, tmp_path
):
    stream = {
        "likelihood": likelihood,
        "sd": 1e-9,
        "delay": dated({0: {"pmf": [0, 0, 0, 1]}, 2: {"pmf": [1]}, 4: {"pmf": [0, 1]}}),
        "probability": dated({0: 0, 3: 1, 6: 0, 7: 1}),
    }
    config = pulses(tmp_path, [1, 2, 4, 8, 16, 32, 64, 128], {"cases": stream})
    counts = smcmpi.simulate(config).cases[0]
    np.testing.assert_allclose(counts, [0, 0, 0, 1 + 8, 2, 16, 0, 64], atol=1e-6)


def test_cases_from_before_a_streams_start_still_come_due(tmp_path):
    stream = BINOMIAL | {"probability": 0.5, "delay": {"pmf": [0, 0, 1]}, "start": on(2)}
    results = smcmpi.run(pulses(tmp_path, [20, 0, 0], {"cases": stream}, cases=[999, 999, 11]))
    np.testing.assert_allclose(results.log_likelihood, [0, 0, stats.binom.logpmf(11, 20, 0.5)])


def test_a_probability_is_the_product_of_logistic_weekday_and_completeness(tmp_path):
    tests, week = np.arange(9) * 100 + 200, [1.2, 1.2, 1.1, 1, 1, 0.8, 0.7]
    stream = BINOMIAL | {
        "probability": {"logistic_in": "tests", "intercept": -1, "slope": 0.001},
        "weekday_effect": week,
        "completeness": [0.5, 0.9],
    }
    results = smcmpi.run(
        pulses(tmp_path, [100] * 9, {"cases": stream}, cases=[35] * 9, tests=tests)
    )
    p = special.expit(tests / 1000 - 1) * np.resize(week, 9) * ([1] * 7 + [0.9, 0.5])
    np.testing.assert_allclose(results.log_likelihood, stats.binom.logpmf(35, 100, p))


def test_a_total_over_an_interval_is_thinned_as_one_count(tmp_path):
    stream, counts = BINOMIAL | {"probability": 0.4, "interval": 3}, [None, None, 3, None, None, 20]
    results = smcmpi.run(pulses(tmp_path, [1, 2, 4, 8, 16, 32], {"cases": stream}, cases=counts))
    first, second = stats.binom.logpmf([3, 20], [7, 56], 0.4)
    np.testing.assert_allclose(results.log_likelihood, [0, 0, first, 0, 0, second])


def test_a_missing_count_adds_nothing_and_is_predicted_unless_its_covariate_is_missing(tmp_path):
    logistic = {"logistic_in": "tests", "intercept": 0, "slope": 0}
    streams = {"one": BINOMIAL | {"probability": logistic}, "two": BINOMIAL | {"probability": 0.2}}
    columns = {"one": [48, None, None, 55], "tests": [99, 99, None, 99], "two": [20, None, 17, 25]}
    results = smcmpi.run(
        pulses(tmp_path, [100] * 4, streams, {"filter.particles": 4000}, **columns)
    )

    one, two = stats.binom(100, 0.5), stats.binom(100, 0.2)
    expected = [one.logpmf(48) + two.logpmf(20), 0, two.logpmf(17), one.logpmf(55) + two.logpmf(25)]
    np.testing.assert_allclose(results.log_likelihood, expected)
    np.testing.assert_array_equal(results.observed_one, [48, np.nan, np.nan, 55])
    np.testing.assert_allclose(
        results.predicted_one.sel(quantile=0.5), [50, 50, np.nan, 50], atol=1
    )
    np.testing.assert_allclose(results.predicted_two.sel(quantile=0.5), 20, atol=1)


def test_look_ahead_sees_a_stream_whose_covariate_begins_late(tmp_path):
    logistic = {"logistic_in": "tests", "intercept": 0, "slope": 0}
    streams, guides = {"cases": BINOMIAL | {"probability": logistic}}, []
    for tests in ([None, None, 99], [99] * 3):
        columns = {"cases": [None, None, 50], "tests": tests}
        config = pulses(tmp_path, [100] * 3, streams, {"filter.look_ahead": 2}, **columns)
        particle_filter = ParticleFilter(config, World())
        particle_filter.begin({})
        particle_filter.step()
        guides.append(particle_filter.model.guide.log_values)
    np.testing.assert_array_equal(*guides)


def test_a_forecast_repeats_21_days_of_covariates_and_keeps_the_last_dated_value(tmp_path):
    # The covariate switches counting on and off, and a long delay brings known onsets due.
    switch = np.random.default_rng(1).choice([-1, 1], 40)
    logistic = {"logistic_in": "switch", "intercept": 0, "slope": 100}
    streams = {
        "switched": BINOMIAL | {"probability": logistic, "delay": {"pmf": [0] * 25 + [1]}},
        "dated": BINOMIAL
        | {"probability": dated({0: 0, 24: 1, 25: 0}), "delay": {"pmf": [0] * 25 + [1]}},
    }
    settings = {"end": on(24), "forecast.days": 25}
    onsets = np.arange(1, 41)
    results = smcmpi.run(pulses(tmp_path, onsets, streams, settings, switch=switch))
    forecast = results.sel(quantile=0.5).isel(date=slice(25, None))
    counted = np.resize(switch[4:25], 25) > 0
    np.testing.assert_array_equal(forecast.predicted_switched, onsets[:25] * counted)
    np.testing.assert_array_equal(forecast.predicted_dated, onsets[:25])


def test_quarantine_removes_the_cases_that_are_not_yet_reported(tmp_path):
    model = {"kind": "sir", "population": 10**6, "infectious_days": 5, "quarantine": "cases"}
    stream = {"file": "cases.csv", "likelihood": "poisson", "probability": 0.2}
    sections = {
        "model": model | {"initial_infectious": 1000},
        "rt": {"process": "fixed", "value": 0},
        "streams": {"cases": stream | {"completeness": [0.25]}},
        "forecast": {"days": 1},
    }
    path = write_config(tmp_path, 2, sections, cases=daily(cases=[200, 40]))
    # Of 800 who are infectious on the second day, 160 recover and 160 are found.
    assert smcmpi.run(smcmpi.load_config(path)).predicted_cases.sel(quantile=0.5)[-1] == 0.2 * 480
