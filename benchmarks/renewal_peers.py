"""The renewal log-likelihood in smcmpi, `particles` and `pypomp`, side by side on one core.

The programs take turns, so a change in the machine's load falls on all of them. The first run
installs each peer in .venv-peers/. They cannot share an environment fairly: `particles` needs
NumPy 1, which would hold `pypomp` to an old JAX.
"""

import json
import math
import os
import subprocess
import sys
import venv
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field
from itertools import combinations
from pathlib import Path
from statistics import fmean, median, stdev
from typing import Any

from cases import ROOT
from measuring import case, describe_machine, print_table
from peers.worker import Problem, timed

import smcmpi
from smcmpi.inference.filter import ParticleFilter
from smcmpi.parallel.world import World
from smcmpi.settings.config import Config
from smcmpi.settings.forms.delays import delay_pmf, generation_pmf
from smcmpi.settings.forms.values import Prior

SETTINGS = {"rt.sigma": 0.07, "streams.cases.dispersion": 0.075, "filter.particles": 20_000}
REPEATS = 20
STANDARD_ERRORS = 4
MODELS = ROOT / "benchmarks" / "peers"
# Systematic is the quicker scheme in `particles`, and the only one in `pypomp`, which cannot
# resample by effective sample size (ESS).
PEER_RESAMPLING = {"particles": "systematic, by ESS", "pypomp": "systematic, daily"}


@dataclass
class Program:
    name: str
    version: str
    resampling: str
    run: Callable[[int], tuple[float, float]]
    seconds: list[float] = field(default_factory=list)
    values: list[float] = field(default_factory=list)


def install(peer: str) -> Path:
    """The Python of the peer's environment, which is made anew when its pins have changed."""
    folder, pins = ROOT / ".venv-peers" / peer, MODELS / f"{peer}.txt"
    python, installed = folder / "bin" / "python", folder / pins.name
    if not (python.exists() and installed.exists() and installed.read_text() == pins.read_text()):
        print(f"Installing {peer} in {folder}", file=sys.stderr)
        venv.create(folder, clear=True, symlinks=True, with_pip=True)
        pip = subprocess.run([python, "-m", "pip", "install", "-qr", pins], stdout=sys.stderr)
        if pip.returncode:
            sys.exit(f"pip could not install {pins}. Its message is above.")
        installed.write_text(pins.read_text())
    return python


def problem_of(config: Config) -> Problem:
    def bounds(uniform: Prior) -> list[float]:
        return [uniform.args["low"], uniform.args["high"]]

    (stream,) = config.streams
    return Problem(
        counts=stream.observed[1:].tolist(),
        generation=generation_pmf(config.model.generation_interval, {})[0].tolist(),
        delay=delay_pmf(stream.delay.on(0), {})[0].tolist(),
        initial_rt=bounds(config.rt["initial"]),
        initial_infections=bounds(config.model.initial_infections),
        initial_days=config.model.initial_days,
        sigma=config.rt["sigma"],
        dispersion=stream.noise,
        particles=config.filter.particles,
        resample_below=config.filter.resample_below,
    )


def start_smcmpi(config: Config) -> Program:
    particle_filter = ParticleFilter(config, World())
    return Program(
        "smcmpi",
        smcmpi.__version__,
        f"{config.filter.resampling}, by ESS",
        lambda repeat: timed(lambda run: particle_filter.log_likelihood({}, run), repeat),
    )


@contextmanager
def start_peer(peer: str, python: Path, problem: Problem) -> Iterator[Program]:
    command = [python, MODELS / f"{peer}_model.py"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:

        def ask(question: object) -> Any:
            print(json.dumps(question), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                sys.exit(f"The {peer} model failed. Its message is above.")
            return json.loads(answer)

        yield Program(peer, ask(asdict(problem)), PEER_RESAMPLING[peer], ask)


def pin_to_one_core() -> None:
    """Pin every thread of this process. The processes it starts inherit that."""
    if not hasattr(os, "sched_setaffinity"):
        sys.exit("This benchmark needs Linux, to hold each program to one core.")
    core = max(os.sched_getaffinity(0))
    for thread in Path("/proc/self/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})


def take_turns(programs: list[Program]) -> None:
    # Seed 0 compiles and is not counted.
    for program in programs:
        program.run(0)
    for seed in range(1, REPEATS + 1):
        for program in programs:
            seconds, value = program.run(seed)
            if not math.isfinite(value):
                sys.exit(f"{program.name} gave a log-likelihood of {value} with seed {seed}.")
            program.seconds.append(seconds)
            program.values.append(value)


def print_results(programs: list[Program], particle_days: int) -> None:
    header = ["Program", "Version", "Resampling", "µs per particle and day", "Fastest run"]
    rows = [
        [
            program.name,
            program.version,
            program.resampling,
            f"{median(program.seconds) / particle_days * 1e6:.4f}",
            f"{min(program.seconds) / particle_days * 1e6:.4f}",
            f"{median(program.seconds) / median(programs[0].seconds):.1f}",
            f"{fmean(program.values):.2f}",
            f"{stdev(program.values):.2f}",
        ]
        for program in programs
    ]
    print_table([*header, "Ratio to smcmpi", "Mean log-likelihood", "sd"], rows)


def disagreements(programs: list[Program]) -> Iterator[str]:
    """Compare mean + sd²/2: it is the likelihood, not its log, that all estimate without bias."""
    for one, other in combinations(programs, 2):
        variances = [stdev(program.values) ** 2 for program in (one, other)]
        gap = fmean(one.values) - fmean(other.values) + (variances[0] - variances[1]) / 2
        allowed = STANDARD_ERRORS * math.sqrt(sum(variances) / REPEATS)
        if abs(gap) > allowed:
            yield (
                f"{one.name} and {other.name} disagree by {abs(gap):.2f}, "
                f"and Monte Carlo error allows {allowed:.2f}."
            )


def main() -> None:
    config = smcmpi.load_config(case("new-zealand/naive.toml"), SETTINGS)
    problem = problem_of(config)
    pythons = {peer: install(peer) for peer in PEER_RESAMPLING}
    pin_to_one_core()
    with ExitStack() as stack:
        peers = [stack.enter_context(start_peer(peer, pythons[peer], problem)) for peer in pythons]
        programs = [start_smcmpi(config), *peers]
        take_turns(programs)
    days = len(problem.counts)
    print(f"{describe_machine()}; all three programs pinned to the same one")
    print(f"{problem.particles:,} particles, {days} scored days, median of {REPEATS} warm runs\n")
    print_results(programs, problem.particles * days)
    if failures := list(disagreements(programs)):
        sys.exit("\n".join(failures))
    print(f"The log-likelihoods agree within {STANDARD_ERRORS} standard errors.")


if __name__ == "__main__":
    main()
