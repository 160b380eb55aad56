"""The Cori estimate of a config's counts, as CSV."""

import logging
from datetime import timedelta

import numpy as np

from smcmpi.errors import InputError
from smcmpi.inference.cori import cori_estimate
from smcmpi.reporting.exports.fit_tables import require_stream
from smcmpi.reporting.exports.spreadsheet import csv_text
from smcmpi.settings.config import Config
from smcmpi.settings.habits.derived import completeness_of_values, daily_counts
from smcmpi.settings.streams import StreamSettings
from smcmpi.settings.timescales import generation_interval

_log = logging.getLogger(__name__)


def cori_csv(config: Config, stream: str | None, window: int, shift: int) -> str:
    """A row for each window, dated `shift` days before the window's last day."""
    chosen = _daily_stream(config, stream)
    try:
        generation = generation_interval(config, {})
    except KeyError as error:
        raise InputError(
            f"{config.path}: {error.args[0]} has a prior, but the Cori estimate needs one "
            f"generation interval. Fix it with --set {error.args[0]}=VALUE."
        ) from None
    counts = daily_counts(chosen.observed / completeness_of_values(chosen), chosen.covers, window)
    estimate = cori_estimate(counts, generation, window)
    if not len(estimate.days):
        raise InputError(
            f"{config.path}: the counts of streams.{chosen.name} from {config.start} to "
            f"{config.end} span fewer than {window + 1} days, leaving out totals that are longer "
            "than the window. Give more data or another --window."
        )
    dates = [config.date_of(day) - timedelta(days=shift) for day in estimate.days]
    quantiles = [estimate.quantile(level) for level in (0.025, 0.5, 0.975)]
    rows = zip(dates, estimate.mean, *quantiles, strict=True)
    return csv_text(("date", "mean", "q025", "q500", "q975"), rows)


def _daily_stream(config: Config, name: str | None) -> StreamSettings:
    streams = {stream.name: stream for stream in config.streams}
    if name is None:
        usable = [s.name for s in config.streams if s.interval == 1 and any(~np.isnan(s.observed))]
        if not streams:
            raise InputError(f"{config.path} has no counts. Add [streams.NAME] with a file.")
        name = (usable or list(streams))[0]
        if len(streams) > 1:
            _log.info("Using the stream %s. Choose another with --stream.", name)
    require_stream(name, list(streams))
    if streams[name].interval > 1:
        raise InputError(
            f"{config.path}: streams.{name}.interval = {streams[name].interval}, but the Cori "
            "estimate needs daily counts. Use `smcmpi run`, which fits totals as they are."
        )
    if streams[name].declared.positive:
        raise InputError(
            f"{config.path}: streams.{name} holds measurements, but the Cori estimate's intervals "
            "need counts of cases. Use `smcmpi run --report`, which draws its median."
        )
    return streams[name]
