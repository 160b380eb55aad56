"""All that the chains know. Every rank holds a copy, and a checkpoint holds nothing else."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from smcmpi.inference.pmmh.space import Floats

# The columns of an iteration's row. The position fills those from POSITION on.
LOG_LIKELIHOOD, LOG_PRIOR, ACCEPTED, ACCEPTANCE_RATE, DAYS_EXPLAINED, POSITION = range(6)


class Task(StrEnum):
    """What each iteration of a stage does. All but the last are warm-up."""

    # Estimate the likelihood of a draw from the prior.
    SEARCH = "search"
    # Estimate it afresh where the chain stands.
    PROBE = "probe"
    # Take a Metropolis step, and adapt its size.
    ADAPT = "adapt"
    # Estimate it at the centre of the chains; after TUNE the particle count changes.
    MEASURE = "measure"
    TUNE = "tune"
    # Take a Metropolis step with the fixed proposal.
    SAMPLE = "sample"


@dataclass
class Chains:
    """The chains go through `tasks` together, but within a stage each at its own pace."""

    # The task of each stage, and the iterations per chain that it takes.
    tasks: list[Task]
    lengths: list[int]
    stage: int
    # Each chain's [iteration, column] rows of this stage.
    rows: list[Floats]

    # By chain: where it stands, the estimate that it keeps, and the log of its step's scale.
    positions: Floats
    log_likelihoods: Floats
    log_scales: Floats
    rescues: NDArray[np.int64]

    particles: int
    covariance: Floats
    # The [chain, iteration, dimension] positions of the last window of adaptation.
    window: Floats
    # The sd of the log-likelihood estimate where the chains stand, and at their centre.
    noise_nearby: float
    noise_at_centre: float

    @property
    def task(self) -> Task:
        return self.tasks[self.stage]

    @property
    def length(self) -> int:
        return self.lengths[self.stage]

    @property
    def done(self) -> int:
        """The iterations of this stage that every chain has made."""
        return min(map(len, self.rows))

    @property
    def draws(self) -> int:
        """The draws per chain after warm-up."""
        return self.done if self.task is Task.SAMPLE else 0

    def table(self) -> Floats:
        """The [chain, iteration, column] rows that every chain has."""
        done = self.done
        return np.stack([rows[:done] for rows in self.rows])

    def centre(self) -> Floats:
        recent = np.concatenate([self.window, self.positions[:, None]], axis=1)
        return np.median(recent, axis=(0, 1))

    def next_stage(self) -> None:
        self.stage += 1
        self.rows = [rows[:0] for rows in self.rows]
