"""Estimate and forecast the reproduction number with a particle filter over MPI."""

from smcmpi.api import load_config, pmmh, run, simulate
from smcmpi.errors import ImpossibleDataError, InputError, SmcmpiError, Stopped
from smcmpi.version import __version__

__all__ = [
    "ImpossibleDataError",
    "InputError",
    "SmcmpiError",
    "Stopped",
    "__version__",
    "load_config",
    "pmmh",
    "run",
    "simulate",
]
