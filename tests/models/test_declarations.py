"""A new kind is one module and one declaration, and a new key leaves old checkpoints valid."""

from dataclasses import make_dataclass, replace

import numpy as np
import pytest
from scipy import stats

import smcmpi
from smcmpi.settings.declarations import Form, Key, LikelihoodKind, RtKind
from smcmpi.settings.forms.values import POSITIVE, Parameter, Range
from smcmpi.settings.identity import daily_digests, fingerprint, first_change, unless_default
from smcmpi.settings.kinds import LIKELIHOODS, RT_PROCESSES
from smcmpi.settings.timescales import generation_interval
from tests.scenarios import daily, write_config
from tests.support import assert_same_results

COUNTS = [100, 108, 121, 160, 205, 290]
DRIFT = RtKind(
    "drift",
    "tests.models.toys.drift:Drift",
    {"initial": Key(Form.INITIAL, POSITIVE), "slope": Key(within=Range(-1, 1), default=0.0)},
)
LAPLACE = LikelihoodKind(
    "laplace", "tests.models.toys.laplace", {"scale": Key(within=POSITIVE)}, whole_numbers=False
)


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setitem(RT_PROCESSES, "drift", DRIFT)
    monkeypatch.setitem(LIKELIHOODS, "laplace", LAPLACE)
    sections = {
        "model": {
            "kind": "renewal",
            "infections": "reported",
            "generation_interval": {"pmf": [0, 1]},
        },
        "rt": {"process": "drift", "initial": 1.0, "slope": 0.07},
        "streams": {"cases": {"file": "counts.csv", "likelihood": "laplace", "scale": 6}},
        "filter": {"particles": 6400},
    }
    return write_config(tmp_path, len(COUNTS), sections, counts=daily(cases=COUNTS))


def test_a_toy_process_and_likelihood_fit(path):
    results = smcmpi.run(smcmpi.load_config(path))
    rt = np.exp(0.07 * np.arange(1, len(COUNTS)))
    law = stats.laplace(rt * COUNTS[:-1], 6)
    np.testing.assert_allclose(results.Rt_mean[1:], rt, rtol=1e-6)
    np.testing.assert_allclose(results.log_likelihood[1:], law.logpdf(COUNTS[1:]), rtol=1e-9)
    for level in (0.1, 0.5, 0.9):
        reached = law.cdf(results.predicted_cases.sel(quantile=level)[1:])
        np.testing.assert_allclose(reached, level, atol=5 * np.sqrt(level * (1 - level) / 6400))


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"rt.slope": 2}, "rt.slope = 2 should be at least -1 and at most 1"),
        ({"rt.slop": 0.1}, 'Did you mean "slope"'),
        ({"streams.cases.scale": None}, 'scale is missing, and likelihood = "laplace" needs it'),
        ({"filter.smoother": "backward"}, "which the drift process lacks"),
        ({"filter.slope": 0.1}, r"belongs under \[rt\]"),
    ],
)
def test_the_refusals_follow_from_the_declaration(path, overrides, words):
    with pytest.raises(smcmpi.InputError, match=words):
        smcmpi.load_config(path, overrides)


def test_a_kind_that_is_not_handled_raises(path):
    config = smcmpi.load_config(path)
    with pytest.raises(NotImplementedError, match="no process named 'other'"):
        smcmpi.run(replace(config, rt=replace(config.rt, process="other")))
    with pytest.raises(NotImplementedError, match="no likelihood named 'other'"):
        smcmpi.run(replace(config, streams=(replace(config.streams[0], likelihood="other"),)))
    with pytest.raises(NotImplementedError, match="drift process has no density"):
        smcmpi.run(replace(config, filter=replace(config.filter, smoother="backward")))
    with pytest.raises(AssertionError):
        generation_interval(replace(config, model=object()), {})


def test_a_key_of_a_toy_is_compared_in_both_directions(path, tmp_path):
    level, sloping = (smcmpi.load_config(path, {"rt.slope": slope}) for slope in (None, 0.1))
    for name, first, second in (("a", level, sloping), ("b", sloping, level)):
        results = smcmpi.run(first, tmp_path / name)
        with pytest.raises(smcmpi.InputError, match=r"rt\.slope \(was .*its default"):
            smcmpi.run(second, tmp_path / name)
        assert_same_results(results, smcmpi.run(first, tmp_path / name))


def test_a_new_daily_input_is_a_change_from_its_first_day_off_the_default(path):
    old = daily_digests(smcmpi.load_config(path))
    assert unless_default("new", np.ones(6), 1) == {}
    new = old | unless_default("new", np.array([1, 1, 1, 0.5, 1, 2]), 1)
    assert first_change(old, new) == first_change(new, old) == (3, ["new"])
    assert first_change({name: days[:3] for name, days in old.items()}, new) is None


def test_a_new_field_of_a_parameter_counts_only_off_its_default(path):
    config = smcmpi.load_config(path, {"rt.slope": {"dist": "normal", "mean": 0, "sd": 1}})
    later = make_dataclass("Parameter", [("drift", float, 0.0)], bases=(Parameter,), frozen=True)

    def fingerprint_with(**fields):
        keys = {**config.rt.keys, "slope": later(**vars(config.rt["slope"]), **fields)}
        return fingerprint("run", replace(config, rt=replace(config.rt, keys=keys)))

    assert fingerprint_with() == fingerprint("run", config) != fingerprint_with(drift=0.1)
