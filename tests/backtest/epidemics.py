"""Small epidemics to forecast."""

import tomllib

import tomli_w

from tests.scenarios import daily, on, write_config, write_towns

COUNTS = [30, 28, 35, 31, 37, 33, 41, 36, 44, 40, 47, 52, 45, 55, 51]
COUNTS += [58, 54, 63, 57, 60, 66, 59, 62, 55, 58, 51, 54, 47, 50, 44]
GAPPY = [None if day in (7, 8, *range(11, 19), 24) else n for day, n in enumerate(COUNTS)]


def write_renewal(folder, counts=COUNTS, settings=None):
    """With 30 counts the origins are days 9, 13, 17, 21 and 25."""
    sections = {
        "model": {
            "kind": "renewal",
            "generation_interval": {"pmf": [0, 0.3, 0.4, 0.3]},
            "initial_infections": 35,
            "initial_days": 3,
        },
        "rt": {
            "process": "random_walk",
            "initial": {"dist": "lognormal", "meanlog": 0.1, "sdlog": 0.2},
            "sigma": 0.08,
        },
        "streams": {
            "cases": {"file": "counts.csv", "likelihood": "negative_binomial", "dispersion": 0.02}
        },
        "filter": {"particles": 300, "lag": 5, "paths": 200},
        "forecast": {"days": 4},
        "backtest": {"first_origin": on(9), "every_days": 4},
    }
    for key, value in (settings or {}).items():
        *tables, last = key.split(".")
        table = sections
        for name in tables:
            table = table[name]
        table[last] = value
    return write_config(folder, len(counts), sections, counts=daily(cases=counts))


def write_travel(folder):
    """Three towns whose flows change daily, with a link and an import that come late."""
    path = write_towns(folder)
    flows = [
        f"{on(day)},a,b,{900 + 40 * day}\n{on(day)},b,a,{1500 - 50 * day}" for day in range(12)
    ]
    flows += [f"{on(day)},c,b,700" for day in range(6, 12)]
    flows += [f"{on(day)},a,c,300" for day in range(9, 12)]
    (folder / "mobility.csv").write_text("\n".join(["date,from,to,count", *flows]) + "\n")
    with (folder / "imports.csv").open("a") as imports:
        imports.write(f"{on(8)},c,12\n")
    sections = tomllib.loads(path.read_text())
    sections["backtest"] = {"first_origin": on(3), "last_origin": on(9), "every_days": 2}
    path.write_text(tomli_w.dumps(sections))
    return path
