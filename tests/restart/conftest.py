import logging

import pytest

from tests.restart.study import Study


@pytest.fixture
def study(tmp_path, caplog):
    caplog.set_level(logging.INFO, "smcmpi")
    return Study(tmp_path)
