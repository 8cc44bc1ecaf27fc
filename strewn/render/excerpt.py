"""The runs that the pictures are drawn from. A design's first runs are a fair sample of it."""

from dataclasses import dataclass

import numpy as np

from strewn.cluster.survey import Survey
from strewn.storage.arrays import Arrays
from strewn.storage.manifest import NOT_RUN, STATUS
from strewn.tasks.statistics.sample import Groups

_MOST_RUNS = 200_000
_MOST_VALUES = 8_000_000
_MOST_CHUNKS = 2000
_MOST_FAILURES = 3000


@dataclass(frozen=True)
class Excerpt:
    runs: Arrays  # the successful ones, in order
    failures: Arrays


def read_excerpt(survey: Survey, case: int, most: int = _MOST_RUNS) -> Excerpt:
    manifest, reader = survey.store.manifest, survey.reader
    names = [name for name in manifest.columns if name not in manifest.curves]
    room = {True: min(most, _MOST_VALUES // len(names)), False: _MOST_FAILURES}
    digest = survey.report.cases.get(case)
    room[False] = min(room[False], digest.done - digest.succeeded if digest else 0)
    parts: dict[bool, list[Arrays]] = {True: [], False: []}
    for count, chunk in enumerate(survey.chunks_of(case)):
        if count == _MOST_CHUNKS or not any(room.values()):
            break
        piece = reader.read(chunk, names) if room[True] or chunk in survey.failing else None
        if piece is None or case not in (cases := piece.block.cases):
            continue
        arrays = {k: piece.arrays[k].reshape(len(cases), -1)[cases.index(case)] for k in names}
        sampled = np.tile(
            Groups(*manifest.groups).in_sample(piece.block.runs), piece.block.shape[1]
        )
        for ok in room:
            status = np.where(sampled, arrays[STATUS], NOT_RUN)
            rows = np.flatnonzero(((status == 0) == ok) & (status != NOT_RUN))[: room[ok]]
            parts[ok].append({name: values[rows] for name, values in arrays.items()})
            room[ok] -= len(rows)
    runs, failures = (
        {k: np.concatenate([[], *(part[k] for part in parts[ok])]) for k in names} for ok in room
    )
    return Excerpt(runs, failures)
