"""Settings that take several forms: numbers or priors, delays, and dated schedules."""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from typing import Any, TypeVar

import numpy as np

from smcmpi.inputs.entry import Entry, suggestion
from smcmpi.inputs.schema import as_date, missing, refuse_unknown
from smcmpi.settings.forms.delays import LONGEST_DELAY, default_max_days, longest_lag
from smcmpi.settings.forms.values import (
    NON_NEGATIVE,
    POSITIVE,
    REAL,
    Delay,
    DelayPart,
    Parameter,
    Period,
    Prior,
    Range,
    Scalar,
    Schedule,
)

T = TypeVar("T")

# No setting means anything beyond these sizes, and within them squares and ratios stay finite.
_LARGEST = 1e15
_SMALLEST = 1e-15
PMF_TOLERANCE = 1e-3


Forms = Sequence[Mapping[str, Range]]


def _positive(*names: str) -> dict[str, Range]:
    return dict.fromkeys(names, POSITIVE)


_GAMMA = (_positive("mean", "sd"), _positive("shape", "rate"), _positive("shape", "scale"))
_LOGNORMAL = ({"meanlog": REAL, "sdlog": POSITIVE}, _positive("mean", "sd"))
_PRIORS: Mapping[str, Forms] = {
    "uniform": ({"low": REAL, "high": REAL},),
    "normal": ({"mean": REAL, "sd": POSITIVE},),
    "lognormal": _LOGNORMAL,
    "gamma": _GAMMA,
    "beta": (_positive("a", "b"),),
    "dirichlet": (_positive("concentration"),),
    "gamma_precision": (_positive("shape", "rate"),),
    "conjugate_normal": ({"mean": REAL, "kappa": POSITIVE},),
}
_ONLY_FOR = {
    "dirichlet": "a stream's weekday_effect",
    "gamma_precision": "a standard deviation: rt.sigma or a stream's sd",
    "conjugate_normal": "rt.a",
}
_DELAYS: Mapping[str, Forms] = {
    "gamma": _GAMMA,
    "lognormal": _LOGNORMAL,
    "weibull": (_positive("shape", "scale"),),
    "negative_binomial": (_positive("mean", "size"),),
}


def number(value: Any, entry: Entry, within: Range = REAL) -> float:
    if value is None:
        raise missing(entry)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise entry.refuse("should be a number, with a decimal point and no quotes.", value)
    if abs(value) > _LARGEST:
        raise entry.refuse(f"is too large. Keep it within ±{_LARGEST:g}.", value)
    if not within.low <= value <= within.high or (within.above_low and value == within.low):
        raise entry.refuse(f"should be {within}.", value)
    if within.above_low and value < _SMALLEST:
        raise entry.refuse(f"is too small. Keep it above {_SMALLEST:g}.", value)
    return float(value)


def whole_number(value: Any, entry: Entry, within: Range) -> int:
    if not number(value, entry, within).is_integer():
        raise entry.refuse("should be a whole number.", value)
    return int(value)


def scalar(value: Any, entry: Entry, within: Range = REAL, also: str = "") -> Scalar:
    """A number or a prior. `also` admits one of the priors that only some settings take."""
    if not isinstance(value, dict):
        return number(value, entry, within)
    if is_dated(value):
        raise entry.refuse("cannot be dated. Give one number or one prior.")
    return Parameter(str(entry), prior(value, entry, within, also), within.low, within.high)


def initial(value: Any, entry: Entry, within: Range) -> float | Prior:
    """A number, or the distribution that the first state is drawn from."""
    if not isinstance(value, dict):
        return number(value, entry, within)
    drawn = prior(value, entry, within)
    if drawn.dist == "uniform":
        for end in ("low", "high"):
            number(drawn.args[end], entry / end, Range(within.low, within.high))
    return drawn


def prior(value: Mapping[str, Any], entry: Entry, within: Range, also: str = "") -> Prior:
    dist, form = _form(value, _PRIORS, entry)
    if dist in _ONLY_FOR and dist != also:
        raise (entry / "dist").refuse(
            f"is only for {_ONLY_FOR[dist]}. Use uniform, normal, lognormal, gamma or beta.", dist
        )
    args = {name: number(value[name], entry / name, bounds) for name, bounds in form.items()}
    if dist == "uniform" and args["low"] >= args["high"]:
        raise entry.refuse("needs low below high. To fix the value, give a number.", value)
    result = Prior(dist, _canonical(dist, args))
    low, high = _bulk(result)
    if high <= within.low or low >= within.high:
        raise entry.refuse(f"has no mass where the setting is valid, which is {within}.", value)
    return result


def support(distribution: Prior) -> tuple[float, float]:
    if distribution.dist == "uniform":
        return distribution.args["low"], distribution.args["high"]
    if distribution.dist in ("normal", "conjugate_normal"):
        return -math.inf, math.inf
    return 0.0, 1.0 if distribution.dist == "beta" else math.inf


def _bulk(distribution: Prior) -> tuple[float, float]:
    """The support, less the tails whose mass is lost in rounding next to 1."""
    args, reach = distribution.args, 8.0
    if distribution.dist == "normal":
        return args["mean"] - reach * args["sd"], args["mean"] + reach * args["sd"]
    if distribution.dist == "lognormal":
        ends = (args["meanlog"] + side * reach * args["sdlog"] for side in (-1, 1))
        low, high = (math.exp(min(end, 700.0)) for end in ends)
        return low, high
    if distribution.dist == "gamma":
        # Wilson and Hilferty: the cube root of a gamma variable is nearly normal.
        sd, mean = 1 / (3 * math.sqrt(max(args["shape"], 1))), args["shape"] / args["rate"]
        low, high = ((1 - sd**2 + side * reach * sd) ** 3 for side in (-1, 1))
        return max(low * mean, 0.0), high * max(mean, 1 / args["rate"])
    return support(distribution)


