"""Whatever comes in, the outcome is a sound config or an InputError."""

import json
import os
from contextlib import suppress
from typing import get_args

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from smcmpi.errors import InputError
from smcmpi.inputs import schema
from smcmpi.inputs.config.load import config_from_settings, load_config, settings_to_toml
from smcmpi.settings.forms.delays import delay_pmf
from smcmpi.settings.kinds import DYNAMICS, LIKELIHOODS, RT_PROCESSES
from smcmpi.workflows.starters.from_counts import draft_config
from tests.inputs.project import CONFIG, DATES, FILE_KEYS, RENEWAL, SIR, TABLES, Project, as_csv
from tests.inputs.published import PUBLISHED, r_data

pytestmark = pytest.mark.filterwarnings("error")
fuzz = settings(
    max_examples=int(os.environ.get("SMCMPI_FUZZ_EXAMPLES", 150)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
# For the tests that read a table many times over.
brief_fuzz = settings(fuzz, max_examples=fuzz.max_examples // 3)

FRAGMENTS = [*'\n\r\t\0",;.-/#=[]{} ', "²", "٣", "NA", "1e400", "9" * 30, "0001-01-01", "Total"]
splices = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 12),
        st.sampled_from(FRAGMENTS).map(str.encode) | st.binary(max_size=4),
    ),
    max_size=3,
)
numbers = st.sampled_from([0, 1, -1, 0.5, 7, 366, 1e-300, 1e-14, 1e14, 1e300, 2**70, np.inf])
words = st.sampled_from(
    ["", "auto", "cases", "cases.csv", "date", "empirical", "normal", "binomial", "fixed", "a:B"]
) | st.text(max_size=4)
families = {
    "uniform": ["low", "high"],
    "normal": ["mean", "sd"],
    "gamma": ["mean", "sd"],
    "lognormal": ["meanlog", "sdlog"],
    "weibull": ["shape", "scale"],
    "negative_binomial": ["mean", "size"],
    "dirichlet": ["concentration"],
}
distributions = st.one_of(
    st.fixed_dictionaries(
        {"dist": st.just(dist), **dict.fromkeys(names, numbers)}, optional={"max_days": numbers}
    )
    for dist, names in families.items()
)
inner_keys = st.sampled_from(["file", "pmf", "dist", "logistic_in", "2021-01-01", "2021-02-25"])
values = st.recursive(
    numbers
    | words
    | distributions
    | st.booleans()
    | st.none()
    | st.dates()
    | st.sampled_from(DATES),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(inner_keys, inner, max_size=2),
    max_leaves=3,
)
SECTIONS = {
    "": schema.TopKeys.model_fields,
    "model.": schema.declared_keys(DYNAMICS),
    "model.imports.": schema.ImportsKeys.model_fields,
    "rt.": schema.declared_keys(RT_PROCESSES),
    "filter.": schema.FilterKeys.model_fields,
    "streams.cases.": {*schema.StreamKeys.model_fields, *schema.declared_keys(LIKELIHOODS)},
    "streams.cases.delay[0].": schema.LogisticKeys.model_fields,
}
KEYS = [prefix + name for prefix, names in SECTIONS.items() for name in sorted(names)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def spliced(text, edits):
    data = text.encode() if isinstance(text, str) else text
    for share, removed, inserted in edits:
        at = int(share * len(data))
        data = data[:at] + inserted + data[at + removed :]
    return data


def assert_sound_or_refused(project, overrides=None):
    config = None
    with suppress(InputError):
        config = project.load(overrides)
    if config is None:
        return
    stored = json.loads(json.dumps(config.settings, allow_nan=False))
    assert settings_to_toml(stored)
    assert config_from_settings(stored).settings == config.settings
    for stream in config.streams:
        assert stream.observed.shape == (config.days,)
        assert not np.isinf(stream.observed).any()
        if not config.parameters:
            with np.errstate(over="ignore"):
                assert delay_pmf(stream.delay.on(0), {}).sum() == pytest.approx(1)


@fuzz
@given(name=st.sampled_from(list(TABLES)), delimiter=st.sampled_from(",;"), edits=splices)
def test_a_damaged_table_loads_or_is_refused(folder, name, delimiter, edits):
    project = Project(folder)
    project.table(name, spliced(as_csv(TABLES[name], delimiter=delimiter), edits))
    assert_sound_or_refused(project)


SAMPLES = {name: "\n".join(text.split("\n")[:24]) for name, (text, _) in PUBLISHED.items()}
SAMPLES["R"] = r_data({"date": DATES, "cases": list(range(14, 0, -1))}, "counts")


@brief_fuzz
@given(name=st.sampled_from(list(SAMPLES)), edits=splices)
def test_a_damaged_table_of_any_layout_gets_a_config_or_is_refused(folder, name, edits):
    (folder / "any.csv").write_bytes(spliced(SAMPLES[name], edits))
    with suppress(InputError):
        starter = draft_config(folder / "any.csv", folder, None, None)
        (folder / "any.toml").write_text(starter.text, encoding="utf-8")
        try:
            assert load_config(folder / "any.toml").settings == starter.config.settings
        except InputError as error:
            pytest.fail(f"the written config is refused: {error}")


columns = st.sampled_from(["date", "region", "cases", "count", "hour", "from", "03"])
table_keys = st.fixed_dictionaries(
    {},
    optional={
        "layout": st.sampled_from(get_args(schema.Layout)),
        "sum_over": st.lists(columns, max_size=2),
        "exclude": st.dictionaries(columns, st.sampled_from(["03", "6", "1250"]), max_size=1),
        "date_column": st.lists(columns, min_size=1, max_size=2),
        "date_unit": st.sampled_from(get_args(schema.DateUnit)),
        "day_one": st.sampled_from(["1700-01-01", "2021-02-20", "2199-12-31"]),
        "undated": st.just("skip"),
        "date_marks": st.just("first_day"),
        "interval": st.sampled_from([7, 366]),
        "absent": st.just("zero"),
        "cumulative": st.just(True),
        "minus": columns,
    },
)
WIDE = {
    "dates": [["region", *DATES], ["03", *range(14)], ["Utsira", *range(14)]],
    "regions": [["date", "03", "Utsira"], *([when, 5, 3] for when in DATES)],
    "matrix": [["", "03", "Utsira"], ["03", 0, 4], ["Utsira", 5, 0]],
}


@brief_fuzz
@given(
    name=st.sampled_from(list(TABLES)),
    shape=st.sampled_from([None, *WIDE]),
    keys=table_keys,
    edits=splices,
    most=st.integers(0, 4),
)
def test_any_layout_keys_on_any_table_load_or_are_refused(folder, name, shape, keys, edits, most):
    project = Project(folder)
    project.table(name, spliced(as_csv(WIDE[shape] if shape else TABLES[name]), edits[:1]))
    chosen = list(keys.items())[:most]
    assert_sound_or_refused(project, {f"{FILE_KEYS[name]}.{key}": value for key, value in chosen})


@fuzz
@given(edits=splices)
def test_a_damaged_config_loads_or_is_refused(folder, edits):
    project = Project(folder)
    project.write("config.toml", spliced(CONFIG, edits))
    assert_sound_or_refused(project)


@fuzz
@given(
    base=st.sampled_from([{}, RENEWAL, SIR]),
    changes=st.dictionaries(st.sampled_from(KEYS), values, min_size=1, max_size=2),
)
def test_any_value_for_any_key_loads_or_is_refused(folder, base, changes):
    assert_sound_or_refused(Project(folder), base | changes)


@fuzz
@given(key=st.sampled_from(["streams.cases.delay", "rt.sigma", "rt.initial"]), value=distributions)
def test_any_distribution_loads_or_is_refused(folder, key, value):
    assert_sound_or_refused(Project(folder), {**RENEWAL, key: value})


@fuzz
@given(
    counts=st.lists(st.integers(0, 2000) | st.integers(0, 10**9), min_size=1, max_size=14),
    marks=st.sampled_from([(",", "."), (".", ","), (" ", ","), ("", "."), ("", ",")]),
    decimals=st.sampled_from([0, 1, 2]),
    delimiter=st.sampled_from(",;\t"),
    day=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y/%m/%d", "%b %d %Y"]),
    skipped=st.integers(0, 13),
)
def test_counts_saved_in_any_locale_are_read_exactly_or_refused_with_the_key(
    folder, counts, marks, decimals, delimiter, day, skipped
):
    dates = DATES[skipped:][: len(counts)]
    counts = counts[: len(dates)]
    locale = str.maketrans({",": marks[0], ".": marks[1]})
    project = Project(folder)
    cells = [f"{count:,.{decimals}f}".translate(locale) for count in counts]
    project.counts(cells, dates, day=day, delimiter=delimiter)
    try:
        config = project.load(RENEWAL)
    except InputError as error:
        assert "streams.cases.decimal" in str(error) or "streams.cases.date_format" in str(error)
    else:
        assert (config.start, config.streams[0].observed.tolist()) == (dates[0], counts)
