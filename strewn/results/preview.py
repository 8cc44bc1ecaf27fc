"""What `check` finds of a study before it is run."""

from collections.abc import Mapping
from dataclasses import dataclass

from strewn.results.released import Released, SweepSize
from strewn.tasks.arrays import Json
from strewn.tasks.designs.version import Choices


@dataclass(frozen=True)
class InputPreview(Released):
    """A moment or an end that it lacks is None."""

    dist: str  # or "constant"
    mean: float | None
    std: float | None
    min: float | None
    max: float | None
    nominal: float  # its value in the nominal run
    quantiles: Mapping[float, float] | None = None  # in the tails, if it is random

    def entries(self) -> Json:
        tails = {repr(level): value for level, value in (self.quantiles or {}).items()}
        entry = {key: value for key, value in vars(self).items() if key != "quantiles"}
        return entry | {"quantiles": tails} if tails else entry


@dataclass(frozen=True)
class NominalRun:
    outputs: Mapping[str, float]
    error: str | None  # why it failed


@dataclass(frozen=True)
class Preview(SweepSize):
    case: str  # the first, which is the one shown
    design: Choices
    inputs: Mapping[str, InputPreview]
    nominal: NominalRun
    warnings: tuple[str, ...]
