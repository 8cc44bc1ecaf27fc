"""The first pass: what is gathered while a chunk is in memory, and goes into its record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from strewn.tasks.arrays import Codes, Floats, Json
from strewn.tasks.estimators.base import Estimator, PartialStatistics
from strewn.tasks.runs.block import Block
from strewn.tasks.runs.failures import VOID, Status
from strewn.tasks.statistics.sample import ALONE, Groups, Sample


def case_samples(
    block: Block, arrays: Mapping[str, Floats], status: Codes, groups: Groups = ALONE
) -> dict[int, Sample]:
    """The successful runs of each case in a block."""
    if groups != ALONE:
        return _grouped(block, arrays, status, groups)
    replicates = np.arange(block.replicates.start, block.replicates.stop)
    ok = status.reshape(block.shape) == Status.OK
    counts, spans = np.count_nonzero(ok, axis=2), (block.runs,)
    by_case = [
        (name, array.reshape(len(block.cases), -1, *array.shape[1:]))
        for name, array in arrays.items()
    ]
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


def _sampled(block: Block, status: Codes, groups: Groups) -> Codes:
    """As if the runs that are no part of the sample had not been made."""
    return np.where(
        groups.in_sample(block.runs), status.reshape(block.shape), np.uint8(Status.NOT_RUN)
    )


def _grouped(
    block: Block, arrays: Mapping[str, Floats], status: Codes, groups: Groups
) -> dict[int, Sample]:
    samples = case_samples(block, arrays, _sampled(block, status, groups))
    start = -block.runs.start % groups.size
    whole = slice(start, start + max(len(block.runs) - start, 0) // groups.size * groups.size)

    def by_group(array: NDArray[Any], case: int) -> NDArray[Any]:
        return array.reshape(block.shape)[case, :, whole].reshape(-1, groups.size)

    for i, sample in enumerate(samples.values()):
        sound = (by_group(status, i) == Status.OK).all(axis=1)
        rows = slice(None) if sound.all() else sound
        sample.groups = {k: by_group(x, i)[rows] for k, x in arrays.items() if x.ndim == 1}
    return samples


@dataclass(frozen=True)
class FirstPass:
    estimators: Sequence[type[Estimator[Any]]]
    outputs: tuple[str, ...]
    groups: Groups = ALONE

    @cached_property
    def _gathering(self) -> list[type[Estimator[Any]]]:
        return [each for each in self.estimators if each.gathers(self.outputs)]

    def over(
        self, block: Block, arrays: Mapping[str, Floats], status: Codes
    ) -> dict[int, PartialStatistics]:
        """Of each case that has runs in the block, which may lack some."""
        if self.groups == ALONE:
            return self._over(block, arrays, status)
        found = self._over(block, arrays, _sampled(block, status, self.groups))
        others = status.reshape(block.shape)[..., ~self.groups.in_sample(block.runs)]
        for case, codes in zip(block.cases, others, strict=True):
            if done := int(np.count_nonzero(codes != Status.NOT_RUN)):
                counts = done, done - int(np.count_nonzero(codes == Status.OK))
                found[case] = found.get(case, PartialStatistics())._replace(others=counts)
        return found

    def _over(
        self, block: Block, arrays: Mapping[str, Floats], status: Codes
    ) -> dict[int, PartialStatistics]:
        samples = case_samples(block, {name: arrays[name] for name in self.outputs}, status)
        sizes = {case: sample.size for case, sample in samples.items()}
        useful = [samples[case] for case, size in sizes.items() if size]
        keys = [each.key for each in self._gathering]
        made = (each.update_each(useful, self.outputs) for each in self._gathering)
        rows, found = zip(*made, strict=True) if keys else repeat(()), {}
        for (case, size), codes in zip(sizes.items(), status.reshape(block.shape), strict=True):
            states = dict(zip(keys, next(rows), strict=True)) if size else {}
            if size == codes.size:
                found[case] = PartialStatistics(size, size, states=states)
            elif done := int(np.count_nonzero(made_runs := codes != Status.NOT_RUN)):
                failed = np.flatnonzero((made_runs & (codes != Status.OK)).any(axis=0))
                first = block.runs[failed[0]] if len(failed) else None
                void = int(np.count_nonzero(codes == VOID))
                found[case] = PartialStatistics(done, size, void, first, states)
        return found

    def to_json(self, partial: PartialStatistics) -> Json:
        states = {each.key: partial.states.get(each.key) for each in self.estimators if each.state}
        counts: Json = {
            "done": partial.done,
            "aloft": partial.void,
            "first_failed": partial.first_failed,
        }
        counts |= {} if self.outputs else {"succeeded": partial.succeeded}  # no moments count them
        counts |= {"others": partial.others} if partial.others[0] else {}
        return counts | {key: state and state.to_json() for key, state in states.items()}

    def from_json(self, data: Json) -> PartialStatistics:
        """KeyError if the record was written without one of the estimators."""
        states = {
            each.key: each.state.from_json(kept)
            for each in self._gathering
            if each.state and (kept := data[each.key]) is not None
        }
        succeeded = data["moments"]["count"] if data["moments"] else data.get("succeeded", 0)
        done, failed = data.get("others", (0, 0))
        return PartialStatistics(
            data["done"], succeeded, data["aloft"], data["first_failed"], states, (done, failed)
        )
