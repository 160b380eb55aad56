"""Elementary and special functions of real lanes, to the precision of their argument."""

from math import factorial, inf, nan, pi
from math import log as scalar_log

from smcmpi.lanes.compiler import inlined
from smcmpi.lanes.parts import by_parts
from smcmpi.lanes.primitives import (
    any_lane,
    like,
    nearest,
    polynomial,
    power_of_two,
    split_exponent,
    where,
)
from smcmpi.lanes.vector import Lanes

_LOG_2 = scalar_log(2)
# A head short enough that its multiples are exact, and the rest of log 2.
_LOG_2_HEAD = 355 / 512
_LOG_2_TAIL = -2.1219444005469058e-4
HALF_LOG_2_PI = scalar_log(2 * pi) / 2

_EXPM1 = [1 / factorial(k + 1) for k in range(13)]
_ATANH = [2 / (2 * k + 1) for k in range(10)]
_SINE = [(-1) ** k * pi ** (2 * k + 1) / factorial(2 * k + 1) for k in range(11)]
_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360]

_lowest_exponent = polynomial([-127.0], [-1023.0])
_expm1_over_x = polynomial(_EXPM1[:7], _EXPM1)
_twice_atanh_over_z = polynomial(_ATANH[:5], _ATANH)
_sin_pi_over_x = polynomial(_SINE[:6], _SINE)
_stirling_series = polynomial(_STIRLING, _STIRLING)


@inlined
def minimum(left: Lanes, right: Lanes) -> Lanes:
    """The smaller of the two; a NaN on the left is kept."""
    return where(right < left, right, left)


@inlined
def maximum(left: Lanes, right: Lanes) -> Lanes:
    """The larger of the two; a NaN on the left is kept."""
    return where(right > left, right, left)


@inlined
def clipped(x: Lanes, limit: float) -> Lanes:
    return minimum(maximum(x, -limit), limit)


@inlined
def exp_and_complement(x: Lanes) -> tuple[Lanes, Lanes]:
    """eˣ and 1 − eˣ for moderate x, each with a small relative error."""
    doublings = nearest(x * (1 / _LOG_2))
    rest = x - doublings * _LOG_2_HEAD - doublings * _LOG_2_TAIL
    scale = power_of_two(doublings)
    excess = rest * _expm1_over_x(rest)
    return scale * excess + scale, (1.0 - scale) - scale * excess


@by_parts
def exp(x: Lanes) -> Lanes:
    # One exponent beyond the normal numbers, the bits of 2ᵏ read as 0 and as ∞.
    x = minimum(maximum(x, _lowest_exponent(x) * _LOG_2), (1.0 - _lowest_exponent(x)) * _LOG_2)
    doublings = nearest(x * (1 / _LOG_2))
    rest = x - doublings * _LOG_2_HEAD - doublings * _LOG_2_TAIL
    return power_of_two(doublings) * (1.0 + rest * _expm1_over_x(rest))


@inlined
def _log_of_parts(excess: Lanes, exponent: Lanes) -> Lanes:
    """log((1 + f)·2ᵉ) = 2·atanh(f/(2 + f)) + e·log 2."""
    z = excess / (excess + 2.0)
    return z * _twice_atanh_over_z(z * z) + exponent * _LOG_2


@by_parts
def log_positive(x: Lanes) -> Lanes:
    """log x where x is known to be positive and finite."""
    mantissa, exponent = split_exponent(x)
    return _log_of_parts(mantissa - 1.0, exponent)


@by_parts
def log(x: Lanes) -> Lanes:
    return where(
        (x > 0.0) & (x < inf), log_positive(x), where(x == 0.0, -inf, where(x > 0.0, x, nan))
    )


@by_parts
def log1p(x: Lanes) -> Lanes:
    """log(1 + x) for finite x above −1."""
    mantissa, exponent = split_exponent(x + 1.0)
    return _log_of_parts(where(exponent == 0.0, x, mantissa - 1.0), exponent)


@inlined
def sin_pi(x: Lanes) -> Lanes:
    """sin πx for x between −½ and ½."""
    return x * _sin_pi_over_x(x * x)


@by_parts
def log_gamma(x: Lanes) -> Lanes:
    """log Γ(x) for positive x: Stirling's series, after Γ(x) = Γ(x + 8)/(x…(x + 7)) below 8."""
    small = x < 8.0
    shift = like(0.0, x)
    if any_lane(small):
        rising = x
        for step in range(1, 8):
            rising *= x + step
        shift = log_positive(where(small, rising, 1.0))
        x = where(small, x + 8.0, x)
    inverse = 1.0 / x
    series = inverse * _stirling_series(inverse * inverse)
    return (x - 0.5) * log_positive(x) - x + HALF_LOG_2_PI + series - shift
