"""Priors of scalar parameters, truncated to the range that each setting allows."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from smcmpi.inputs.config import Parameter


class ScalarPrior:
    """The prior of one parameter. A `conjugate_normal` needs the value of `sigma`."""

    def __init__(self, parameter: Parameter, sigma: float = 1.0) -> None:
        self._law = _law_of(parameter, sigma)
        low, high = self._law.support()
        self.low, self.high = max(float(low), parameter.low), min(float(high), parameter.high)
        self._below, self._up_to = self._law.cdf([self.low, self.high])
        bounded = np.isfinite(self.high - self.low)
        edges = (self.low, self.high) if bounded else self.quantile([0.005, 0.995])
        self.width = float(edges[1] - edges[0])

    def quantile(self, levels: ArrayLike) -> NDArray[np.float64]:
        return self._inside(
            self._law.ppf(self._below + np.multiply(levels, self._up_to - self._below))
        )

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


class _RootOfInverse:
    """The law of σ when 1/σ² has the law `precision`."""

    def __init__(self, precision: Any) -> None:
        self._precision = precision

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def cdf(self, sigma: ArrayLike) -> NDArray[np.float64]:
        with np.errstate(divide="ignore"):
            return self._precision.sf(1 / np.square(sigma))

    def ppf(self, levels: ArrayLike) -> NDArray[np.float64]:
        return self._precision.isf(levels) ** -0.5


def _law_of(parameter: Parameter, sigma: float) -> Any:
    from scipy import stats

    args = parameter.prior.args
    match parameter.prior.dist:
        case "uniform":
            return stats.uniform(args["low"], args["high"] - args["low"])
        case "normal":
            return stats.norm(args["mean"], args["sd"])
        case "conjugate_normal":
            return stats.norm(args["mean"], sigma / np.sqrt(args["kappa"]))
        case "lognormal":
            return stats.lognorm(args["sdlog"], scale=np.exp(args["meanlog"]))
        case "beta":
            return stats.beta(args["a"], args["b"])
        case "gamma":
            return stats.gamma(args["shape"], scale=1 / args["rate"])
        case _:
            return _RootOfInverse(stats.gamma(args["shape"], scale=1 / args["rate"]))
