"""How right and how fast a fit by region is.

Give one or more of: truth, epidemics, counties, mixing, speed. JOBS limits the processes. The
pooled process was tuned on the epidemics from seed 1000 on, which FIRST_SEED=1000 shows.
"""

import logging
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr
from any_series import SHARED, in_parallel
from countries import DELAY, DETECTED, START, seeded_outbreak
from epidemics import gamma_pmf
from measuring import describe_machine, measure, print_table, set_flags

import smcmpi

EPIDEMICS, KEPT = 20, slice(10, -8)
NORWAY = SHARED / "cases" / "norway"


def write_config(folder: Path, counts: Path, geography: Path) -> Path:
    model = {name: str(geography / f"{name}.csv") for name in ("population", "mobility")}
    stream = {"file": str(counts / "cases.csv"), "region_column": "region", "delay": DELAY}
    stream |= {"probability": DETECTED, "likelihood": "negative_binomial", "dispersion": "auto"}
    settings = {
        "start": START,
        "model": {
            "kind": "seir",
            "travel": "mixing",
            "imports": str(counts / "imports.csv"),
            **model,
        },
        "rt": {"process": "adaptive", "regions": "pooled"},
        "streams": {"cases": stream},
        "filter": {"particles": 2000, "look_ahead": "auto"},
    }
    (folder / "config.toml").write_text(tomli_w.dumps(settings))
    return folder / "config.toml"


def fit(config: Path, pooling: str) -> xr.Dataset:
    logging.getLogger("smcmpi").setLevel(logging.ERROR)
    return smcmpi.run(smcmpi.load_config(config, {"rt.regions": pooling}))


def covered(estimate: xr.DataArray, truth: np.ndarray) -> float:
    low, high = (estimate.sel(quantile=level).to_numpy()[KEPT] for level in (0.025, 0.975))
    return float(((low <= truth[KEPT]) & (truth[KEPT] <= high)).mean())


def scores(results: xr.Dataset, rt: np.ndarray, sizes: np.ndarray) -> dict[str, float]:
    squares = np.log(results["Rt_by_region"].sel(quantile=0.5).to_numpy() / rt)[KEPT] ** 2
    return {
        "all": squares.mean(),
        "smallest": squares[:, sizes.argsort()[:3]].mean(),
        "covered": covered(results["Rt_by_region"], rt),
    }


def score_row(name: str, found: dict[str, float]) -> list[str]:
    errors = (f"{found[key] ** 0.5:.3f}" for key in ("all", "smallest"))
    return [name, *errors, f"{found['covered']:.1%}"]


HEADER = ["rt.regions", "RMSE of log Rt", "In the three with fewest cases", "Rt in the interval"]


def truth_row(pooling: str) -> list[str]:
    known = SHARED / "regions" / "known-truth"
    rt = pd.read_csv(known / "truth.csv").pivot(index="date", columns="region", values="Rt")
    with tempfile.TemporaryDirectory() as folder:
        results = fit(write_config(Path(folder), known, NORWAY), pooling)
    found = scores(results, rt.to_numpy(), results["observed_cases_by_region"].sum("date").values)
    outbreak = results["Rt_by_region"].sel(quantile=0.5, region="county46")
    return [*score_row(pooling, found), f"{outbreak.loc['2025-03-19':'2025-04-05'].mean():.2f}"]


def truth() -> None:
    print_table([*HEADER, "The outbreak's Rt"], in_parallel(truth_row, ["pooled", "independent"]))


def epidemic_rows(seed: int) -> list[dict[str, Any]]:
    known, rows = seeded_outbreak(seed), []
    with tempfile.TemporaryDirectory() as name:
        known.write(folder := Path(name))
        for pooling in os.environ.get("POOLING", "pooled independent").split():
            results = fit(write_config(folder, folder, folder), pooling)
            rows.append(scores(results, known.rt, known.counts.sum(axis=0)) | {"pooling": pooling})
            rows[-1]["regional"] = covered(results["infections_by_region"], known.infections)
            rows[-1]["national"] = covered(results["infections"], known.infections.sum(axis=1))
    return rows


def epidemics() -> None:
    first, count = int(os.environ.get("FIRST_SEED", "0")), int(os.environ.get("COUNT", EPIDEMICS))
    found = in_parallel(epidemic_rows, range(first, first + count))
    means = pd.DataFrame([row for rows in found for row in rows]).groupby("pooling").mean()
    print_table(
        [*HEADER, "Regional infections in theirs", "National infections in theirs"],
        [[*score_row(n, x), f"{x.regional:.1%}", f"{x.national:.1%}"] for n, x in means.iterrows()],
    )


def counties() -> None:
    geography = "--population", NORWAY / "population.csv", "--mobility", NORWAY / "mobility.csv"
    print(f"{describe_machine()}\n")
    for title, flags in {"From the counts alone": (), "With mobility": geography}.items():
        print(f"{title}:")
        _counties(flags)


