"""Which days deserve a checkpoint, and which are kept. A checkpoint's day counts days filtered."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from smcmpi.inputs.config.plausibility import leaps
from smcmpi.settings.config import Config
from smcmpi.settings.habits import DAYS_AHEAD
from smcmpi.settings.habits.derived import HALF_WINDOW
from smcmpi.settings.streams import StreamSettings
from smcmpi.settings.timescales import look_ahead_days

# A new day with a revision five days old then filters at most 25 days.
_WIDEST_GAP = 18


class CheckpointPlan:
    """Few checkpoints, placed where tomorrow's changes to the data will need them."""

    def __init__(self, config: Config) -> None:
        streams = [stream for stream in config.streams if not np.isnan(stream.observed).all()]
        # `end` may lie beyond the data, and new counts then arrive before it.
        self._newest = max((_days_with_counts(s)[-1] + 1 for s in streams), default=config.days)
        reach = max(map(_reach, streams), default=0) + look_ahead_days(config)
        self._gap = max(_WIDEST_GAP - reach, 7)
        settled = self._newest - 1 - config.checkpoint.revision_days - reach
        recent = max(self._newest - self._gap, settled)
        moving = (_first_moving_day(stream) for stream in streams)
        self._anchors = {settled, self._newest, *(day for day in moving if day < recent)}
        # A day that no particle explains spoils the particles, so they are saved before it.
        suspicious = (day for stream in streams for day in leaps(stream))
        self.days = {*self._anchors, recent, *suspicious}

    def kept(self, days: Iterable[int]) -> set[int]:
        """The two newest, the newest at or before each anchor, and a ladder between those."""
        days = sorted(days)
        kept = set(days[-2:])
        for anchor in self._anchors:
            kept.update([day for day in days if day <= anchor][-1:])
        below = max((day for day in days if day <= min(self._anchors)), default=0)
        for day, above in pairwise(day for day in days if day > below):
            # The rungs are further apart where revisions are rarer.
            if day in kept or above - below > max(self._gap, self._newest - above):
                kept.add(below := day)
        return kept


def _days_with_counts(stream: StreamSettings) -> list[int]:
    return np.flatnonzero(~np.isnan(stream.observed)).tolist()


def _reach(stream: StreamSettings) -> int:
    """How many days before a changed count the model changes too."""
    for_sd = 2 * HALF_WINDOW if stream.noise == "empirical" else 0
    return for_sd + (DAYS_AHEAD if "auto" in (stream.gaps, stream.zeros) else 0)


def _first_moving_day(stream: StreamSettings) -> int:
    """The first day that the stream's next value, or the loss of its last, may change."""
    days = _days_with_counts(stream)
    oldest = days[max(len(days) - 1 - len(stream.completeness), 0)]
    return min(oldest + 1 - int(stream.covers[oldest]), days[-1] - _reach(stream))
