"""A stream's coming values and their covariance, which depend on no particle."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.models.rt.base import RtProcess
from smcmpi.models.streams.stream import Stream

_RECENT_VALUES, _USUAL_SCATTER = 21, 0.02
# So many days are worked out together, which is far quicker than one at a time.
_DAYS_AT_ONCE = 64


class Coming(NamedTuple):
    """A stream's next values: each is `shares` of the levels of the days ahead, by [value, day]."""

    logs: NDArray
    shares: NDArray
    # Added to each value and mean before the log is taken.
    offset: float
    # By pace: what makes the differences of the logs independent and standard, and its weight.
    whitening: NDArray
    log_weights: NDArray
    # By pace: how tomorrow's step in log Rt moves the means of those standard differences.
    responses: NDArray


class Outlook:
    def __init__(
        self, stream: Stream, rt: RtProcess, generation: NDArray, delay: NDArray, days: int
    ) -> None:
        self.stream, self._days, self._paces = stream, days, np.array(rt.paces)
        self._observed = stream.whole_values()
        self._reports = np.flatnonzero(~np.isnan(self._observed))
        self._doubts = np.zeros(len(self._observed))
        sds = stream.settings.completeness_sd
        self._doubts[list(sds)] = np.square(list(sds.values()))
        # How a passing change in log Rt on each day ahead moves the log level of each later day.
        lags = np.subtract.outer(np.arange(days), np.arange(days))

        def by_lag(pmf: NDArray) -> NDArray:
            return np.where(lags >= 0, np.pad(pmf, (0, days))[np.maximum(lags, 0)], 0.0)

        self._passing = by_lag(delay) @ np.linalg.inv(np.eye(days) - by_lag(generation))
        self._lasting = self._passing @ by_lag(rt.persistence ** np.arange(days))
        self._constant_until = rt.constant_until
        self._known: dict[int, Coming | None] = {}

    def after(self, day: int) -> Coming | None:
        if day not in self._known:
            days = np.arange(day, min(day + _DAYS_AT_ONCE, len(self._observed)))
            first, stop = np.searchsorted(self._reports, (days, days + self._days), "right")
            used = stop - np.maximum(np.minimum(first - 2, stop - _RECENT_VALUES), 0)
            sizes = stop - first
            self._known |= dict.fromkeys(days.tolist())
            for count, size in set(zip(used[sizes > 0], sizes[sizes > 0], strict=True)):
                alike = (used == count) & (sizes == size)
                reports = self._reports[stop[alike, None] + np.arange(-count, 0)]
                found = self._work_out(days[alike], reports, size)
                self._known |= zip(days[alike].tolist(), found, strict=True)
        return self._known[day]

    def _work_out(self, days: NDArray, reports: NDArray, size: int) -> list[Coming]:
        """For days on which the last `size` of their row of `reports` are still to come."""
        counts, coming = np.maximum(self._observed[reports], 0.0), np.s_[:, -size:]
        lengths = self.stream.settings.covers[reports]
        is_count = not self.stream.settings.declared.positive
        offsets = np.ones(len(days)) if is_count else 1e-3 * counts.max(axis=1)
        logs, chance = np.log(counts + offsets[:, None]), is_count / (counts + 1.0)
        variances = chance + _scatter(logs - np.log(lengths), chance) + self._doubts[reports]
        before_end = (reports[coming] - days[:, None])[..., None] - np.arange(1, self._days + 1)
        shares = (before_end >= 0) & (before_end < lengths[coming][..., None])
        averages = shares / lengths[coming][..., None]
        lasting, passing = averages @ self._lasting, averages @ self._passing
        lasting *= (days[:, None] + np.arange(1, self._days + 1) > self._constant_until)[:, None]
        daily = np.median((counts / lengths)[coming], axis=1)[:, None, None]
        steps, chances = self._paces.T
        covariance = variances[coming][..., None] * np.eye(size)
        covariance += is_count / (daily + 1.0) * _squared(passing)
        factors = np.linalg.cholesky(
            covariance[:, None] + steps[:, None, None] ** 2 * _squared(lasting)[:, None]
        )
        log_weights = np.log(chances) - np.log(factors.diagonal(axis1=2, axis2=3)).sum(axis=2)
        log_weights -= log_weights.max(axis=1, keepdims=True)
        whitening = np.linalg.inv(factors)
        responses = (whitening @ lasting[:, None, :, :1])[..., 0]
        arrays = logs[coming], shares, whitening, log_weights, responses
        singles = [np.ascontiguousarray(array, np.float32) for array in arrays]
        return list(map(Coming, *singles[:2], offsets.tolist(), *singles[2:]))


def _squared(matrices: NDArray) -> NDArray:
    return matrices @ matrices.swapaxes(1, 2)


def _scatter(logs: NDArray, chance: NDArray) -> NDArray:
    """By row, each log count's variance beyond chance: the usual, and more if it stands out."""
    if logs.shape[1] < 4:
        return np.full(logs.shape, _USUAL_SCATTER)
    bends = np.sort(np.diff(logs, 2) ** 2 / 6)
    size = bends.shape[1]
    # The median of a squared normal is 0.455 of its mean.
    usual = np.maximum(np.median(bends, 1) / 0.455, bends[:, :-3].mean(1) if size > 3 else 0)
    usual = np.maximum(usual - np.median(chance, 1), 0.0)[:, None]
    usual = (size * usual + 3 * _USUAL_SCATTER) / (size + 3)
    slope = np.median(np.diff(logs[:, -5:]), 1)
    before = np.column_stack([logs[:, 1], logs[:, :-1]])
    after = np.column_stack([logs[:, 1:], logs[:, -2] + slope])
    off = logs - np.clip(logs, np.minimum(before, after), np.maximum(before, after))
    return usual + np.where(off**2 > 9 * (usual + chance), off**2, 0.0)
