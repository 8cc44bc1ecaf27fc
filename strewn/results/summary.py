"""The summary of a sweep."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from strewn.results.case_summary import CaseSummary
from strewn.results.failures import FailureReason
from strewn.results.flight.risk import Risk
from strewn.results.released import SweepSize, collector_paused
from strewn.study.schema import DesignTable
from strewn.tasks.arrays import Json
from strewn.tasks.designs.version import Choices
from strewn.tasks.estimators.base import Statistic
from strewn.tasks.estimators.correlation import (
    AchievedCorrelation,
)
from strewn.tasks.estimators.mean import MeanEstimator


@dataclass(frozen=True)
class ChunkCounts:
    total: int
    computed: int  # by this call, as is the next
    reused: int


@dataclass(frozen=True)
class Attained:
    """How one output stands against the standard error that is asked of its mean."""

    target: float
    standard_error: float | None  # the worst case's
    note: str | None  # why that is not known


@dataclass(frozen=True)
class Precision:
    met: bool
    max_runs: int
    outputs: Mapping[str, Attained]

    @classmethod
    def of(cls, design: DesignTable, cases: Sequence[CaseSummary]) -> "Precision":
        outputs = {}
        for name, target in design.standard_error.items():
            found = [case.found(MeanEstimator)[name].error_to_stop_on for case in cases]
            errors = [each for each in found if isinstance(each, float)]
            notes = (each for each in found if isinstance(each, str))
            note = next(notes, None if errors else "no run has succeeded")
            outputs[name] = Attained(target, None if note else max(errors), note)
        met = all(
            e.standard_error is not None and e.standard_error <= e.target for e in outputs.values()
        )
        return cls(met, design.max_runs or 0, outputs)

    def shortfall(self, done: int) -> list[str]:
        notes = [f" That of {k} is not known: {e.note}." for k, e in self.outputs.items() if e.note]
        missed = f"The standard error is not as small as asked, after {done:,} runs."
        return [] if self.met else [missed + "".join(notes[:3])]


@dataclass(frozen=True)
class Summary(SweepSize):
    state: Literal["complete", "partial"]  # a partial one covers the finished runs
    seed: int
    weighted: bool
    design: Choices
    correlation: AchievedCorrelation | None  # in the case that is furthest from the target
    done: int  # runs, with those that failed
    failed: int
    chunks: ChunkCounts
    failures: tuple[FailureReason, ...]  # commonest first; their counts add up to `failed`
    target: Precision | None  # where the study stops at a standard error
    damaged: tuple[str, ...]  # what is wrong with each chunk that was left out
    warnings: tuple[str, ...]  # everything that qualifies it, the cases' doubts too
    cases: Sequence[CaseSummary]
    risk: Risk | None = None  # of a launch, where the study asks for it

    def entries(self) -> Json:
        own = {key: value for key, value in vars(self).items() if key != "risk" or value}
        return own | {"correlation": self.correlation and Statistic.to_dict(self.correlation)}

    def to_dict(self) -> Json:
        with collector_paused(len(self.cases)):
            return super().to_dict()


def case_warnings(cases: Sequence[tuple[str, Iterable[str]]]) -> Iterator[str]:
    """From each case's name and its own."""
    names: dict[str, list[str]] = {}
    for name, texts in cases:
        for text in texts:
            names.setdefault(text, []).append(name)
    for text, found in names.items():
        many = f'{len(found):,} cases, from "{found[0]}" to "{found[-1]}"'
        where = many if len(found) > 1 else f"case {found[0]}"
        yield text if len(found) == len(cases) else f"In {where}: {text}"
