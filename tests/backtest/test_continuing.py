"""A backtest that is stopped, and run again."""

import json

import pytest

from smcmpi import InputError, Stopped, load_config, run
from smcmpi.inference.filter import ParticleFilter
from smcmpi.parallel.stopping import StopRequests
from smcmpi.parallel.world import World
from smcmpi.workflows.backtest import backtest
from smcmpi.workflows.status import status
from tests.backtest.epidemics import COUNTS, write_renewal
from tests.backtest.test_same_as_a_run import VARIANTS
from tests.support import set_flags, smcmpi

EVERY_DAY = {"checkpoint.every_minutes": 0}


def stop_at_once(config, out, times=1):
    for _ in range(times):
        with pytest.raises(Stopped, match="continues"), StopRequests(World(), 0):
            backtest(config, World(), out)


def outputs(out):
    summary = json.loads((out / "summary.json").read_text())
    del summary["timings"], summary["ranks"]
    return summary, (out / "scores.csv").read_text(), (out / "forecasts.nc").read_bytes()


@pytest.fixture
def steps(monkeypatch):
    days, step = [], ParticleFilter.step
    monkeypatch.setattr(ParticleFilter, "step", lambda self: days.append(self.day) or step(self))
    return days


@pytest.mark.parametrize("name", ["both, with gaps", "nested filter", "a prior that begins late"])
def test_stopping_every_day_changes_nothing_and_repeats_no_day(tmp_path, steps, name):
    counts, overrides = VARIANTS[name]
    config = load_config(write_renewal(tmp_path, counts), overrides)
    backtest(config, World(), tmp_path / "whole")
    unbroken, stops = steps.copy(), 0
    steps.clear()
    while stops < 100:
        try:
            with StopRequests(World(), 0):
                backtest(config, World(), tmp_path / "parts")
            break
        except Stopped:
            stops += 1
            assert status(tmp_path / "parts")[0].startswith("stopped")
    assert stops > 10
    assert steps == unbroken
    assert outputs(tmp_path / "parts") == outputs(tmp_path / "whole")
    assert not (tmp_path / "parts" / "checkpoints").exists()


def test_other_ranks_finish_what_a_time_limit_stopped(tmp_path):
    path, out, sizes = write_renewal(tmp_path), tmp_path / "out", {"filter.particles": 200}
    config = load_config(path, sizes)
    stop_at_once(config, out, times=12)
    arguments = "backtest", path, "-o", out, "--ranks", 2, *set_flags(sizes)
    assert "1 of 5 origins" in smcmpi(*arguments, "--time-limit", 0, code=75).stderr
    assert "Continuing from 1 of 5 origins" in smcmpi(*arguments).stderr
    backtest(config, World(), tmp_path / "whole")
    assert outputs(out) == outputs(tmp_path / "whole")


@pytest.mark.parametrize("change", ["a later count", "damage"])
def test_a_checkpoint_that_no_longer_holds_is_not_used(tmp_path, steps, change):
    out = tmp_path / "out"
    stop_at_once(load_config(write_renewal(tmp_path)), out, times=11)
    counts = list(COUNTS)
    if change == "damage":
        (out / "checkpoints" / "backtest.h5").write_bytes(b"")
    else:
        counts[12] += 1
    config = load_config(write_renewal(tmp_path, counts))
    steps.clear()
    backtest(config, World(), out)
    assert steps[0] == 0
    backtest(config, World(), tmp_path / "whole")
    assert outputs(out) == outputs(tmp_path / "whole")


def test_a_failure_of_the_machine_loses_only_the_days_since_the_checkpoint(
    tmp_path, steps, monkeypatch
):
    config, step = load_config(write_renewal(tmp_path), EVERY_DAY), ParticleFilter.step
    with monkeypatch.context() as failing, pytest.raises(ZeroDivisionError):
        failing.setattr(ParticleFilter, "step", lambda self: step(self) + 0 / (self.day - 16))
        backtest(config, World(), tmp_path / "out")
    steps.clear()
    backtest(config, World(), tmp_path / "out")
    assert steps[0] == 15


def test_a_fit_does_not_take_the_folder_of_a_stopped_backtest(tmp_path):
    config = load_config(write_renewal(tmp_path))
    stop_at_once(config, tmp_path / "out")
    with pytest.raises(InputError, match="smcmpi backtest"):
        run(config, tmp_path / "out")
