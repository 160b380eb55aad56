"""The unconstrained scale on which chains walk, and the prior there with its Jacobian."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from smcmpi.settings.config import Config
from smcmpi.settings.forms.priors import ScalarPrior, draw_from_prior
from smcmpi.settings.forms.values import Parameter, Scalar

Floats = NDArray[np.float64]

# A config holds no number beyond these sizes, so the models are given none either.
_SMALLEST, _LARGEST = 1e-15, 1e15
# Within this, exp is finite and not zero.
_REACH = 700.0
# Starts on a log or logit scale stay within this, since chains crawl where the likelihood is flat.
_START_REACH = 30.0
_ONE_SD_EITHER_WAY = (0.16, 0.84)


class ParameterSpace:
    """A position is a vector of real numbers: one for each scalar, and six for weekday rates."""

    def __init__(self, config: Config) -> None:
        parameters = config.parameters
        self._parts = {p.name: _part_for(p, config.rt.keys.get("sigma", 0.0)) for p in parameters}
        bounds = list(accumulate((part.size for part in self._parts.values()), initial=0))
        slices = (slice(*pair) for pair in pairwise(bounds))
        self._slices = dict(zip(self._parts, slices, strict=True))
        self.dimensions = bounds[-1]
        conjugate = (p.prior.args for p in parameters if p.prior.dist == "conjugate_normal")
        self._a_given_sigma = next(conjugate, None) if "rt.sigma" in self._parts else None
        constants = {name: part.log_constant() for name, part in self._parts.items()}
        if args := self._a_given_sigma:
            constants["rt.a"] = math.log(args["kappa"] / (2 * math.pi)) / 2
        self.log_prior_constant = sum(constants.values())

    def values(self, positions: Floats) -> dict[str, Floats]:
        """Each parameter at positions [..., dimension], as [...] or [..., weekday]."""
        return {
            name: part.value(positions[..., self._slices[name]])
            for name, part in self._parts.items()
        }

    def log_prior(self, position: Floats) -> float:
        """The log density of a position, less `log_prior_constant`."""
        z = position.tolist()
        terms = {
            name: part.log_density(z[self._slices[name]]) for name, part in self._parts.items()
        }
        if (args := self._a_given_sigma) and terms["rt.sigma"] > -math.inf:
            # a | σ ~ N(mean, σ²/κ)
            values = self.values(position)
            a, sigma = float(values["rt.a"]), float(values["rt.sigma"])
            standard = (a - args["mean"]) / sigma
            terms["rt.a"] = -0.5 * args["kappa"] * standard * standard - math.log(sigma)
        return sum(terms.values())

    def draw(self, random: np.random.Generator) -> Floats:
        """A position drawn from the prior."""
        return np.concatenate([part.draw(random) for part in self._parts.values()])

    def spread(self) -> Floats:
        """Roughly the prior's standard deviation along each dimension."""
        return np.concatenate([part.spread() for part in self._parts.values()])


class _Unbounded:
    """x = z."""

    size = 1

    def __init__(self, prior: ScalarPrior) -> None:
        self._prior = prior

    def value(self, z: Floats) -> Floats:
        return np.clip(z[..., 0], -_LARGEST, _LARGEST)

    def log_density(self, z: Sequence[float]) -> float:
        return self._prior.log_density(z[0])

    def log_constant(self) -> float:
        return self._prior.log_constant()

    def draw(self, random: np.random.Generator) -> Floats:
        return self._position(self._prior.quantile(random.random(1)))

    def spread(self) -> Floats:
        return np.diff(self._position(self._prior.quantile(_ONE_SD_EITHER_WAY))) / 2

    def _position(self, x: Floats) -> Floats:
        return x


