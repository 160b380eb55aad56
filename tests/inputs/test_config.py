import json
import pickle
import re
import subprocess
import sys
from datetime import date

import numpy as np
import pytest
from scipy import stats

from smcmpi.errors import InputError
from smcmpi.inputs import schema
from smcmpi.inputs.config.load import config_from_settings, load_config, settings_to_toml
from smcmpi.settings import limits
from smcmpi.settings.forms.values import Parameter, Prior, Schedule
from smcmpi.settings.kinds import DYNAMICS, LIKELIHOODS, RT_PROCESSES
from tests.inputs.project import CONFIG, DATES, RENEWAL, SIR, assert_mentions, tables_of
from tests.support import ROOT

UNIT = {"dist": "uniform", "low": 0, "high": 1}
GAMMA = {"dist": "gamma", "mean": 5, "sd": 2}
DIRICHLET = {"dist": "dirichlet", "concentration": 1}
WEEKDAYS = [2, 1, 1, 1, 1, 0.5, 0.5]
REPORTED = {**RENEWAL, "model.infections": "reported"}
BACKWARD = {"filter.smoother": "backward"}


def stream(**keys):
    return {"streams.cases": keys}


def test_extends_merges_sections_replaces_priors_and_keeps_each_files_paths(project):
    project.write("config.toml", CONFIG.replace("0.1", '{dist = "uniform", low = 0, high = 1}'))
    project.write("sub/own.csv", "date,cases\n2021-02-21,4\n")
    child = project.write(
        "sub/child.toml",
        'extends = "../config.toml"\nrt.sigma = { dist = "beta", a = 1, b = 2 }\n'
        'streams.cases.file = "own.csv"\n',
    )
    config = load_config(child)
    assert config.rt["sigma"].prior == Prior("beta", {"a": 1, "b": 2})
    assert (config.rt["initial"], len(config.model.regions)) == (1.5, 3)
    assert config.streams[0].observed.tolist() == [4]
    assert load_config(child, ["streams.cases.file=../cases.csv"]).days == 14


def test_a_message_names_the_file_that_holds_the_key(project):
    project.write("base.toml", CONFIG + "[filter]\nlag = -1\n")
    project.write("config.toml", 'extends = "base.toml"\n[filter]\nseed = 2\n')
    assert "base.toml: filter.lag = -1" in project.refusal()
    assert "--set: filter.lag = -2" in project.refusal(["filter.lag=-2"])


def test_extends_may_neither_loop_nor_pass_its_limit(project):
    project.write("config.toml", 'extends = "config.toml"')
    assert "circle" in project.refusal()
    project.write("0.toml", CONFIG)
    for level in range(1, limits.EXTENDS_DEPTH + 2):
        project.config = project.write(f"{level}.toml", f'extends = "{level - 1}.toml"')
    assert "limit" in project.refusal()
    assert load_config(project.folder / f"{limits.EXTENDS_DEPTH}.toml").days == 14


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows_loads_with_quoted_dates(project, encoding):
    text = f'# Trøndelag\nend = "2021-02-22"\n{CONFIG}'.replace("\n", "\r\n")
    project.write("config.toml", text.encode(encoding))
    assert project.load().end == DATES[2]


def test_broken_toml_is_refused_with_its_line(project):
    project.write("config.toml", CONFIG.replace('"seir"', "seir"))
    assert_mentions(project.refusal(), "config.toml", "line 3", "kind = seir")


def test_overrides_take_toml_values_and_reach_inside_priors_lists_and_schedules(project):
    config = project.load(
        [
            "end=2021-03-01",
            "filter.resampling=systematic",
            "filter.particles=5e3",
            'rt.sigma={ dist = "uniform", low = 0, high = 1 }',
            "rt.sigma.high=2",
            'streams.cases.delay=[{ pmf = [1] }, { dist = "gamma", mean = 5, sd = 2 }]',
            "streams.cases.delay[1].mean=3",
            "streams.cases.probability.2021-01-01=0.5",
        ]
    )
    assert config.end == date(2021, 3, 1)
    assert (config.filter.resampling, config.filter.particles) == ("systematic", 5000)
    assert config.rt["sigma"].prior.args == {"low": 0, "high": 2}
    assert config.streams[0].delay.on(0)[1].args == {"mean": 3, "sd": 2}
    assert config.streams[0].probability == Schedule((0,), (0.5,))


def test_overrides_from_python_take_numpy_values_and_are_left_unchanged(project):
    overrides = {"rt.sigma": UNIT, "rt.sigma.high": np.float32(2), "end": np.datetime64(DATES[1])}
    config = project.load(overrides)
    assert (config.rt["sigma"].prior.args["high"], config.days, UNIT["high"]) == (2, 2, 1)


