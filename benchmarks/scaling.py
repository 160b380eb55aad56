"""Strong and weak scaling over MPI ranks: time by phase, bytes sent, and a check of the results.

`measure` starts a job for each rank count. `project` measures on one rank and extrapolates.
"""

import hashlib
import json
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any

import click
import numpy as np
from cases import ROOT
from measuring import describe_machine, print_table
from measuring import measure as measure_process

from smcmpi.inputs.config.load import load_config
from smcmpi.lanes.vector import LANES
from smcmpi.parallel.launch import find_launcher, join_ranks
from smcmpi.parallel.machine import usable_cores
from smcmpi.parallel.systematic import MANY_PARTICLES, allot
from smcmpi.parallel.world import World
from smcmpi.workflows.fitting import start_estimation

PHASES = ("propagate", "weigh", "resample", "exchange", "summarise")
EXAMPLE = ROOT / "configs" / "seir.toml"

# The projection's assumptions about a network that we have not measured.
SECONDS_PER_COLLECTIVE_STAGE = 5e-6
BYTES_PER_SECOND_PER_NODE = 10e9
COLLECTIVES_PER_DAY = 24
CORES_PER_NODE = 128

config_argument = click.argument("config", default=EXAMPLE, type=Path)
particles_option = click.option("--particles", default=20000, show_default=True)


@click.group()
def main() -> None:
    pass


@main.command(hidden=True)
@config_argument
@particles_option
def job(config: Path, particles: int) -> None:
    """One fit on the ranks that the launcher started, printed as JSON."""
    world = World(join_ranks())
    settings = world.on_root(lambda: load_config(config, {"filter.particles": particles}))
    small = world.on_root(lambda: load_config(config, {"filter.particles": 2 * LANES}))
    warm_up = start_estimation(small, World())
    while warm_up.day < min(small.days, 60):
        warm_up.step()

    estimation = start_estimation(settings, world)
    world.all_values(None)
    began, cpu = time.perf_counter(), time.process_time()
    while estimation.day < settings.days:
        estimation.step()
    estimates = estimation.finish()
    seconds = time.perf_counter() - began
    own = estimation.filter.stopwatch.seconds, world.bytes_sent, time.process_time() - cpu
    spent, sent, cpus = zip(*world.all_values(own), strict=True)
    if estimates:
        arrays = estimates.log_likelihood, *estimates.smoothed.values(), *estimates.paths.values()
        figures = {
            "seconds": seconds,
            "phases": {phase: np.mean([rank[phase] for rank in spent]) for phase in PHASES},
            "bytes": sum(sent) + (world.size - 1) * world.bytes_broadcast,
            "sent_by_rank": sent,
            "cpu_by_rank": cpus,
            "bytes_broadcast": world.bytes_broadcast,
            "days": len(estimates.smoothed["Rt"]),
            "columns": sum(table.shape[1] for table in estimates.smoothed.values())
            + len(estimates.filtered),
            "digest": hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:8],
        }
        print(json.dumps(figures))


