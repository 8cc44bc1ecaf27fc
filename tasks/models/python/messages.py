"""What a worker and the process that runs its Python model say to each other."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from strewn.tasks.arrays import Floats, Ints
from strewn.tasks.runs.failures import Status
from strewn.tasks.runs.file_uses import FileUse
from strewn.tasks.runs.returns import Returns

# Places in the memory that the two share: the run being made, and whether its clock is stopped.
RUN, PAUSED = 0, 1
SHARED_BYTES = 16


class Fault(NamedTuple):
    status: Status
    reason: str
    traceback: str = ""


class Parameters(NamedTuple):
    required: tuple[str, ...]
    optional: tuple[str, ...]
    takes_any: bool
    takes_rng: bool


class Loaded(NamedTuple):
    parameters: Parameters
    outside: dict[str, str]  # see `FunctionSource.outside`
    files: frozenset[FileUse] = frozenset()


class Request(NamedTuple):
    """Runs to make: one call for each, or one call for all."""

    together: bool
    size: int
    inputs: dict[str, NDArray[Any]]
    returns: Returns
    seed: int
    streams: Ints | None  # for each call's `rng`
    work_files: set[FileUse]
    check_data: bool = False  # if so, a process whose data are out of date answers None
    folder: str | None = None  # to keep, in place of a scratch folder


@dataclass
class Reply:
    """Results since the last reply. Runs are numbered within the request."""

    returns: Returns
    runs: Ints
    values: Floats  # (value, run)
    faults: dict[int, Fault] = field(default_factory=dict)
    notes: set[str] = field(default_factory=set)
    files: set[FileUse] = field(default_factory=set)
    scalars: tuple[int, ...] = ()  # rows for which a call with arrays gave one number
    last: bool = True
