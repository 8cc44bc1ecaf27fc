"""What runs of a Python model did with files, and whether those runs belong in one store."""

from collections import Counter
from collections.abc import Iterable, Sequence, Set
from enum import StrEnum
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import PurePath
from typing import NamedTuple


class Did(StrEnum):
    """Stores keep these values."""

    READ = "read"  # as data
    MISSED = "missed"  # looked for, and not found
    WROTE = "wrote"  # by Python: a log, a cache, a deck
    REMOVED = "removed"
    REUSED = "reused"  # read, after an earlier run wrote it
    REWROTE = "rewrote"  # written by Python and read back, run after run
    MADE = "made"  # by a solver, during the run that read it
    REMADE = "remade"  # the same, run after run
    SHARED = "shared"  # overwritten by a program, or a pattern that finds its file, run after run
    STIRRED = "stirred"  # a folder in which files changed while a program ran
    LACKED = "lacked"  # not there, for a run that succeeded
    LISTED = "listed"  # a pattern that led to data; for a digest, the names found, joined by "/"


class Span(NamedTuple):
    """From the start of a solver to the reading of its file."""

    host: str
    start: float
    end: float


class FileUse(NamedTuple):
    name: str  # from the working folder if it begins "./", and otherwise from `folder`
    did: Did
    path: str
    folder: str  # the model's
    digest: str = ""
    span: Span | None = None

    @property
    def label(self) -> str:
        return self.path if self.name.startswith("../") else self.name.removeprefix("./")


def is_marker(name: str) -> bool:
    """A file such as "hold" or "stop.flag" is there to be removed."""
    return PurePath(name).suffix in ("", ".flag", ".lock", ".marker", ".pid")


def matches(path: str, pattern: str) -> bool:
    same_depth = "**" in pattern or path.count("/") == pattern.count("/")
    return same_depth and fnmatchcase(path, pattern.replace("**/", "*"))


def work_files(uses: Iterable[FileUse]) -> set[FileUse]:
    """Those that each run makes anew under one name, so that no run may read another's."""
    return {use for use in uses if use.did in (Did.REMADE, Did.REWROTE, Did.SHARED)}


def found_work_files(runs: Sequence[Set[FileUse]]) -> frozenset[FileUse]:
    """From each of a sweep's first runs. Where these are few, no process may make a file twice."""
    found = work_files(use for uses in runs for use in uses)
    counts = Counter(key for uses in runs for key in {(use.name, use.did) for use in uses})
    for use in (use for uses in runs for use in uses if use.did == Did.MADE):
        # Several processes may race to make a cache too, but then most runs only read it.
        often = counts[use.name, Did.MADE] > max(counts[use.name, Did.READ], 1)
        if often and not counts[use.name, Did.WROTE]:
            found.add(use._replace(did=Did.REMADE, digest="", span=None))
    return frozenset(found)


def reads_any(uses: Set[FileUse], work: Set[FileUse]) -> bool:
    """Whether a run took one of these as another run left it."""
    names = {use.name for use in work if use.did != Did.SHARED}
    return any(use.name in names and use.did in (Did.READ, Did.REUSED) for use in uses)


def own_files(uses: Iterable[FileUse]) -> set[FileUse]:
    return {use for use in uses if use.did in (Did.WROTE, Did.REMOVED)}


def _by_name(uses: Iterable[FileUse]) -> dict[str, list[FileUse]]:
    grouped: dict[str, list[FileUse]] = {}
    for use in uses:
        grouped.setdefault(use.name, []).append(use)
    return grouped


def data_among(uses: Set[FileUse]) -> set[FileUse]:
    """The readings of files that the model never wrote itself."""
    own = {key for use in own_files(uses) for key in (use.name, use.path)}
    return {use for use in uses if use.did == Did.READ and not {use.name, use.path} & own}


def conflict(new: Set[FileUse], known: Set[FileUse] = frozenset()) -> str | None:
    """Why runs that made the new uses cannot be stored, among themselves or beside the known."""
    names = {use.name for use in new}
    data = {use.name for use in data_among({*new, *known})}
    lacked = {use.path for use in (*new, *known) if use.did == Did.LACKED}
    for name, uses in sorted(_by_name(u for u in (*new, *known) if u.name in names).items()):
        did, label = {use.did for use in uses}, uses[0].label
        if Did.REMADE in did and (Did.READ in did or _overlap(uses)):
            if Did.WROTE in did:
                return (
                    f"the model writes and reads {label}, and a run may have read it while another "
                    "wrote it. Keep a cache in memory or in SQLite, or give each run a folder of "
                    "its own (tempfile.TemporaryDirectory), and start a new store"
                )
            return (
                f"{label} changes from run to run, and a run may have read another's. If a solver "
                "writes it, give each run a folder of its own (tempfile.TemporaryDirectory), and "
                "start a new store"
            )
        if name in data and len({use.digest for use in uses if use.digest}) > 1:
            return (
                f"the model's data file {label} has changed since this store's first runs, or "
                "differs between workers. No run that read the other version was stored: put the "
                "first back and run again, or start a new store"
            )
        without = Did.LACKED in did or any(use.path in lacked for use in uses)
        if name in data and without and Did.MADE not in did:
            return (
                f"the model's data file {label} is there for some runs, and others did without it. "
                "No store holds both kinds: put it as it was for the first, or start a new store"
            )
        if name in data and Did.MISSED in did and Did.MADE not in did:
            return (
                f"the model's data file {label} was there for some runs and is missing for others. "
                "Every worker needs it for the whole sweep: mend that and run again"
            )
    return None


def _overlap(uses: Iterable[FileUse]) -> bool:
    spans = sorted({(use.path, use.span) for use in uses if use.span})
    return any(
        (path, first.host) == (other, second.host) and second.start < first.end
        for (path, first), (other, second) in pairwise(spans)
    )