def _counties(flags: tuple) -> None:
    table = SHARED / "regions" / "norway-counties" / "cases.csv"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        measure("init", folder, "--from", table, "--regions", "location_code", *flags)
        run = measure("run", folder / "config.toml", "-o", folder / "out", "--ranks", 2)
        results = xr.load_dataset(folder / "out" / "results.nc")
        backtests = {pooling: _backtest(folder, pooling) for pooling in ("pooled", "shared")}
    low, high = (results["Rt_by_region"].sel(quantile=level) for level in (0.025, 0.975))
    counts = pd.read_csv(table, parse_dates=["date"])
    counts = counts.pivot(index="date", columns="location_code", values="n").drop(columns="norge")
    pressure = counts.apply(lambda x: np.convolve(x, gamma_pmf(5, 2, 1))[: len(x)])
    cori = (1 + counts.rolling(14).sum()) / (0.2 + pressure.rolling(14).sum())
    # Moved back by 8.5 days: the delay, and half of what its window has over a week.
    cori = (cori.shift(-8) + cori.shift(-9)) / 2
    weekly = results["Rt_weekly_by_region"].sel(quantile=0.5).to_pandas()
    correlations = weekly.loc["2020-08-01":"2021-06-30"].corrwith(cori)
    print(f"{run.seconds:.0f} s and {run.megabytes:.0f} MB on two ranks.")
    print(f"The narrowest interval's ends differ by a factor of {float((high / low).min()):.2f}.")
    print(f"Correlations with Cori: {correlations.quantile([0, 0.5, 1]).round(3).tolist()}\n")
    keys = "relative_wis", "relative_wis_log", "coverage_95"
    print_table(
        ["rt.regions", "WIS over no change's", "On the log scale", "In the 95% interval"],
        [[name, *(f"{found[key]:.2f}" for key in keys)] for name, found in backtests.items()],
    )


def _backtest(folder: Path, pooling: str) -> dict[str, float]:
    keys = {"rt.regions": pooling, "filter.particles": 2000, "forecast.days": 14}
    keys |= {"backtest.weekly": "true", "backtest.every_days": 21}
    flags = [*set_flags(keys), "-o", "OUT", "--ranks", 2]
    return measure("backtest", folder / "config.toml", *flags).summary["regional_scores"]["cases"]


def mixing() -> None:
    """Each day 3,000 of a town's 10,000 people commute to a city, where 20 cases were imported."""
    tables = {
        "population": "region,population\ncity,500000\ntown,10000",
        "mobility": "from,to,count\ntown,city,3000",
        "imports": f"date,region,count\n{START},city,20",
    }
    with tempfile.TemporaryDirectory() as name:
        for table, text in tables.items():
            Path(name, f"{table}.csv").write_text(text)
        model = {"kind": "seir"} | {table: f"{table}.csv" for table in tables}
        rt = {"process": "fixed", "value": 2.0}
        settings = {"start": START, "end": "2025-02-14", "model": model, "rt": rt}
        (path := Path(name, "config.toml")).write_text(tomli_w.dumps(settings))
        configs = {x: smcmpi.load_config(path, {"model.travel": x}) for x in ("moves", "mixing")}
    rows = []
    for travel, config in configs.items():
        onsets = smcmpi.simulate(config, runs=20_000)["onsets_by_region"].sum("date").mean("run")
        keys = {"model.travel": travel, "rt.a": 0.56, "rt.sigma": 0.34, "filter.particles": 6000}
        fits = (
            smcmpi.load_config(NORWAY / "norway.toml", keys | {"filter.seed": s}) for s in (1, 2, 3)
        )
        logs = [
            f"{float(smcmpi.run(x)['log_likelihood'].sum()):.1f}"
            for x in fits
            if travel == "mixing"
        ]
        rows.append([travel, *(f"{x:.1f}" for x in onsets.values), ", ".join(logs)])
    print_table(["Travel", "Onsets in the city", "In the town", "Norway's log-likelihoods"], rows)


def speed() -> None:
    rows = []
    for regions in (89, 356):
        with tempfile.TemporaryDirectory() as name:
            (known := seeded_outbreak(0, regions, 200)).write(folder := Path(name))
            run = measure("run", write_config(folder, folder, folder), "-o", "OUT", "--ranks", 2)
        links = np.count_nonzero(known.country.commuters)
        rows.append([regions, links, f"{run.seconds:.0f}", f"{run.megabytes:.0f}"])
    print(f"{describe_machine()}\n")
    print_table(["Regions", "Links", "Seconds on two ranks", "MB of the larger rank"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (truth, epidemics, counties, mixing, speed)}
    for part in sys.argv[1:] or parts:
        if part in ("epidemics", "speed") or SHARED.is_dir():
            parts[part]()
        else:
            print(f"{part}: left out, since the reference data are not at {SHARED}.")
