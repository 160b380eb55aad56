"""Delay distributions as masses on whole days."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from smcmpi.settings.forms.values import Delay, DelayPart, Parameter, Values, value_of

DEFAULT_QUANTILE = 0.999
LONGEST_DELAY = 730


def longest_lag(delay: Delay) -> int:
    return sum(part.max_days for part in delay)


def has_parameters(delay: Delay) -> bool:
    return any(isinstance(arg, Parameter) for part in delay for arg in part.args.values())


def delay_pmf(delay: Delay, values: Values) -> NDArray[np.float64]:
    """The mass on lags 0..longest_lag, with a row for each row of `values` that it depends on."""
    pmf = np.ones((1, 1))
    for part in delay:
        masses = _part_pmf(part, values)
        convolved = np.zeros((max(len(pmf), len(masses)), pmf.shape[1] + part.max_days))
        for lag in range(pmf.shape[1]):
            convolved[:, lag : lag + part.max_days + 1] += pmf[:, lag, None] * masses
        pmf = convolved
    return pmf


def generation_pmf(delay: Delay, values: Values) -> NDArray[np.float64]:
    """As `delay_pmf`, with lag 0's mass moved to lag 1: nobody infects on the day of infection."""
    pmf = delay_pmf(delay, values)
    if pmf.shape[1] == 1:
        pmf = np.pad(pmf, ((0, 0), (0, 1)))
    pmf[:, 1] += pmf[:, 0]
    pmf[:, 0] = 0.0
    return pmf


def default_max_days(dist: str, args: Mapping[str, float]) -> int:
    """The 99.9% quantile in whole days, rounded up; above LONGEST_DELAY if it lies beyond that."""
    days = np.arange(LONGEST_DELAY + 1.0)
    return max(int(np.searchsorted(_cdf(dist, args)(days), DEFAULT_QUANTILE)), 1)


def _part_pmf(part: DelayPart, values: Values) -> NDArray[np.float64]:
    if part.dist == "pmf":
        masses = np.array([part.pmf], dtype=np.float64)
    else:
        args = {name: value_of(arg, values)[:, None] for name, arg in part.args.items()}
        upper_edges = np.arange(part.max_days + 1.0) + 0.5
        masses = np.diff(_cdf(part.dist, args)(upper_edges), prepend=0.0)
    total = masses.sum(axis=1, keepdims=True)
    # A delay wholly beyond max_days tends, once cut and renormalised, to a point mass there.
    masses[:, -1:] += total == 0.0
    return masses / np.where(total == 0.0, 1.0, total)


def _cdf(dist: str, args: Mapping[str, Any]) -> Callable[[ArrayLike], NDArray[np.float64]]:
    # scipy.special loads in a fifth of the time of scipy.stats, and only when a delay needs it.
    from scipy import special

    if dist == "negative_binomial":
        size = args["size"]
        return lambda x: special.betainc(size, np.floor(x) + 1, size / (size + args["mean"]))
    if dist == "weibull":
        return lambda x: -np.expm1(-((x / args["scale"]) ** args["shape"]))
    if dist == "gamma":
        if "mean" in args:
            shape, rate = (args["mean"] / args["sd"]) ** 2, args["mean"] / args["sd"] ** 2
        else:
            shape, rate = args["shape"], args["rate"] if "rate" in args else 1 / args["scale"]
        return lambda x: special.gammainc(shape, x * rate)
    if "mean" in args:
        sdlog = np.sqrt(np.log1p((args["sd"] / args["mean"]) ** 2))
        meanlog = np.log(args["mean"]) - sdlog**2 / 2
    else:
        meanlog, sdlog = args["meanlog"], args["sdlog"]
    return lambda x: special.ndtr((np.log(np.maximum(x, 1e-300)) - meanlog) / sdlog)
