"""What-ifs: factors on the forecast's transmission, travel and imports."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from smcmpi.settings.forms.values import Schedule

UNCHANGED = Schedule.constant(1.0)
Factor = Literal["rt_factor", "mobility_factor", "imports_factor"]


@dataclass(frozen=True)
class Scenario:
    """`regions` are the indices of those that it applies to, or None for all."""

    name: str
    rt_factor: Schedule[float] = UNCHANGED
    mobility_factor: Schedule[float] = UNCHANGED
    imports_factor: Schedule[float] = UNCHANGED
    regions: tuple[int, ...] | None = None

    def daily(self, factor: Factor, data_days: int, days: int) -> NDArray[np.float64]:
        """The past is as it was, so its factors are 1."""
        ahead = [getattr(self, factor).on(day) for day in range(data_days, days)]
        return np.array([1.0] * data_days + ahead)

    def applies_to(self, regions: int) -> NDArray[np.bool_]:
        return np.isin(np.arange(regions), range(regions) if self.regions is None else self.regions)


NO_CHANGE = Scenario("baseline")
