"""Proposals for rare events, such as a jump in Rt, that look-ahead sees coming.

Beside the usual tries, whose sizes come from the prior's density f, particles try the event where
the guide expects a change, with sizes from a bolder density g. Weights make up for both.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined
from smcmpi.lanes.primitives import double, rows_of, where
from smcmpi.lanes.special import log_positive
from smcmpi.lanes.vector import Lanes
from smcmpi.sampling.arrays import lane_array

_BOLD_IF_DUE = 0.5


class Surprise(NamedTuple):
    """An event's daily `chance` under the prior, and the share of particles that always try it."""

    chance: float
    usual: float
    change_ahead: NDArray
    log_correction: NDArray


def unguided(chance: float, log_correction: NDArray[np.float64]) -> Surprise:
    """Tries that follow the prior."""
    return Surprise(chance, chance, lane_array(len(log_correction), 1, np.float32), log_correction)


@inlined
def bold_share(surprise: Surprise, block: int) -> Lanes:
    return _BOLD_IF_DUE * double(rows_of(surprise.change_ahead, block)[0])


@inlined
def log_odds(surprise: Surprise, happened: Lanes, bold: Lanes, g_over_f: Lanes) -> Lanes:
    """log(prior/proposal), where a share `bold` tried boldly."""
    if_so = surprise.chance / (surprise.usual + bold * g_over_f)
    if_not = (1.0 - surprise.chance) / (1.0 - surprise.usual - bold)
    return log_positive(where(happened, if_so, if_not))
