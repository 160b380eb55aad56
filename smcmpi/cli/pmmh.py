from pathlib import Path

import click

from smcmpi.cli import options
from smcmpi.cli.ranks import load_on_root, start_ranks


@click.command("pmmh")
@options.config_argument
@options.out_option
@options.ranks_option
@options.set_option
@options.time_limit_option
@options.overwrite_option
@click.option("--report", is_flag=True, help="Write OUT/report.html as well.")
def command(
    config: Path,
    out: Path,
    ranks: int | None,
    overrides: tuple[str, ...],
    time_limit: float | None,
    overwrite: bool,
    report: bool,
) -> None:
    """Sample the static parameters, then smooth. Run again, it continues."""
    world = start_ranks(ranks)
    from smcmpi.parallel.stopping import StopRequests

    with StopRequests(world, time_limit):
        checked = load_on_root(world, config, overrides)
        from smcmpi.reporting.pmmh_summary import pmmh_headline
        from smcmpi.workflows.pmmh import pmmh

        fit = pmmh(checked, world, out, overwrite=overwrite)
    if fit:
        click.echo(pmmh_headline(fit.summary))
        if report:
            from smcmpi.workflows.report import write_report

            click.echo(f"Report: {write_report(out)}")
