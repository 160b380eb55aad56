"""The proposals that look-ahead makes for an autoregression, against a filter on a grid."""

import numpy as np
import pytest
from scipy import stats

import smcmpi
from smcmpi.inference.filter import ParticleFilter
from smcmpi.parallel.world import World
from tests.inference.small_cases import assert_agree
from tests.scenarios import daily, on, write_config

A, SIGMA, MEANLOG, SDLOG, HELD = 0.6, 0.2, 0.8, 0.1, 3
# They grow far more slowly than the prior expects, and then fall.
COUNTS = [20, 33, 55, 90, 80, 55, 38, 30]


def exact_terms():
    """Each day's log-likelihood, where a count is Poisson about Rt times the count before."""
    logs = np.linspace(-2, 2, 2001)
    step = stats.norm.pdf(logs[:, None], A * logs, SIGMA) * (logs[1] - logs[0])
    mass, terms = stats.norm.pdf(logs, MEANLOG, SDLOG) * (logs[1] - logs[0]), [0.0]
    for day in range(1, len(COUNTS)):
        mass = step @ mass if day > HELD else mass
        mass = mass * stats.poisson.pmf(COUNTS[day], COUNTS[day - 1] * np.exp(logs))
        terms.append(np.log(mass.sum()))
        mass /= mass.sum()
    return np.array(terms)


def config_of(folder, **keys):
    rt = {"process": "autoregressive", "a": A, "sigma": SIGMA, "constant_until": on(HELD)}
    rt["initial"] = {"dist": "lognormal", "meanlog": MEANLOG, "sdlog": SDLOG}
    model = {"kind": "renewal", "infections": "reported", "generation_interval": {"pmf": [0, 1]}}
    streams = {"cases": {"file": "counts.csv", "likelihood": "poisson"}}
    sections = {"model": model, "rt": rt, "streams": streams, "filter": keys}
    return smcmpi.load_config(
        write_config(folder, len(COUNTS), sections, counts=daily(cases=COUNTS))
    )


@pytest.mark.parametrize("days", [1, 4])
def test_the_likelihood_stays_unbiased_and_varies_less(days, tmp_path):
    filters = [
        ParticleFilter(config_of(tmp_path, particles=200, look_ahead=n), World()) for n in (days, 0)
    ]
    guided, blind = np.array([[each.log_likelihood({}, n) for n in range(300)] for each in filters])
    assert_agree(np.exp(guided - exact_terms().sum()), 1)
    # The log of a variance from 300 runs has a standard error of about 0.1.
    assert np.log(blind.var() / guided.var()) > 4 * 0.1 * np.sqrt(2)


def test_each_days_term_leaves_the_proposals_out(tmp_path):
    fits = [
        smcmpi.run(config_of(tmp_path, particles=2000, look_ahead=3, seed=s)) for s in range(12)
    ]
    assert_agree([np.exp(fit.log_likelihood.cumsum() - exact_terms().cumsum()) for fit in fits], 1)
