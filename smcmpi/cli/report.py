from pathlib import Path

import click

from smcmpi.cli.options import out_argument


@click.command("report")
@out_argument
def command(out: Path) -> None:
    """Write OUT/report.html, and its figures under OUT/figures."""
    from smcmpi.workflows.report import write_report

    click.echo(write_report(out))
