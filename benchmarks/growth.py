"""How time and memory grow with the particles, days, links and size of the epidemic.

Each case is a synthetic country with a steady epidemic, fitted on one rank to counts simulated
from it. Times leave out the start-up, which would flatter the ratios; memory is the whole process.
The cases take turns, and each one's fastest run counts, since a busy machine only adds time.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from measuring import describe_machine, measure, print_table, set_flags

ROUNDS = 3
CONFIG = """
start = {start}
end = {end}

[model]
kind = "seir"
population = "population.csv"
mobility = "mobility.csv"
imports = "imports.csv"

[rt]
process = "autoregressive"
initial = 0.8
mu = -0.22
a = 0.8
sigma = 0.05

[streams.cases]
delay = {{ dist = "gamma", mean = 5, sd = 2 }}
probability = 0.4
likelihood = "beta_binomial"
shape = 50

[filter]
particles = {particles}
"""


@dataclass(frozen=True)
class Country:
    particles: int = 4000
    days: int = 100
    regions: int = 22
    links_per_region: int = 2
    # Multiplies every head count: residents, commuters and imported cases.
    size: int = 1


def write_tables(country: Country, folder: Path) -> Path:
    random, start = np.random.default_rng(1), date(2025, 1, 1)
    regions, size = range(country.regions), country.size
    residents = 5_500_000 // country.regions
    tables = {
        "population": ["region,population", *(f"r{r},{residents * size}" for r in regions)],
        "mobility": ["from,to,count"],
        "imports": ["date,region,count"],
    }
    for home in regions:
        for distance in range(1, country.links_per_region + 1):
            work = (home + distance) % country.regions
            tables["mobility"].append(f"r{home},r{work},{residents // 50 // distance * size}")
        for day, count in enumerate(random.poisson(150 / country.regions, country.days)):
            tables["imports"].append(f"{start + timedelta(day)},r{home},{count * size}")
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    end = start + timedelta(country.days - 1)
    text = CONFIG.format(start=start, end=end, particles=country.particles)
    (folder / "country.toml").write_text(text)
    return folder / "country.toml"


def prepare(country: Country, folder: Path) -> list[object]:
    """The arguments of a fit to counts simulated from the country."""
    folder.mkdir()
    config = write_tables(country, folder)
    measure("simulate", config, "-o", folder / "drawn")
    counts = set_flags({"streams.cases.file": folder / "drawn" / "cases.csv"})
    return ["run", config, "-o", "OUT", *counts]


def rows(folder: Path) -> Iterator[list[str]]:
    base = Country()
    cases = {
        "4,000 particles, 100 days, 22 regions, 44 links": base,
        "10 × the particles": replace(base, particles=10 * base.particles),
        "10 × the days": replace(base, days=10 * base.days),
        "10 × the links": replace(base, links_per_region=10 * base.links_per_region),
        "100 × the people and cases": replace(base, size=100),
        "356 regions, 1,780 links": replace(base, regions=356, links_per_region=5),
    }
    countries = replace(base, particles=64, days=2), *cases.values()
    fits = [prepare(country, folder / str(number)) for number, country in enumerate(countries)]
    rounds = [[measure(*fit) for fit in fits] for _ in range(ROUNDS)]
    tiny, *fastest = (min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True))
    for label, run in zip(cases, fastest, strict=True):
        seconds = run.seconds - tiny.seconds
        slower = seconds / (fastest[0].seconds - tiny.seconds)
        larger = run.megabytes / fastest[0].megabytes
        yield [label, f"{seconds:.1f}", f"{slower:.1f}", f"{run.megabytes:.0f}", f"{larger:.1f}"]


if __name__ == "__main__":
    print(f"{describe_machine()}\n")
    with tempfile.TemporaryDirectory() as name:
        print_table(["Case", "Seconds", "× time", "MB", "× memory"], rows(Path(name)))