def test_keys_of_another_kind_process_or_likelihood_are_listed_and_not_stored(project):
    config = project.load({**RENEWAL, "rt.a": "anything", "streams.cases.shape": 8})
    keys = {line.split(":")[0] for line in config.ignored}
    assert keys == {"model.population", "model.mobility", "rt.a", "streams.cases.shape"}
    assert "a" not in config.settings["rt"]


def test_priors_are_named_by_dotted_key_and_carry_their_range(project):
    config = project.load(
        {
            "model.latent_days": GAMMA,
            **stream(
                likelihood="binomial",
                weekday_effect=WEEKDAYS,
                delay=[{**GAMMA, "mean": GAMMA, "max_days": 9}],
                probability={DATES[0]: 0.1, DATES[3]: UNIT, "2030-01-01": UNIT},
            ),
        }
    )
    assert [(each.name, each.low, each.high) for each in config.parameters] == [
        ("model.latent_days", 0.25, np.inf),
        ("streams.cases.delay[0].mean", 0, np.inf),
        ("streams.cases.probability.2021-02-23", 0, 0.5),
    ]


def test_priors_given_by_their_moments_have_those_moments(project):
    gamma = project.load({"rt.initial": GAMMA}).rt["initial"].args
    lognormal = project.load({"rt.initial": {**GAMMA, "dist": "lognormal"}}).rt["initial"].args
    for drawn in (
        stats.gamma(gamma["shape"], scale=1 / gamma["rate"]),
        stats.lognorm(lognormal["sdlog"], scale=np.exp(lognormal["meanlog"])),
    ):
        assert (drawn.mean(), drawn.std()) == pytest.approx((5, 2))


def test_a_delay_is_cut_at_its_999th_quantile_by_default(project):
    (part,) = project.stream(delay=GAMMA).delay.on(0)
    assert part.max_days == np.ceil(stats.gamma(6.25, scale=0.8).ppf(0.999))


@pytest.mark.parametrize("as_table", [False, True])
def test_a_schedule_keeps_the_entries_in_force_during_the_period(project, as_table):
    entries = {"2021-02-25": 0.8, "2020-01-01": 3, "2021-02-01": 2, "2021-04-01": 9}
    project.table("rt", [["date", "Rt"], *([when, str(rt)] for when, rt in entries.items())])
    config = project.load({"rt": {"process": "fixed", "value": "rt.csv" if as_table else entries}})
    assert config.rt["value"] == Schedule((0, 5), (2, 0.8))


def test_a_users_model_gets_its_numbers_priors_options_and_folder(project):
    text = CONFIG.replace('"seir"', '"mine:Model"\nrate = 2\nflag = true')
    config = load_config(project.write("config.toml", text), {"model.noise": UNIT})
    noise = Parameter("model.noise", Prior("uniform", {"low": 0, "high": 1}))
    assert config.model.parameters == {"rate": 2, "noise": noise}
    assert (config.model.options["flag"], config.model.options["imports"]) == (True, "imports.csv")
    assert config.model.folder == project.folder
    assert config_from_settings(config.settings).model == config.model