def _canonical(dist: str, args: dict[str, float]) -> dict[str, float]:
    if dist == "gamma" and "mean" in args:
        return {"shape": (args["mean"] / args["sd"]) ** 2, "rate": args["mean"] / args["sd"] ** 2}
    if dist == "gamma" and "scale" in args:
        return {"shape": args["shape"], "rate": 1 / args["scale"]}
    if dist == "lognormal" and "mean" in args:
        variance = math.log1p((args["sd"] / args["mean"]) ** 2)
        return {"meanlog": math.log(args["mean"]) - variance / 2, "sdlog": math.sqrt(variance)}
    return args


def _form(
    value: Mapping[str, Any], families: Mapping[str, Forms], entry: Entry, *optional: str
) -> tuple[str, Mapping[str, Range]]:
    """The distribution that a table names, and which of its sets of arguments the table gives."""
    dist = value.get("dist")
    if dist is None:
        raise missing(entry / "dist", f"should be one of {', '.join(families)}")
    if not isinstance(dist, str) or dist not in families:
        advice = suggestion(str(dist), families, "distributions")
        raise (entry / "dist").refuse(f"is not known. {advice}", dist)
    forms = families[dist]
    refuse_unknown(value, ["dist", *optional, *(name for form in forms for name in form)], entry)
    for form in forms:
        if set(form) == set(value) - {"dist", *optional}:
            return dist, form
    choices = ", or ".join(" and ".join(form) for form in forms)
    raise entry.refuse(f"should give {choices}.", value)


def delay(value: Any, entry: Entry) -> Delay:
    if value is None:
        return ()
    if isinstance(value, list) and all(isinstance(item, dict) for item in value):
        parts = tuple(_delay_part(item, entry / index) for index, item in enumerate(value))
    elif isinstance(value, dict) and not is_dated(value):
        parts = (_delay_part(value, entry),)
    else:
        raise entry.refuse(
            'should be a distribution like { dist = "gamma", mean = 5, sd = 2 }, '
            "a { pmf = [...] } from lag 0, or a list of these.",
            value,
        )
    if longest_lag(parts) > LONGEST_DELAY:
        raise entry.refuse(
            f"reaches beyond the limit of {LONGEST_DELAY} days. Shorten it, or set max_days."
        )
    return parts


def _delay_part(value: dict[str, Any], entry: Entry) -> DelayPart:
    if "pmf" in value:
        refuse_unknown(value, ["pmf"], entry)
        pmf = numbers(value["pmf"], entry / "pmf", NON_NEGATIVE)
        if abs(math.fsum(pmf) - 1) > PMF_TOLERANCE:
            raise (entry / "pmf").refuse(
                f"sums to {math.fsum(pmf):.6g}, not 1. Divide it by its sum; the share of cases "
                "that are ever counted is a stream's `probability`.",
                value["pmf"],
            )
        return DelayPart("pmf", {}, len(pmf) - 1, pmf)
    dist, form = _form(value, _DELAYS, entry, "max_days")
    args = {name: scalar(value[name], entry / name, bounds) for name, bounds in form.items()}
    if "max_days" in value:
        longest = whole_number(value["max_days"], entry / "max_days", Range(0, LONGEST_DELAY))
        return DelayPart(dist, args, longest)
    fixed = {name: arg for name, arg in args.items() if not isinstance(arg, Parameter)}
    if len(fixed) < len(args):
        raise missing(entry / "max_days", "a delay with a prior has no fixed quantile to cut at")
    with np.errstate(all="ignore"):
        return DelayPart(dist, args, default_max_days(dist, fixed))


def numbers(value: Any, entry: Entry, within: Range) -> tuple[float, ...]:
    if not isinstance(value, list):
        raise entry.refuse("should be a list of numbers in [brackets].", value)
    return tuple(number(item, entry / index, within) for index, item in enumerate(value))


def is_dated(value: Any) -> bool:
    return isinstance(value, dict) and any(name[:1].isdigit() for name in value)


def schedule(
    value: Any,
    entry: Entry,
    period: Period,
    read: Callable[[Any, Entry], T],
    needed_from: date | None = None,
) -> Schedule[T]:
    """One value, or a table from dates to the values that hold from them on."""
    if not is_dated(value):
        return Schedule.constant(read(value, entry))
    entries: dict[int, T] = {}
    for name, item in value.items():
        try:
            day = period.day_of(as_date(name))
        except ValueError as error:
            raise (entry / name).refuse(f"is a key of a dated schedule, so it {error}.") from None
        if day in entries:
            raise (entry / name).refuse("repeats a date of the schedule. Keep one of the two.")
        entries[day] = read(item, entry / name)
    needed_from = max(needed_from or period.start, period.start)
    if min(entries) > period.day_of(needed_from):
        raise entry.refuse(
            f"begins on {period.date_of(min(entries))}, so it has no value for {needed_from}. "
            "Add an entry for that date or an earlier one."
        )
    return schedule_within(entries, period)


def schedule_within(entries: Mapping[int, T], period: Period) -> Schedule[T]:
    """The entries that are in force on some day of the period."""
    first = max((day for day in entries if day <= 0), default=min(entries))
    later = sorted(day for day in entries if first < day < period.days)
    return Schedule((0, *later), tuple(entries[day] for day in (first, *later)))
