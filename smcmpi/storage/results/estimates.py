"""The layout of results.nc and summary.json, and their writing."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcmpi.inference.estimation import RT_FILTERED, Estimates
from smcmpi.inference.statistics import ABOVE_ONE, LEVELS, MEAN, QUANTILES
from smcmpi.models.arrays import Output
from smcmpi.settings.config import Config
from smcmpi.settings.habits.derived import report_days
from smcmpi.storage.files.ledger import Ledger, write_file
from smcmpi.storage.files.names import RESULTS, SCENARIOS, SUMMARY
from smcmpi.storage.results.netcdf import (
    Labelled,
    dates_from_start,
    netcdf_image,
    provenance,
    write_netcdf,
)


def label_estimates(config: Config, estimates: Estimates, status: str) -> Labelled:
    smoothed, filtered = estimates.smoothed, estimates.filtered
    days = len(smoothed["Rt"])
    results = Labelled(
        {
            "date": dates_from_start(config, days),
            "quantile": LEVELS,
            "draw": np.arange(config.filter.paths),
        },
        attributes={
            **provenance(config),
            "status": status,
            "last_data_date": config.date_of(estimates.data_days - 1).isoformat(),
            "particles": estimates.particles,
            "streams": json.dumps([stream.name for stream in config.streams]),
            "parameters": json.dumps([n for n, x in estimates.declared.items() if x.is_parameter]),
        },
    )

    def add(name: str, values: NDArray, *dimensions: str) -> None:
        daily = np.full((days, *values.shape[1:]), np.nan)
        daily[: len(values)] = values
        results.variables[name] = ("date", *dimensions), daily

    tables = [(estimates.declared[name], table) for name, table in (smoothed | filtered).items()]
    for output, table in tables:
        for name, statistic in ((output.mean_as, MEAN), (output.above_one_as, ABOVE_ONE)):
            if name:
                add(name, *_over_columns(output, table[..., statistic]))
    for output, table in sorted(tables, key=lambda pair: _position(pair[0])):
        if output.dimension:
            results.coordinates[output.dimension.name] = np.array(output.dimension.labels)
        if output.has_quantiles:
            add(output.name, *_over_columns(output, table[..., QUANTILES]), "quantile")
    for stream in config.streams:
        add(f"observed_{stream.name}", stream.observed[: estimates.data_days])
        if stream.published or stream.has_uneven_reports:
            add(f"report_days_{stream.name}", report_days(stream)[: estimates.data_days])
    add("ess", estimates.ess)
    add("log_likelihood", estimates.log_likelihood)
    add("ancestors", estimates.ancestors)
    for name, paths in estimates.paths.items():
        results.variables[f"{name}_paths"] = ("draw", "date"), paths
    return results


def _over_columns(output: Output, table: NDArray) -> tuple[Any, ...]:
    """A [day, column, …] table and its columns' dimension. A lone column needs none."""
    return (table, output.dimension.name) if output.dimension else (table[:, 0],)


def _position(output: Output) -> tuple[bool, bool]:
    """Exports list the variables in this order."""
    return output.dimension is None, output == RT_FILTERED


def write_fit(
    out: Path, results: Labelled, summary: Mapping[str, Any], scenarios: Labelled | None
) -> None:
    """Scenarios that belong to earlier results are removed."""
    if scenarios or (out / SCENARIOS).exists():
        images = {SCENARIOS: netcdf_image(scenarios)} if scenarios else {}
        Ledger(out).write(images, stale=[SCENARIOS])
    write_netcdf(out / RESULTS, results)
    write_summary(out, summary)


def write_summary(out: Path, summary: Mapping[str, Any]) -> None:
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    write_file(out / SUMMARY, text + "\n")
