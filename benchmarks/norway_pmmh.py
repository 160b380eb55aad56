"""What look-ahead does for the Norway likelihood, and how long PMMH then takes.

`noise` gives the log-likelihood's spread. `fit OUT` runs PMMH for rt.a and rt.sigma, and resumes.
"""

import json
import os
import time
from pathlib import Path

import click
import numpy as np
from measuring import case, describe_machine, measure, print_table, set_flags

import smcmpi
from smcmpi.inference.filter import ParticleFilter
from smcmpi.parallel.world import World

FIGURES = (
    *("converged", "draws", "acceptance_rate", "longest_stay", "log_likelihood_sd"),
    *("log_marginal_likelihood", "log_marginal_likelihood_se"),
)

main = click.Group()
travel_option = click.option("--travel", default=["mixing"], multiple=True, show_default=True)


@main.command()
@travel_option
@click.option("--look-ahead", default=["0", "auto"], multiple=True, show_default=True)
@click.option("--seeds", default=30, show_default=True)
@click.option("--first-seed", default=0, show_default=True)
def noise(travel: list[str], look_ahead: list[str], seeds: int, first_seed: int) -> None:
    rows = []
    for way, days in ((way, days) for way in travel for days in look_ahead):
        keys = ["rt.a=0.58", "rt.sigma=0.29", "filter.particles=1000", f"model.travel={way}"]
        config = smcmpi.load_config(
            case("norway/norway.toml"), [*keys, f"filter.look_ahead={days}"]
        )
        particle_filter = ParticleFilter(config, World())
        particle_filter.log_likelihood({}, "to compile")
        began = time.process_time()
        logs = [particle_filter.log_likelihood({}, first_seed + n) for n in range(seeds)]
        seconds, sd = (time.process_time() - began) / seeds, np.std(logs, ddof=1)
        rows.append(
            [
                way,
                days,
                f"{np.mean(logs):.1f}",
                *(f"{x:.2f}" for x in (sd, seconds, sd**2 * seconds)),
            ]
        )
    print(f"{describe_machine()}\n")
    print_table(["Travel", "Look-ahead", "Mean", "sd", "CPU seconds", "Variance × seconds"], rows)


@main.command()
@click.argument("out", type=Path)
@click.option("--travel", default="mixing", show_default=True)
@click.option("--particles", default=768, show_default=True)
@click.option("--ess", default=400, show_default=True)
@click.option("--ranks", default=2, show_default=True)
def fit(out: Path, travel: str, particles: int, ess: int, ranks: int) -> None:
    keys = {"model.travel": travel, "filter.particles": particles, "filter.look_ahead": "auto"}
    keys |= {"pmmh.proposal": "auto", "pmmh.min_ess": ess, "pmmh.smoothing_draws": 20}
    keys["pmmh.warmup"] = 70
    run = measure("pmmh", case("norway/norway.toml"), "-o", out, "--ranks", ranks, *set_flags(keys))
    summary = json.loads((out / "summary.json").read_text())
    used = sum(os.times()[2:4]) / 60
    print(f"{describe_machine()}: {run.seconds / 60:.1f} minutes, and {used:.1f} of CPU time.")
    print({key: summary[key] for key in FIGURES}, end="\n\n")
    columns = "mean", "q025", "q975", "rhat", "ess"
    rows = [[name, *(f"{x[c]:.3f}" for c in columns)] for name, x in summary["parameters"].items()]
    print_table(["Parameter", *columns], rows)


if __name__ == "__main__":
    main()
