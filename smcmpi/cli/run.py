from pathlib import Path

import click

from smcmpi.cli.options import config_argument, out_option, ranks_option, set_option
from smcmpi.cli.ranks import load_on_root, start_ranks


@click.command("run")
@config_argument
@out_option
@ranks_option
@set_option
@click.option("--report", is_flag=True, help="Write OUT/report.html as well.")
def command(
    config: Path, out: Path, ranks: int | None, overrides: tuple[str, ...], report: bool
) -> None:
    """Filter, smooth and forecast. Run again, it brings OUT up to date."""
    world = start_ranks(ranks)
    checked = load_on_root(world, config, overrides)
    from smcmpi.reporting.summary import headline
    from smcmpi.workflows.run import run

    if fit := run(checked, world, out):
        click.echo(headline(fit.summary))
        if report:
            from smcmpi.workflows.report import write_report

            click.echo(f"Report: {write_report(out)}")
