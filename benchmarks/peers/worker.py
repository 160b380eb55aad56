"""How a peer's model, in its own environment, talks to renewal_peers.py: lines of JSON."""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version

# From a seed to an estimate of the log-likelihood.
Estimator = Callable[[int], float]


@dataclass(frozen=True)
class Problem:
    """log Rₜ is a random walk, Iₜ ~ Poisson(Rₜ·Σᵤ gᵤ·Iₜ₋ᵤ), and the count is negative binomial.

    Its mean is Σᵤ dᵤ·Iₜ₋ᵤ. `generation` (g) and `delay` (d) start at lag 0. `counts` start on the
    second day, since the first holds the initial state. The two `initial` ranges are uniform.
    """

    counts: list[float]
    generation: list[float]
    delay: list[float]
    initial_rt: list[float]
    initial_infections: list[float]
    initial_days: int
    sigma: float
    dispersion: float
    particles: int
    resample_below: float


def timed(estimate: Estimator, seed: int) -> tuple[float, float]:
    """The seconds that one estimate takes, and its value."""
    began = time.perf_counter()
    value = estimate(seed)
    return time.perf_counter() - began, value


def serve(package: str, build: Callable[[Problem], Estimator]) -> None:
    """Answer the problem with the package's version, and then each seed with a timed estimate."""
    estimate = build(Problem(**json.loads(input())))
    print(json.dumps(version(package)), flush=True)
    for line in sys.stdin:
        print(json.dumps(timed(estimate, json.loads(line))), flush=True)
