"""Whether every file of a store is as it was written."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from strewn.results.released import Released

if TYPE_CHECKING:
    from strewn.cluster.survey import Survey


@dataclass(frozen=True)
class Damage:
    chunk: str | None  # None for an array's metadata
    problem: str


@dataclass(frozen=True)
class Soundness:
    """Counts of chunks."""

    total: int
    sound: int
    damaged: int
    not_run: int


@dataclass(frozen=True)
class Verification(Released):
    ok: bool  # whether nothing is damaged
    state: Literal["complete", "partial"]
    chunks: Soundness
    damaged: tuple[Damage, ...]

    @classmethod
    def of(cls, survey: "Survey") -> "Verification":
        store, sound, bad = survey.store, int(survey.present.sum()), len(survey.damage)
        metadata = store.arrays.damaged_metadata() if store.ready else []
        found = [Damage(None, f"{key} is missing or altered") for key in metadata]
        found += (Damage(store.layout.label(k), text) for k, text in sorted(survey.damage.items()))
        chunks = Soundness(store.layout.chunks, sound, bad, store.layout.chunks - sound - bad)
        return cls(not found, "complete" if survey.complete else "partial", chunks, tuple(found))
