from pathlib import Path

import click

from smcmpi.cli.options import (
    config_argument,
    out_option,
    overwrite_option,
    ranks_option,
    set_option,
    time_limit_option,
)
from smcmpi.cli.ranks import load_on_root, start_ranks


@click.command("run")
@config_argument
@out_option
@ranks_option
@set_option
@time_limit_option
@overwrite_option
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
    """Filter, smooth and forecast. Run again, it brings OUT up to date."""
    world = start_ranks(ranks)
    from smcmpi.parallel.stopping import StopRequests

    # The time limit covers reading the tables and loading the kernels too.
    with StopRequests(world, time_limit):
        checked = load_on_root(world, config, overrides)
        from smcmpi.reporting.summary import headline
        from smcmpi.workflows.run import run

        fit = run(checked, world, out, overwrite=overwrite)
    if fit:
        click.echo(headline(fit.summary))
        if report:
            from smcmpi.workflows.report import write_report

            click.echo(f"Report: {write_report(out)}")
