"""`smcmpi run`: filter, smooth and forecast."""

import time
from pathlib import Path

from smcmpi.errors import ImpossibleDataError
from smcmpi.inference.estimation import Estimates
from smcmpi.inference.memory import require_memory
from smcmpi.inputs.config import Config
from smcmpi.parallel.world import World
from smcmpi.storage.results import write_fit
from smcmpi.workflows.fitting import (
    Outputs,
    outputs_of,
    require_counts,
    require_learnable,
    start_estimation,
    warn,
)
from smcmpi.workflows.progress import progress


def run(config: Config, world: World, out: Path | None) -> Outputs | None:
    """The outputs, on root. They are also written to `out`, if one is given."""
    began = time.perf_counter()
    warn(config.warnings)
    require_counts(config)
    require_learnable(config)
    require_memory(config, world)
    estimation = start_estimation(config, world)
    warn(estimation.filter.model.warnings)

    def publish(estimates: Estimates | None, status: str, **facts: str) -> Outputs | None:
        outputs = None
        if estimates:
            days = estimates.data_days
            outputs = outputs_of(
                estimation, estimates, status, command="run", days_computed=days, **facts
            )

        def write() -> None:
            if outputs and out:
                outputs.summary["timings"]["total"] = round(time.perf_counter() - began, 4)
                write_fit(out, outputs.results, outputs.summary)

        world.on_root(write)
        return outputs

    try:
        with progress("Filtering", config.days, "days") as report:
            while estimation.day < config.days:
                estimation.step()
                report(estimation.day)
    except ImpossibleDataError as error:
        if estimation.day:
            publish(estimation.so_far(), "stopped", error=str(error))
        raise
    return publish(estimation.finish(), "done")
