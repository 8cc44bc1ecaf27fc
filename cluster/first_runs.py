"""A bounded number of each case's runs, which are the same whatever the chunks."""

from collections.abc import Iterable, Set
from dataclasses import dataclass

import numpy as np

from strewn.cluster.graph import Graph
from strewn.cluster.run_reader import Reader
from strewn.cluster.survey import Survey
from strewn.storage.arrays import Arrays
from strewn.storage.manifest import NOT_RUN, STATUS
from strewn.tasks.runs.failures import Status
from strewn.tasks.runs.sampler import Sampler

_CHUNKS_IN_A_TASK = 32


@dataclass(frozen=True)
class _Read:
    reader: Reader
    names: tuple[str, ...]
    cases: Set[int]
    most: int

    def __call__(self, chunks: tuple[int, ...]) -> list[tuple[int, Arrays]]:
        found = []
        for piece in filter(None, (self.reader.read(chunk, self.names) for chunk in chunks)):
            rows = {k: piece.arrays[k].reshape(len(piece.block.cases), -1) for k in self.names}
            for i, case in enumerate(piece.block.cases):
                if case in self.cases:
                    done = np.flatnonzero(rows[STATUS][i] != NOT_RUN)[: self.most]
                    found.append((case, {name: each[i, done] for name, each in rows.items()}))
        return found


def first_runs(
    graph: Graph, survey: Survey, sampler: Sampler, cases: Iterable[int], most: int
) -> dict[int, Arrays]:
    """The inputs and plain outputs of those among its first `most` that succeeded."""
    manifest, layout, wanted = survey.store.manifest, survey.store.layout, set[int]()
    parts: dict[int, list[Arrays]] = {case: [] for case in cases}
    for case in parts:
        room = most
        for chunk in survey.chunks_of(case):
            wanted.add(chunk)
            _, replicates, runs = layout.extent(chunk)
            if (room := room - replicates * runs) <= 0:
                break
    names, chunks = (*sampler.random_names, *manifest.scalars, STATUS), sorted(wanted)
    spans = [
        tuple(chunks[i : i + _CHUNKS_IN_A_TASK]) for i in range(0, len(chunks), _CHUNKS_IN_A_TASK)
    ]
    task = _Read(survey.reader.drawing(sampler), names, {*parts}, most)
    for each in graph.each("first runs", task, spans) if spans else ():
        for case, arrays in each:
            parts[case].append(arrays)
    joined = (
        (case, {name: np.concatenate([each[name] for each in own])[:most] for name in names})
        for case, own in parts.items()
        if own
    )
    return {case: {k: x[own[STATUS] == Status.OK] for k, x in own.items()} for case, own in joined}
