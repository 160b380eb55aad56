"""Make the tables of the built-in examples: `make examples`.

Each example's true Rt and fixed inputs are set down here. Its counts then come from
`smcmpi simulate` on its truth.toml, or for the regions from a plain simulator.
"""

import shutil
import tempfile
import tomllib
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.countries import START, Country, outbreak
from smcmpi import simulate
from smcmpi.inputs.config.load import load_config
from smcmpi.reporting.exports.spreadsheet import csv_text
from smcmpi.storage.files.names import TRUTH
from smcmpi.workflows.starters.examples import FOLDER

# Rt on some days; its logarithm is linear between them.
TRUE_RT = {
    "seir": {
        0: 2.0,
        35: 1.9,
        45: 0.75,
        80: 0.8,
        100: 1.35,
        118: 1.3,
        132: 0.85,
        150: 1.2,
        167: 1.25,
    },
    "renewal": {0: 1.1, 25: 1.4, 55: 0.8, 85: 0.85, 118: 1.25},
    "switching": {0: 2.6, 23: 2.6, 24: 1.4, 39: 1.4, 40: 0.7, 69: 0.8},
}
# The sir example learns these, so its true Rt is a draw from the autoregression that has them.
SIR_A, SIR_MU, SIR_SIGMA = 0.9, 0.05, 0.08

# Population in thousands, and a place on the map in units of 100 km.
REGIONS = {
    "Capital": (1100, 0.0, 0.0),
    "Coast": (520, -1.6, 0.4),
    "Delta": (380, 0.5, -1.3),
    "Downs": (610, 0.7, 0.3),
    "Fens": (240, 1.9, -0.6),
    "Forest": (190, 1.7, 1.6),
    "Highlands": (130, -0.4, 3.0),
    "Islands": (60, -3.2, 1.8),
    "Lakes": (310, 0.1, 1.5),
    "Plains": (450, -0.9, -1.0),
    "Valley": (340, -1.2, 1.7),
}


def write(path: Path, header: list[str], rows: list[tuple]) -> None:
    path.write_text(csv_text(header, rows), encoding="utf-8")


def write_country(folder: Path, dates: list[str]) -> None:
    random = np.random.default_rng(1)
    people = {name: 1000 * size for name, (size, _, _) in REGIONS.items()}
    write(folder / "population.csv", ["region", "population"], list(people.items()))

    commuters = []
    for home, (size, x, y) in REGIONS.items():
        for work, (jobs, work_x, work_y) in REGIONS.items():
            count = round(0.1 * size * jobs * np.exp(-1.6 * np.hypot(x - work_x, y - work_y)))
            if home != work and count >= 100:
                commuters.append((home, work, count))
    write(folder / "mobility.csv", ["from", "to", "count"], commuters)

    imports = [
        (date, region, count)
        for day, date in enumerate(dates)
        for region, size in people.items()
        if (count := int(random.poisson((12 if day < 14 else 2) * size / sum(people.values()))))
    ]
    write(folder / "imports.csv", ["date", "region", "count"], imports)

    days = np.arange(len(dates))
    tests = (4000 + 8000 * np.minimum(days / 60, 1)) * np.where(days % 7 > 4, 0.6, 1.1)
    write(
        folder / "tests.csv",
        ["date", "tests"],
        list(zip(dates, random.poisson(tests).tolist(), strict=True)),
    )


def true_rt(name: str, days: range) -> np.ndarray:
    if name in TRUE_RT:
        return np.exp(np.interp(days, list(TRUE_RT[name]), np.log(list(TRUE_RT[name].values()))))
    log_rt = [0.1]
    for shock in np.random.default_rng(3).normal(0, SIR_SIGMA, len(days) - 1):
        log_rt.append(SIR_MU + SIR_A * (log_rt[-1] - SIR_MU) + shock)
    return np.exp(log_rt)


def make_example(name: str) -> None:
    folder = FOLDER / name
    settings = tomllib.loads((folder / "config.toml").read_text(encoding="utf-8"))
    days = range((settings["end"] - settings["start"]).days + 1)
    dates = [(settings["start"] + timedelta(day)).isoformat() for day in days]
    rt = true_rt(name, days)
    write(folder / TRUTH, ["date", "Rt"], list(zip(dates, rt.round(3).tolist(), strict=True)))
    if name == "seir":
        write_country(folder, dates)
    with tempfile.TemporaryDirectory() as out:
        simulate(load_config(folder / "truth.toml", counts_optional=True), out)
        for stream in settings["streams"]:
            shutil.copy(Path(out, f"{stream}.csv"), folder)


def make_regions() -> None:
    """The same country. The epidemic shrinks everywhere but in one region, from day 78 on."""
    folder, names = FOLDER / "regions", list(REGIONS)
    flows = pd.read_csv(FOLDER / "seir" / "mobility.csv").pivot(
        index="from", columns="to", values="count"
    )
    commuters = flows.reindex(index=names, columns=names).fillna(0).to_numpy(int)
    country = Country(names, 1000 * np.array([size for size, _, _ in REGIONS.values()]), commuters)
    national = np.exp(np.interp(range(98), [0, 42, 56, 97], np.log([2.1, 1.9, 0.85, 0.75])))
    rt = np.tile(national[:, None], len(names))
    rt[81:, names.index("Islands")] = 2.3
    drawn = outbreak(country, rt, np.random.default_rng(1))
    drawn.write(folder)
    whole = drawn.infections.sum(axis=1) / (drawn.infections / rt).sum(axis=1)
    dates = pd.date_range(START, periods=len(rt)).astype(str)
    write(folder / TRUTH, ["date", "Rt"], list(zip(dates, whole.round(3).tolist(), strict=True)))


if __name__ == "__main__":
    for example in (*TRUE_RT, "sir"):
        make_example(example)
    make_regions()
