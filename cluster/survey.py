"""Which chunks of a store are done and sound, and further passes over just those."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from strewn.cluster.backends.existing import GivenClient
from strewn.cluster.backends.local import Local
from strewn.cluster.chunk_report import ChunkReport
from strewn.cluster.graph import Graph
from strewn.cluster.reading_tasks import CheckChunk, Checked, Part, ProbeChunks
from strewn.cluster.run_reader import Reader
from strewn.storage.errors import StoreChanged
from strewn.storage.store import SweepStore
from strewn.tasks.arrays import Mask
from strewn.tasks.sampler import Sampler
from strewn.tasks.statistics.plans import Several

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")

# Small chunks are read several to a task.
_RUNS_IN_A_PROBE = 1 << 18
_CHUNKS_IN_A_PROBE = 32


@dataclass
class Survey:
    reader: Reader
    present: Mask  # by chunk: whether it has every run
    computed: Mask
    report: ChunkReport = field(default_factory=ChunkReport)  # with the runs of the `parts`
    damage: dict[int, str] = field(default_factory=dict)  # by chunk; mended if it is present
    parts: dict[int, Part] = field(default_factory=dict)  # by chunk
    failing: set[int] = field(default_factory=set)  # the chunks that have failed runs

    @property
    def store(self) -> SweepStore:
        return self.reader.store

    @classmethod
    def blank(cls, reader: Reader) -> "Survey":
        return cls(reader, *np.zeros((2, reader.store.layout.chunks), bool))

    @classmethod
    def take(cls, graph: Graph, reader: Reader) -> "Survey":
        """Check every stored value against its checksum, changing nothing."""
        finished = reader.store.was_finished()
        chunks = range(reader.store.layout.chunks) if finished else reader.chunks()
        survey = cls.blank(reader)

        def note(index: int, checked: Checked) -> None:
            survey.note(chunks[index], checked.report, checked.part)

        if total := graph.reduce("check", CheckChunk(reader, finished), chunks, note):
            survey.report = total.report
        return survey

    def note(self, chunk: int, report: ChunkReport, part: Part | None = None) -> None:
        self.present[chunk] = report.tally.done > 0 and not part
        if part:
            self.parts[chunk] = part
        if report.tally.failed:
            self.failing.add(chunk)
        self.computed[chunk] |= report.computed
        if report.damage:
            self.damage[chunk] = report.damage

    @property
    def complete(self) -> bool:
        return bool(self.present.all())

    @property
    def chunks(self) -> list[int]:
        """Those that have runs, in order."""
        return sorted([*np.flatnonzero(self.present).tolist(), *self.parts])

    def finished_replicates(self, case: int) -> Mask:
        """Those that have every run."""
        layout = self.store.layout
        row, each = case // layout.chunk_shape[0], layout.chunks // layout.grid[0]
        whole = self.present.reshape(layout.grid)[row].sum(axis=1)
        counts = np.repeat(whole, layout.chunk_shape[1])[: layout.shape[1]]
        for chunk in range(row * each, row * each + each) if self.parts else ():
            if (part := self.parts.get(chunk)) and case in part.block.cases:
                counts[part.block.replicates] += part.full_rows[case - part.block.cases.start]
        return np.asarray(counts == layout.grid[2])

    def chunks_in_a_probe(self, arrays: int) -> int:
        runs = _RUNS_IN_A_PROBE * 16 // max(arrays, 16)
        return min(max(runs // self.store.layout.chunk_size, 1), _CHUNKS_IN_A_PROBE)

    def follow(self, graph: Graph, sampler: Sampler, plan: Generator[Several, Any, T]) -> T:
        """Carry out a plan whose probes are keyed by case."""
        chunks, step = self.chunks, self.chunks_in_a_probe(len(self.store.manifest.outputs))
        spans = [tuple(chunks[i : i + step]) for i in range(0, len(chunks), step)]
        measured, reader = None, self.reader.drawing(sampler)
        parts = {chunk: part.block for chunk, part in self.parts.items()}
        while True:
            try:
                by_case = plan.send(measured)
            except StopIteration as stop:
                answer: T = stop.value
                return answer
            result = graph.reduce("measure", ProbeChunks(reader, by_case, parts), spans)
            seen = {case: count.total for case, count in result["seen"].items()}
            if seen != {case: self.report.cases[case].succeeded for case in by_case.probes}:
                raise StoreChanged(self.store.location)
            measured = result["measured"]


@contextmanager
def surveyed(reader: Reader, client: "Client | None") -> Iterator[tuple[Graph, Survey]]:
    """A survey on the client, or else on local threads, which stay up for further passes."""
    backend = Local() if client is None else GivenClient(client)
    with backend.connect() as connection, reader.unchanged():
        graph = Graph(connection.client, connection.tend)
        yield graph, Survey.take(graph, reader)
