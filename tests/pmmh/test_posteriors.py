"""Chains against posteriors that are known."""

import numpy as np
import pytest
from scipy import stats

import smcmpi
from smcmpi.settings.forms.priors import ScalarPrior
from smcmpi.settings.forms.values import Parameter, Prior
from tests.pmmh.cases import COUNTS, UNIT, assert_follows, assert_marginal_likelihood
from tests.scenarios import daily, write_config

PRECISION = stats.gamma(3, scale=1 / 0.5)


def sigma_cdf(sigma):
    return PRECISION.sf(sigma**-2.0)


# A setting, its prior, and the distribution function that it should have.
PRIORS = {
    "rt.sigma": ({"dist": "gamma_precision", "shape": 3, "rate": 0.5}, sigma_cdf),
    # Over σ, N(mean, σ²/κ) is Student's t with 2 × shape degrees of freedom.
    "rt.a": (
        {"dist": "conjugate_normal", "mean": 0.5, "kappa": 4},
        stats.t(6, 0.5, np.sqrt(0.5 / 3 / 4)).cdf,
    ),
    "rt.mu": ({"dist": "normal", "mean": -1, "sd": 0.2}, stats.norm(-1, 0.2).cdf),
    "streams.a.probability": ({"dist": "beta", "a": 0.7, "b": 3}, stats.beta(0.7, 3).cdf),
    "streams.a.dispersion": (
        {"dist": "normal", "mean": 0.1, "sd": 0.2},
        stats.truncnorm(-0.5, np.inf, 0.1, 0.2).cdf,
    ),
    "streams.a.delay.mean": ({"dist": "uniform", "low": 2, "high": 5}, stats.uniform(2, 3).cdf),
    "streams.a.delay.sd": ({"dist": "gamma", "shape": 2, "rate": 4}, stats.gamma(2, 0, 0.25).cdf),
    "model.generation_interval.mean": (
        {"dist": "lognormal", "meanlog": 1, "sdlog": 0.5},
        stats.lognorm(0.5, scale=np.e).cdf,
    ),
}


def fit_without_counts(folder, priors):
    delay = {"dist": "gamma", "mean": 3, "sd": 1, "max_days": 4}
    stream = {"file": "a.csv", "likelihood": "negative_binomial", "dispersion": 1, "delay": delay}
    sections = {
        "model": {"kind": "renewal", "generation_interval": delay, "initial_infections": 5},
        "rt": {"process": "autoregressive", "initial": 1, "a": 0.5, "mu": 0, "sigma": 0.3},
        "streams": {"a": stream},
        "filter": {"particles": 1},
        "pmmh": {"smoothing_draws": 1, "proposal": "auto"},
    }
    path = write_config(folder, 2, sections, a=daily(a=[None, None]))
    fit = smcmpi.pmmh(smcmpi.load_config(path, priors), folder / "out")
    assert fit.attrs["converged"]
    # No counts have a likelihood of 1, so this integrates the prior.
    assert_marginal_likelihood(folder / "out", 0.0)
    return fit.posterior


@pytest.mark.parametrize("names", [list(PRIORS)[:3], list(PRIORS)[3:]])
def test_without_counts_the_chains_return_each_kind_of_prior(tmp_path, names):
    posterior = fit_without_counts(tmp_path, {name: PRIORS[name][0] for name in names})
    for name in names:
        assert_follows(posterior[name], PRIORS[name][1])


def test_a_conjugate_normal_takes_its_spread_from_a_fixed_sigma(tmp_path):
    posterior = fit_without_counts(tmp_path, {"rt.a": PRIORS["rt.a"][0]})
    assert_follows(posterior["rt.a"], stats.norm(0.5, 0.3 / 2).cdf)


def test_without_counts_weekday_rates_return_their_dirichlet_prior(tmp_path):
    name = "streams.a.weekday_effect"
    rates = fit_without_counts(tmp_path, {name: {"dist": "dirichlet", "concentration": 2}})[name]
    assert rates.dims == ("chain", "draw", "weekday")
    np.testing.assert_allclose(rates.sum("weekday"), 7)
    for weekday in range(7):
        assert_follows(rates[..., weekday], stats.beta(2, 12, scale=7).cdf)


