"""What a fit gives back, writes and prints."""

from itertools import groupby

import numpy as np
import pytest
import xarray as xr
from arviz_base import extract
from arviz_stats.base import array_stats
from click.testing import CliRunner

import smcmpi
from smcmpi.cli.main import cli
from smcmpi.inference.pmmh import pool
from smcmpi.inference.pmmh.diagnostics import diagnose
from tests.pmmh.cases import UNIT, posterior_of, summary_of, write_outbreak
from tests.support import EXAMPLES, load

WEEKDAYS = "streams.cases.weekday_effect"


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    extras = {WEEKDAYS: {"dist": "dirichlet", "concentration": 20}, "forecast.elimination_days": 5}
    out = folder / "out"
    return smcmpi.pmmh(smcmpi.load_config(write_outbreak(folder), extras), out), out


def test_arviz_opens_the_posterior_and_finds_the_same_rhat_and_ess(fitted):
    tree, out = fitted
    ours = summary_of(out)["parameters"]
    assert len(ours) == 9
    with xr.open_datatree(out / "posterior.nc", engine="h5netcdf") as stored:
        assert set(stored.children) == {"posterior", "sample_stats"}
        for data in (stored, tree):
            draws = extract(data, combined=False).transpose(..., "chain", "draw")
            scalars = np.concatenate([x.values.reshape(-1, 3, 60) for x in draws.values()])
            theirs = {
                "mean": scalars.mean(axis=(1, 2)),
                "rhat": array_stats.rhat(scalars),
                "ess": array_stats.ess(scalars),
            }
            for key, found in theirs.items():
                assert found == pytest.approx([value[key] for value in ours.values()])


def test_the_tree_holds_the_results_and_the_posterior(fitted):
    tree, out = fitted
    results = load(out / "results.nc")
    xr.testing.assert_equal(tree.results.to_dataset(), results)
    xr.testing.assert_equal(tree["Rt"], results["Rt"])
    assert "prob_elimination" in tree and "nothing" not in tree
    assert tree["predicted_cases"][-1].notnull().all()
    xr.testing.assert_equal(tree.posterior.to_dataset(), posterior_of(out))


def test_a_chain_keeps_its_estimate_until_it_moves(fitted):
    tree, out = fitted
    stays = (
        len(list(run)) for chain in tree.posterior["rt.sigma"].values for _, run in groupby(chain)
    )
    assert summary_of(out)["longest_stay"] == max(stays)
    moved = tree.sample_stats["accepted"][:, 1:].values.astype(bool)
    assert 0 < moved.mean() < 1
    for values in (tree.sample_stats["log_likelihood_estimate"], tree.posterior["rt.sigma"]):
        np.testing.assert_array_equal(np.diff(values) != 0, moved)


def test_unconverged_chains_exit_with_0_and_say_so_everywhere(tmp_path):
    out = tmp_path / "out"
    arguments = ["pmmh", str(write_outbreak(tmp_path)), "-o", str(out), "--report"]
    done = CliRunner().invoke(cli, arguments)
    assert done.exit_code == 0
    assert "PMMH has not converged after 60 draws in each of 3 chains" in done.stdout
    summary = summary_of(out)
    assert (summary["status"], summary["converged"], summary["draws"]) == ("done", False, 60)
    assert "PMMH has not converged" in (out / "report.html").read_text()


@pytest.mark.parametrize(
    "overrides",
    [
        {"pmmh.chains": 1},
        {"pmmh.warmup": 0, "pmmh.max_draws": 1},
        {"filter.smoother": "backward"},
        {"filter.particles": "auto"},
        {"filter.parameter_particles": 1000},
        {"streams.cases.dispersion": {"dist": "gamma", "shape": 0.001, "rate": 0.001}},
        {"rt.sigma": {"dist": "gamma_precision", "shape": 0.001, "rate": 0.001}},
    ],
    ids=str,
)
def test_unusual_settings_give_finite_results(tmp_path, overrides):
    tree = smcmpi.pmmh(smcmpi.load_config(write_outbreak(tmp_path), overrides), tmp_path / "out")
    assert np.isfinite(tree["Rt"]).all()
    assert np.isfinite(tree.sample_stats["lp"]).all()


@pytest.mark.parametrize(
    ("example", "priors"),
    [
        ("seir", {"model.latent_days": {"dist": "gamma", "mean": 2, "sd": 0.3}}),
        ("sir", {"streams.cases.probability": {"dist": "beta", "a": 100, "b": 900}}),
        ("switching", {"rt.jump_probability": UNIT}),
    ],
)
def test_every_model_can_be_sampled(example, priors):
    brief = {"end": "2025-01-15", "filter.particles": 128, "forecast.days": 1}
    brief |= {"pmmh.chains": 2, "pmmh.warmup": 20, "pmmh.max_draws": 40, "pmmh.smoothing_draws": 3}
    tree = smcmpi.pmmh(smcmpi.load_config(EXAMPLES / example / "config.toml", brief | priors))
    assert all(tree.posterior[name].std() > 0 for name in priors)
    assert np.isfinite(tree["Rt"]).all()


def test_a_config_without_priors_is_refused(tmp_path):
    fixed = {"rt.sigma": 0.1, "streams.cases.dispersion": 0.1}
    with pytest.raises(smcmpi.InputError, match="nothing to sample"):
        smcmpi.pmmh(smcmpi.load_config(write_outbreak(tmp_path), fixed))


def test_chains_that_never_moved_or_drift_do_not_count_as_converged(tmp_path):
    targets = smcmpi.load_config(write_outbreak(tmp_path), {"pmmh.min_ess": 0}).pmmh
    noise = np.random.default_rng(1).normal(size=(1, 4000))
    draws = {"stuck": np.ones((4, 500)), "drifts": noise + np.linspace(0, 3, 4000), "fine": noise}
    assert diagnose(draws).failing(targets) == ["stuck", "drifts"]


@pytest.mark.parametrize("particles", [100, 20_000, 50_000_000])
def test_the_pool_stays_within_its_memory_or_that_of_one_filter(tmp_path, particles):
    config = smcmpi.load_config(write_outbreak(tmp_path), {"pmmh.smoothing_draws": 10_000})
    chosen, size = pool.pool_for(config, particles), pool.footprint(config).per_particle
    allowed = max(pool.POOL_BYTES / size, particles)
    assert min(allowed, 10_000 * particles) / 2 < chosen.draws * chosen.particles <= allowed
    assert min(particles, 2048) <= chosen.particles <= particles
