"""Made-up output folders in the documented formats."""

import json

import numpy as np
import pandas as pd
import xarray as xr

LEVELS = np.array([0.01, 0.025, *np.round(np.arange(0.05, 0.96, 0.05), 2), 0.975, 0.99])
DATA_DAYS, FORECAST_DAYS, DRAWS = 70, 16, 200
DATES = pd.date_range("2021-01-01", periods=DATA_DAYS + FORECAST_DAYS)
IS_DATA = np.arange(len(DATES)) < DATA_DAYS
COUNTS = np.round(100 * np.exp(0.02 * np.arange(len(DATES))))


def settings(folder, streams, interval):
    stream = {
        "file": str(folder / "counts.csv"),
        "column": "count",
        "likelihood": "poisson",
        "delay": {"pmf": [0.1, 0.1, 0.1, 0.1, 0.3, 0.3]},
        "interval": interval,
    }
    return {
        "start": "2021-01-01",
        "end": "2021-03-11",
        "model": {
            "kind": "renewal",
            "generation_interval": {"pmf": [0, 0, 0, 0, 0, 1]},
            "initial_infections": 100,
        },
        "rt": {"process": "random_walk", "initial": 1.0, "sigma": 0.1},
        "streams": dict.fromkeys(streams, stream),
        "forecast": {"days": FORECAST_DAYS, "elimination_days": 28},
        "pmmh": {"max_rhat": 1.02, "min_ess": 400},
    }


def results(folder, streams=("cases",), regions=(), interval=1):
    """Counts grow by 2% a day. Re is 1.2 on the last day of data and 3 in the forecast."""
    rng = np.random.default_rng(1)

    def bands(median):
        return ("date", "quantile"), np.outer(median, 0.5 + LEVELS)

    def until_end(values):
        return "date", np.where(IS_DATA, values, np.nan)

    re = np.where(IS_DATA, np.linspace(0.51, 1.36, len(DATES)), 3.0)
    variables = {
        "Re": bands(re),
        "Rt": bands(1.25 * re),
        "Rt_weekly": bands(1.25 * re),
        "infections": bands(2 * COUNTS),
        "prob_growing": ("date", np.clip(1.5 - 1 / re, 0, 1)),
        "ess": until_end(900.0),
    }
    for stream in streams:
        paths = rng.poisson(COUNTS, (DRAWS, len(DATES))).astype(float)
        variables[f"predicted_{stream}"] = ("quantile", "date"), np.quantile(paths, LEVELS, axis=0)
        variables[f"predicted_{stream}_paths"] = ("draw", "date"), paths
        variables[f"observed_{stream}"] = until_end(COUNTS)
    coordinates = {"date": DATES, "quantile": LEVELS}
    if regions:
        by_region = np.einsum("d,r,q->drq", COUNTS, 1 + np.arange(len(regions)), 0.5 + LEVELS)
        variables["infections_by_region"] = ("date", "region", "quantile"), by_region
        coordinates["region"] = list(regions)
    attributes = {
        "format_version": 1,
        "smcmpi_version": "0.1.0",
        "config": json.dumps(settings(folder, streams, interval)),
        "status": "done",
        "last_data_date": "2021-03-11",
        "particles": 1000,
        "streams": json.dumps(list(streams)),
    }
    return xr.Dataset(variables, coordinates, attributes).transpose(
        "draw", "date", ..., missing_dims="ignore"
    )


def save(folder, dataset, **summary):
    folder.mkdir(exist_ok=True)
    dataset.to_netcdf(folder / "results.nc", engine="h5netcdf")
    summary = {"format_version": 1, "command": "run", "parameters": {}, "warnings": [], **summary}
    (folder / "summary.json").write_text(json.dumps(summary))
    return folder


def save_pmmh(folder, converged):
    rng = np.random.default_rng(2)
    posterior = xr.Dataset(
        {
            "rt.sigma": (("chain", "draw"), rng.gamma(20, 0.01, (3, 150))),
            "streams.cases.weekday_effect": (
                ("chain", "draw", "weekday"),
                rng.gamma(30, 1 / 30, (3, 150, 2)),
            ),
        }
    )
    sigma = {"mean": 0.2, "q025": 0.12, "q500": 0.197, "q975": 0.3, "rhat": 1.234, "ess": 57.0}
    save(
        folder, results(folder), command="pmmh", converged=converged, parameters={"rt.sigma": sigma}
    )
    posterior.to_netcdf(folder / "posterior.nc", group="posterior", engine="h5netcdf")
    return folder


def write_counts(folder, days=DATA_DAYS):
    table = pd.DataFrame({"date": DATES, "count": COUNTS.astype(int)})
    table[:days].to_csv(folder / "counts.csv", index=False)
