from pathlib import Path
from typing import Any

from smcmpi.cli.fit_command import fit_command


@fit_command
def command(config: Any, world: Any, out: Path, overwrite: bool) -> str | None:
    """Filter, smooth and forecast. Run again, it brings OUT up to date."""
    from smcmpi.reporting.summary import headline
    from smcmpi.workflows.run import run

    fit = run(config, world, out, overwrite=overwrite)
    return headline(fit.summary) if fit else None
