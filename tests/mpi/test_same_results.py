"""Run by tests/parallel/test_on_ranks.py, or by `mpiexec -n 3 pytest --only-mpi tests/mpi`."""

import time

import pytest

import smcmpi
from tests.scenarios import ADMISSIONS, FORGIVING, on, write_towns
from tests.support import assert_same_results, load

pytestmark = pytest.mark.mpi(min_size=2)

PIECEWISE = {"rt.process": "piecewise", "rt.jump_probability": {"dist": "beta", "a": 2, "b": 5}}
UNKNOWN_LATENCY = {"model.latent_days": {"dist": "uniform", "low": 1, "high": 3}}


@pytest.fixture
def towns(comm, tmp_path):
    """One set of files for all ranks."""
    return on_root(comm, lambda: write_towns(tmp_path))


def on_root(comm, action):
    """Root's result, for which the others wait asleep: there may be more ranks than cores."""
    result = action() if comm.rank == 0 else None
    finished = comm.Ibarrier()
    while not finished.Test():
        time.sleep(0.003)
    return comm.bcast(result)


def assert_as_on_one_rank(comm, path, overrides, command=smcmpi.run, **options):
    config = on_root(comm, lambda: smcmpi.load_config(path, overrides))
    together = command(config, comm=comm, **options)
    assert_same_results(together, on_root(comm, lambda: command(config, **options)))
    return together


@pytest.mark.parametrize("scheme", ["residual", "systematic", "stratified", "multinomial"])
def test_a_prime_number_of_particles_gives_the_results_of_one_rank(comm, towns, scheme):
    results = assert_as_on_one_rank(comm, towns, {"filter.resampling": scheme})
    assert (results.ess < 331 / 2).any(), "the run never resampled"


@pytest.mark.parametrize("particles", [61, 64, 65, 129, 640])
def test_whole_blocks_and_ranks_without_particles_change_nothing(comm, towns, particles):
    overrides = {"filter.particles": particles, "filter.resample_below": 1}
    assert_as_on_one_rank(comm, towns, overrides)


@pytest.mark.parametrize(
    "overrides",
    [
        PIECEWISE,
        {"filter.lag": 0, "filter.paths": 1},
        {"filter.resample_below": 0, "filter.lag": 30},
        {"filter.particles": 1, **FORGIVING},
        {"forecast.elimination_days": 2},
    ],
    ids=lambda overrides: next(iter(overrides)),
)
def test_other_settings_give_the_results_of_one_rank(comm, towns, overrides):
    assert_as_on_one_rank(comm, towns, overrides)


@pytest.mark.parametrize(("runs", "overrides"), [(1, {}), (331, {}), (4, UNKNOWN_LATENCY)])
def test_simulations_are_those_of_one_rank(comm, towns, runs, overrides):
    simulations = assert_as_on_one_rank(comm, towns, overrides, smcmpi.simulate, runs=runs)
    assert simulations.sizes["run"] == runs


def test_part_of_the_ranks_can_share_a_run(comm, towns):
    half = comm.Split(comm.rank % 2)
    assert_as_on_one_rank(half, towns, {"filter.seed": comm.rank % 2})
    half.Free()


def test_impossible_data_stop_every_rank_with_the_message_and_results_of_one(comm, tmp_path):
    counts = [*ADMISSIONS[:7], 30_000, *ADMISSIONS[8:]]
    config = on_root(comm, lambda: smcmpi.load_config(write_towns(tmp_path, hospital=counts)))

    def stopped(out, comm):
        with pytest.raises(smcmpi.ImpossibleDataError, match=str(on(7))) as raised:
            smcmpi.run(config, out, comm)
        return str(raised.value), load(out / "results.nc")

    message, results = stopped(comm.bcast(tmp_path / "together"), comm)
    message_alone, results_alone = on_root(comm, lambda: stopped(tmp_path / "alone", None))
    assert message == message_alone
    assert results.sizes["date"] == 7
    assert_same_results(results, results_alone)
