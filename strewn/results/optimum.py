"""The best design that a search found, and how it got there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from pydantic import TypeAdapter

from strewn.results.released import Released
from strewn.tasks.arrays import Json


@dataclass(frozen=True)
class CheckedLimit:
    """Probabilities that it holds."""

    target: float
    estimated: float | None  # by the search's method
    verified: float | None  # by sampling
    interval: tuple[float, float] | None  # of that, at 95%


@dataclass(frozen=True)
class SearchStep(Released):
    design: Mapping[str, float]
    objective: float | None
    estimated: Mapping[str, float | None]  # each limit's probability
    verified: Mapping[str, float] | None = None  # where sampling checked them

    def entries(self) -> Json:
        return {key: x for key, x in vars(self).items() if key != "verified" or x is not None}


@dataclass(frozen=True)
class Optimum(Released):
    title: str
    state: Literal["verified", "unverified"]
    method: str
    design: Mapping[str, float]  # the best means
    objective: float | None
    limits: Mapping[str, CheckedLimit]
    model_runs: int  # the sum of the next two
    search_runs: int
    check_runs: int
    computed_chunks: int  # by this call
    path: tuple[SearchStep, ...]
    warnings: tuple[str, ...]

    @classmethod
    def from_dict(cls, data: Json) -> "Optimum":
        return TypeAdapter(cls).validate_python(data)
