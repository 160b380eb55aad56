"""log Rt gains `slope` a day."""

import numpy as np

from smcmpi.models.rt.base import LOG_RT, RtProcess
from smcmpi.settings.forms.values import value_of


class Drift(RtProcess):
    def move(self, tick):
        slope = value_of(self.settings["slope"], self.values)[:, None]
        self.set_rt(np.exp(self.current[:, LOG_RT] + slope))
