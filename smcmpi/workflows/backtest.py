"""`smcmpi backtest`: forecast from past dates, and score the forecasts."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from smcmpi.errors import ImpossibleDataError, InputError, Stopped
from smcmpi.inference.backtest import forecasts_from, without_smoothing
from smcmpi.inference.estimation import Estimation
from smcmpi.inference.memory import require_memory
from smcmpi.inputs.config import Config
from smcmpi.parallel.stopping import StopRequests
from smcmpi.parallel.world import World
from smcmpi.reporting.backtest_scores import FORECASTS, SCORES, Scorecard
from smcmpi.storage.atomic import write_text
from smcmpi.storage.lock import claimed
from smcmpi.storage.netcdf import provenance, write_netcdf
from smcmpi.storage.ownership import DifferentModelError, require_room, require_same_job
from smcmpi.storage.results import write_summary
from smcmpi.workflows.fitting import require_counts, require_learnable, start_estimation, warn
from smcmpi.workflows.progress import progress

DEFAULT_HORIZON = 14
_DAYS_TO_LEARN = 28


def backtest(config: Config, world: World, out: Path) -> dict[str, Any] | None:
    """The summary, on root."""
    began = time.perf_counter()
    config = _with_horizon(config)
    warnings = [*config.warnings, *_completeness_warnings(config)]
    warn(warnings)
    require_counts(config)
    require_learnable(config)
    origins = _origins(config)
    # The pass and the branch that leaves it are in memory together.
    filters = 2 * (config.filter.parameter_particles or 1)
    require_memory(without_smoothing(config), world, filters)
    world.on_root(lambda: _require_room(out))
    card, first_model = Scorecard(config), True

    def start(shorter: Config) -> Estimation:
        nonlocal first_model
        estimation = start_estimation(shorter, world)
        if first_model:
            warn(estimation.filter.model.warnings)
            warnings.extend(estimation.filter.model.warnings)
            first_model = False
        return estimation

    def publish(status: str, **facts: str) -> dict[str, Any] | None:
        if not card.origins:
            return None
        summary = {
            "command": "backtest",
            "status": status,
            **facts,
            **card.summary(),
            "warnings": warnings,
            "ranks": world.size,
            "timings": {"total": round(time.perf_counter() - began, 4)},
            **provenance(config),
            "config": dict(config.settings),
        }
        write_netcdf(out / FORECASTS, card.labelled())
        write_text(out / SCORES, card.csv())
        write_summary(out, summary)
        return summary

    days = origins[-1] + 1
    with claimed(out, world) as claim, StopRequests(world) as stop:

        def after_day(done: int) -> None:
            report(done)
            claim.tell(f"{len(card.origins)} of {len(origins)} origins")
            if reason := stop.reason():
                raise Stopped(
                    f"stopped by {reason} on {config.date_of(done - 1)}. A backtest keeps no "
                    "checkpoint, so the same command starts it again."
                )

        try:
            with progress(f"Forecasting from {len(origins)} origins", days, "days") as report:
                for forecast in forecasts_from(config, origins, start, after_day):
                    if world.is_root:
                        card.add(forecast)
        except (ImpossibleDataError, Stopped) as error:
            message = str(error)
            world.on_root(lambda: publish("stopped", error=message))
            raise
        summary = world.on_root(lambda: publish("done"))
    return summary if world.is_root else None


def _with_horizon(config: Config) -> Config:
    days = config.forecast.days or DEFAULT_HORIZON
    settings = {**config.settings, "forecast": {**config.settings["forecast"], "days": days}}
    return replace(config, forecast=replace(config.forecast, days=days), settings=settings)


def _origins(config: Config) -> list[int]:
    """By default, from the 28th day of counts for as long as a whole forecast can be scored."""
    counted = np.flatnonzero(np.any([~np.isnan(s.observed) for s in config.streams], axis=0))
    if len(counted) < 2:
        raise InputError(
            f"{config.path}: a backtest needs counts on two days or more between {config.start} "
            f"and {config.end}. Check `start`, `end` and the streams."
        )
    first_count, last_count = int(counted[0]), int(counted[-1])
    first = first_count + min(_DAYS_TO_LEARN - 1, (last_count - first_count) // 2)
    last = last_count - config.forecast.days
    given = config.backtest
    for key, day in (("first_origin", given.first_origin), ("last_origin", given.last_origin)):
        too_late = key == "first_origin" and day and day >= config.date_of(last_count)
        if too_late or (day and day < config.start):
            raise InputError(
                f"{config.path}: backtest.{key} = {day} leaves nothing to score. Choose a date "
                f"from the start, {config.start}, to {config.date_of(last_count - 1)}, the day "
                "before the last count."
            )
    if given.last_origin:
        last = min((given.last_origin - config.start).days, last_count - 1)
        first = min(first, last)
    if given.first_origin:
        first = (given.first_origin - config.start).days
    return list(range(first, max(first, last) + 1, given.every_days))


def _completeness_warnings(config: Config) -> list[str]:
    return [
        f"streams.{stream.name}.completeness applies at every origin, as it would have then, but "
        "the table holds the counts as revised since. If they rose, the forecasts run high; "
        f"--set 'streams.{stream.name}.completeness=[]' takes the counts as final."
        for stream in config.streams
        if any(share < 1 for share in stream.completeness)
    ]


def _require_room(out: Path) -> None:
    """An earlier backtest may be replaced, and nothing else."""
    require_room(out, "backtest")
    try:
        require_same_job(out, "backtest", {})
    except DifferentModelError as error:
        raise InputError(
            f"{out} holds a fit, whose summary and report a backtest would replace. "
            "Choose another folder with -o."
        ) from error
    if (out / SCORES).exists() and not (out / FORECASTS).exists():
        raise InputError(
            f"{out / SCORES} would be replaced, and no backtest wrote it. Move it, or choose "
            "another folder with -o."
        )
