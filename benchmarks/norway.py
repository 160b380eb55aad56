"""The full Norway run as a whole process with all outputs, in seconds and in draws."""

from collections.abc import Iterator
from datetime import date
from pathlib import Path

import click
from measuring import (
    AVX2_ONLY,
    case,
    describe_machine,
    draw_seconds,
    measure,
    median_of,
    print_table,
)


@click.command()
@click.argument("config", required=False, type=Path)
@click.option("--ranks", default=2, show_default=True)
@click.option("--repeats", default=3, show_default=True, help="The median is reported.")
def main(config: Path | None, ranks: int, repeats: int) -> None:
    """Time CONFIG, by default the Norway case, on one rank, on several, and with AVX2 only."""
    command = "run", config or case("norway/norway.toml"), "-o", "OUT"
    draw = draw_seconds()
    print(f"{describe_machine()}; one draw takes {draw * 1e9:.0f} ns.\n")
    timings = []

    def rows() -> Iterator[list[object]]:
        for label, count, environment in [
            ("native", ranks, {}),
            ("native", 1, {}),
            ("AVX2 only", ranks, AVX2_ONLY),
        ]:
            measure(*command, "--set", "filter.particles=100", environment=environment)
            run = median_of(repeats, *command, "--ranks", count, environment=environment)
            settings = run.summary["config"]
            span = date.fromisoformat(settings["end"]) - date.fromisoformat(settings["start"])
            days = span.days + 1 + settings["forecast"]["days"]
            cost = run.seconds * count / (settings["filter"]["particles"] * days)
            timings.append(run.summary["timings"] | {"whole process": run.seconds})
            figures = f"{run.seconds:.1f}", f"{cost * 1e6:.2f}", f"{cost / draw:.1f}"
            yield [label, count, *figures, f"{run.megabytes:.0f}"]

    per = "per particle, day and core"
    print_table(["Vectors", "Ranks", "Seconds", f"µs {per}", f"Draws {per}", "MB a rank"], rows())
    several, one, _ = (timing["whole process"] for timing in timings)
    print(f"{ranks} ranks are {one / several:.2f} times as fast as one. Root's time on {ranks}:\n")
    phases = (
        [phase, f"{spent:.2f}", f"{spent / several:.1%}"] for phase, spent in timings[0].items()
    )
    print_table(["Phase", "Seconds", "Share"], phases)


if __name__ == "__main__":
    main()