@pytest.mark.parametrize(
    ("dist", "args", "law"),
    [
        ("uniform", {"low": -1, "high": 3}, stats.uniform(-1, 4)),
        ("normal", {"mean": 0.2, "sd": 0.5}, stats.norm(0.2, 0.5)),
        ("lognormal", {"meanlog": -1, "sdlog": 0.7}, stats.lognorm(0.7, scale=np.exp(-1))),
        ("gamma", {"shape": 0.6, "rate": 2}, stats.gamma(0.6, scale=0.5)),
        ("beta", {"a": 2, "b": 0.5}, stats.beta(2, 0.5)),
    ],
)
def test_truncated_priors_agree_with_scipy(dist, args, law):
    prior = ScalarPrior(Parameter("x", Prior(dist, args), 0.0, 0.8))
    levels = np.array([0.01, 0.3, 0.5, 0.99])
    values = prior.quantile(levels)
    np.testing.assert_allclose((law.cdf(values) - law.cdf(0)) / np.diff(law.cdf([0, 0.8])), levels)
    assert np.ptp([prior.log_density(x) - law.logpdf(x) for x in values]) < 1e-12


def test_a_gamma_precision_has_the_quantiles_of_its_sigma():
    prior = ScalarPrior(Parameter("x", Prior("gamma_precision", {"shape": 3, "rate": 0.5}), 0.0))
    np.testing.assert_allclose(sigma_cdf(prior.quantile([0.01, 0.5, 0.9])), [0.01, 0.5, 0.9])


def test_a_constant_rt_has_its_conjugate_posterior_in_the_chains_and_in_the_results(tmp_path):
    sections = {
        "model": {
            "kind": "renewal",
            "infections": "reported",
            "generation_interval": {"pmf": [0, 1]},
        },
        "rt": {"process": "fixed", "value": {"dist": "gamma", "shape": 2, "rate": 1}},
        "streams": {"cases": {"file": "cases.csv", "likelihood": "poisson"}},
        "filter": {"particles": 1},
        "pmmh": {"smoothing_draws": 400, "proposal": "auto"},
    }
    path = write_config(tmp_path, len(COUNTS), sections, cases=daily(cases=COUNTS))
    fit = smcmpi.pmmh(smcmpi.load_config(path), tmp_path / "out")
    # Given their total, which is negative binomial, the counts are multinomial.
    counts, before = np.array(COUNTS[1:]), np.array(COUNTS[:-1])
    total = stats.nbinom.logpmf(counts.sum(), 2, 1 / (1 + before.sum()))
    shares = stats.multinomial.logpmf(counts, counts.sum(), before / before.sum())
    assert_marginal_likelihood(tmp_path / "out", total + shares)
    exact = stats.gamma(2 + sum(COUNTS[1:]), scale=1 / (1 + sum(COUNTS[:-1])))
    assert_follows(fit.posterior["rt.value"], exact.cdf)
    # The 400 draws pooled, from chains with an ESS above 400, are worth at least 200.
    levels = np.array([0.1, 0.5, 0.9])
    found = exact.cdf(fit["Rt"].sel(quantile=levels)[-1])
    assert (abs(found - levels) < 4.5 * np.sqrt(levels * (1 - levels) / 200)).all()


def test_simulated_seir_data_give_back_an_rt_parameter_and_an_observation_parameter(tmp_path):
    truth = {"rt.sigma": 0.25, "streams.cases.probability": 0.3}
    sections = {
        "model": {"kind": "seir", "population": 1_000_000, "imports": "imports.csv"},
        "rt": {"process": "autoregressive", "initial": 0.8, "mu": -0.2, "a": 0.5, "sigma": 0.25},
        "streams": {"cases": {"file": "cases.csv", "likelihood": "poisson", "probability": 0.3}},
        "filter": {"particles": 256},
        "pmmh": {"chains": 2, "warmup": 150, "min_ess": 50, "max_rhat": 1.1, "smoothing_draws": 2},
    }
    days = 60
    imports = daily(count=[100] * days)
    path = write_config(tmp_path, days, sections, imports=imports, cases=daily(cases=[0] * days))
    counts = smcmpi.simulate(smcmpi.load_config(path))["cases"][0].astype(int).values
    write_config(tmp_path, days, sections, cases=daily(cases=counts))

    fit = smcmpi.pmmh(smcmpi.load_config(path, dict.fromkeys(truth, UNIT)))
    assert fit.attrs["converged"]
    for name, value in truth.items():
        draws = fit.posterior[name]
        assert abs(draws.mean() - value) < 4 * draws.std()
        assert draws.std() < stats.uniform.std() / 2
