"""Tasks that only read a store."""

from dataclasses import dataclass
from typing import Any

from strewn.cluster.chunk_report import ChunkReport
from strewn.cluster.run_reader import RunReader
from strewn.storage.errors import DamagedChunk
from strewn.storage.manifest import STATUS
from strewn.storage.store import SweepStore
from strewn.tasks.block import Block
from strewn.tasks.processes.children import check_abandoned
from strewn.tasks.statistics.digest import case_samples
from strewn.tasks.statistics.merging import Sum
from strewn.tasks.statistics.plans import Several
from strewn.tasks.statistics.sample import Sample


@dataclass(frozen=True)
class CheckChunk:
    """A chunk's report, if every one of its files is sound."""

    store: SweepStore
    required: bool  # the sweep had finished, so a missing record is damage

    def __call__(self, chunk: int) -> ChunkReport:
        try:
            if commit := self.store.find_commit(chunk, self.required):
                self.store.read(commit)
                return ChunkReport.from_json(commit.results)
        except DamagedChunk as damage:
            return ChunkReport(damage=str(damage))
        return ChunkReport()


@dataclass(frozen=True)
class ProbeChunks:
    """Applies each case's probe to some chunks, and counts the runs that it saw."""

    reader: RunReader
    by_case: Several

    def __call__(self, chunks: tuple[int, ...]) -> dict[str, dict[int, Any]]:
        parts: dict[int, list[Sample]] = {}
        store, names = self.reader.store, [*self.by_case.needs, STATUS]
        for chunk in chunks:
            block = Block(*store.layout.region(chunk))
            if any(case in self.by_case.probes for case in block.cases):
                commit = store.find_commit(chunk, required=True)
                assert commit
                arrays = self.reader.read(commit, names)
                status = arrays.pop(STATUS)
                for case, sample in case_samples(block, arrays, status).items():
                    if sample.size and case in self.by_case.probes:
                        parts.setdefault(case, []).append(sample)
        samples = {case: Sample.joined(samples) for case, samples in parts.items()}
        measured = {}
        for case, sample in samples.items():
            check_abandoned()
            measured[case] = self.by_case.probes[case].measure(sample)
        seen = {case: Sum(sample.size) for case, sample in samples.items()}
        return {"seen": seen, "measured": measured}
