"""Tables by region, through a config and through `init --regions`."""

import re

import numpy as np
import pandas as pd
import pytest

import smcmpi
from smcmpi.workflows.starters.by_region import Places
from smcmpi.workflows.starters.from_counts import write_config_for
from tests.regions.towns import DAYS, GROWTH, SEIR, load_towns, long_table, town_counts, write_towns
from tests.support import smcmpi as command

COUNTS = town_counts()
TOTAL = np.sum(list(COUNTS.values()), axis=0).tolist()
HEADER, *ROWS = long_table(COUNTS)
LONG = pd.DataFrame(ROWS, columns=HEADER)
WIDE = LONG.pivot(index="date", columns="region", values="cases")
LAYOUTS = {
    "long": LONG,
    "with a total": pd.DataFrame(long_table(COUNTS | {"Ruritania": TOTAL})[1:], columns=HEADER),
    "regions as columns": WIDE.reset_index(),
    "dates as columns": WIDE.T.reset_index(),
    "running totals": LONG.assign(cases=LONG.groupby("region").cases.cumsum()).rename(
        columns={"cases": "cumulative_cases"}
    ),
    "by age": pd.concat(
        [
            LONG.assign(age="young", cases=LONG.cases // 3),
            LONG.assign(age="old", cases=LONG.cases - LONG.cases // 3),
        ]
    ),
    "line list": LONG.loc[LONG.index.repeat(LONG.cases), ["date", "region"]],
}


def counts_in(config):
    (parts,) = config.regions.streams
    return {name: x.observed.tolist() for name, x in zip(config.regions.names, parts, strict=True)}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_init_reads_each_regions_counts(layout, tmp_path):
    LAYOUTS[layout].to_csv(tmp_path / "cases.csv", index=False)
    write_config_for(tmp_path / "cases.csv", tmp_path, None, None, Places("region"))
    config = smcmpi.load_config(tmp_path / "config.toml")
    first = int(layout == "running totals")
    assert {name: x[first - DAYS :] for name, x in counts_in(config).items()} == {
        name: x[first:] for name, x in COUNTS.items()
    }
    assert config.streams[0].observed[first - DAYS :].tolist() == TOTAL[first:]
    assert config.regions.rt == "pooled"


def test_a_missing_region_makes_the_countrys_count_incomplete_and_not_smaller(tmp_path):
    counts = COUNTS | {"Birch": [*COUNTS["Birch"][:10], None, *COUNTS["Birch"][11:]]}
    (national,) = load_towns(tmp_path, counts=counts).streams
    assert national.observed[10] == COUNTS["Ash"][10] + COUNTS["Cedar"][10]
    assert 0.4 < national.completeness[10] < 0.75


@pytest.mark.parametrize(
    ("overrides", "counts", "words"),
    [
        (SEIR, COUNTS | {"Birhc": [1]}, 'Did you mean "?Birch'),
        (
            {"streams.cases.region_column": None, "streams.cases.sum_over": "region"},
            None,
            "needs counts",
        ),
        ({"model.mobility": "mobility.csv"}, None, "needs the regions' sizes"),
        ({"streams.cases.dispersion": {"dist": "uniform", "low": 0, "high": 1}}, None, "unbiased"),
        ({"filter.smoother": "backward"}, None, "one set of particles"),
        ({"scenarios.a": {"rt_factor": 0.5, "regions": ["Asj"]}}, None, "Ash"),
    ],
)
def test_what_cannot_be_fitted_by_region_is_refused(overrides, counts, words, tmp_path):
    with pytest.raises(smcmpi.InputError, match=words):
        load_towns(tmp_path, overrides, counts)


@pytest.mark.parametrize("job", [smcmpi.pmmh, smcmpi.simulate])
def test_pmmh_and_simulate_refuse_regions(job, tmp_path):
    with pytest.raises(smcmpi.InputError, match="region_column"):
        job(load_towns(tmp_path))


def test_from_init_to_a_report_that_opens_with_the_regions(tmp_path):
    write_towns(tmp_path)
    files = [part for x in ("population", "mobility") for part in (f"--{x}", tmp_path / f"{x}.csv")]
    command(
        "init", tmp_path / "new", "--from", tmp_path / "cases.csv", "--regions", "region", *files
    )
    flags = "--set", "filter.particles=1000", "--set", "scenarios.less.rt_factor=0.5", "--report"
    printed = command(
        "run", tmp_path / "new" / "config.toml", "-o", tmp_path / "out", *flags
    ).stdout
    page = (tmp_path / "out" / "report.html").read_text()
    assert "growing in Ash" in page[page.index("<h1>") : page.index("</h1>")]
    assert "what-ifs" in page
    # Cedar may be named too: its flat counts hide more and more infections from Ash.
    assert re.search("probably shrinking in .*Birch", printed)
    tidy = command("export", tmp_path / "out").stdout
    assert all(f"prob_growing_by_region,{name}," in tidy for name in GROWTH)
