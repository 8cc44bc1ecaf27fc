"""Why runs failed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from strewn.tasks.runs.failures import Given, Tally


@dataclass(frozen=True)
class FailedRun:
    case: int
    replicate: int
    run: int
    inputs: Mapping[str, Given]
    traceback: str | None


@dataclass(frozen=True)
class FailureReason:
    reason: str
    count: int
    run_status: int | None = None  # None for the pool of other reasons, as is the next
    example: FailedRun | None = None


def reasons(tally: Tally) -> Iterator[FailureReason]:
    for each in sorted(tally.failures, key=lambda failure: -failure.count):
        example = FailedRun(*each.position, each.inputs, each.traceback or None)
        reason = each.reason + " (numbers vary)" * each.varies
        yield FailureReason(reason, each.count, each.status, example)
    if rest := tally.failed - sum(failure.count for failure in tally.failures):
        yield FailureReason("other reasons", rest)