def run_job(config: Path, particles: int, ranks: int, launcher: str | None) -> dict[str, Any]:
    start = shlex.split(launcher) if launcher else [find_launcher() or "mpiexec"]
    command = [*start, "-n", str(ranks), sys.executable, __file__, "job", str(config)]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    if not launcher and ranks > usable_cores():
        environment["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = "1"
    done = subprocess.run(
        [*command, f"--particles={particles}"], env=environment, stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


@main.command()
@config_argument
@particles_option
@click.option("--ranks", default="1,2", show_default=True, help="Rank counts, with commas.")
@click.option("--weak", is_flag=True, help="Take --particles for each rank, not in all.")
@click.option("--launcher", help='The command before "-n N", such as "srun --mpi=pmi2".')
def measure(config: Path, particles: int, ranks: str, weak: bool, launcher: str | None) -> None:
    """Fit CONFIG on each rank count. Phases are means over ranks, and include waiting."""
    counts, jobs = [int(count) for count in ranks.split(",")], []

    def rows() -> Iterator[list[object]]:
        for count in counts:
            total = particles * count if weak else particles
            jobs.append(figures := run_job(config, total, count, launcher))
            efficiency = (
                jobs[0]["seconds"] / figures["seconds"] * (1 if weak else counts[0] / count)
            )
            phases = (f"{figures['phases'][phase]:.2f}" for phase in PHASES)
            sent = f"{figures['bytes'] / figures['days'] / 1e6:.2f}"
            timing = f"{figures['seconds']:.1f}", f"{efficiency:.0%}"
            yield [count, total, *timing, *phases, sent, figures["digest"]]

    print(f"{describe_machine()}\n")
    header = ["Ranks", "Particles", "Seconds", "Efficiency", *PHASES, "MB sent a day", "Results"]
    print_table(header, rows())
    by_rank = (
        [
            count,
            f"{x['bytes_broadcast'] / x['days'] / 1e3:.0f}",
            *(f"{pick(x['sent_by_rank']) / x['days'] / 1e3:.0f}" for pick in (itemgetter(0), max)),
            *(f"{pick(x['cpu_by_rank']):.1f}" for pick in (itemgetter(0), np.median)),
        ]
        for count, x in zip(counts, jobs, strict=True)
    )
    sending = ["kB broadcast a day", "kB that root sends a day", "The most that a rank sends"]
    print_table(["Ranks", *sending, "Root's CPU seconds", "The median rank's"], by_rank)
    if not weak and len({figures["digest"] for figures in jobs}) > 1:
        sys.exit("The results differ between rank counts.")


def root_seconds(blocks: int) -> float:
    """A day's work on one value a block, timed: the totals, and five dealings of points."""
    values, began = np.random.default_rng(1).random((3, blocks)), time.perf_counter()
    for _ in range(20):
        for sums in values:
            (sums * np.exp(values[0])).sum()
        for _ in range(5):
            allot(values[:1], np.array([MANY_PARTICLES]), np.array([0.5]))
    return (time.perf_counter() - began) / 20


@main.command()
@config_argument
@click.option("--particles", default=1_000_000, show_default=True)
@click.option("--measured", default=70_000, show_default=True, help="The particles that are run.")
def project(config: Path, particles: int, measured: int) -> None:
    """Time CONFIG on one rank, count its bytes on 32, and project it onto 128 to 1,024 cores."""
    if min(particles, measured) <= MANY_PARTICLES:
        sys.exit(f"Runs of at most {MANY_PARTICLES:,} particles are shared out in another way.")
    run = measure_process("run", config, "-o", "OUT", "--set", f"filter.particles={measured}")
    wide, spent, scale = (
        run_job(config, measured, 32, None),
        run.summary["timings"],
        particles / measured,
    )
    blocks, days = -(-particles // LANES), wide["days"]
    phases = "propagate", "weigh", "resample", "exchange", "checksum", "checkpoint"
    # Summaries are of a sample of fixed size, but drawing it takes a pass over the weights.
    by_block = scale * sum(spent.get(phase, 0.0) for phase in phases)
    undivided = run.seconds - by_block / scale - spent["summarise"] + days * root_seconds(blocks)
    alone = by_block + spent["summarise"] + undivided
    broadcast = wide["bytes_broadcast"] * scale
    samples = 4.0 * MANY_PARTICLES * (wide["columns"] + 1) * days
    traffic = samples + scale * max(wide["bytes"] - 31 * wide["bytes_broadcast"] - samples, 0.0)
    print(f"{describe_machine()}. {measured:,} particles on one rank: {run.seconds:.1f} s.\n")

    def projection(ranks: int) -> list[object]:
        nodes = -(-ranks // CORES_PER_NODE)
        stepping = by_block * -(-blocks // ranks) / blocks
        summaries = spent["summarise"] * -(-wide["columns"] // ranks) / wide["columns"]
        latency = days * COLLECTIVES_PER_DAY * np.log2(ranks) * SECONDS_PER_COLLECTIVE_STAGE
        messages = latency + (traffic + broadcast * (ranks - 1)) / nodes / BYTES_PER_SECOND_PER_NODE
        parts = stepping, summaries, messages, undivided
        return [
            ranks,
            nodes,
            *(f"{s:.1f}" for s in (*parts, sum(parts))),
            f"{alone / sum(parts):.0f}",
        ]

    print(f"A projection for {particles:,} particles, not a measurement, in seconds:\n")
    parts = "Stepping", "Summaries", "Messages", "Undivided", "Total"
    print_table(["Cores", "Nodes", *parts, "Speed-up"], map(projection, (128, 512, 1024)))


if __name__ == "__main__":
    main()
