"""log Rt = L + Σₖ bₖ·xₖ(t): the process L, plus the season and the effects."""

import numpy as np
from numpy.typing import NDArray

from smcmpi.models.parts import Extent, Part, parameter_table
from smcmpi.models.rt.base import GREATEST_RT, LOG_RT_LIMIT, RT, RtProcess
from smcmpi.sampling.arrays import lane_array
from smcmpi.settings.config import Config
from smcmpi.settings.forms.values import Values


class OffsetRt(Part):
    """The Rt that dynamics and outputs see. It has no state, and the process never sees it."""

    def __init__(self, config: Config, extent: Extent, process: RtProcess) -> None:
        super().__init__()
        self.process, self._process = process, process.current
        # The dynamics apply a scenario that is for some regions only.
        self._scenario = extent.factors("rt_factor")
        if extent.future.scenario.regions is not None:
            self._scenario[:] = 1.0
        terms = config.rt.offsets.terms(extent.days).values()
        self._coefficients = [coefficient for coefficient, _ in terms]
        self._daily = [daily for _, daily in terms]
        # As of the last call of `on`. Only the column RT is kept up.
        self.current = process.current
        if terms or (self._scenario != 1).any():
            self.current = lane_array(extent.blocks, process.current.shape[1], np.float64)

    def set_parameters(self, values: Values) -> None:
        self._table = parameter_table(values, 0.0, *self._coefficients)[:, 1:]

    def factors(self, days: range) -> NDArray[np.float64]:
        """exp Σₖ bₖ·xₖ(t) as [row, day], with one row for all blocks or a row for each."""
        total = np.zeros((len(self._table), len(days)))
        for coefficient, daily in zip(self._table.T, self._daily, strict=True):
            total += coefficient[:, None] * daily[days.start : days.stop]
        return np.exp(np.clip(total, -LOG_RT_LIMIT, LOG_RT_LIMIT))

    def on(self, day: int) -> NDArray[np.float64]:
        """Rt, where the process stands on `day`."""
        if self.current is not self._process:
            rt = self._process[:, RT] * self.factors(range(day, day + 1)) * self._scenario[day]
            np.minimum(rt, GREATEST_RT, out=self.current[:, RT])
        return self.current

    def expect(self, day: int, ahead: range, into: NDArray[np.float32]) -> None:
        """Put each particle's mean Rt on the days `ahead` in the first columns of `into`."""
        rt = self.process.expect(day, ahead)
        if self._daily:
            rt = np.minimum(rt * self.factors(ahead)[:, :, None], GREATEST_RT)
        into[:, : len(ahead)] = rt
