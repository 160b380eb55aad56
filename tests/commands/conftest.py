import pytest
from click.testing import CliRunner

from smcmpi.cli.main import cli


@pytest.fixture
def command():
    """Run a command in this process and return what it printed. Its errors are raised."""

    def invoke(*args):
        done = CliRunner().invoke(cli, list(map(str, args)), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    return invoke
