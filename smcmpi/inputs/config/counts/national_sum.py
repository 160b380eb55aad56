"""The country's stream from its regions', using for each day only that day and earlier ones.

Where some regions have no value, the others' sum is an incomplete count. Its completeness is their
share of the recent counts, or of the people while there are none to go by.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from smcmpi.settings.habits.reports import Published
from smcmpi.settings.streams import RollingMean, StreamSettings

_FADING, _ACTIVE_DAYS = 0.9, 28
# Of the regions that have lately reported, the share that a sum needs. Where values may cover
# gaps it is a majority, so that no two sums cover the same day.
_LEAST_SHARE, _MAJORITY = 0.1, 0.5
# So that one region's impossible count cannot end the national fit.
_LEAST_OUTLIERS = 0.001


def national_stream(
    parts: Sequence[StreamSettings], total: StreamSettings | None, people: NDArray[np.float64]
) -> StreamSettings:
    """`total` is the table's own row for the country, and `people` are the regions' shares."""
    if len(parts) == 1 and not total:
        return parts[0]
    values, proven, shares = _sums(parts, people)
    if total:
        given = _as_published(total)
        has_total = ~np.isnan(given[0])
        values, proven, shares = np.where(has_total, given, (values, proven, shares))
    first, covers = parts[0], proven.astype(np.int64)
    window = first.rolling_mean
    if window:
        has_count = np.any([x.rolling_mean.has_count for x in parts if x.rolling_mean], axis=0)
        window = RollingMean(window.days, has_count, ())
    return replace(
        first,
        observed=values,
        covers=np.where(covers > 0, covers, first.interval),
        completeness={int(day): float(shares[day]) for day in np.flatnonzero(shares < 1)[::-1]},
        completeness_sd=_doubts(parts, total, shares) if first.nowcasts else {},
        published=first.published and Published(values, covers, first.published.detection),
        rolling_mean=window,
        has_uneven_reports=any(part.has_uneven_reports for part in (*parts, total or first)),
        noise=_noise_of_sum(first, len(parts)),
        outliers=max(first.outliers, _LEAST_OUTLIERS),
    ).with_habits_read()


def _doubts(
    parts: Sequence[StreamSettings], total: StreamSettings | None, shares: NDArray[np.float64]
) -> dict[int, float]:
    """The sd of the log of each share, as if the regions were all late together."""
    sources = [total] if total else parts
    doubts = {}
    for day in np.flatnonzero(shares < 1).tolist():
        sizes = [np.nan_to_num(part.observed[day]).clip(0) + 1 for part in sources]
        sds = [part.completeness_sd.get(day, 0.0) for part in sources]
        doubts[day] = float(np.average(sds, weights=sizes))
    return doubts


def _noise_of_sum(stream: StreamSettings, regions: int) -> float | str:
    """A sum scatters less than its parts, by how much their errors are apart. That is learned."""
    if any("auto" in key.words for key in stream.declared.keys.values()):
        return "auto"
    if stream.likelihood == "normal" and isinstance(stream.noise, float):
        return stream.noise * math.sqrt(regions)
    return stream.noise  # type: ignore[return-value]


def _as_published(stream: StreamSettings) -> NDArray[np.float64]:
    """By day: the value, the days that it is known to cover, and its completeness."""
    shares = stream.reported_shares
    published = stream.published or Published(stream.observed, stream.covers, shares)
    return np.array([published.values, published.covers, shares])


def _sums(parts: Sequence[StreamSettings], people: NDArray[np.float64]) -> NDArray[np.float64]:
    """As `_as_published`, for the regions that report in step with most of the others."""
    by_day, first = np.array([_as_published(part) for part in parts]).T, parts[0]
    sums = np.tile([[np.nan], [0.0], [1.0]], len(by_day))
    levels, latest, latest_sum = np.zeros(len(parts)), np.full(len(parts), -1), -1
    unseen = people * (len(parts) if first.declared.whole_numbers else 1e-300) + 1e-305
    may_cover = first.gaps != "missing"
    for day, (values, proven, complete) in enumerate(by_day):
        if not (has_value := ~np.isnan(values)).any():
            continue
        weights = (levels + unseen) / (levels + unseen).sum()
        spans = np.where(latest < 0, 0, day - latest) if may_cover else proven.astype(np.int64)
        span = np.bincount(spans[has_value], weights[has_value]).argmax()
        chosen = has_value & ((spans == span) | (may_cover & (latest < 0)))
        latest[has_value] = day
        active = weights[(latest >= 0) & (latest > day - _ACTIVE_DAYS)].sum()
        overlaps = may_cover and latest_sum >= 0 and span > day - latest_sum
        if overlaps or weights[chosen].sum() < (_MAJORITY if may_cover else _LEAST_SHARE) * active:
            continue
        share = max(1 - weights @ (1 - chosen * complete), 1e-6)
        follows_lost_sum = may_cover and 0 < span < day - latest_sum
        covers = max(proven[chosen].max(), span * follows_lost_sum)
        sums[:, day], latest_sum = (values[chosen].sum(), covers, share), day
        whole = np.where(chosen, values / complete, weights * sums[0, day] / share)
        levels = _FADING * levels + np.maximum(whole, 0.0)
    return sums
