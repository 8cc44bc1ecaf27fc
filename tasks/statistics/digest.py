"""The statistics of a case that need no study settings, and so go into each commit record."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from strewn.tasks.arrays import Codes, Floats
from strewn.tasks.block import Block
from strewn.tasks.failures import Status
from strewn.tasks.statistics.ground import vertical_sum
from strewn.tasks.statistics.merging import Sum, merge
from strewn.tasks.statistics.moments import Moments
from strewn.tasks.statistics.sample import Sample


def case_samples(block: Block, arrays: Mapping[str, Floats], status: Codes) -> dict[int, Sample]:
    """The successful runs of each case in a block."""
    replicates = np.arange(block.replicates.start, block.replicates.stop)
    ok = status.reshape(block.shape) == Status.OK
    counts, spans = np.count_nonzero(ok, axis=2), (block.runs,)
    by_case = [(name, array.reshape(len(block.cases), -1)) for name, array in arrays.items()]
    samples, whole = {}, (counts == len(block.runs)).all(axis=1).tolist()
    for i, case in enumerate(block.cases):
        if whole[i]:
            samples[case] = Sample(
                {k: rows[i] for k, rows in by_case}, replicates, counts[i], spans
            )
        else:
            kept, used = {k: rows[i][ok[i].ravel()] for k, rows in by_case}, counts[i] > 0
            samples[case] = Sample(kept, replicates[used], counts[i][used], spans)
    return samples


def whole_digests(
    block: Block, outputs: Mapping[str, Floats], status: Codes
) -> dict[int, "Digest"]:
    """Those of a block's small cases in which every run succeeded, which are made together."""
    each = block.size // len(block.cases)
    if len(block.cases) < 8 or each > 4096 or "longitude" in outputs:
        return {}
    rows = np.flatnonzero(~status.reshape(-1, each).any(axis=1))
    found = Moments.of_each(np.stack([x.reshape(-1, each)[rows] for x in outputs.values()], axis=1))
    cases = (block.cases[row] for row in rows.tolist())
    return {case: Digest(each, moments, None) for case, moments in zip(cases, found, strict=True)}


class Digest(NamedTuple):
    done: int
    moments: Moments | None  # of the outputs, over the successful runs
    vertical: Sum | None  # see `vertical_sum`; only where an output is called longitude
    first_failed: int | None = None  # the lowest run that failed, in any replicate
    aloft: int = 0  # the failed runs that never land

    @property
    def succeeded(self) -> int:
        return self.moments.count if self.moments else 0

    @classmethod
    def of(cls, runs: range, status: Codes, sample: Sample, outputs: Sequence[str]) -> "Digest":
        """`status` is this case's."""
        done, first_failed = status.size, None
        if sample.size < done:
            first_failed = runs[int(np.argmax(status.reshape(-1, len(runs)).any(axis=0)))]
        aloft = int(np.count_nonzero(status == Status.NEVER_LANDS)) if sample.size < done else 0
        if not sample.size:
            return cls(done, None, None, first_failed, aloft)
        vertical = None
        if "longitude" in outputs:
            latitude = sample.arrays["latitude"] if "latitude" in outputs else np.zeros(sample.size)
            vertical = Sum(np.nan_to_num(vertical_sum(latitude, sample.arrays["longitude"])))
        return cls(
            done,
            Moments.of([sample.arrays[name] for name in outputs]),
            vertical,
            first_failed,
            aloft,
        )

    def merge(self, other: "Digest") -> "Digest":
        moments, vertical = merge(self.moments, other.moments), merge(self.vertical, other.vertical)
        failed = [run for run in (self.first_failed, other.first_failed) if run is not None]
        return Digest(
            self.done + other.done,
            moments,
            vertical,
            min(failed, default=None),
            self.aloft + other.aloft,
        )

    def to_json(self) -> dict[str, Any]:
        return {
            "done": self.done,
            "aloft": self.aloft,
            "first_failed": self.first_failed,
            "moments": self.moments.to_json() if self.moments else None,
            "vertical": self.vertical.total.tolist() if self.vertical else None,
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Digest":
        moments = Moments.from_json(data["moments"]) if data["moments"] else None
        vertical = Sum(np.array(data["vertical"])) if data["vertical"] else None
        return cls(data["done"], moments, vertical, data["first_failed"], data["aloft"])
