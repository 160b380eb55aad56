"""The full Norway run as a whole process with all outputs, in seconds and in draws."""

from datetime import date
from pathlib import Path

import click
from measuring import (
    AVX2_ONLY,
    case,
    describe_machine,
    draw_seconds,
    measure,
    median,
    print_table,
    set_flags,
)


@click.command()
@click.argument("config", required=False, type=Path)
@click.option("--ranks", default=2, show_default=True)
@click.option("--repeats", default=5, show_default=True, help="The median is reported.")
@click.option("--travel", type=click.Choice(["moves", "mixing"]), help="In place of the config's.")
def main(config: Path | None, ranks: int, repeats: int, travel: str | None) -> None:
    """Time CONFIG, by default the Norway case, on one rank, on several, and without AVX-512."""
    flags = set_flags({"model.travel": travel} if travel else {})
    command = "run", config or case("norway/norway.toml"), "-o", "OUT", *flags
    draw = draw_seconds()
    print(f"{describe_machine()}; one draw takes {draw * 1e9:.0f} ns.\n")
    setups = [("native", ranks, {}), ("native", 1, {})]
    if "AVX-512" in describe_machine():
        setups.append(("AVX2 only", ranks, AVX2_ONLY))
    for *_, environment in setups:
        measure(*command, *set_flags({"filter.particles": 100}), environment=environment)
    # The setups take turns, so that a slow spell of the machine falls on all of them.
    rounds = [
        [measure(*command, "--ranks", count, environment=given) for _, count, given in setups]
        for _ in range(repeats)
    ]
    rows = []
    for (label, count, _), runs in zip(setups, zip(*rounds, strict=True), strict=True):
        run, times = median(runs), [each.seconds for each in runs]
        settings = run.summary["config"]
        span = date.fromisoformat(settings["end"]) - date.fromisoformat(settings["start"])
        days = span.days + 1 + settings["forecast"]["days"]
        cost = run.seconds * count / (settings["filter"]["particles"] * days)
        seconds = f"{run.seconds:.1f} ({min(times):.1f} to {max(times):.1f})"
        costs = f"{cost * 1e6:.2f}", f"{cost / draw:.1f}"
        rows.append([label, count, seconds, *costs, f"{run.megabytes:.0f}"])

    per = "per particle, day and core"
    print_table(["Vectors", "Ranks", "Seconds", f"µs {per}", f"Draws {per}", "MB a rank"], rows)
    several, one, *_ = map(median, zip(*rounds, strict=True))
    gains = ", ".join(f"{alone.seconds / shared.seconds:.2f}" for shared, alone, *_ in rounds)
    print(f"{ranks} ranks are {one.seconds / several.seconds:.2f} times as fast as one.")
    stolen = ", ".join(f"{shared.stolen:.1f}" for shared, *_ in rounds)
    print(f"By round: {gains}. Seconds that a host took from the {ranks} ranks: {stolen}.")
    print(f"Root's time on {ranks}:\n")
    timings = several.summary["timings"] | {"whole process": several.seconds}
    phases = (
        [phase, f"{spent:.2f}", f"{spent / several.seconds:.1%}"]
        for phase, spent in timings.items()
    )
    print_table(["Phase", "Seconds", "Share"], phases)


if __name__ == "__main__":
    main()
