"""The checkpoint of marginal smoothing, which lasts only until the results are written."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

from smcmpi.inference.estimation import Estimation
from smcmpi.storage import checkpoint_file
from smcmpi.storage.lock import CHECKPOINTS
from smcmpi.storage.sealed import DamagedFileError
from smcmpi.version import __version__

_log = logging.getLogger(__name__)


class PoolFile:
    """A file in the layout of `run`'s checkpoints. Every method is collective.

    The folder's chains vouch for the model and the data, so it records only what else matters.
    """

    def __init__(self, out: Path, estimation: Estimation, draws: int) -> None:
        self._path = out / CHECKPOINTS / "chains-0-0.h5"
        self._estimation, self._world = estimation, estimation.world
        shards, settings = estimation.filter.shards, estimation.config.settings
        self._identity = {
            "release": __version__,
            "draws": draws,
            "pool": [shards.groups, shards.particles],
            "filter": settings["filter"],
            "forecast": settings["forecast"],
        }

    def resume(self) -> None:
        if progress := self._world.on_root(self._usable_progress):
            checkpoint_file.restore(self._estimation, self._path, progress)

    def save(self) -> None:
        draft = checkpoint_file.write_draft(
            self._estimation, self._path, "pool", self._identity, {}
        )
        self._world.on_root(draft.close)

    def remove(self) -> None:
        if self._world.is_root:
            with suppress(OSError):
                self._path.unlink()

    def _usable_progress(self) -> dict[str, Any] | None:
        if not self._path.exists():
            return None
        try:
            header = checkpoint_file.read_header(self._path)
        except DamagedFileError as error:
            _log.warning("the checkpoint %s, so smoothing starts again.", error)
            return None
        usable = header.stamp.identity == self._identity and header.fits(self._estimation)
        return header.progress if usable else None
