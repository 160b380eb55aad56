"""Settings and counts that are valid, but more often a mistake than meant."""

from collections.abc import Iterator

import numpy as np

from smcmpi.inputs.config.values import support
from smcmpi.settings.caveats import Caveat, Code
from smcmpi.settings.config import Config, Renewal
from smcmpi.settings.days import WEEK
from smcmpi.settings.forms.values import Parameter, Prior, Schedule
from smcmpi.settings.streams import StreamSettings

# A count this many times its stream's record, and this large, may well be a typing error.
_LEAP_RATIO, _LEAP_COUNT = 10, 100
# The first week's counts may miss the first infections by this factor, and be too few to tell.
_MISMATCH, _FEW_COUNTS = 2, 20


def implausible_inputs(config: Config) -> Iterator[Caveat]:
    for stream in config.streams:
        if days := leaps(stream):
            count, record = stream.observed[days[-1]], np.nanmax(stream.observed[: days[-1]])
            advice = "If it is a typing error or a backlog, correct it or leave its cell empty."
            if config.settings["streams"][stream.name].get("outliers"):
                advice = "The fit allows that it may be an outlier."
            yield Caveat(
                Code.LEAP_IN_COUNTS,
                f"streams.{stream.name}: the count of {config.date_of(days[-1])}, {count:,.10g}, "
                f"is over {_LEAP_RATIO} times the highest before it, {record:,.10g}. {advice}",
            )
        if isinstance(config.model, Renewal) and not config.starts_from_counts:
            yield from _first_infections(config.model, stream)


def leaps(stream: StreamSettings) -> list[int]:
    """The days whose counts are far beyond all earlier ones."""
    counts, record = stream.observed[1:], np.fmax.accumulate(stream.observed)[:-1]
    # A catch-up is rightly as many times larger as it covers more days.
    is_leap = counts * stream.interval / stream.covers[1:] > _LEAP_RATIO * record
    return (np.flatnonzero(is_leap & (counts >= _LEAP_COUNT)) + 1).tolist()


def _first_infections(model: Renewal, stream: StreamSettings) -> Iterator[Caveat]:
    """An epidemic that has been level for a week or more sets the next week's counts."""
    first_week, given = stream.observed[:WEEK], model.initial_infections
    is_level = model.initial_days >= WEEK and not model.imports[:WEEK].any()
    if not is_level or model.infections == "reported" or np.isnan(first_week).all():
        return
    if not isinstance(stream.probability, Schedule):
        return
    if isinstance(share := stream.probability.on(0), Parameter) or not share:
        return
    low, high = support(given) if isinstance(given, Prior) else (float(given), float(given))
    counts = float(np.nanmean(first_week / stream.covers[:WEEK]))
    too_high = low * share > _MISMATCH * counts and WEEK * low * share >= _FEW_COUNTS
    too_low = counts > _MISMATCH * high * share and WEEK * counts >= _FEW_COUNTS
    if too_high or too_low:
        yield Caveat(
            Code.INITIAL_INFECTIONS,
            f"model.initial_infections is too {'high' if too_high else 'low'} for streams."
            f"{stream.name}, so the first weeks' Rt will be off. With a probability of {share:g}, "
            f"the first week's {counts:,.1f} cases a day mean about {counts / share:,.0f} "
            "infections a day. Correct one of the two settings.",
        )
