"""Priors of scalar parameters, truncated to the range that each setting allows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from smcmpi.settings.forms.values import Parameter, Prior


class ScalarPrior:
    """The prior of one parameter. A `conjugate_normal` needs the value of `sigma`."""

    def __init__(self, parameter: Parameter, sigma: float = 1.0) -> None:
        self._law = law = _law_of(parameter.prior, sigma)
        self.low, self.high = max(law.low, parameter.low), min(law.high, parameter.high)
        with np.errstate(divide="ignore"):
            self._below, self._up_to = law.cdf(np.array([self.low, self.high]))
        bounded = np.isfinite(self.high - self.low)
        edges = (self.low, self.high) if bounded else self.quantile([0.005, 0.995])
        self.width = float(edges[1] - edges[0])

    def quantile(self, levels: ArrayLike) -> NDArray[np.float64]:
        with np.errstate(divide="ignore", over="ignore"):
            values = self._law.ppf(self._below + np.multiply(levels, self._up_to - self._below))
        return self._inside(values)

    def log_density(self, value: float) -> float:
        """Less `log_constant`, for a value strictly between `low` and `high`."""
        return self._law.log_kernel(value)

    def log_constant(self) -> float:
        """What makes the density integrate to 1 between `low` and `high`."""
        mass = self._up_to - self._below
        return self._law.log_constant - math.log(mass) if mass > 0 else math.nan

    def jitter(
        self, values: NDArray, sd: float, random: np.random.Generator
    ) -> NDArray[np.float64]:
        """A normal step from each value, truncated to the support."""
        from scipy.special import ndtr, ndtri

        below, up_to = ndtr((self.low - values) / sd), ndtr((self.high - values) / sd)
        return self._inside(values + sd * ndtri(random.uniform(below, up_to)))

    def _inside(self, values: NDArray) -> NDArray[np.float64]:
        return np.clip(values, np.nextafter(self.low, np.inf), np.nextafter(self.high, -np.inf))


def draw_from_prior(
    parameter: Parameter, size: int, random: np.random.Generator
) -> NDArray[np.float64]:
    """`size` values; for weekday rates, rows of seven that sum to 7."""
    if parameter.prior.dist == "dirichlet":
        return 7 * random.dirichlet([parameter.prior.args["concentration"]] * 7, size)
    return ScalarPrior(parameter).quantile(random.random(size))


@dataclass(frozen=True)
class _Law:
    """A distribution before it is truncated."""

    low: float
    high: float
    cdf: Callable[[NDArray], NDArray]
    ppf: Callable[[NDArray], NDArray]
    log_kernel: Callable[[float], float]
    log_constant: float


def _law_of(prior: Prior, sigma: float) -> _Law:
    # scipy.stats would cost every rank a second to load, and each density 50 µs.
    from scipy import special

    args = prior.args
    match prior.dist:
        case "uniform":
            low, width = args["low"], args["high"] - args["low"]
            return _Law(
                low,
                args["high"],
                lambda x: (x - low) / width,
                lambda p: low + p * width,
                lambda x: 0.0,
                -math.log(width),
            )
        case "normal" | "conjugate_normal":
            mean = args["mean"]
            sd = args["sd"] if prior.dist == "normal" else sigma / math.sqrt(args["kappa"])
            return _Law(
                -math.inf,
                math.inf,
                lambda x: special.ndtr((x - mean) / sd),
                lambda p: mean + sd * special.ndtri(p),
                lambda x: -0.5 * ((x - mean) / sd) ** 2,
                -math.log(sd * math.sqrt(2 * math.pi)),
            )
        case "lognormal":
            mean, sd = args["meanlog"], args["sdlog"]
            return _Law(
                0.0,
                math.inf,
                lambda x: special.ndtr((np.log(x) - mean) / sd),
                lambda p: np.exp(mean + sd * special.ndtri(p)),
                lambda x: -0.5 * ((math.log(x) - mean) / sd) ** 2 - math.log(x),
                -math.log(sd * math.sqrt(2 * math.pi)),
            )
        case "beta":
            a, b = args["a"], args["b"]
            return _Law(
                0.0,
                1.0,
                lambda x: special.betainc(a, b, x),
                lambda p: special.betaincinv(a, b, p),
                lambda x: (a - 1) * math.log(x) + (b - 1) * math.log1p(-x),
                -float(special.betaln(a, b)),
            )
        case "gamma":
            shape, rate = args["shape"], args["rate"]
            return _Law(
                0.0,
                math.inf,
                lambda x: special.gammainc(shape, rate * x),
                lambda p: special.gammaincinv(shape, p) / rate,
                lambda x: (shape - 1) * math.log(x) - rate * x,
                shape * math.log(rate) - math.lgamma(shape),
            )
        case _:
            # The law of σ when 1/σ² ~ Gamma(shape, rate).
            shape, rate = args["shape"], args["rate"]
            return _Law(
                0.0,
                math.inf,
                lambda x: special.gammaincc(shape, rate / x**2),
                lambda p: np.sqrt(rate / special.gammainccinv(shape, p)),
                lambda x: -(2 * shape + 1) * math.log(x) - rate / x / x,
                math.log(2) + shape * math.log(rate) - math.lgamma(shape),
            )
