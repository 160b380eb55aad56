"""Processes with normal shocks, whose parameters particles can learn from sufficient statistics.

The method is that of Storvik et al. (2022), supplement A.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.lanes.compiler import inlined, kernel
from smcmpi.lanes.primitives import double, rows_of, sqrt
from smcmpi.lanes.special import maximum
from smcmpi.lanes.vector import Lanes
from smcmpi.models.arrays import Dimension, State
from smcmpi.models.parts import Purpose, parameter_table, row_for
from smcmpi.models.rt.base import RtProcess
from smcmpi.sampling.arrays import lane_array
from smcmpi.sampling.continuous import beta, gamma, normal
from smcmpi.sampling.generator import Tick, open_generator
from smcmpi.settings.config import Config
from smcmpi.settings.forms.values import Scalar, Values

_LEAST_PRECISION = 1e-12
# Rt is recorded in single precision, so a narrower step could not be told from rounding.
_LEAST_SIGMA = 1e-6
_PARAMETERS = int(Purpose.RT_PARAMETERS)

# Columns of the state "rt_statistics": counts of steps, jumps and normal shocks, then the sums
# Σx²ₛ₋₁, Σxₛxₛ₋₁ and Σx²ₛ. Where `a` is known only the last is used, and it holds Σε².
STEPS, JUMPS, SHOCKS, SUM_PREVIOUS, SUM_CROSS, SUM_SQUARES = range(6)
# Columns of `Shocks.drawn` and `Shocks.table`. A process's other parameters follow in the table.
SIGMA, A, JUMP_PROBABILITY, OTHERS = range(4)
# In that order, each key's value in a process that lacks it, and the arguments of its prior.
_KEYS = {
    "sigma": (0.0, ("shape", "rate")),
    "a": (1.0, ("mean", "kappa")),
    "jump_probability": (0.0, ("a", "b")),
}


class Shocks(NamedTuple):
    """The parameters: each particle's own in `drawn` if `learned`, or else in `table`."""

    learned: tuple[bool, ...]
    statistics: NDArray
    drawn: NDArray
    table: NDArray


class ConjugateProcess(RtProcess):
    def __init__(self, config: Config, state: State, online: frozenset[str]) -> None:
        super().__init__(config, state, online)
        self._is_learned = tuple(f"rt.{key}" in online for key in _KEYS)
        self._drawn = lane_array(state.blocks, OTHERS if online else 0, np.float64)
        self._statistics = lane_array(state.blocks, 0, np.float64)
        if online:
            self._statistics = state.add("rt_statistics", Dimension("statistic", 6), np.float64)
        self._priors: tuple[float, ...] = ()
        for column, (key, (_, arguments)) in enumerate(_KEYS.items()):
            if self._is_learned[column]:
                self.learned[f"rt.{key}"] = self._drawn[:, column, None]
                self._priors += tuple(float(config.rt[key].prior.args[x]) for x in arguments)
            else:
                self._priors += (1.0, 1.0)

    def other_parameters(self) -> Sequence[Scalar]:
        return ()

    def set_parameters(self, values: Values) -> None:
        known = (
            0.0 if learned else self.settings.keys.get(key, absent)
            for (key, (absent, _)), learned in zip(_KEYS.items(), self._is_learned, strict=True)
        )
        table = parameter_table(values, *known, *self.other_parameters())
        self.shocks = Shocks(self._is_learned, self._statistics, self._drawn, table)

    def step(self, tick: Tick) -> None:
        if self.learned:
            _draw_parameters(self.shocks, self._priors, tick)
        super().step(tick)

    def known(self, *columns: int) -> tuple[float, ...]:
        """σ and these columns of the table, where all blocks share them."""
        given = self.shocks.table[0].tolist()
        return max(given[SIGMA], _LEAST_SIGMA), *(given[column] for column in columns)


@inlined
def parameter(shocks: Shocks, block: int, column: int) -> Lanes:
    if shocks.learned[column]:
        return rows_of(shocks.drawn, block)[column]
    return double(shocks.table[row_for(shocks.table, block), column])


@inlined
def tally(
    shocks: Shocks, block: int, jumped: Lanes, shocked: Lanes, before: Lanes, after: Lanes
) -> None:
    """Add a step from xₛ₋₁ to xₛ to the sufficient statistics, if there are any."""
    if shocks.statistics.shape[1]:
        seen = rows_of(shocks.statistics, block)
        seen[STEPS] += 1.0
        seen[JUMPS] += jumped
        seen[SHOCKS] += shocked
        seen[SUM_PREVIOUS] += before * before
        seen[SUM_CROSS] += before * after
        seen[SUM_SQUARES] += after * after


@kernel
def _draw_parameters(shocks: Shocks, priors: tuple, tick: Tick) -> None:
    """Draw from the conjugate posteriors.

    k = κ + Σx²ₛ₋₁ and â = (κ·mean + Σxₛxₛ₋₁)/k; then a ~ N(â, σ²/k) and
    1/σ² ~ Gamma(shape + n/2, rate + (κ·mean² + Σx²ₛ − k·â²)/2).
    """
    shape, rate, mean, kappa, prior_jumps, prior_stays = priors
    table, learned = shocks.table, shocks.learned
    for block in range(len(shocks.drawn)):
        random = open_generator(tick, block, _PARAMETERS)
        seen, drawn = rows_of(shocks.statistics, block), rows_of(shocks.drawn, block)
        k = kappa + seen[SUM_PREVIOUS]
        a_hat = (kappa * mean + seen[SUM_CROSS]) / k
        sigma = double(table[row_for(table, block), SIGMA])
        if learned[SIGMA]:
            residual = maximum(kappa * mean * mean + seen[SUM_SQUARES] - k * a_hat * a_hat, 0.0)
            precision = gamma(random, shape + 0.5 * seen[SHOCKS]) / (rate + 0.5 * residual)
            sigma = 1.0 / sqrt(maximum(precision, _LEAST_PRECISION))
            drawn[SIGMA] = sigma
        if learned[A]:
            drawn[A] = a_hat + sigma * normal(random) / sqrt(k)
        if learned[JUMP_PROBABILITY]:
            stays = seen[STEPS] - seen[JUMPS]
            drawn[JUMP_PROBABILITY] = beta(random, prior_jumps + seen[JUMPS], prior_stays + stays)
