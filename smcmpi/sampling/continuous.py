"""Draws from continuous distributions, mostly in double lanes. An impossible shape gives NaN."""

from math import nan

from smcmpi.lanes.compiler import inlined, lane_function
from smcmpi.lanes.parts import by_parts
from smcmpi.lanes.primitives import absolute, any_lane, double, sqrt, where
from smcmpi.lanes.special import exp, log_positive, sin_pi
from smcmpi.lanes.vector import Lanes
from smcmpi.sampling.generator import Generator, uniform, uniform_single


@lane_function
def normal_single(random: Generator) -> Lanes:
    """Standard normal draws, which reach 6.6 sd."""
    return _box_muller(uniform_single(random), uniform_single(random))


@by_parts
def _box_muller(for_radius: Lanes, for_angle: Lanes) -> Lanes:
    return sqrt(-2.0 * log_positive(for_radius)) * sin_pi(for_angle - 0.5)


@inlined
def normal(random: Generator) -> Lanes:
    return double(normal_single(random))


@lane_function
def student(random: Generator) -> Lanes:
    """Student's t with 4 degrees of freedom and variance 1: Z/√(E₁ + E₂) for exponential E."""
    exponentials = -log_positive(uniform_single(random) * uniform_single(random))
    return normal(random) / double(sqrt(exponentials + 1e-7))


@lane_function
def _log_gamma_draw(random: Generator, shape: Lanes) -> Lanes:
    """The log of a Gamma(shape, 1) draw (Marsaglia and Tsang 2000); tiny shapes underflow it."""
    boosted = ~(shape >= 1.0)
    centre = where(boosted, shape + 1.0, shape) - 1 / 3
    spread = 1.0 / sqrt(9.0 * centre)
    log_cube = double(0.0)
    # False for NaN, ∞ and negative shapes, which might never be accepted.
    pending = (spread > 0.0) & (shape >= 0.0)
    while any_lane(pending):
        deviate = normal(random)
        root = 1.0 + spread * deviate
        proposal = 3.0 * log_positive(root)
        bound = 0.5 * deviate * deviate + centre * (1.0 - root * root * root + proposal)
        accepted = pending & (root > 0.0) & (log_positive(uniform_single(random)) < bound)
        log_cube = where(accepted, proposal, log_cube)
        pending &= ~accepted
    draw = log_positive(centre) + log_cube
    if any_lane(boosted):
        divisor = where(shape < 0.0, nan, absolute(shape))
        draw += where(boosted, log_positive(uniform(random)) / divisor, 0.0)
    return draw


@inlined
def gamma(random: Generator, shape: Lanes) -> Lanes:
    """Gamma(shape, 1) draws."""
    return exp(_log_gamma_draw(random, double(shape)))


@inlined
def beta(random: Generator, a: Lanes, b: Lanes) -> Lanes:
    log_x = _log_gamma_draw(random, double(a))
    return 1.0 / (1.0 + exp(_log_gamma_draw(random, double(b)) - log_x))