class _Above(_Unbounded):
    """x = low + eᶻ, so dx/dz = eᶻ."""

    def value(self, z: Floats) -> Floats:
        return self._prior.low + np.clip(np.exp(z[..., 0]), _SMALLEST, _LARGEST)

    def log_density(self, z: Sequence[float]) -> float:
        return self._with_jacobian(self._prior.low + math.exp(min(z[0], _REACH)), z[0], z[0])

    def spread(self) -> Floats:
        # Both quantiles of a very vague prior can lie beyond the reach of starts.
        spread = super().spread()
        return np.where(spread > 0, np.minimum(spread, 2.0), 2.0)

    def _position(self, x: Floats) -> Floats:
        return np.clip(np.log(x - self._prior.low), -_START_REACH, _START_REACH)

    def _with_jacobian(self, x: float, z: float, log_jacobian: float) -> float:
        if abs(z) < _REACH and self._prior.low < x < self._prior.high:
            return self._prior.log_density(x) + log_jacobian
        return -math.inf


class _Between(_Above):
    """x = low + (high − low)·s with s = 1/(1 + e⁻ᶻ), so dx/dz ∝ s(1 − s)."""

    def value(self, z: Floats) -> Floats:
        low, high = self._prior.low, self._prior.high
        return low + (high - low) * np.maximum(1 / (1 + np.exp(-z[..., 0])), _SMALLEST)

    def log_density(self, z: Sequence[float]) -> float:
        low, high = self._prior.low, self._prior.high
        odds_against = math.exp(min(-z[0], _REACH))
        x = low + (high - low) / (1 + odds_against)
        return self._with_jacobian(x, z[0], -z[0] - 2 * math.log1p(odds_against))

    def log_constant(self) -> float:
        return self._prior.log_constant() + math.log(self._prior.high - self._prior.low)

    def _position(self, x: Floats) -> Floats:
        logit = np.log(x - self._prior.low) - np.log(self._prior.high - x)
        return np.clip(logit, -_START_REACH, _START_REACH)


class _Weekdays:
    """Rates = 7·softmax(z·B), where the rows of B are orthonormal and each sums to zero.

    The Jacobian is √7·∏ shares, so a Dirichlet(α) has a density ∝ ∏ shares^α in z.
    """

    size = 6
    _BASIS = np.array([[1.0] * k + [-k] + [0.0] * (6 - k) for k in range(1, 7)])
    _BASIS /= np.linalg.norm(_BASIS, axis=1, keepdims=True)

    def __init__(self, parameter: Parameter) -> None:
        self._parameter = parameter
        self._concentration = parameter.prior.args["concentration"]

    def value(self, z: Floats) -> Floats:
        return np.maximum(7 * np.exp(self._log_shares(z)), _SMALLEST)

    def log_density(self, z: Sequence[float]) -> float:
        return self._concentration * float(self._log_shares(np.array(z)).sum())

    def log_constant(self) -> float:
        alpha = self._concentration
        return math.lgamma(7 * alpha) - 7 * math.lgamma(alpha) + math.log(7) / 2

    def draw(self, random: np.random.Generator) -> Floats:
        rates = draw_from_prior(self._parameter, 1, random)[0]
        return self._BASIS @ np.log(np.maximum(rates, _SMALLEST))

    def spread(self) -> Floats:
        return np.full(self.size, min(self._concentration**-0.5, 2.0))

    def _log_shares(self, z: Floats) -> Floats:
        logs = (z[..., None] * self._BASIS).sum(axis=-2)
        return logs - np.logaddexp.reduce(logs, axis=-1, keepdims=True)


def _part_for(parameter: Parameter, sigma: Scalar) -> _Unbounded | _Weekdays:
    if parameter.prior.dist == "dirichlet":
        return _Weekdays(parameter)
    if parameter.prior.dist == "conjugate_normal":
        if isinstance(sigma, Parameter):
            # Only starts and first steps use this; the density takes each position's own σ.
            sigma = float(np.clip(ScalarPrior(sigma).quantile(0.5), _SMALLEST, 1.0))
        return _Unbounded(ScalarPrior(parameter, sigma))
    prior = ScalarPrior(parameter)
    if math.isinf(prior.low):
        return _Unbounded(prior)
    return _Above(prior) if math.isinf(prior.high) else _Between(prior)
