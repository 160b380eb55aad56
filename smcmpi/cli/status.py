from pathlib import Path

import click

from smcmpi.cli.options import out_argument


@click.command("status")
@out_argument
def command(out: Path) -> None:
    """Say how far a running, stopped or finished job is."""
    from smcmpi.workflows.status import status

    click.echo("\n".join(status(out)))
