"""Each origin sees only what had been published."""

import numpy as np
import pytest

import smcmpi
from smcmpi import InputError, Stopped, load_config
from smcmpi.parallel.stopping import StopRequests
from smcmpi.parallel.world import World
from smcmpi.workflows.backtest import backtest
from tests.backtest.epidemics import write_renewal
from tests.backtest.published import as_it_stood, reports, versions, write_versions
from tests.backtest.test_continuing import outputs, steps, stop_at_once  # noqa: F401
from tests.scenarios import on, self_tuning
from tests.support import load

ORIGINS = range(9, 26, 4)
# Early days are corrected long afterwards, and one is withdrawn.
ROWS = [*versions(reports()), (2, 24, 50), (5, 20, None), (6, 16, 20)]


def forecasts_of(folder, rows, overrides):
    backtest(load_config(write_versions(folder, rows), overrides), World(), folder / "out")
    return load(folder / "out" / "forecasts.nc")


@pytest.mark.parametrize("days", [0, 2])
def test_each_forecast_is_that_of_a_run_on_the_table_as_it_stood(tmp_path, days):
    forecasts = forecasts_of(tmp_path, ROWS, {"backtest.as_of_days": days})
    for index, origin in enumerate(ORIGINS):
        then = write_renewal(tmp_path / str(origin), as_it_stood(ROWS, origin + days)[: origin + 1])
        expected = smcmpi.run(load_config(then))["predicted_cases"][origin + 1 :]
        np.testing.assert_array_equal(forecasts["predicted_cases"][index], expected)
    newest = np.array(as_it_stood(ROWS, 29), float)
    np.testing.assert_array_equal(forecasts["observed_cases"], newest)


@pytest.mark.parametrize("model", [{}, self_tuning()], ids=["plain", "self-tuning"])
def test_changing_any_later_version_leaves_a_forecast_and_its_baseline(tmp_path, model):
    overrides = model | {"start": None, "backtest.as_of_days": 2}
    changed = [(day, at, n if at <= 19 or n is None else 2 * n) for day, at, n in ROWS]
    # Later versions also reach further back, which moves the start, and withdraw a count.
    changed += [(-3, 20, 25), (-2, 20, 27), (-1, 22, 29), (11, 21, None)]
    same, other = (
        forecasts_of(tmp_path / name, rows, overrides)
        for name, rows in (("same", ROWS), ("changed", changed))
    )
    for name in ("predicted_cases", "baseline_cases"):
        differs = (same[name] != other[name]).any(("horizon", "quantile"))
        assert differs.values.tolist() == [origin > 17 for origin in ORIGINS]


def test_each_origin_filters_again_only_from_its_first_revised_day(tmp_path, steps):  # noqa: F811
    forecasts_of(tmp_path, ROWS, {})
    needed, before = 0, []
    for origin in ORIGINS:
        counts = as_it_stood(ROWS, origin)
        alike = [old == new for old, new in zip(before, counts, strict=False)]
        needed, before = needed + len(counts) - [*alike, False].index(False), counts
    assert len(steps) == needed


@pytest.mark.parametrize(("resumed", "stale"), [(35, ""), (50, "4 of the 8 origins")])
def test_origins_in_a_long_pause_of_publication_are_warned_of(tmp_path, resumed, stale):
    rows = [(day, day if day < 10 else max(day, resumed), 20) for day in range(60)]
    keys = {"end": on(59), "backtest.first_origin": on(25), "backtest.last_origin": on(53)}
    summary = backtest(load_config(write_versions(tmp_path, rows), keys), World(), tmp_path / "out")
    warnings = dict(zip(summary["warning_codes"], summary["warnings"], strict=True))
    assert warnings.get("stale_origins", "")[3:21] == stale


def test_stopping_at_every_chance_changes_nothing(tmp_path):
    config = load_config(write_versions(tmp_path, ROWS))
    backtest(config, World(), tmp_path / "whole")
    for _ in range(40):
        try:
            with StopRequests(World(), 0):
                backtest(config, World(), tmp_path / "parts")
            break
        except Stopped:
            continue
    assert outputs(tmp_path / "parts") == outputs(tmp_path / "whole")


def test_a_checkpoint_is_not_used_once_an_old_version_has_changed(tmp_path):
    stop_at_once(load_config(write_versions(tmp_path, ROWS)), tmp_path / "out", times=4)
    changed = [(day, at, 1 if at == day == 9 else n) for day, at, n in ROWS]
    config = load_config(write_versions(tmp_path, changed))
    for name in ("out", "whole"):
        backtest(config, World(), tmp_path / name)
    assert outputs(tmp_path / "out") == outputs(tmp_path / "whole")


def test_origins_begin_with_the_first_version(tmp_path):
    rows = [(day, 19, count) for day, count in enumerate(as_it_stood(ROWS, 19))]
    rows += [row for row in ROWS if row[1] > 19]
    with pytest.raises(InputError, match=f"before the first version.*Choose {on(17)} or later"):
        forecasts_of(tmp_path, rows, {"backtest.as_of_days": 2})
    forecasts = forecasts_of(tmp_path, rows, {"backtest.first_origin": None})
    assert forecasts["origin"].dt.date.values.tolist() == [on(22)]
