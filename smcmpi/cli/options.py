"""Arguments and options that several commands share."""

from pathlib import Path

import click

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
