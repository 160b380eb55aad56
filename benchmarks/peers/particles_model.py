"""The renewal model in `particles`, as a Feynman-Kac model over one float32 array.

It leaves out the slower `StateSpaceModel` layer and scipy's distributions, and updates in place.
"""

import math

import numpy as np
import particles
from numpy.typing import NDArray
from worker import Estimator, Problem, serve

LOG_RT, MEAN_COUNT = -2, -1


class Renewal(particles.FeynmanKac):
    """A row is a ring of past infections, day t in column t % lags, then log Rₜ and the mean."""

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__(T=len(problem.counts))
        self.problem = problem
        self.random = np.random.Generator(np.random.SFC64(seed))
        self.lags = max(len(problem.generation), len(problem.delay)) - 1
        self.generation = self._by_column(problem.generation)
        self.delay = self._by_column(problem.delay)

    def _by_column(self, pmf: list[float]) -> NDArray[np.float32]:
        """Row t % lags weighs whole rows of the state, so that a sum over lags is one BLAS call."""
        weights = np.zeros((self.lags, self.lags + 2), np.float32)
        days = np.arange(self.lags)[:, None]
        weights[days, (days - np.arange(1, len(pmf))) % self.lags] = pmf[1:]
        return weights

    def M0(self, size: int) -> NDArray[np.float32]:
        problem = self.problem
        state = np.zeros((size, self.lags + 2), np.float32)
        first = np.rint(self.random.uniform(*problem.initial_infections, (size, 1)))
        state[:, max(self.lags - problem.initial_days, 0) : self.lags] = first
        state[:, LOG_RT] = np.log(self.random.uniform(*problem.initial_rt, size))
        return self.M(0, state)

    def M(self, t: int, state: NDArray[np.float32]) -> NDArray[np.float32]:
        column = t % self.lags
        noise = self.random.standard_normal(len(state), np.float32)
        log_rt = state[:, LOG_RT] + self.problem.sigma * noise
        pressure, earlier = state @ self.generation[column], state @ self.delay[column]
        infections = self.random.poisson(np.exp(log_rt) * pressure).astype(np.float32)
        state[:, column] = infections
        state[:, LOG_RT] = log_rt
        state[:, MEAN_COUNT] = earlier + self.problem.delay[0] * infections
        return state

    def logG(self, t: int, before: object, state: NDArray[np.float32]) -> NDArray[np.float64]:
        count, size = self.problem.counts[t], 1 / self.problem.dispersion
        constant = math.lgamma(count + size) - math.lgamma(size) - math.lgamma(count + 1)
        mean = state[:, MEAN_COUNT].astype(np.float64)
        varying = count * np.log(mean) - (count + size) * np.log(mean + size)
        return varying + (constant + size * math.log(size))


def build(problem: Problem) -> Estimator:
    def estimate(seed: int) -> float:
        # Resampling draws from NumPy's global generator.
        np.random.seed(seed)
        smc = particles.SMC(
            fk=Renewal(problem, seed),
            N=problem.particles,
            resampling="systematic",
            ESSrmin=problem.resample_below,
            collect="off",
        )
        smc.run()
        return float(smc.logLt)

    return estimate


if __name__ == "__main__":
    serve("particles", build)
