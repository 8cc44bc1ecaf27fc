"""What every design offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from strewn.tasks.arrays import Floats
from strewn.tasks.correlation.target import Target
from strewn.tasks.designs.version import DesignRecord, newest_record
from strewn.tasks.distributions.base import Distribution

Sources = Sequence[Distribution]  # one case's random inputs, in order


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
    target: Target | None = None
    cases: tuple[Sources, ...] = ()
    record: DesignRecord = field(default_factory=newest_record)

    def option(self, key: str, default: Any = None) -> Any:
        """The study's value, or else the one that its store settled on, or else the default."""
        given = getattr(self, key)
        return self.record.resolved.get(key, default) if given is None else given


class Design(ABC):
    """Points, each a pure function of the settings, distributions, replicate and run."""

    runs: int
    # Whether the textbook standard error, which assumes independent runs, is exact.
    independent = False
    extendable = False  # whether more runs leave the earlier ones as they were
    seconds_per_run = 0.0  # to make it, where that is slow
    correlation_method: str | None = None
    caveat: str | None = None  # what that method gives up

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.remarks: list[str] = []  # what a user should know about this design at this size
        self.details: dict[str, Any] = {}  # what it chose for itself

    @property
    def record(self) -> DesignRecord:
        """With this, the same study gives the same points whatever the defaults become."""
        method = {"correlation": self.correlation_method} if self.correlation_method else {}
        return DesignRecord(self.settings.record.version, self.details | method)

    @abstractmethod
    def draw(self, cases: Sequence[Sources], replicates: range, runs: range) -> list[Floats]:
        """Each input's values, flat, in (case, replicate, run) order."""
