"""One iteration of one chain."""

import math
from typing import Protocol

import numpy as np

from smcmpi.inference.pmmh.chains import POSITION, Chains, Task
from smcmpi.inference.pmmh.proposal import square_root
from smcmpi.inference.pmmh.space import Floats, ParameterSpace
from smcmpi.sampling.generator import random_key
from smcmpi.settings.forms.values import Values

# On a normal target the best random walk has 2.38²/d times its covariance (Gelman et al. 1996).
_BEST_STEP = 2.38
_LARGEST_LOG_SCALE = math.log(10.0)

Row = list[float]


class Likelihood(Protocol):
    """An estimator. After an estimate, `day` is the number of days that it could explain."""

    day: int

    def log_likelihood(self, values: Values, *run: int | str) -> float: ...


def labels_of(stage: int, chain: int, iteration: int) -> tuple[int | str, ...]:
    """What gives an iteration random numbers of its own, whichever ranks make it and whenever."""
    return "pmmh", stage, chain, iteration


class Metropolis:
    """Iterates chains within their current stage. Every rank of a team makes the same calls."""

    def __init__(self, space: ParameterSpace, chains: Chains, seed: int) -> None:
        self._space, self._chains, self._seed = space, chains, seed
        dimensions = space.dimensions
        self._factor = square_root(chains.covariance) * _BEST_STEP / math.sqrt(dimensions)
        # Close to the acceptance rate of the best step: 0.44 in one dimension, falling to 0.234.
        self._best_rate = 0.234 + 0.206 / dimensions
        # A kept estimate is too high by about the variance of the noise, or a record's 2 sd.
        self._overestimate = min(chains.noise_nearby**2, 2 * chains.noise_nearby)
        self._centre = chains.centre()

    def estimate(self, chain: int, iteration: int, likelihood: Likelihood) -> Row:
        """The costly part of an iteration. Unless the chain `walks`, it can be made at any time."""
        position, _ = self._propose(chain, iteration)
        log_likelihood, log_prior, days = -math.inf, self._space.log_prior(position), 0
        if log_prior > -math.inf:
            labels = labels_of(self._chains.stage, chain, iteration)
            log_likelihood = likelihood.log_likelihood(self._space.values(position[None]), *labels)
            days = likelihood.day
        return [log_likelihood, log_prior, 0.0, 0.0, days, *position.tolist()]

    def conclude(self, chain: int, iteration: int, estimate: Row) -> tuple[Row, Row]:
        """The iteration's row and its trial."""
        if self._chains.task in (Task.ADAPT, Task.FIT, Task.SAMPLE):
            return self._step(chain, iteration, estimate)
        return estimate, [math.nan, *estimate[POSITION:]]

    def _propose(self, chain: int, iteration: int) -> tuple[Floats, float]:
        """The position to estimate, and the uniform that decides on it."""
        chains, here = self._chains, self._chains.positions[chain]
        labels = labels_of(chains.stage, chain, iteration)
        random = np.random.default_rng(random_key(self._seed, *labels, "proposal"))
        match chains.task:
            case Task.SEARCH:
                position = self._space.draw(random)
            case Task.PROBE:
                position = here
            case Task.MEASURE | Task.TUNE:
                position = self._centre
            case _ if chains.proposal and not chains.walks(iteration):
                position = chains.proposal.draw(random)
            case _:
                step = (self._factor * random.standard_normal(len(here))).sum(axis=1)
                position = here + math.exp(chains.log_scales[chain]) * step
        return position, random.random()

    def _step(self, chain: int, iteration: int, proposed: Row) -> tuple[Row, Row]:
        """Accept z′ with chance min(1, p̂(y | z′)·p(z′)·q(z) / (p̂(y | z)·p(z)·q(z′))).

        p̂(y | z) is kept. The random walk is symmetric, so it has no q.
        """
        chains = self._chains
        position, log_likelihood = chains.positions[chain], float(chains.log_likelihoods[chain])
        log_prior = self._space.log_prior(position)
        proposed_likelihood, proposed_prior, _, _, days = proposed[:POSITION]
        there, uniform = self._propose(chain, iteration)

        log_ratio = proposed_likelihood + proposed_prior - log_likelihood - log_prior
        log_weight = math.nan
        if chains.proposal and not chains.walks(iteration):
            log_density = chains.proposal.log_density(there)
            log_ratio += chains.proposal.log_density(position) - log_density
            log_weight = proposed_likelihood + proposed_prior - log_density
            log_weight += self._space.log_prior_constant
        rate = math.exp(min(log_ratio, 0.0))
        accepted = uniform < rate
        if accepted:
            log_likelihood, log_prior = proposed_likelihood, proposed_prior
            chains.positions[chain] = there
            chains.log_likelihoods[chain] = log_likelihood
        if chains.task is Task.ADAPT:
            self._adapt_scale(chain, iteration, log_ratio)
        row = [log_likelihood, log_prior, accepted, rate, days, *chains.positions[chain].tolist()]
        return row, [log_weight, *there.tolist()]

    def _adapt_scale(self, chain: int, iteration: int, log_ratio: float) -> None:
        """Robbins–Monro, on the rate that would hold if the kept estimate were a typical one.

        Noise lowers the true rate even for tiny steps, so aiming at that would shrink them away.
        """
        rate = math.exp(min(log_ratio + self._overestimate, 0.0))
        change = 1.5 * (rate - self._best_rate) / math.sqrt(iteration + 4)
        scales = self._chains.log_scales
        scales[chain] = min(scales[chain] + change, _LARGEST_LOG_SCALE)
