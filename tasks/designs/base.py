"""What every design offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from strewn.tasks.arrays import Floats
from strewn.tasks.designs.version import Choices, DesignRecord, newest_record
from strewn.tasks.inputs.correlation import Correlation
from strewn.tasks.inputs.marginal import Marginal, Marginals
from strewn.tasks.statistics.estimate import Estimate
from strewn.tasks.statistics.moments import Moments
from strewn.tasks.statistics.plans import MomentsProbe, Plan
from strewn.tasks.statistics.sample import ALONE, Quantity


@dataclass(frozen=True)
class Settings:
    """A study's [design] table. Each design takes the keys that concern it."""

    names: tuple[str, ...]  # of the random inputs
    runs: int | None = None
    seed: int = 0
    placement: str = "random"
    divisions: int | None = None
    per_stratum: int | None = None
    stratify: tuple[str, ...] | None = None
    levels: int | None = None
    level_sigma: float | None = None
    alpha: float | None = None
    beta: float | None = None
    kappa: float | None = None
    table: Floats | None = None  # the user's own points, shaped (input, run)
    correlation: Correlation | None = None
    cases: tuple[Marginals, ...] = ()
    record: DesignRecord = field(default_factory=newest_record)

    def option(self, key: str, default: Any = None) -> Any:
        """The study's value, or else the one that its store settled on, or else the default."""
        given = getattr(self, key)
        return self.record.resolved.get(key, default) if given is None else given


class Design(ABC):
    """Points, each a pure function of the settings, marginals, replicate and run.

    It also says how its runs are to be read. The defaults here are those of a sample: runs of
    equal weight, in replicates that are independent of each other.
    """

    runs: int
    weighted: ClassVar[bool] = False  # chosen points, which have no error
    replicated: ClassVar[bool] = True  # whether it has anything random to repeat
    moments: ClassVar[int] = 4  # how many moments of an output it can give: 2 or 4
    independent = False  # whether the runs within a replicate are, so that std / √n is exact
    fixed_values = False  # whether every replicate has the same values of each input
    extendable = False  # whether more runs leave the earlier ones as they were
    made_whole = False  # whether a replicate must be made in one piece; see `points`
    groups = ALONE  # of runs that belong together, which a chunk never parts
    seconds_per_run = 0.0  # to make it, where that is slow
    correlation_method: str | None = None
    caveat: str | None = None  # what that method gives up

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.linked = settings.correlation.linked if settings.correlation else []
        self.remarks: list[str] = []  # what a user should know about this design at this size
        self.choices: Choices = {}

    @property
    def record(self) -> DesignRecord:
        """With this, the same study gives the same points whatever the defaults become."""
        method = Choices(correlation=self.correlation_method) if self.correlation_method else {}
        return DesignRecord(self.settings.record.version, self.choices | method)

    @abstractmethod
    def draw(self, cases: Sequence[Marginals], replicates: range, runs: range) -> list[Floats]:
        """Each input's values, flat, in (case, replicate, run) order."""

    def draw_weights(self, cases: Sequence[Marginals], runs: range) -> Floats:
        """Each run's weight in its replicate, in (case, run) order."""
        return np.full(len(cases) * len(runs), 1 / self.runs)

    def stream_of(self, run: int) -> int:
        """The run whose random numbers a model gets in this one."""
        return run

    def obstacle(self, done: int, succeeded: int, first_failed: int | None) -> str | None:
        """Why these runs of a case, some of which succeeded, give no statistics."""
        return None

    def estimate(
        self, marginals: Marginals, columns: tuple[Quantity, ...], plain: Moments | None = None
    ) -> Plan[Estimate]:
        """`plain` has the columns' unweighted moments, where they are known."""
        moments: Moments = plain or (yield MomentsProbe(columns))
        return Estimate(moments.spreads(), moments.covariance_rows())

    def tries_every_value(self, column: int, marginal: Marginal) -> bool:
        """Whether the runs are sure to have all the values of this input."""
        return not marginal.resolved

    def placed_correlation(self, marginals: Marginals) -> Floats | None:
        """That of all the inputs, where the points are placed to have it, and owe luck nothing."""
        return None

    def points(self, replicate: int) -> Floats:
        """A whole replicate in the unit cube, shaped (input, run), if it is `made_whole`."""
        raise NotImplementedError

    def knowing(self, points: dict[int, Floats]) -> "Design":
        """A copy that need not work out these replicates' `points` again."""
        raise NotImplementedError
