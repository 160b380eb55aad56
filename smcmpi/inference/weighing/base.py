"""What every way of weighing provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smcmpi.inference.stopwatch import Stopwatch
from smcmpi.lanes.vector import LANES
from smcmpi.models.arrays import State
from smcmpi.parallel.exchange import copy_within
from smcmpi.parallel.shards import Shards
from smcmpi.sampling.arrays import lane_array
from smcmpi.sampling.generator import Tick
from smcmpi.settings.config import Config
from smcmpi.settings.forms.values import Values


class Weighing(ABC):
    """The particles' weights, and their resampling. Every method is collective.

    The model adds each day's log densities to `log_weights`, and `update` then takes them in.
    """

    # The parameters for this rank's blocks, and the effective sample size 1/ΣW².
    values: Values
    ess: float

    def __init__(self, config: Config, shards: Shards) -> None:
        self.shards, self.world, self.settings = shards, shards.world, config.filter
        self.stopwatch = Stopwatch()
        self.padding = shards.padding()
        self.equal = lane_array(shards.blocks, 1, np.float64)
        self.equal.reshape(-1)[self.padding] = -np.inf
        self.log_weights = lane_array(shards.blocks, 1, np.float64)

    @abstractmethod
    def begin(self, values: Values, run: tuple[int | str, ...]) -> None:
        """Make the weights equal."""

    @abstractmethod
    def update(self) -> float:
        """log Σ Wₜ₋₁·wₜ. If that is −∞, nothing has changed."""

    @abstractmethod
    def resample(self, state: State, tick: Tick) -> None:
        """Resample if that is due. It may replace `values`."""

    @abstractmethod
    def weights(self) -> NDArray[np.float64]:
        """This rank's weights as [block, 1, lane]. They sum to 1 over all ranks."""

    @abstractmethod
    def progress(self) -> dict[str, Any]:
        """All that `resume` needs besides `log_weights`; the same on every rank."""

    @abstractmethod
    def resume(self, progress: Mapping[str, Any]) -> None: ...

    def parameter_sample(self) -> tuple[Values, NDArray[np.float64]]:
        """Values and weights of the parameters that are learned outside the particles."""
        return {}, np.ones(1)

    def is_degenerate(self, ess: Any) -> Any:
        threshold = self.settings.resample_below
        return (ess < threshold * self.shards.particles) | (threshold >= 1)


def reset_padding(state: State, slots: NDArray[np.int64]) -> None:
    """Unweighed lanes would drift to extremes and slow their block, so they copy its first."""
    copy_within(state.values(), slots - slots % LANES, slots)
