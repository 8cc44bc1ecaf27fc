"""Finished runs, in a form that can be cut and joined: values, statuses and reasons for failing."""

import base64
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from strewn.cluster.chunk_report import ChunkReport
from strewn.storage.arrays import Arrays, blank_arrays
from strewn.storage.manifest import NOT_RUN, STATUS
from strewn.tasks.arrays import Codes, Ints, Mask
from strewn.tasks.block import Block
from strewn.tasks.failures import Failure, Status, Tally
from strewn.tasks.outcome import OK, Outcome
from strewn.tasks.statistics.digest import Digest, case_samples, whole_digests
from strewn.tasks.statistics.sample import Sample

_CAUSES = "causes"
_UNLISTED = 255


@dataclass(frozen=True)
class Piece:
    """A block's runs, of which some may be yet to make. The arrays are flat, and have a status."""

    block: Block
    arrays: Arrays
    results: dict[str, Any]  # a tally, and for a committed chunk its cases' digests
    committed: bool = False

    @classmethod
    def of(cls, outcome: Outcome, arrays: Arrays) -> "Piece":
        tally = outcome.tally()
        return cls(outcome.block, arrays, tally.to_json() | _causes(outcome, tally))

    @property
    def done(self) -> Mask:
        return np.asarray(self.arrays[STATUS] != NOT_RUN).reshape(self.block.shape)

    def fills(self, block: Block) -> bool:
        return bool(self.results["done"] == block.size)

    def report(self, outputs: tuple[str, ...]) -> ChunkReport:
        if "cases" in self.results:
            return ChunkReport.from_json(self.results)
        block, status = self.block, self.arrays[STATUS]
        values = {name: self.arrays[name] for name in outputs}
        cases = whole_digests(block, values, status)
        samples = case_samples(block, values, status) if len(cases) < len(block.cases) else {}
        for case in (case for case in samples if case not in cases):
            codes = status.reshape(len(block.cases), -1)[case - block.cases.start]
            if (made := codes != NOT_RUN).all():
                cases[case] = Digest.of(block.runs, codes, samples[case], outputs)
            elif made.any():
                cases[case] = _digest_with_gaps(block.runs, codes, samples[case], outputs)
        return ChunkReport(Tally.from_json(self.results), cases)

    def outcome(self, names: tuple[str, ...] = ()) -> Outcome:
        """With the values of these outputs."""
        outcome, status = Outcome.blank(self.block, names), self.arrays[STATUS]
        tally = Tally.from_json(self.results)
        outcome.notes |= tally.notes
        outcome.failures += tally.failures
        outcome.cause[status == Status.OK] = OK
        failed = np.flatnonzero((status != Status.OK) & (status != NOT_RUN))
        places = self._places(status[failed], tally)
        outcome.cause[failed] = places + 1
        for code in np.unique(status[unlisted := failed[places == _UNLISTED]]).tolist():
            rows = unlisted[status[unlisted] == code]
            first = self.block.position(int(rows[0]))
            outcome.failures.append(Failure(code, "other reasons", first, {}))
            outcome.cause[rows] = len(outcome.failures)
        for name, values in zip(names, outcome.values, strict=True):
            values[:] = self.arrays[name]
        return outcome

    def _places(self, codes: Codes, tally: Tally) -> Ints:
        """Of each failed run's reason in the tally."""
        if packed := self.results.get(_CAUSES):
            return np.frombuffer(zlib.decompress(base64.b64decode(packed)), np.uint8).astype(int)
        # In an old record reasons may share a status. Dealt out in turn, their counts stay right.
        places = np.full(len(codes), _UNLISTED)
        for place, failure in enumerate(tally.failures):
            free = np.flatnonzero((codes == failure.status) & (places == _UNLISTED))
            places[free[: failure.count]] = place
        return places


def _digest_with_gaps(
    runs: range, codes: Codes, sample: Sample, outputs: tuple[str, ...]
) -> Digest:
    made = codes != NOT_RUN
    digest, done = Digest.of(runs, codes * made, sample, outputs), int(made.sum())
    return digest._replace(
        done=done, first_failed=digest.first_failed if sample.size < done else None
    )


def _causes(outcome: Outcome, tally: Tally) -> dict[str, str]:
    """Each failed run's reason, where its status does not tell."""
    listed = {failure.kind: place for place, failure in enumerate(tally.failures)}
    distinct = len({failure.status for failure in tally.failures}) == len(listed)
    if distinct and sum(failure.count for failure in tally.failures) == tally.failed:
        return {}
    places = np.array([listed.get(each.kind, _UNLISTED) for each in outcome.failures], np.uint8)
    packed = zlib.compress(places[outcome.cause[outcome.cause > OK] - 1].tobytes())
    return {_CAUSES: base64.b64encode(packed).decode()}


def gathered(block: Block, names: Iterable[str], pieces: Iterable[Piece]) -> Piece:
    """The pieces' runs that lie in the block."""
    outcome, arrays = Outcome.blank(block, ()), blank_arrays({*names, STATUS}, block.size)
    for piece in pieces:
        outcome.absorb(piece.outcome())
        mine, theirs = block.window(piece.block), piece.block.window(block)
        done = piece.done[theirs]
        for name, values in arrays.items():
            found = piece.arrays[name].reshape(piece.block.shape)[theirs]
            np.copyto(values.reshape(block.shape)[mine], found, where=done)
    return Piece.of(outcome, arrays)


def trimmed(piece: Piece) -> Piece | None:
    """Ending at its last finished run along each axis. None if it has none."""
    if not piece.results["done"]:
        return None
    ends = (int(indices.max()) + 1 for indices in np.nonzero(piece.done))
    block = Block(*(axis[:end] for axis, end in zip(piece.block.axes, ends, strict=True)))
    return gathered(block, piece.arrays, [piece])
