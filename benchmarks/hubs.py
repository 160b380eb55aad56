"""Replay the forecast hubs through `init` and `backtest`, on the counts as they then stood.

Give one or more of: cases, deaths, flu, nowcasts, flu_speed. EVERY=3 takes every third origin,
PARTICLES overrides init's number, HALF=tuning or HALF=other takes only those locations of Europe,
and JOBS limits the processes.
"""

import logging
import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from any_series import SHARED, SIZE, USUAL, disease, in_parallel, init
from measuring import describe_machine, measure, print_table

import smcmpi
from smcmpi.parallel.world import World
from smcmpi.workflows.backtest import backtest

HUBS, EVERY = SHARED / "hubs", int(os.environ.get("EVERY", "1"))
FLU = disease((3, 1.5), (6, 3)) | {"rt.seasonal": True, "streams.cases.region_column": "location"}
FORECAST = ["location", "origin", "horizon"]
NOWCAST_LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(HUBS / f"{name}.csv.gz", keep_default_na=False, na_values=[""])


def wis(observed: np.ndarray, quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    excess = observed[:, None] - quantiles
    return 2 * np.maximum(levels * excess, (levels - 1) * excess).mean(axis=1)


def replay(config: Path, origins: pd.Series, keys: dict[str, Any], name: str) -> pd.DataFrame:
    """The quantiles of the variable `name`, as columns."""
    logging.getLogger("smcmpi").setLevel(logging.ERROR)
    keys = keys | SIZE | {"backtest.weekly": True, "backtest.every_days": 7 * EVERY}
    keys |= {"backtest.first_origin": origins.min(), "backtest.last_origin": origins.max()}
    backtest(smcmpi.load_config(config, keys), World(), out := config.parent / "out")
    quantiles = xr.load_dataset(out / "forecasts.nc")[name].to_series().unstack("quantile")
    return quantiles.reset_index().astype({"origin": str}).rename(columns={"region": "location"})


def european(target: str, origins: pd.Series, location: str) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as name:
        versions, file = table("euro_vintages"), Path(name, "counts.csv")
        versions[versions.location == location].drop(columns="location").to_csv(file, index=False)
        config = init(file, Path(name), disease(*USUAL))
        keys: dict[str, Any] = {"backtest.as_of_days": 2}
        if target == "deaths":
            cases = smcmpi.load_config(config).settings["streams"]["cases"]
            keys["streams.deaths"] = cases | {"where": {"target": "deaths"}, "probability": "auto"}
            keys["streams.deaths.delay"] = {"dist": "gamma", "mean": 20.0, "sd": 8.0}
        return replay(config, origins, keys, f"predicted_{target}").assign(location=location)


def print_scores(title: str, forecasts: pd.DataFrame, reference: pd.DataFrame) -> None:
    """Our mean WIS over each model's, on the forecasts that both made."""
    levels = np.array([column for column in forecasts if isinstance(column, float)])
    tuning = sorted(set(reference.location))[::2]
    both = reference[reference.anomaly == 0].merge(forecasts.dropna(), on=FORECAST)
    observed, quantiles = both.observed.to_numpy(float), both[list(levels)].to_numpy()
    both["ours"] = wis(observed, quantiles, levels)
    both["ours_log"] = wis(np.log1p(observed.clip(0)), np.log1p(quantiles), levels)
    both["held"] = (both[0.025] <= observed) & (observed <= both[0.975])
    both["half"] = np.where(both.location.isin(tuning), "tuning", "other")
    rows = [
        [
            half,
            model,
            f"{len(x):,}",
            f"{x.ours.sum() / x.wis.sum():.3f}",
            f"{x.ours_log[x.wis_log.notna()].sum() / x.wis_log.sum():.3f}",
            f"{x.held.mean():.1%}",
        ]
        for (half, model), x in both.groupby(["half", "model"])
    ]
    print_table([title, "Against", "Forecasts", "Natural", "Log", "In our 95% interval"], rows)


def europe(target: str) -> None:
    reference = table("euro_reference").query("target == @target")
    halves = {"tuning": slice(0, None, 2), "other": slice(1, None, 2), "": slice(None)}
    locations = sorted(set(reference.location))[halves[os.environ.get("HALF", "")]]
    forecasts = in_parallel(partial(european, target, reference.origin), locations)
    print_scores(f"European {target}", pd.concat(forecasts), reference)


def flu_season(origins: pd.Series) -> pd.DataFrame:
    """Most versions revise earlier years, so the fit begins in July. The season sees them all."""
    with tempfile.TemporaryDirectory() as name:
        config = init(HUBS / "flu_vintages.csv.gz", Path(name), FLU)
        keys = {"backtest.as_of_days": 4, "start": f"{origins.min()[:4]}-07-15"}
        return replay(config, origins, keys, "predicted_cases_by_region")


def flu() -> None:
    reference = table("flu_reference").query("location != 'US'")
    seasons = (pd.to_datetime(reference.origin) - pd.Timedelta(days=200)).dt.year
    forecasts = in_parallel(flu_season, [x for _, x in reference.origin.groupby(seasons)])
    print_scores("US influenza", pd.concat(forecasts), reference)


def flu_speed() -> None:
    with tempfile.TemporaryDirectory() as name:
        config = init(HUBS / "flu_vintages.csv.gz", Path(name), FLU)
        run = measure("run", config, "-o", "OUT", "--ranks", 2, "--set", "as_of=2026-01-07")
    print(f"{describe_machine()}: {run.seconds:.0f} s on two ranks for one week's forecast.\n")


def nowcast(config: Path, targets: pd.DataFrame) -> pd.DataFrame:
    origin = pd.Timestamp(targets.origin.iloc[0])
    keys = {"as_of": origin.date(), "start": (origin - pd.Timedelta(days=119)).date()}
    results = smcmpi.run(smcmpi.load_config(config, keys | SIZE | {"forecast.days": 0}))
    weeks = results["nowcast_cases_paths"].rolling(date=7).sum()
    quantiles = np.quantile(weeks.sel(date=list(targets.target_end_date)), NOWCAST_LEVELS, axis=0).T
    observed = targets.observed_40d.to_numpy()
    held = (quantiles[:, 0] <= observed) & (observed <= quantiles[:, -1])
    return targets.assign(wis=wis(observed, quantiles, NOWCAST_LEVELS), held=held)


def nowcasts() -> None:
    group = os.environ.get("AGE_GROUP", "00+")
    targets = table("nowcast_targets").query("age_group == @group")
    with tempfile.TemporaryDirectory() as name:
        triangle, file = table("nowcast_triangle"), Path(name, "triangle.csv")
        triangle[triangle.age_group == group][["date", "delay", "count"]].to_csv(file, index=False)
        config = init(file, Path(name), disease(*USUAL))
        by_origin = [rows for _, rows in targets.groupby("origin")][::EVERY]
        scored = pd.concat(in_parallel(partial(nowcast, config), by_origin))
    row = [group, len(by_origin), f"{scored.wis.mean():.1f}", f"{scored.held.mean():.1%}"]
    print_table(["German nowcasts", "Origins", "Mean WIS", "In our 95% interval"], [row])


if __name__ == "__main__":
    parts = {target: partial(europe, target) for target in ("cases", "deaths")}
    parts |= {part.__name__: part for part in (flu, nowcasts, flu_speed)}
    if not HUBS.is_dir():
        sys.exit(f"The hubs' data are not at {HUBS}.")
    for part in sys.argv[1:] or parts:
        parts[part]()
