"""`smcmpi simulate`: the filter's own step, with a particle for each run and no data."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from smcmpi.errors import InputError
from smcmpi.inference.filter import ParticleFilter
from smcmpi.inference.memory import available_memory, require_memory
from smcmpi.inference.weighing.by_group import ByGroup
from smcmpi.inference.weighing.together import Together
from smcmpi.lanes.vector import LANES
from smcmpi.parallel.world import World
from smcmpi.sampling.discrete import LARGEST_MEAN
from smcmpi.sampling.generator import random_key
from smcmpi.settings.config import Config, ForecastSettings, Renewal
from smcmpi.settings.forms.priors import draw_from_prior
from smcmpi.settings.forms.values import Values
from smcmpi.storage.files.ledger import Ledger
from smcmpi.storage.files.names import SIMULATIONS
from smcmpi.storage.results.netcdf import Labelled, dates_from_start, netcdf_image, provenance
from smcmpi.workflows.fitting import warn
from smcmpi.workflows.progress import progress
from smcmpi.workflows.simulated_tables import require_room, tables_of_first_run


def simulate(config: Config, world: World, out: Path | None, runs: int) -> Labelled | None:
    """The simulations, on root. Each run draws the parameters that have priors afresh."""
    world.on_root(lambda: _check(config, out, runs))
    particle_filter, values = _start(config, world, runs)
    model = particle_filter.model
    warn([*config.warnings, *model.warnings])
    names = {"Rt": "Rt", "infections": "infections"}
    names |= {stream.name: f"predicted_{stream.name}" for stream in config.streams}
    counts = model.dynamics.simulated
    slots = np.arange(runs) * (LANES if values else 1)
    blocks, lanes = np.divmod(slots if world.is_root else slots[:0], LANES)
    widths = [len(names), *(array.shape[1] for array in counts.values())]
    table = np.empty((len(blocks), config.days, sum(widths)))
    with progress("Simulating", config.days, "days") as report:
        for day in range(config.days):
            particle_filter.propagate()
            outputs = model.outputs()
            columns = [*(outputs[name] for name in names.values()), *counts.values()]
            table[:, day] = particle_filter.shards.gather(np.hstack(columns))[blocks, :, lanes]
            report(day + 1)

    result = Labelled(
        {"run": np.arange(runs), "date": dates_from_start(config, config.days)},
        {name: (("run", "date"), table[:, :, column]) for column, name in enumerate(names)},
        provenance(config),
    )
    for output, part in zip(counts, np.split(table, np.cumsum(widths), 2)[1:], strict=False):
        assert output.dimension
        result.coordinates[output.dimension.name] = np.array(output.dimension.labels)
        dimensions = "run", "date", output.dimension.name
        result.variables[output.name] = dimensions, part.astype(np.int32)
    for name, value in values.items():
        if value.ndim > 1:
            result.coordinates["weekday"] = np.arange(value.shape[1])
        result.variables[name] = ("run", "weekday")[: value.ndim], value
    if (result["infections"] > 0.999 * LARGEST_MEAN).any():
        warn([f"some runs reach the cap of {LARGEST_MEAN:,.0f} infections a day."])
    if out:
        world.on_root(lambda: _write(config, result, out))
    return result if world.is_root else None


def _check(config: Config, out: Path | None, runs: int) -> None:
    if config.regions:
        raise InputError(
            f"{config.path}: a stream with a region_column can be fitted, but not simulated. "
            "Remove that key. With seir, the simulations still hold each region's onsets."
        )
    if config.starts_from_counts:
        raise InputError(
            f'{config.path}: model.initial_infections = "auto" comes from observed counts, so a '
            "simulation needs a number: --set model.initial_infections=VALUE."
        )
    for stream in config.streams:
        if stream.noise == "empirical" or stream.learns_ratio:
            key = f"streams.{stream.name}.{'probability' if stream.learns_ratio else 'sd'}"
            raise InputError(
                f"{config.path}: {key} comes from observed counts, so a simulation needs a "
                f"number: --set {key}=VALUE."
            )
    columns = 2 + len(config.streams) + len(getattr(config.model, "regions", ()))
    # The table itself, the file's image, and room for their parts.
    most = int(available_memory() / (3 * 8 * columns * config.days))
    if not 1 <= runs <= most:
        raise InputError(f"runs = {runs} should be from 1 to the {most:,} that fit in memory.")
    if out:
        require_room(config, out)


def _start(config: Config, world: World, runs: int) -> tuple[ParticleFilter, Values]:
    # Drawing from the conjugate posterior day by day has the law of one draw from the prior.
    online = config.conjugate_parameters
    values = _draw_parameters(config, online, runs)
    size = replace(config.filter, particles=1 if values else runs, parameter_particles=None, lag=0)
    blind = replace(
        _without_counts(config), filter=replace(size, paths=1, look_ahead=0, smoother="lag")
    )
    require_memory(blind, world, runs if values else None)
    weighing: Any = partial(ByGroup, groups=runs) if values else Together
    particle_filter = ParticleFilter(blind, world, online, predict=True, weighing=weighing)
    particle_filter.begin(values, "simulation")
    return particle_filter, values


def _draw_parameters(config: Config, online: frozenset[str], runs: int) -> Values:
    random = np.random.default_rng(random_key(config.filter.seed, "simulated parameters"))
    others = (parameter for parameter in config.parameters if parameter.name not in online)
    return {parameter.name: draw_from_prior(parameter, runs, random) for parameter in others}


def _without_counts(config: Config) -> Config:
    model = config.model
    if isinstance(model, Renewal) and model.infections == "reported":
        first_count = float(np.nan_to_num(config.streams[0].observed[0]))
        model = replace(model, initial_infections=model.initial_infections or first_count)
    streams = tuple(stream.without_counts() for stream in config.streams)
    return replace(config, model=model, streams=streams, forecast=ForecastSettings())


def _write(config: Config, result: Labelled, out: Path) -> None:
    Ledger(out).write({SIMULATIONS: netcdf_image(result), **tables_of_first_run(config, result)})
