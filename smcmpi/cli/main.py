"""The `smcmpi` command. Each subcommand is the `command` of the module of its name."""

import logging
import sys
from importlib import import_module
from importlib.util import find_spec

import click

from smcmpi.errors import SmcmpiError
from smcmpi.version import __version__

COMMANDS = (
    "demo",
    "init",
    "check",
    "run",
    "pmmh",
    "sweep",
    "simulate",
    "backtest",
    "cori",
    "status",
    "report",
    "export",
    "import-smc-covid",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        module = f"smcmpi.cli.{cmd_name.replace('-', '_')}"
        if cmd_name not in COMMANDS or find_spec(module) is None:
            return None
        return import_module(module).command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="smcmpi")
def cli() -> None:
    """Estimate and forecast an epidemic's reproduction number from delayed, noisy counts."""


def main() -> None:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("smcmpi").setLevel(logging.INFO)
    try:
        cli(prog_name="smcmpi")
    except SmcmpiError as error:
        click.echo(f"error: {error}", err=True)
        sys.exit(error.exit_code)
