"""`smcmpi backtest`: forecast from past dates, and score the forecasts."""

import logging
import time
from functools import cache, partial
from pathlib import Path
from typing import Any

from smcmpi.errors import ImpossibleDataError, RefusedError, Stopped
from smcmpi.inference.backtest import SHARED_BRANCHES, Replay, without_smoothing
from smcmpi.inference.memory import require_memory
from smcmpi.inputs.config.load import Archive
from smcmpi.parallel.stopping import StopRequests
from smcmpi.parallel.world import World
from smcmpi.reporting.scores.backtest import Scorecard
from smcmpi.reporting.scores.by_region import RegionalScorecard
from smcmpi.settings.caveats import Caveat, as_entries
from smcmpi.settings.config import Config
from smcmpi.settings.identity import fingerprint, text_digest
from smcmpi.storage.checkpoints.temporary import TemporaryCheckpoint
from smcmpi.storage.files.ledger import Ledger
from smcmpi.storage.files.lock import Claim, claimed
from smcmpi.storage.files.names import FORECASTS, SCORES
from smcmpi.storage.files.ownership import DifferentModelError, require_room, require_same_job
from smcmpi.storage.results.attempts import begin_attempt, noting_failure
from smcmpi.storage.results.estimates import write_summary
from smcmpi.storage.results.netcdf import netcdf_image, provenance
from smcmpi.workflows.fitting import require_counts, require_learnable, start_estimation, warn
from smcmpi.workflows.origins import origins_of, stale_origins, with_horizon
from smcmpi.workflows.progress import progress

_log = logging.getLogger(__name__)


def backtest(config: Config, world: World, out: Path) -> dict[str, Any] | None:
    """The summary, on root. A signal or a time limit raises Stopped after a checkpoint."""
    with noting_failure(out, "backtest", world.is_root):
        return _backtest(config, world, out)


def _backtest(config: Config, world: World, out: Path) -> dict[str, Any] | None:
    began = time.perf_counter()
    config = with_horizon(config)
    warnings = list(config.warnings)
    warn(warnings)
    require_counts(config)
    require_learnable(config)
    origins = origins_of(config)
    # The pass and the branch that leaves it are in memory together.
    filters = (2 + SHARED_BRANCHES * bool(config.knowledge)) * (
        config.filter.parameter_particles or 1
    )
    require_memory(without_smoothing(config), world, filters)

    def publish(status: str, **facts: str) -> dict[str, Any] | None:
        if not job.card.origins:
            return None
        summary = {
            "command": "backtest",
            "status": status,
            **facts,
            **job.card.summary(),
            **as_entries(warnings + job.warnings),
            "ranks": world.size,
            "timings": {"total": round(time.perf_counter() - began, 4)},
            **provenance(config),
            "config": dict(config.settings),
        }
        Ledger(out).write({FORECASTS: netcdf_image(job.card.labelled()), SCORES: job.card.csv()})
        write_summary(out, summary)
        return summary

    with claimed(out, world) as claim, StopRequests(world) as requests:
        world.on_root(lambda: _take_over(out))
        job = _Job(config, origins, world, out)
        warn(job.warnings)
        try:
            job.complete(requests, claim)
        except (ImpossibleDataError, Stopped) as error:
            world.on_root(partial(publish, "stopped", error=str(error)))
            raise
        summary = world.on_root(partial(publish, "done"))
        job.checkpoint.remove()
    return summary if world.is_root else None


class _Past:
    """The config as it stood at each origin. `known_at` is collective, since root reads."""

    def __init__(self, config: Config, world: World) -> None:
        self._config, self._world = config, world
        self._archive = Archive(config) if config.knowledge else None
        self.known_at = cache(self._known_at)

    def fingerprint(self) -> str:
        """For root, once an origin has been read."""
        newest = fingerprint("backtest", self._config)
        return text_digest([newest, self._archive.contents()]) if self._archive else newest

    def _known_at(self, origin: int) -> Config:
        config, archive = self._config, self._archive
        if not (archive and config.knowledge):
            return config.first(origin + 1)
        as_of = min(config.date_of(origin + config.backtest.as_of_days), config.knowledge.as_of)
        return self._world.on_root(partial(archive.config_on, config.date_of(origin), as_of))


class _Job:
    """The forecasts and their scores, from a checkpoint if there is one. It is collective."""

    def __init__(self, config: Config, origins: list[int], world: World, out: Path) -> None:
        self._config, self._origins, self._world = config, origins, world
        self.card = (RegionalScorecard if config.regions else Scorecard)(config)
        past = _Past(config, world)
        past.known_at(origins[0])
        inputs = world.on_root(past.fingerprint)
        known = [past.known_at(origin) for origin in origins if config.knowledge]
        self._stale = stale_origins(config, known)
        self.checkpoint = TemporaryCheckpoint(out, "backtest", world, {"inputs": inputs})
        replay = partial(Replay, past.known_at, origins, partial(start_estimation, world=world))
        if header := self.checkpoint.header():
            self.replay = replay(header.progress["replay"])
            if self.checkpoint.restore(self.replay.trunk, header):
                self.card.resume(header.progress["scores"])
                _log.info("Continuing from %s.", self._done())
                return
        self.replay = replay()

    @property
    def warnings(self) -> list[Caveat]:
        return self._stale + self.replay.trunk.filter.model.warnings

    def complete(self, requests: StopRequests, claim: Claim) -> None:
        replay, world, saved_at = self.replay, self._world, time.monotonic()
        label, days = f"Forecasting from {len(self._origins)} origins", self._origins[-1] + 1
        seconds = 60 * self._config.checkpoint.every_minutes
        with progress(label, days, "days", replay.trunk.day) as report:
            while True:
                for forecast in replay.advance():
                    if world.is_root:
                        self.card.add(forecast)
                report(replay.trunk.day)
                claim.tell(self._done())
                if replay.finished:
                    return
                reason = requests.reason()
                if reason or world.broadcast(time.monotonic() - saved_at >= seconds):
                    kept = {"replay": replay.progress(), "scores": self.card.progress()}
                    self.checkpoint.save(replay.trunk, **kept)
                    saved_at = time.monotonic()
                if reason:
                    raise Stopped(
                        f"Stopped by {reason} at a checkpoint, with {self._done()}. The same "
                        "command continues."
                    )

    def _done(self) -> str:
        """For root."""
        return f"{len(self.card.origins)} of {len(self._origins)} origins"


def _take_over(out: Path) -> None:
    """An earlier backtest may be replaced, and nothing else."""
    require_room(out, "backtest")
    try:
        require_same_job(out, "backtest", {})
    except DifferentModelError as error:
        raise RefusedError(
            f"{out} holds a fit, whose summary and report a backtest would replace. "
            "Choose another folder with -o."
        ) from error
    begin_attempt(out, "backtest")
