"""What summary.json says of a fit, and the lines printed from it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcmpi.inference.estimation import Estimates
from smcmpi.inference.statistics import ABOVE_ONE, LARGEST, LEVELS, MEAN, QUANTILES
from smcmpi.inputs.config import Config, Renewal, Seir, Sir
from smcmpi.reporting import wording
from smcmpi.reporting.scores import in_sample_scores
from smcmpi.sampling.discrete import LARGEST_MEAN
from smcmpi.storage.netcdf import provenance

INTERVAL = {"q025": 0.025, "q500": 0.5, "q975": 0.975}
_HANDFUL = 5


def summarise(config: Config, estimates: Estimates, status: str) -> dict[str, Any]:
    """Everything in the summary that follows from the estimates."""
    last = estimates.data_days - 1
    latest_re = estimates.smoothed["Re"][last, 0]
    return {
        **provenance(config),
        "config": dict(config.settings),
        "status": status,
        "log_likelihood": math.fsum(estimates.log_likelihood),
        "last_data_date": config.date_of(last).isoformat(),
        "latest_Re": {
            "date": config.date_of(last).isoformat(),
            **_interval(latest_re),
            "prob_growing": float(latest_re[ABOVE_ONE]),
        },
        "peak_Rt": _peak(config, estimates.paths["Rt"][:, : last + 1]),
        "parameters": {
            name: {"mean": float(statistics[last, 0, MEAN]), **_interval(statistics[last, 0])}
            for name, statistics in estimates.filtered.items()
            if "." in name
        },
        "scores": _scores(config, estimates),
    }


def cap_warnings(config: Config, estimates: Estimates) -> list[str]:
    """A warning if any particle with weight has met the cap on daily counts."""
    if not isinstance(config.model, Renewal | Sir | Seir):
        return []
    counts = [s for n, s in estimates.smoothed.items() if n.startswith(("infections", "predicted"))]
    # A draw at the largest mean falls short of it by a few parts in 100,000.
    capped = np.any([s[:, 0] > 0.999 * LARGEST_MEAN for s in counts], axis=0)
    if not capped[:, LARGEST].any():
        return []
    first = config.date_of(int(np.argmax(capped[:, LARGEST])))
    reached = f"particles reach the cap of {LARGEST_MEAN:,.0f} cases a day"
    if not capped[:, QUANTILES].any():
        return [
            f"from {first} fewer than 1% of the {reached}. Only the most extreme paths feel it."
        ]
    return [
        f"from {first} some {reached}, so the highest quantiles are understated. Shorten "
        "forecast.days, or use an Rt process that returns to a mean."
    ]


def collapse_warnings(config: Config, estimates: Estimates) -> list[str]:
    """A warning if a day left all the weight of a sizeable filter on a handful of particles."""
    worst = int(np.argmin(estimates.ess))
    if estimates.ess[worst] >= min(_HANDFUL, estimates.particles / 100):
        return []
    return [
        f"on {config.date_of(worst)} the weight fell on about {estimates.ess[worst]:.0f} of "
        f"{estimates.particles:,} particles, so estimates near that day are unreliable. Check the "
        "day's counts, allow more noise or faster changes in Rt, or raise filter.particles."
    ]


def headline(summary: Mapping[str, Any]) -> str:
    latest = summary["latest_Re"]
    lines = [
        f"Re on {latest['date']}: {_spread(latest, '.2f')}; "
        f"chance that it is above 1: {wording.chance(latest['prob_growing'])}",
        *(f"{name}: {_spread(value, '.3g')}" for name, value in summary["parameters"].items()),
        f"log-likelihood: {summary['log_likelihood']:.2f}",
    ]
    return "\n".join(lines)


def _spread(value: Mapping[str, float], form: str) -> str:
    return f"{value['q500']:{form}} (95% interval {value['q025']:{form}} to {value['q975']:{form}})"


def _interval(statistics: NDArray[np.float64]) -> dict[str, float]:
    return {key: float(statistics[LEVELS.searchsorted(level)]) for key, level in INTERVAL.items()}


def _peak(config: Config, paths: NDArray[np.float64]) -> dict[str, Any]:
    """Each joint draw's highest Rt on the days of data that the draws cover, and its date."""
    levels = list(INTERVAL.values())
    heights = np.quantile(np.nanmax(paths, axis=1), levels, method="inverted_cdf")
    early, middle, late = np.quantile(np.nanargmax(paths, axis=1), levels, method="inverted_cdf")
    days = {"date": middle, "date_q025": early, "date_q975": late}
    days["from_date"] = np.argmax(~np.isnan(paths[0]))
    return {
        **dict(zip(INTERVAL, heights.tolist(), strict=True)),
        **{key: config.date_of(day).isoformat() for key, day in days.items()},
    }


def _scores(config: Config, estimates: Estimates) -> dict[str, Any]:
    scored = slice(0 if isinstance(config.model, Seir) else 1, estimates.data_days)
    return {
        stream.name: in_sample_scores(
            stream.observed[scored],
            estimates.smoothed[f"predicted_{stream.name}"][scored, 0, QUANTILES],
            LEVELS,
        )
        for stream in config.streams
    }
