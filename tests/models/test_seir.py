from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest

import smcmpi
from tests.models.exact_seir import Country, ExactSeir
from tests.scenarios import assert_mean, on, write_config
from tests.support import CASES, needs_shared


def every_day(days, by_step):
    return {(day, step): flows for day in range(days) for step, flows in by_step.items()}


# Region 2 is a small hub that more people leave than live in, and 3 is empty until visited.
HUB = Country(
    days=14,
    population=[40_000, 30_000, 1500, 0, 20_000],
    rt=2.5,
    imports={(0, 0): 60, (2, 2): 10, (3, 3): 5, (5, 0): 20},
    flows=every_day(
        14,
        {
            0: {(0, 2): 3000, (1, 2): 5000},
            1: {(2, 3): 2500, (2, 4): 3000, (4, 1): 900, (3, 0): 100},
            2: {(2, 0): 500, (2, 1): 6000, (3, 4): 1000, (1, 3): 700},
            3: {(3, 1): 4000, (4, 0): 2500, (4, 2): 1200},
        },
    ),
    import_amplification=2.8,
)
COMMUTERS = {(0, 1): 9000, (1, 0): 2000, (1, 2): 4000, (2, 0): 1000}
COUNTRIES = {
    "flows that exceed those present": HUB,
    "nobody sent home": replace(HUB, return_home_days=0),
    "dated mobility": replace(
        HUB,
        return_home_days=2,
        flows={
            (day, step): {pair: n * (day % 4) // 2 for pair, n in flows.items()}
            for (day, step), flows in HUB.flows.items()
        },
    ),
    "commuting with other periods": Country(
        days=14,
        population=[30_000, 10_000, 5000],
        rt=1.8,
        imports={(0, 2): 40},
        flows=every_day(14, {1: COMMUTERS, 3: {(b, a): n for (a, b), n in COMMUTERS.items()}}),
        latent_days=1.2,
        presymptomatic_days=0.7,
        infectious_days=4.5,
        asymptomatic_fraction=0.7,
        presymptomatic_infectiousness=0.6,
        asymptomatic_infectiousness=0.45,
    ),
    "unconnected regions that run out of susceptibles": Country(
        days=20,
        population=[300, 0, 25, 5000],
        rt=6.0,
        imports={(0, 0): 5, (0, 1): 5, (1, 2): 10, (2, 2): 30},
        import_amplification=1.5,
    ),
    "hundreds of millions": Country(
        days=14,
        population=[900_000_000, 350_000_000],
        rt=3.0,
        imports={(0, 0): 20_000_000},
        flows=every_day(14, {1: {(0, 1): 40_000}, 3: {(1, 0): 40_000}}),
        import_amplification=1.5,
    ),
    "a few cases among hundreds of millions": Country(
        days=14, population=[900_000_000], rt=2.0, imports={(0, 0): 5}
    ),
}


def mobility_table(country):
    """The plainest form that says these flows: commuting, by the hour, or dated."""
    first_day = {step: flows for (day, step), flows in country.flows.items() if day == 0}
    if first_day.get(1) == COMMUTERS:
        return [
            ["from", "to", "count"],
            *([f"r{a}", f"r{b}", n] for (a, b), n in COMMUTERS.items()),
        ]
    rows = [["date", "hour", "from", "to", "count"]] + [
        [on(day), 6 * step, f"r{a}", f"r{b}", n]
        for (day, step), flows in country.flows.items()
        for (a, b), n in flows.items()
    ]
    if country.flows == every_day(country.days, first_day):
        return [row[1:] for row in rows if row[0] in ("date", on(0))]
    return rows


def config_of(country, folder, overrides=None):
    tables = {
        "population": [["region", "population"]]
        + [[f"r{region}", size] for region, size in enumerate(country.population)],
        "imports": [["date", "region", "count"]]
        + [[on(day), f"r{region}", count] for (day, region), count in country.imports.items()],
    }
    if country.flows:
        tables["mobility"] = mobility_table(country)
    model = asdict(country) | {"kind": "seir"} | {name: f"{name}.csv" for name in tables}
    model = {key: value for key, value in model.items() if key not in ("days", "rt", "flows")}
    sections = {"model": model, "rt": {"process": "fixed", "value": country.rt}}
    return smcmpi.load_config(write_config(folder, country.days, sections, **tables), overrides)


def assert_same_mean(ours, exact):
    """Within five standard errors of the difference, and the 24 bits in which chances are held."""
    error = np.sqrt(ours.var(axis=0) / len(ours) + exact.var(axis=0) / len(exact))
    gap = np.abs(ours.mean(axis=0) - exact.mean(axis=0))
    assert (gap <= 5 * error + 1e-6 * exact.mean(axis=0)).all(), gap / (error + 1e-300)


@pytest.mark.parametrize("name", COUNTRIES)
def test_simulate_matches_a_plain_exact_simulator(name, tmp_path):
    country = COUNTRIES[name]
    simulations = smcmpi.simulate(config_of(country, tmp_path), runs=4000)
    infections, onsets = ExactSeir(country, 1000, seed=1).simulate()
    for ours, exact in (
        (simulations.onsets_by_region.values, onsets),
        (simulations.infections.values, infections.sum(axis=2)),
    ):
        ours, exact = (x.cumsum(axis=1, dtype=float)[:, 4::3] for x in (ours, exact))
        assert_same_mean(ours, exact)
        assert_same_mean(*(np.abs(x - x.mean(axis=0)) for x in (ours, exact)))


def test_the_hub_case_moves_other_visitors_and_cuts_flows():
    exact = ExactSeir(HUB, 1, seed=1)
    exact.simulate()
    assert exact.events["visitors shared"] >= HUB.days
    assert exact.events["cut"] >= HUB.days


@needs_shared
def test_simulate_matches_the_authors_simulator_on_three_towns():
    folder, runs = CASES / "three-towns", 4000
    simulations = smcmpi.simulate(smcmpi.load_config(folder / "towns.toml"), runs=runs)
    onsets = simulations.onsets_by_region.cumsum("date").assign_coords(date=simulations.date)
    expected = pd.read_csv(folder / "expected_cumulative_onsets.csv")
    assert len(expected)
    for row in expected.itertuples():
        ours = onsets.sel(date=row.date, region=row.region).values
        error = np.sqrt(row.sd**2 / row.runs + ours.var() / runs)
        assert abs(ours.mean() - row.mean) < 4 * error, row
        assert ours.std() == pytest.approx(row.sd, rel=0.12), row


@pytest.mark.parametrize("return_home_days", [0, 1, 3, 4])
def test_travel_neither_creates_nor_loses_anyone(return_home_days, tmp_path):
    # On a last day without travel everyone falls ill where they are, which takes a census.
    still = {(13, step): {(0, 1): 0} for step in range(4)}
    country = replace(
        HUB,
        flows=HUB.flows | still,
        imports={(13, region): 1 for region in range(5)},
        import_amplification=1,
        return_home_days=return_home_days,
        rt=1e12,
        latent_days=0.25,
        presymptomatic_days=0.25,
    )
    simulations = smcmpi.simulate(config_of(country, tmp_path), runs=3)
    np.testing.assert_array_equal(
        simulations.onsets_by_region, ExactSeir(country, 3, seed=1).simulate()[1]
    )
    assert simulations.onsets_by_region[0].sum() > sum(HUB.population) / 4


def test_nobody_moves_twice_in_a_step(tmp_path):
    # The healthy reach region 1 in the first step, and leave it as the infected arrive.
    flows = {(0, 0): {(0, 1): 1000}, (0, 1): {(0, 1): 1000, (1, 2): 1000}}
    quick = {"latent_days": 0.25, "presymptomatic_days": 0.25}
    country = Country(1, [50_000, 0, 0], 1e12, {(0, 0): 1}, flows, **quick)
    onsets = smcmpi.simulate(config_of(country, tmp_path), runs=500).onsets_by_region[:, 0]
    assert onsets[:, 1].all()
    assert not onsets[:, 2].any()


def test_one_case_infects_rt_others_on_average(tmp_path):
    # With Rt below 1, each infection starts a chain whose mean length is 1/(1 − Rt).
    country = Country(days=150, population=[10**9], rt=0.5, imports={(0, 0): 100})
    total = smcmpi.simulate(config_of(country, tmp_path), runs=2000).infections.sum("date")
    # An import skips the days before symptoms: it has 3 of the 3.48 weighted days of a case.
    first_generation = 100 * 0.5 * 3 / (0.64 * 3 + 0.6 * 1.3 * 2)
    assert_mean(total, first_generation / (1 - 0.5))


def test_imports_are_neither_infections_nor_onsets_but_use_up_susceptibles(tmp_path):
    country = Country(days=3, population=[600, 400], rt=0.0, imports={(0, 0): 100, (1, 1): 150})
    config = config_of(country, tmp_path, {"rt.value": {str(on(0)): 0, str(on(2)): 1e-9}})
    assert not smcmpi.simulate(config, runs=10).onsets_by_region.any()
    results = smcmpi.run(config)
    assert not results.infections.sel(quantile=0.99).any()
    np.testing.assert_allclose(results.Re[2], 0.75e-9, rtol=1e-6)


def test_a_cut_flow_gets_one_warning_with_its_region_and_date(tmp_path, caplog):
    flows = {(day, 1): {(1, 0): 400} for day in range(9)}
    country = Country(9, [5000, 1000], 1.0, {(0, 0): 5}, flows, return_home_days=0)
    for command in (smcmpi.simulate, smcmpi.run):
        caplog.clear()
        command(config_of(country, tmp_path, {"filter.particles": 10}))
        [warning] = [message for message in caplog.messages if "cut" in message]
        assert all(part in warning for part in (str(on(2)), "out of r1", "400", "200"))

    caplog.clear()
    smcmpi.simulate(config_of(replace(country, return_home_days=2), tmp_path))
    assert "cut" not in caplog.text


def test_a_forecast_repeats_the_last_21_days_of_imports_and_mobility(tmp_path):
    random = np.random.default_rng(1)
    imports, travellers = random.integers(0, 30, 25), random.integers(0, 3000, 25)

    def country(source_days):
        return Country(
            len(source_days),
            [50_000, 20_000],
            1.1,
            {(day, 0): imports[source] for day, source in enumerate(source_days)},
            {(day, 2): {(0, 1): travellers[source]} for day, source in enumerate(source_days)},
        )

    def fit(source_days, forecast):
        overrides = {"filter.particles": 100, "forecast.days": forecast}
        return smcmpi.run(config_of(country(source_days), tmp_path, overrides))

    forecast = fit(range(25), 24)
    written_out = fit([*range(25), *range(4, 25), *range(4, 7)], 0)
    assert forecast.infections_by_region.equals(written_out.infections_by_region)
