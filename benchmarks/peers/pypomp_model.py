"""The renewal model in `pypomp`: float32, a vectorised step, and the functional filter."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from jax.scipy.special import gammaln
from pypomp.random import fast_poisson
from worker import Estimator, Problem, serve

Named = dict[str, jax.Array]


def make_model(problem: Problem) -> pypomp.Pomp:
    """The state "I0" is today's infections, "I1" yesterday's, and so on."""
    lags = [f"I{lag}" for lag in range(max(len(problem.generation) - 1, len(problem.delay)))]

    def weighted(state: Named, pmf: list[float]) -> jax.Array:
        return sum(mass * state[name] for mass, name in zip(pmf, lags, strict=False))

    def uniform(key: jax.Array, bounds: list[float]) -> jax.Array:
        return jax.random.uniform(key, minval=bounds[0], maxval=bounds[1])

    # pypomp finds these functions' arguments by name.
    def rinit(theta_: Named, key: jax.Array, covars: Named, t0: float) -> Named:
        rt_key, infections_key = jax.random.split(key)
        first = jnp.rint(uniform(infections_key, problem.initial_infections))
        past = {name: first * (lag < problem.initial_days) for lag, name in enumerate(lags)}
        return {"log_rt": jnp.log(uniform(rt_key, problem.initial_rt)), **past}

    @pypomp.vectorized
    def rproc(
        X_: Named, theta_: Named, key: jax.Array, covars: Named, t: float, dt: float
    ) -> Named:
        rt_key, infections_key = jax.random.split(key)
        log_rt = X_["log_rt"] + theta_["sigma"] * jax.random.normal(rt_key, X_["log_rt"].shape)
        mean = jnp.exp(log_rt) * weighted(X_, problem.generation[1:])
        infections = fast_poisson(infections_key, mean).astype(mean.dtype)
        # XLA runs a little faster when it cannot fuse the draws into the copy of the state.
        log_rt, infections = jax.lax.optimization_barrier((log_rt, infections))
        past = [infections, *(X_[name] for name in lags[:-1])]
        return {"log_rt": log_rt, **dict(zip(lags, past, strict=True))}

    def dmeas(Y_: Named, X_: Named, theta_: Named, covars: Named, t: float) -> jax.Array:
        count, size, mean = Y_["count"], 1 / theta_["dispersion"], weighted(X_, problem.delay)
        constant = gammaln(count + size) - gammaln(size) - gammaln(count + 1)
        return constant - count * jnp.log1p(size / mean) - size * jnp.log1p(mean / size)

    return pypomp.Pomp(
        ys=pd.DataFrame({"count": problem.counts}, index=np.arange(len(problem.counts)) + 1.0),
        theta=pypomp.PompParameters({"sigma": problem.sigma, "dispersion": problem.dispersion}),
        statenames=["log_rt", *lags],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=1,
    )


def build(problem: Problem) -> Estimator:
    model = make_model(problem)
    struct = model.to_struct()
    theta = jnp.array([[getattr(problem, name) for name in model.canonical_param_names]])

    @jax.jit
    def run(seed: int, theta: jax.Array) -> jax.Array:
        keys = jax.random.key(seed).reshape(1, 1)
        return pypomp.functional.pfilter(struct, theta, problem.particles, keys)["logLik"][0, 0]

    return lambda seed: float(run(seed, theta))


if __name__ == "__main__":
    serve("pypomp", build)
