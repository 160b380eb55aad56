"""What every kind of dynamics provides."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from smcmpi.models.arrays import Output, State
from smcmpi.models.parts import Extent, Part
from smcmpi.sampling.arrays import lane_array
from smcmpi.sampling.generator import Tick
from smcmpi.settings.config import Config

# Columns of `Dynamics.today`.
CASES, INFECTIONS, SUSCEPTIBLE_SHARE = range(3)


class Outbreaks(NamedTuple):
    """One in each lane: its mean cases as [1, day, lane], and the log of its chance."""

    cases: NDArray[np.float32]
    log_chances: NDArray[np.float64]


class Dynamics(Part):
    """Turns Rt into infections.

    `step` writes the day's cases (what streams observe), infections and susceptible share to
    `today`. Dynamics that do not step on the first day write those in `start`.
    """

    uses_previous_rt = False
    # The first day's cases also arose on this many days before it.
    days_before_start = 0
    # The stream whose counts, observed or drawn, are passed to `receive`.
    feedback_stream: str | None = None

    def __init__(self, config: Config, extent: Extent, state: State) -> None:
        super().__init__()
        self.today = lane_array(extent.blocks, 3, np.float64)
        self.today[:, SUSCEPTIBLE_SHARE] = 1.0
        # Counts that a simulation keeps, and a fit does not summarise.
        self.simulated: dict[Output, NDArray] = {}
        self._surroundings = config.surroundings

    def contacts(self, day: int) -> tuple[float, float]:
        """The share of its own infectiousness that the population bears, and that of others."""
        if not self._surroundings:
            return 1.0, 0.0
        kept, outside = self._surroundings.contacts[day].tolist()
        return kept, outside

    def infectiousness(self, day: int) -> NDArray[np.floating]:
        """The [block, lane] infectiousness with which `day` begins, in the units of `contacts`."""
        raise NotImplementedError

    @abstractmethod
    def start(self, tick: Tick) -> None:
        """Draw the first state. The state arrays are zero."""

    def start_growing(self, cases: NDArray, growth: NDArray, tick: Tick) -> None:
        """As `start`, after a past that grew at these daily rates to these [block, lane] cases."""
        raise NotImplementedError

    def expect(self, ahead: range, cases: NDArray[np.float32]) -> None:
        """Replace the Rt of each day `ahead`, in a column of `cases`, with the day's mean cases.

        A poor guess costs only particles. This one holds today's cases.
        """
        cases[:] = self.today[:, CASES, None]

    def outbreaks(self, days: int, generation: NDArray) -> Outbreaks | None:
        """What may begin from outside in so many days, where that can happen."""
        return None

    @abstractmethod
    def step(self, rt: NDArray[np.float64], tick: Tick) -> None:
        """Advance one day. Column 0 of `rt` holds Rt."""

    def receive(self, counts: float | NDArray[np.float64], day: int) -> None:
        raise NotImplementedError
