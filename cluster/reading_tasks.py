"""Tasks that only read a store."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from strewn.cluster.chunk_report import ChunkReport
from strewn.cluster.pieces import gathered
from strewn.cluster.run_reader import Reader
from strewn.storage.errors import DamagedChunk
from strewn.storage.manifest import STATUS
from strewn.tasks.arrays import Mask
from strewn.tasks.block import Block
from strewn.tasks.processes.children import check_abandoned
from strewn.tasks.statistics.digest import case_samples
from strewn.tasks.statistics.merging import Sum
from strewn.tasks.statistics.plans import Several
from strewn.tasks.statistics.sample import Sample


@dataclass(frozen=True)
class Part:
    """Of a chunk that has only some of its runs."""

    block: Block
    full_rows: Mask  # by the block's case and replicate: whether it has all of the chunk's runs


@dataclass(frozen=True)
class Checked:
    report: ChunkReport
    part: Part | None = None

    def merge(self, other: "Checked") -> "Checked":
        return Checked(self.report.merge(other.report))


@dataclass(frozen=True)
class CheckChunk:
    """A chunk's report, if every one of its files is sound."""

    reader: Reader
    required: bool  # the sweep had finished, so a missing record is damage

    def __call__(self, chunk: int) -> Checked:
        manifest = self.reader.store.manifest
        try:
            piece = self.reader.read(chunk, manifest.names, self.required)
        except DamagedChunk as damage:
            return Checked(ChunkReport(damage=str(damage)))
        if piece is None:
            return Checked(ChunkReport())
        report, block = piece.report(manifest.outputs), Block(*manifest.layout.region(chunk))
        if piece.fills(block):
            return Checked(report)
        return Checked(report, Part(piece.block, piece.done.sum(axis=2) == len(block.runs)))


@dataclass(frozen=True)
class ProbeChunks:
    """Applies each case's probe to some chunks, and counts the runs that it saw."""

    reader: Reader
    by_case: Several
    parts: Mapping[int, Block]  # of the chunks that were unfinished when they were surveyed

    def __call__(self, chunks: tuple[int, ...]) -> dict[str, dict[int, Any]]:
        parts: dict[int, list[Sample]] = {}
        names = [*self.by_case.needs, STATUS]
        for chunk in chunks:
            block = self.parts.get(chunk) or Block(*self.reader.store.layout.region(chunk))
            if not any(case in self.by_case.probes for case in block.cases):
                continue
            if piece := self.reader.read(chunk, names, required=chunk not in self.parts):
                piece = piece if piece.block == block else gathered(block, names, [piece])
                arrays = {name: piece.arrays[name] for name in self.by_case.needs}
                for case, sample in case_samples(block, arrays, piece.arrays[STATUS]).items():
                    if sample.size and case in self.by_case.probes:
                        parts.setdefault(case, []).append(sample)
        samples = {case: Sample.joined(samples) for case, samples in parts.items()}
        measured = {}
        for case, sample in samples.items():
            check_abandoned()
            measured[case] = self.by_case.probes[case].measure(sample)
        seen = {case: Sum(sample.size) for case, sample in samples.items()}
        return {"seen": seen, "measured": measured}
