"""Where the time goes."""

from collections import defaultdict
from time import perf_counter


class Stopwatch:
    """Seconds by phase. A lap runs from the last `start` or `lap`."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.start()

    def start(self) -> None:
        self._since = perf_counter()

    def lap(self, phase: str) -> None:
        since, self._since = self._since, perf_counter()
        self.seconds[phase] += self._since - since
