"""What a report shows beside a fit's own results."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from smcmpi.inference.cori import cori_estimate
from smcmpi.reporting.fit import Fit
from smcmpi.reporting.scores.rules import Floats
from smcmpi.reporting.timescales import Timescales, mean_lag
from smcmpi.reporting.verdict import Verdict
from smcmpi.settings.habits.derived import daily_counts

WINDOW = 7
# With fewer cases in a window, the Cori estimate's coefficient of variation is above 0.3.
FEWEST_CASES = 11
# Until the data cover this much of the generation interval, unseen earlier cases inflate it.
SEEN_GENERATION = 0.95


@dataclass(frozen=True, eq=False)
class CoriCurve:
    """The median of a stream's 7-day Cori estimate on the fit's dates, moved `shift` days back."""

    stream: str
    shift: int
    median: Floats


@dataclass(frozen=True, eq=False)
class Background:
    """Arrays run over the fit's dates, and are NaN where nothing is known.

    The data barely inform the last `weak_days` before the forecast. `later` holds, by stream,
    the counts that have come in for the forecast's dates.
    """

    verdict: Verdict
    weak_days: int = 0
    cori: CoriCurve | None = None
    later: Mapping[str, Floats] = field(default_factory=dict)
    true_rt: Floats | None = None


def weak_days(fit: Fit, timescales: Timescales) -> int:
    """The last days for which no stream has yet seen half of the counts that they will cause."""
    waits = [
        fit.data_days - 1 - reports.days[-1] + np.searchsorted(np.cumsum(timescales.lag(name)), 0.5)
        for name, reports in fit.findings.reports.items()
        if len(reports.days)
    ]
    return int(min([*waits, fit.data_days]))


def cori_curve(fit: Fit, timescales: Timescales) -> CoriCurve | None:
    """From the daily stream with the most cases, on the days where it can be trusted."""
    daily = [stream for stream in fit.streams if fit.interval(stream) == 1]
    if not daily or (generation := timescales.generation) is None:
        return None
    by_stream = {stream: _daily_cases(fit, stream) for stream in daily}
    stream = max(daily, key=lambda name: (fit.reports(name).are_counts, np.nansum(by_stream[name])))
    counts = by_stream[stream]
    estimate = cori_estimate(counts, generation, WINDOW)
    shift = round(mean_lag(timescales.lag(stream)))
    first = int(np.argmax(~np.isnan(counts)))
    settled = first + int(np.searchsorted(np.cumsum(generation), SEEN_GENERATION)) + WINDOW - 1
    trusted = (estimate.shape > FEWEST_CASES) & (estimate.days >= max(settled, shift))
    if not trusted.any():
        return None
    median = np.full(len(fit.dates), np.nan)
    median[estimate.days[trusted] - shift] = estimate.quantile(0.5)[trusted]
    return CoriCurve(stream, shift, median)


def _daily_cases(fit: Fit, stream: str) -> Floats:
    """The stream's reports by day, without its outliers."""
    reports, values = fit.reports(stream), np.full(len(fit.dates), np.nan)
    values[reports.days] = np.where(reports.outliers, np.nan, reports.values)
    if reports.any_scale and (values > 0).any():
        # The unit is arbitrary, so take one in which the prior of the estimate has no say.
        values *= 1000 / values[values > 0].min()
    return daily_counts(values, fit.covers(stream), WINDOW)
