"""Arguments and options that several commands share."""

import re
from pathlib import Path
from typing import Any

import click

_NUMBER = r"(\d+\.?\d*|\.\d+)"
_SECONDS_IN = {"d": 86400, "h": 3600, "m": 60, "s": 1}
# Each form has a group for days, hours, minutes and seconds. The last two are Slurm's.
_DURATIONS = (
    f"()()(){_NUMBER}",
    "".join(f"(?:{_NUMBER}{unit})?" for unit in _SECONDS_IN),
    r"()(?:(\d+):)?(\d+):(\d\d)",
    r"(\d+)-(\d+)(?::(\d\d))?(?::(\d\d))?",
)


class _Duration(click.ParamType):
    name = "duration"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        for form in _DURATIONS:
            if (match := re.fullmatch(form, str(value).strip().lower())) and match[0]:
                parts = zip(match.groups(), _SECONDS_IN.values(), strict=True)
                return sum(float(count or 0) * seconds for count, seconds in parts)
        raise click.BadParameter(f"{value!r} is not a duration such as 90s, 30m, 2h or 1:30:00.")


config_argument = click.argument("config", type=click.Path(path_type=Path))

out_argument = click.argument("out", type=click.Path(path_type=Path))

out_option = click.option(
    "-o",
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The output folder.",
)

set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a config key with a TOML value. May be repeated.",
)

ranks_option = click.option(
    "--ranks",
    type=click.IntRange(min=1),
    metavar="N",
    help="Start N MPI ranks. Leave it out under mpiexec or srun.",
)

time_limit_option = click.option(
    "--time-limit",
    type=_Duration(),
    help="Stop at a checkpoint, with exit code 75, after this long: 90s, 30m, 2h or 1:30:00.",
)

overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Start afresh if OUT holds a different model."
)
