"""Past forecasts scored against the later counts, beside a forecast of no change."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from smcmpi.inference.backtest import Forecast
from smcmpi.inference.statistics import LEVELS
from smcmpi.reporting.exports.spreadsheet import csv_text
from smcmpi.reporting.scores import rules as scores
from smcmpi.reporting.scores.calibration import exceedance_tests, multinomial_test
from smcmpi.reporting.scores.rules import Floats
from smcmpi.reporting.weeks import quantiles_of, reported_totals, totals_of_paths
from smcmpi.sampling.generator import random_key
from smcmpi.settings.config import Config
from smcmpi.settings.days import WEEK
from smcmpi.settings.habits.derived import completeness_of_values
from smcmpi.settings.streams import StreamSettings
from smcmpi.storage.results.netcdf import Labelled, dates_from_start, provenance

PIT_BINS = 10

_SHOWN_QUANTILES = {"q025": 0.025, "q250": 0.25, "q500": 0.5, "q750": 0.75, "q975": 0.975}
_MEASURES = ("error", "coverage_50", "coverage_95", "crps", "wis")
_COLUMNS = (
    *("observed", *_SHOWN_QUANTILES, *_MEASURES, "pit"),
    *(f"baseline_{name}" for name in ("q500", *_MEASURES)),
    *("wis_log", "baseline_wis_log"),
)
HEADER = ("stream", "origin", "horizon", "date", *_COLUMNS)
# The exact multinomial test takes a time that grows with the cube of this.
_MOST_FOR_MULTINOMIAL = 600

# Columns by name, each [horizon] or [origin, horizon].
_Columns = dict[str, Floats]


class Scorecard:
    """Takes forecasts in any order, and keeps their quantiles and scores."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._step = WEEK if config.backtest.weekly else 1
        self._horizons = np.arange(1, config.forecast.days // self._step + 1)
        self._scored: dict[int, dict[str, _Columns]] = {}
        self._log_likelihood: dict[int, float] = {}

    @property
    def origins(self) -> list[int]:
        return sorted(self._scored)

    @property
    def _unit(self) -> str:
        return "week" if self._step > 1 else "day"

    def add(self, forecast: Forecast) -> None:
        self._log_likelihood[forecast.origin] = forecast.log_likelihood
        self._scored[forecast.origin] = {
            stream.name: self._score(forecast, stream) for stream in self._config.streams
        }

    def progress(self) -> dict[str, Any]:
        """All that `resume` needs, by origin."""
        return {
            str(origin): {"streams": scored, "log_likelihood": self._log_likelihood[origin]}
            for origin, scored in self._scored.items()
        }

    def resume(self, progress: Mapping[str, Any]) -> None:
        for origin, kept in progress.items():
            self._scored[int(origin)] = kept["streams"]
            self._log_likelihood[int(origin)] = kept["log_likelihood"]

    def csv(self) -> str:
        return csv_text(HEADER, self.rows())

    def labelled(self) -> Labelled:
        config, origins = self._config, self.origins
        dates = dates_from_start(config, config.days)
        data = Labelled(
            {
                "origin": dates[origins],
                "horizon": self._horizons,
                "quantile": LEVELS,
                "date": dates,
            },
            {"log_likelihood": (("origin",), np.array([self._log_likelihood[o] for o in origins]))},
            provenance(config) | {"horizon_unit": self._unit},
        )
        for stream in config.streams:
            columns = self.stacked(stream.name)
            for kind in ("predicted", "baseline"):
                dimensions = "origin", "horizon", "quantile"
                data.variables[f"{kind}_{stream.name}"] = dimensions, columns[kind]
            data.variables[f"observed_{stream.name}"] = (
                ("date",),
                (self._targets(stream, stream.observed) if self._step > 1 else stream.observed),
            )
        return data

    def summary(self) -> dict[str, Any]:
        stacked = {stream.name: self.stacked(stream.name) for stream in self._config.streams}
        return {
            "origins": [self._config.date_of(origin).isoformat() for origin in self.origins],
            "horizon_unit": self._unit,
            "log_likelihood": self._log_likelihood[self.origins[-1]],
            "scores": {name: means_of(columns, slice(None)) for name, columns in stacked.items()},
            "scores_by_horizon": {
                name: {str(h): means_of(columns, h - 1) for h in _scored_horizons(columns)}
                for name, columns in stacked.items()
            },
            "calibration": {
                name: {
                    str(h): _calibration(self.origins, columns["pit"][:, h - 1], h * self._step)
                    for h in _main_horizons(columns)
                }
                for name, columns in stacked.items()
            },
        }

    def _score(self, forecast: Forecast, stream: StreamSettings) -> _Columns:
        ahead = self._step * self._horizons
        final = np.where(completeness_of_values(stream) == 1, stream.observed, np.nan)
        final = np.pad(self._targets(stream, final), (0, ahead[-1]), constant_values=np.nan)
        observed = final[forecast.origin + ahead]
        quantiles, samples = forecast.quantiles[stream.name], forecast.samples[stream.name]
        if self._step > 1:
            samples = totals_of_paths(samples, stream.interval)
            quantiles = quantiles_of(samples, LEVELS)
        key = random_key(self._config.filter.seed, "pit", stream.name, forecast.origin)
        known = next(s for s in forecast.known.streams if s.name == stream.name)
        past = self._targets(known, known.observed)
        unchanged = [no_change(past, days) for days in ahead.tolist()]
        baseline = np.array([quantiles_of(draws, LEVELS) for draws in unchanged])
        baseline_crps = np.array(list(map(scores.sample_crps, observed, unchanged)))
        return {
            "observed": observed,
            "predicted": quantiles,
            "baseline": baseline,
            "pit": scores.randomised_pit(observed, samples, np.random.default_rng(key)),
            **_measures("", observed, quantiles, scores.sample_crps(observed, samples)),
            **_measures("baseline_", observed, baseline, baseline_crps),
        }

    def _targets(self, stream: StreamSettings, values: Floats) -> Floats:
        """By day, what a forecast is of: a week's total, or else a count of `interval` days."""
        if self._step > 1:
            return reported_totals(values, stream.covers)
        return np.where(stream.covers == stream.interval, values, np.nan)

    def stacked(self, stream: str) -> _Columns:
        scored = [self._scored[origin][stream] for origin in self.origins]
        columns = {name: np.array([each[name] for each in scored]) for name in scored[0]}
        for name, kind in (("wis_log", "predicted"), ("baseline_wis_log", "baseline")):
            columns[name] = scores.log_scale_wis(columns["observed"], columns[kind], LEVELS)
        return columns

    def rows(self) -> Iterator[Sequence[object]]:
        date_of = self._config.date_of
        for stream in self._config.streams:
            columns = self.stacked(stream.name)
            table = np.stack([columns[name] for name in _COLUMNS], axis=-1).tolist()
            for origin, rows in zip(self.origins, table, strict=True):
                for horizon, row in enumerate(rows, 1):
                    target = date_of(origin + horizon * self._step)
                    yield stream.name, date_of(origin), horizon, target, *row


def no_change(past: Floats, horizon: int) -> Floats:
    """Samples of a count `horizon` days after the last day of `past`.

    They are the last count, and that count plus and minus every past change over as many days as
    lie between it and the target. With no such change to go by there is one sample, NaN.
    """
    counted = np.flatnonzero(~np.isnan(past))
    if not len(counted):
        return np.array([np.nan])
    gap = len(past) - 1 + horizon - counted[-1]
    changes = past[gap:] - past[:-gap]
    changes = changes[~np.isnan(changes)]
    if not len(changes):
        return np.array([np.nan])
    # Only a normal likelihood admits negative counts.
    floor = 0.0 if past[counted].min() >= 0 else -np.inf
    return np.maximum(past[counted[-1]] + np.concatenate([[0.0], changes, -changes]), floor)


def _measures(prefix: str, observed: Floats, quantiles: Floats, crps: Floats) -> _Columns:
    columns = {
        **{name: scores.at_level(quantiles, LEVELS, at) for name, at in _SHOWN_QUANTILES.items()},
        "error": scores.at_level(quantiles, LEVELS, 0.5) - observed,
        "coverage_50": scores.covered(observed, quantiles, LEVELS, 0.5),
        "coverage_95": scores.covered(observed, quantiles, LEVELS, 0.95),
        "crps": crps,
        "wis": scores.weighted_interval_score(observed, quantiles, LEVELS),
    }
    return {prefix + name: values for name, values in columns.items()}


def _scored_horizons(columns: _Columns) -> list[int]:
    return (np.flatnonzero(~np.isnan(columns["wis"]).all(axis=0)) + 1).tolist()


def _main_horizons(columns: _Columns) -> list[int]:
    """The first and last that have counts, and whole weeks; all, for a stream of few counts."""
    scored = _scored_horizons(columns)
    if len(scored) <= 4:
        return scored
    return [h for h in scored if h % WEEK == 0 or h in (scored[0], scored[-1])]


def means_of(columns: _Columns, horizons: int | slice) -> dict[str, Any]:
    """Model and baseline are averaged over the same counts, unless the baseline has none."""
    chosen = {name: values[:, horizons] for name, values in columns.items()}
    scored = ~np.isnan(chosen["wis"])
    both = scored & ~np.isnan(chosen["baseline_wis"])
    kept = both if both.any() else scored
    means: dict[str, Any] = {"n": int(kept.sum())}
    for prefix, rows in (("", kept), ("baseline_", both)):
        for measure in (*_MEASURES, "wis_log"):
            values = chosen[prefix + measure][rows]
            if measure == "error":
                means[prefix + "rmse"] = float(np.sqrt(np.mean(values**2))) if rows.any() else None
            else:
                means[prefix + measure] = float(values.mean()) if rows.any() else None
    for score in ("wis", "wis_log"):
        baseline = means[f"baseline_{score}"]
        means[f"relative_{score}"] = means[score] / baseline if baseline else None
    return means


def _calibration(origins: list[int], pit: Floats, horizon: int) -> dict[str, Any]:
    """Tests on forecasts that each begin no earlier than the target of the one before."""
    apart, free_from = [], 0
    for origin, value in zip(origins, pit.tolist(), strict=True):
        if origin >= free_from and not np.isnan(value):
            apart.append(value)
            free_from = origin + horizon
    few = len(apart) <= _MOST_FOR_MULTINOMIAL
    return {
        "n": len(apart),
        "exceedances": [asdict(test) for test in exceedance_tests(apart)],
        "multinomial": asdict(multinomial_test(apart)) if few else None,
        "pit_histogram": np.histogram(pit[~np.isnan(pit)], PIT_BINS, (0, 1))[0].tolist(),
    }
