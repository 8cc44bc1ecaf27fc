"""The probability of a rare event, and where in a store its search is kept."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from strewn.results.failures import FailureReason
from strewn.results.released import Released
from strewn.storage.creation import holds_store
from strewn.storage.errors import StoreError, StoreFailure
from strewn.storage.heartbeat import Heartbeat
from strewn.storage.inner import POINTS, journal_of, load_note
from strewn.storage.locations import files_at
from strewn.storage.records import Journal
from strewn.tasks.arrays import Floats, Json
from strewn.tasks.runs.failures import Given

if TYPE_CHECKING:
    from strewn.study.schema import Tables

KIND = "rare"
RESULT = "result"  # its note, in its journal's folder


@dataclass(frozen=True)
class FailureRegion(Released):
    inputs: Mapping[str, Given]  # at its most likely point
    importance: Mapping[str, float]  # each random input's share of the way there
    share: float  # of the probability
    limit: str  # that it breaks, or the area
    distance: float  # of the point from the medians, in standard deviations
    settled: bool  # or else the point is only the likeliest that was seen


@dataclass(frozen=True)
class RareCase(Released):
    name: str
    probability: float | None  # of the event. Failed runs are not counted as such.
    interval: tuple[float, float] | None  # at 95%. Its top does count them.
    relative_error: float | None
    reliability_index: float | None
    probability_with_failed: tuple[float, float] | None
    form_probability: float | None  # before SORM's correction
    design_points: tuple[FailureRegion, ...]  # the largest share first
    model_runs: int
    failed: int
    stages: Mapping[str, int]  # the runs of each
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class RareResult(Released):
    title: str
    method: str
    seed: int
    event: str  # in words
    computed_runs: int  # by this call
    failures: tuple[FailureReason, ...]
    warnings: tuple[str, ...]  # the cases' too
    cases: tuple[RareCase, ...]

    @property
    def worst(self) -> RareCase:
        """One that has no answer goes before any that has."""
        return max(self.cases, key=lambda case: (case.probability is None, case.probability))

    @property
    def model_runs(self) -> int:
        return sum(case.model_runs for case in self.cases)

    @property
    def failed(self) -> int:
        return sum(case.failed for case in self.cases)

    def entries(self) -> Json:
        worst = {"case" if key == "name" else key: each for key, each in vars(self.worst).items()}
        totals = {"model_runs": self.model_runs, "failed": self.failed}
        return {"title": self.title} | worst | totals | vars(self)


@dataclass(frozen=True)
class StoredSearch:
    """For reading. Nothing here runs anything."""

    location: str  # its journal's
    request: Json

    @classmethod
    def within(cls, location: str) -> "StoredSearch | None":
        """In this folder, or in the one inside it."""
        for place in (location, journal_of(location, KIND)):
            if (request := load_note(place, "request")) and request.get("method") == KIND:
                return cls(place, request)
        return None

    @classmethod
    def meant_by(cls, location: str, if_running: bool = False) -> "StoredSearch | None":
        """A sweep in the same store goes first, unless only the search has a driver at work."""
        if not (found := cls.within(location)) or found.location == location:
            return found
        if not holds_store(location) and not load_note(location, "request"):
            return found
        own, other = (Heartbeat.read(files_at(each)) for each in (found.location, location))
        return found if if_running and own and own.alive and not (other and other.alive) else None

    @property
    def outer(self) -> str:
        return self.location.rpartition("/")[0]

    @property
    def record(self) -> Json | None:
        return load_note(self.location, RESULT)

    @property
    def tables(self) -> "Tables":
        from strewn.study.fields import validated
        from strewn.study.schema import Tables

        return validated(Tables, self.request["study"], stored=True)

    def _finished(self) -> Json:
        if (record := self.record) is None:
            raise StoreError(
                f"the search in {self.location} has no answer until it ends; see `strewn status`"
            )
        return record

    def result(self) -> RareResult:
        from pydantic import TypeAdapter

        return TypeAdapter(RareResult).validate_python(self._finished() | {"computed_runs": 0})

    def batches(self) -> Iterator[tuple[str, int, dict[str, Floats]]]:
        """Each one's stage, case and columns."""
        import numpy as np

        journal = Journal(self.location, "", (load_note(self.location, POINTS) or {}).get("id", ""))
        for name, stage, case in self._finished()["batches"]:
            if (found := journal.load_table(name)) is None:
                raise StoreFailure(f"{self.location} is damaged. `strewn resume` mends it")
            rows = np.frombuffer(found[1], "<f8").reshape(len(found[0]), -1)
            yield stage, case, dict(zip(found[0], rows, strict=True))
