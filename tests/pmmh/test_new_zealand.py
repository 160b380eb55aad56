"""Steyn's (2024) five models converge, to the posteriors found independently."""

import numpy as np
import pytest
from scipy import integrate, stats

import smcmpi
from smcmpi.settings.forms.delays import generation_pmf
from tests.pmmh.cases import assert_marginal_likelihood
from tests.support import case


def posterior_means(name, proposal, out=None):
    config = smcmpi.load_config(case(f"new-zealand/{name}.toml"), {"pmmh.proposal": proposal})
    fit = smcmpi.pmmh(config, out)
    assert fit.attrs["converged"]
    return fit.posterior.to_dataset().mean(["chain", "draw"])


def log_likelihoods_on_a_grid(sigmas):
    """Only Rt is hidden in the simple model, so a filter over a grid of log Rt is exact."""
    config = smcmpi.load_config(case("new-zealand/simple.toml"))
    counts = config.streams[0].observed
    pressure = np.convolve(counts, generation_pmf(config.model.generation_interval, {})[0])
    edges, width = np.linspace(-12, 6, 1801, retstep=True)
    rt = np.exp(edges[:-1] + width / 2)
    densities = stats.poisson.pmf(counts[1:, None], pressure[1 : len(counts), None] * rt)
    for sigma in sigmas:
        reach = int(6 * sigma / width)
        step = width * stats.norm.pdf(width * np.arange(-reach, reach + 1), scale=sigma)
        mass = np.diff(stats.uniform.cdf(np.exp(edges), 0, 10))
        for density in densities:
            mass = np.convolve(mass, step, "same") * density
        yield np.log(mass.sum())


def test_the_simple_model_has_the_exact_posterior_mean_and_marginal_likelihood(tmp_path):
    sigmas = np.linspace(0.06, 0.66, 31)
    logs = np.array(list(log_likelihoods_on_a_grid(sigmas)))
    assert logs[9] == pytest.approx(-209.440, abs=0.005)
    assert max(logs[0], logs[-1]) < logs.max() - 10
    means = posterior_means("simple", "auto", tmp_path)
    assert means["rt.sigma"].item() == pytest.approx(0.2403, abs=0.01)
    assert_marginal_likelihood(tmp_path, np.log(integrate.trapezoid(np.exp(logs), sigmas)))


@pytest.mark.slow
def test_a_random_walk_finds_the_exact_posterior_mean_too():
    means = posterior_means("simple", "random_walk")
    assert means["rt.sigma"].item() == pytest.approx(0.2403, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sigma", "dispersion"),
    [
        ("imports", (0.13, 0.19), (0.010, 0.028)),
        ("naive", (0.05, 0.09), (0.068, 0.084)),
        ("weekday", (0.06, 0.10), (0.008, 0.014)),
        ("weekly", (0.05, 0.09), (0.0, 0.015)),
    ],
)
def test_the_other_models_have_the_accepted_posterior_means(name, sigma, dispersion):
    means = posterior_means(name, "auto")
    assert sigma[0] < means["rt.sigma"] < sigma[1]
    assert dispersion[0] < means["streams.cases.dispersion"] < dispersion[1]
    if name == "weekday":
        shares = [1.26, 1.22, 1.18, 1.02, 0.91, 0.63, 0.78]
        np.testing.assert_allclose(means["streams.cases.weekday_effect"], shares, atol=0.1)
