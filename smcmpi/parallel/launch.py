"""Starting ranks, joining them, and ending them all when one fails."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from smcmpi.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# SLURM_NTASKS is absent on purpose: it is also set in a batch script that starts no ranks.
_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PALS_RANKID", "SLURM_PROCID")
# Launchers turn standard error into a pipe, so the ranks are told whether a person is watching.
TERMINAL_VARIABLE = "SMCMPI_TERMINAL"

_INSTALL = "Install one with `pip install mpich`, or load your site's MPI module."
_PATIENCE = 2.0

# Where failing ranks meet, apart from whatever collective the others are waiting in.
_failures: Any = None


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def launched_size() -> int:
    """How many processes a launcher says that it started; 1 without one."""
    return next((int(os.environ[name]) for name in _SIZE_VARIABLES if name in os.environ), 1)


def launched_rank() -> int:
    return next((int(os.environ[name]) for name in _RANK_VARIABLES if name in os.environ), 0)


def is_launched() -> bool:
    return launched_size() > 1 or any(name in os.environ for name in _RANK_VARIABLES[:-1])


def find_launcher() -> str | None:
    """The launcher beside this Python comes first, since mpi4py prefers that MPI's library."""
    return shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or shutil.which("mpiexec")


def default_ranks() -> int | None:
    """A rank for each usable core, if we have an MPI to start them and nobody has done so."""
    if is_launched() or find_launcher() is None:
        return None
    # A launcher on the path does not show that mpi4py can load a library.
    probe = "import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI"
    loads = subprocess.run([sys.executable, "-c", probe], capture_output=True).returncode == 0
    return usable_cores() if loads else None


def relaunch(ranks: int, arguments: list[str]) -> NoReturn:
    """Become a launcher that runs `smcmpi` with these arguments on `ranks` ranks."""
    if (launcher := find_launcher()) is None:
        raise InputError(
            f"--ranks {ranks} needs an MPI library, and mpiexec was not found. {_INSTALL}"
        )
    outer = (*_SIZE_VARIABLES, *_RANK_VARIABLES)
    environment = {name: value for name, value in os.environ.items() if name not in outer}
    if sys.stderr.isatty():
        environment[TERMINAL_VARIABLE] = str(shutil.get_terminal_size().columns)
    # Open MPI counts cores, not hardware threads, and refuses more ranks unless it is told.
    environment.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")
    environment.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
    if ranks > usable_cores():
        environment.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
    command = [launcher, "-n", str(ranks), sys.executable, "-m", "smcmpi", *arguments]
    sys.stdout.flush()
    os.execve(launcher, command, environment)


def join_ranks() -> Intracomm | None:
    """The ranks that the launcher started. Without a launcher MPI is never loaded."""
    global _failures
    if not is_launched():
        return None
    if int(os.environ.get("MPI_LOCALNRANKS", "1")) > (os.cpu_count() or 1):
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if launched_size() == 1:
            return None
        raise InputError(f"a launcher started us, but no MPI library loads. {_INSTALL}") from error
    if MPI.COMM_WORLD.Get_size() < launched_size() and MPI.COMM_WORLD.Get_size() == 1:
        raise InputError(
            f"the launcher started {launched_size()} processes, but each is an MPI world of one: "
            f"it does not belong to the MPI that mpi4py loaded ({MPI.get_vendor()[0]}). Use "
            "--ranks or that MPI's mpiexec; under Slurm, srun --mpi=pmi2 for MPICH or "
            "--mpi=pmix for Open MPI."
        )
    _failures = MPI.COMM_WORLD.Dup()
    _failures.Barrier()
    _unlink_shared_memory()
    return MPI.COMM_WORLD


def _unlink_shared_memory() -> None:
    """Once all ranks have mapped MPICH's segment, let it vanish with them, however they end.

    It is named after the Slurm job, so one left by a kill makes the requeued job fail to start.
    """
    with suppress(OSError):
        mapped = Path("/proc/self/maps").read_bytes()
        for name in set(re.findall(rb" (/dev/shm/mpich_shm_\w+)$", mapped, re.MULTILINE)):
            Path(name.decode()).unlink(missing_ok=True)


def fail(message: str, code: int) -> NoReturn:
    """End the job with one message, whether all ranks have failed or only some."""
    rank = launched_rank()
    if _failures is not None and not _all_fail_together():
        # Lower ranks may have failed too. If so they speak first, and end this one.
        time.sleep(0.25 * min(rank, 12))
        print(message, file=sys.stderr, flush=True)
        # Let the launcher pass the message on, then keep MPI's own notice from burying it.
        time.sleep(0.1)
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
        _failures.Abort(code)
    if rank == 0 or not is_launched():
        print(message, file=sys.stderr, flush=True)
    elif _failures is None:
        # A launcher may kill every process when one fails, so give the first time to speak.
        time.sleep(_PATIENCE)
    sys.exit(code)


def _all_fail_together() -> bool:
    arrived, deadline = _failures.Ibarrier(), time.monotonic() + _PATIENCE
    while not arrived.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True