def test_stored_settings_load_again_as_json_toml_and_pickle(project):
    config = project.load({"filter.particles": "auto", **stream(probability={DATES[0]: UNIT})})
    assert (config.settings["start"], config.settings["filter"]["lag"]) == ("2021-02-20", 24)
    for again in (
        config_from_settings(json.loads(json.dumps(config.settings, allow_nan=False))),
        load_config(project.write("elsewhere/c.toml", settings_to_toml(config.settings))),
        pickle.loads(pickle.dumps(config)),
    ):
        assert (again.settings, again.parameters) == (config.settings, config.parameters)
        assert again.filter.auto_particles
        assert tables_of(again) == tables_of(config)


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"filter.partcles": 5}, 'Did you mean "particles"'),
        ({"particles": 5}, "belongs under [filter]"),
        ({"rt.process": "randomwalk"}, 'Did you mean "random_walk"'),
        ({"rt.sigma": {**UNIT, "hihg": 2}}, 'Did you mean "high"'),
        ({"streams.case.enabled": False}, 'Did you mean "cases"'),
        (["filter.lag"], "KEY=VALUE"),
        (["rt.sigma={dist=uniform}"], "not a TOML value"),
        ({"filter.particles": 0}, "filter.particles = 0"),
        ({"filter.particles": True}, "whole number"),
        ({"rt.sigma": float("nan")}, "not a number"),
        ({"rt.sigma": None}, "rt.sigma is missing"),
        ({"rt.initial": 0}, "log Rt"),
        ({"rt.initial": {**UNIT, "low": -1}}, "rt.initial.low"),
        ({"start": DATES[3], "end": DATES[1]}, "before the start"),
        ({"streams.cases": None}, "Give `start` and `end`"),
        ({"model.latent_days": 0.2}, "at least 0.25"),
        ({"model.import_amplification": UNIT}, "no mass"),
        ({"model.asymptomatic_fraction": {"dist": "normal", "mean": 40, "sd": 1}}, "no mass"),
        ({"model.asymptomatic_fraction": {"dist": "gamma", "mean": 40, "sd": 1}}, "no mass"),
        ({"model.population": 100}, "needs regions"),
        ({"rt.sigma": {**UNIT, "low": 1}}, "low below high"),
        ({"rt.sigma": {**GAMMA, "shape": 2}}, "mean and sd, or shape and rate"),
        ({"rt.sigma": {"dist": "conjugate_normal", "mean": 0, "kappa": 1}}, "only for rt.a"),
        ({"rt.sigma": DIRICHLET}, "only for a stream's weekday_effect"),
        ({"rt.initial": {"dist": "gamma_precision", "shape": 1, "rate": 1}}, "standard deviation"),
        (stream(delay={"pmf": [0.5, 0.4]}), "sums to 0.9"),
        (stream(delay={**GAMMA, "mean": GAMMA}), "max_days is missing"),
        (stream(delay={**GAMMA, "mean": 900}), "730 days"),
        (stream(probability={DATES[1]: 0.5}), "no value for 2021-02-20"),
        (stream(likelihood="negative_binomial"), "dispersion is missing"),
        (stream(completeness=[0, 1]), "completeness[0]"),
        (stream(weekday_effect=[1, 1, 1, 1, 1, 0, 0]), "sums to 5"),
        (stream(likelihood="binomial", probability=1.2), "at most 1"),
        (stream(likelihood="binomial", probability=0.6, weekday_effect=WEEKDAYS), "at most 0.5"),
        (stream(likelihood="binomial", probability=0.2, weekday_effect=DIRICHLET), "can pass 1"),
        ({"streams.Rt": {"likelihood": "poisson"}}, "collide"),
        ({"streams.cases_paths": {"likelihood": "poisson"}}, "collide"),
        ({"streams.a/b": {"likelihood": "poisson"}}, "underscores"),
        ({**RENEWAL, "model.initial_infections": None}, "initial_infections is missing"),
        ({**REPORTED, "streams.more.likelihood": "poisson"}, "exactly one stream"),
        ({**REPORTED, **stream(likelihood="binomial")}, "infections themselves"),
        ({**REPORTED, **stream(delay=GAMMA)}, "delay cannot apply"),
        ({**REPORTED, **stream(probability=0.5)}, "probability cannot apply"),
        ({**REPORTED, **stream(completeness=[0.5])}, "completeness cannot apply"),
        ({**SIR, "model.immunity_days": 0.5}, "at least 1"),
        ({**SIR, "model.initial_infectious": 1001}, "whole population"),
        ({**SIR, "model.quarantine": "case"}, 'Did you mean "cases"'),
        ({**SIR, "model.quarantine": "cases", **stream(probability={DATES[0]: 1})}, "one number"),
        (BACKWARD, "only the renewal model"),
        ({**RENEWAL, **BACKWARD, "filter.parameter_particles": 9}, "parameter_particles"),
        ({**RENEWAL, **BACKWARD, **stream(likelihood="binomial", delay=GAMMA)}, "deals cases"),
        ({"filter.parameter_particles": 9, **stream(weekday_effect=DIRICHLET)}, "nested filter"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_setting_is_refused_with_its_reason(project, overrides, expected):
    assert expected in project.refusal(overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        stream(probability=1.2),
        stream(likelihood="binomial", probability=0.14, weekday_effect=DIRICHLET),
        {**REPORTED, "model.initial_infections": None},
        {**RENEWAL, **BACKWARD, **stream(likelihood="binomial")},
        {**SIR, "model.quarantine": "cases", **stream(likelihood="binomial", probability=UNIT)},
        {**SIR, "model.immunity_days": float("inf")},
    ],
)
def test_the_valid_neighbours_of_those_settings_load_and_reload(project, overrides):
    settings = project.load(overrides).settings
    assert config_from_settings(settings).settings == settings


def test_a_config_that_is_not_there_is_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        load_config(tmp_path / "config.toml")


def test_loading_imports_no_heavy_library(project):
    code = (
        "import sys; from smcmpi.inputs.config.load import load_config; load_config(sys.argv[1]); "
        "print(*sys.modules)"
    )
    command = [sys.executable, "-c", code, project.config]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    heavy = {"pandas", "xarray", "scipy.stats", "numba", "openpyxl", "charset_normalizer"}
    assert not heavy.intersection(modules)


def test_the_reference_names_every_key():
    text = (ROOT / "docs" / "reference" / "config.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", text))))
    sections = [value for name, value in vars(schema).items() if name.endswith("Keys")]
    keys = {key for section in sections for key in section.model_fields}
    keys = keys.union(*map(schema.declared_keys, (RT_PROCESSES, DYNAMICS, LIKELIHOODS)))
    assert keys - documented == set()
