import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smcmpi
from tests.scenarios import on, pulses, write_towns
from tests.support import EXAMPLES, assert_same_results, load


def test_simulations_have_the_documented_names_and_shapes(command, tmp_path):
    path, out = write_towns(tmp_path), tmp_path / "out"
    assert command("simulate", path, "-o", out, "--runs", 70) == f"{out / 'simulations.nc'}\n"
    simulations = load(out / "simulations.nc")
    assert {name: values.dims for name, values in simulations.items()} == {
        **dict.fromkeys(("Rt", "infections", "hospital", "positive"), ("run", "date")),
        "onsets_by_region": ("run", "date", "region"),
    }
    assert dict(simulations.sizes) == {"run": 70, "date": 12, "region": 3}
    assert all(np.isfinite(values).all() for values in simulations.values())
    assert len(np.unique(simulations.Rt[:, -1])) == 70
    assert {"format_version", "smcmpi_version", "config"} <= simulations.attrs.keys()
    assert_same_results(simulations, smcmpi.simulate(smcmpi.load_config(path), runs=70))


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"streams.hospital.start": on(4)},
        {"streams.positive": {"rolling_mean": 3, "completeness": [0.5]}},
        {"streams.positive": {"likelihood": "normal", "sd": 30}},
        {"streams.positive.column": ["positive", "hospital"]},
    ],
)
def test_the_first_run_is_written_as_tables_that_fit_as_they_stand(overrides, tmp_path):
    out = tmp_path / "simulated"
    first = smcmpi.simulate(smcmpi.load_config(write_towns(tmp_path), overrides), out, runs=3)
    results = smcmpi.run(smcmpi.load_config(out / "config.toml", {"filter.particles": 4000}))
    start = 4 if "streams.hospital.start" in overrides else 0
    np.testing.assert_array_equal(results.observed_hospital[start:12], first.hospital[0, start:])
    np.testing.assert_allclose(results.observed_positive[:12], first.positive[0], rtol=1e-5)
    np.testing.assert_allclose(pd.read_csv(out / "truth.csv").Rt, first.Rt[0], rtol=1e-5)


def test_totals_are_written_once_an_interval_and_large_counts_in_full(tmp_path):
    config = pulses(
        tmp_path,
        [1, 2, 4, 8, 16, 123_456_789, 0],
        {"cases": {"likelihood": "binomial", "interval": 3}},
    )
    smcmpi.simulate(config, tmp_path / "out")
    table = pd.read_csv(tmp_path / "out" / "cases.csv")
    assert table.values.tolist() == [[str(on(2)), 7], [str(on(5)), 123_456_813]]


def test_a_simulation_needs_no_observed_counts(command, tmp_path):
    path = write_towns(tmp_path)
    flags = "--set", "streams.positive.probability=0.5"
    command("simulate", path, "-o", tmp_path / "with", *flags)
    (tmp_path / "counts.csv").unlink()
    command("simulate", path, "-o", tmp_path / "without", *flags)
    assert_same_results(*(load(tmp_path / out / "simulations.nc") for out in ("with", "without")))
    config = smcmpi.load_config(path, flags[1:], counts_optional=True)
    assert_same_results(smcmpi.simulate(config), load(tmp_path / "with" / "simulations.nc"))


def test_even_a_fierce_epidemic_infects_nobody_twice(tmp_path):
    fierce = {"rt.process": "fixed", "rt.value": 12, "end": on(90)}
    fierce["model.import_amplification"] = 1
    config = smcmpi.load_config(write_towns(tmp_path), fierce)
    imported = config.model.imports.sum()
    infected = smcmpi.simulate(config, runs=1000).infections.sum("date")
    assert 30_900 < infected.max() <= 31_000 - imported


@pytest.mark.parametrize("example", ["seir", "renewal"])
def test_an_examples_truth_simulates_and_fits(example, command, tmp_path):
    command(
        "simulate", EXAMPLES / example / "truth.toml", "-o", tmp_path, "--set", "end=2025-01-20"
    )
    config = smcmpi.load_config(tmp_path / "config.toml", {"filter.particles": 1000})
    np.testing.assert_allclose(
        smcmpi.run(config).Rt_mean[:15], pd.read_csv(tmp_path / "truth.csv").Rt, rtol=1e-5
    )


def test_each_run_draws_its_own_parameters_and_uses_them(tmp_path):
    stream = {"likelihood": "binomial", "probability": {"dist": "beta", "a": 2, "b": 5}}
    simulations = smcmpi.simulate(pulses(tmp_path, [10**8], {"cases": stream}), runs=500)
    drawn = simulations["streams.cases.probability"]
    assert stats.kstest(drawn, stats.beta(2, 5).cdf).pvalue > 1e-6
    np.testing.assert_allclose(simulations.cases[:, 0] / 10**8, drawn, atol=6 * 0.5 / 10**4)


def test_a_simulation_replaces_its_own_tables_but_never_the_users(tmp_path):
    config = smcmpi.load_config(write_towns(tmp_path))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(smcmpi.InputError, match="Choose another folder"):
        smcmpi.simulate(config, tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before

    out = tmp_path / "out"
    for runs in (1, 2):
        smcmpi.simulate(config, out, runs=runs)
    assert load(out / "simulations.nc").sizes["run"] == 2
    with pytest.raises(smcmpi.InputError, match="Choose another folder"):
        smcmpi.simulate(smcmpi.load_config(out / "config.toml"), out)


def test_a_simulation_passes_on_the_warnings_about_its_tables(tmp_path, caplog):
    path = write_towns(tmp_path)
    (tmp_path / "mobility.csv").write_text("from,to,count\na,b,0\n")
    smcmpi.simulate(smcmpi.load_config(path))
    assert caplog.text.count("nobody travels") == 1


@pytest.mark.parametrize(
    ("overrides", "runs", "remedy"),
    [
        ({"streams.positive": {"likelihood": "normal", "sd": "empirical"}}, 1, "needs a number"),
        ({}, 0, "from 1 to"),
        ({}, 10**12, "fit in memory"),
    ],
)
def test_what_cannot_be_simulated_is_refused(overrides, runs, remedy, tmp_path):
    with pytest.raises(smcmpi.InputError, match=remedy):
        smcmpi.simulate(smcmpi.load_config(write_towns(tmp_path), overrides), runs=runs)
