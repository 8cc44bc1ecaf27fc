"""The one record that says what a store is."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from strewn.storage.errors import StoreError, StoreFailure
from strewn.storage.layout import Layout
from strewn.storage.records import Json, canonical, seal, unseal

FORMAT = 2  # the newest. A store has the oldest that can hold it.
STATUS = "run_status"
WEIGHT = "run_weight"
NOT_RUN = 255

_WINDOWS_DEVICES = {"con", "prn", "aux", "nul"} | {
    f"{port}{number}" for port in ("com", "lpt") for number in range(10)
}


@dataclass(frozen=True)
class EarlierSize:
    """What a store was before it was resized, so that the command which made it still works."""

    layout: Layout
    precision: Json  # what that command was to stop at, if anything

    def to_json(self) -> Json:
        return asdict(self.layout) | {"precision": self.precision}

    @classmethod
    def from_json(cls, data: Json) -> "EarlierSize":
        return cls(Layout(tuple(data["shape"]), tuple(data["chunk_shape"])), data["precision"])


class Axis(NamedTuple):
    name: str
    at: tuple[float, ...]


@dataclass(frozen=True)
class Manifest:
    id: str  # commit records carry it, so that none is taken for another sweep's
    layout: Layout
    cases: tuple[str, ...]
    inputs: tuple[str, ...]  # the random ones
    outputs: tuple[str, ...]
    study: Json
    model: Json
    design_version: int
    versions: dict[str, str]
    weighted: bool = False
    seconds_per_run: float | None = None  # if Strewn chose the chunks by it
    outputs_only: bool = False  # the inputs have no arrays
    design_defaults: Json = field(default_factory=dict)  # as the design resolved them
    origin: str = ""  # its first id; Strewn 0.1.0 wrote none
    earlier: tuple[EarlierSize, ...] = ()
    implied: Json | None = None  # what the model added to the study; 0.1.0 wrote none
    curves: Mapping[str, Axis] = field(default_factory=dict)  # the outputs that have an axis
    optional: tuple[str, ...] = ()  # the outputs that a successful run may lack
    attributes: Mapping[str, Json] = field(default_factory=dict)  # of arrays, for other readers
    groups: tuple[int, int] = (1, 1)  # runs that belong together, and how many of them are a sample

    @staticmethod
    def new_id(*parts: Any) -> str:
        return hashlib.sha256(canonical(parts)).hexdigest()[:16]

    @property
    def identity(self) -> str:
        """Stays through any change of size or chunks, but not when the store is replaced."""
        return self.origin or self.id

    @property
    def columns(self) -> tuple[str, ...]:
        """What each run has."""
        return *self.inputs, *self.outputs, *([WEIGHT] if self.weighted else []), STATUS

    @property
    def names(self) -> tuple[str, ...]:
        """The arrays on disk."""
        return self.columns[len(self.inputs) if self.outputs_only else 0 :]

    @property
    def format(self) -> int:
        return 2 if self.curves or self.optional or self.groups != (1, 1) else 1

    @cached_property
    def scalars(self) -> tuple[str, ...]:
        """The outputs that are one number in every successful run."""
        return tuple(k for k in self.outputs if k not in self.curves and k not in self.optional)

    @cached_property
    def tails(self) -> dict[str, tuple[int]]:
        """What each curve adds to an array's shape."""
        return {name: (len(axis.at),) for name, axis in self.curves.items()}

    def width(self, names: Iterable[str]) -> int:
        """How many numbers a run has in these arrays."""
        return sum(self.tails.get(name, (1,))[0] for name in names)

    @cached_property
    def folders(self) -> dict[str, str]:
        """Each array's folder: its name, with "_" added while any disk would confuse it."""
        folders = {name: name for name in (STATUS, WEIGHT) if name in self.names}
        taken = {*_WINDOWS_DEVICES, STATUS, WEIGHT}
        names = dict.fromkeys([*self.names, *(axis.name for axis in self.curves.values())])
        wanted = {name.casefold() for name in names}
        for name in (name for name in names if name not in (STATUS, WEIGHT)):
            folder = name
            while folder.casefold() in (taken if folder == name else taken | wanted):
                folder += "_"
            folders[name] = folder
            taken.add(folder.casefold())
        return folders

    def encode(self, **extra: Any) -> bytes:
        body = {
            "format": self.format,
            "id": self.id,
            "shape": self.layout.shape,
            "chunk_shape": self.layout.chunk_shape,
            "cases": self.cases,
            "inputs": self.inputs,
            "outputs": self.outputs,
            "weighted": self.weighted,
            "outputs_only": self.outputs_only,
            "seconds_per_run": self.seconds_per_run,
            "study": self.study,
            "model": self.model,
            "design_version": self.design_version,
            "design_defaults": self.design_defaults,
            "versions": self.versions,
            "origin": self.origin,
            "earlier": [size.to_json() for size in self.earlier],
            "implied": self.implied,
            "curves": self.curves,
            "optional": self.optional,
            "attributes": self.attributes,
            "groups": self.groups,
        }
        return seal(body | extra, indent=1)

    @classmethod
    def decode(cls, content: bytes, location: str) -> "Manifest":
        _check_format(content, location)
        body = unseal(content)
        axes = [name for name, _ in body.get("curves", {}).values()] if body else []
        if body is None or not all(map(str.isidentifier, body["inputs"] + body["outputs"] + axes)):
            raise StoreFailure(
                f"{location} is damaged: its manifest was cut short or edited. "
                "Restore it from a copy, or start again with --overwrite"
            )
        return cls(
            body["id"],
            Layout(tuple(body["shape"]), tuple(body["chunk_shape"])),
            tuple(body["cases"]),
            tuple(body["inputs"]),
            tuple(body["outputs"]),
            body["study"],
            body["model"],
            body["design_version"],
            body["versions"],
            body["weighted"],
            body["seconds_per_run"],
            body.get("outputs_only", False),
            body.get("design_defaults", {}),
            body.get("origin", ""),
            tuple(map(EarlierSize.from_json, body.get("earlier", ()))),
            body.get("implied"),
            {k: Axis(name, tuple(at)) for k, (name, at) in body.get("curves", {}).items()},
            tuple(body.get("optional", ())),
            body.get("attributes", {}),
            tuple(body.get("groups", (1, 1))),
        )


def _check_format(content: bytes, location: str) -> None:
    try:
        newer = (found := json.loads(content)["format"]) > FORMAT
    except (ValueError, TypeError, KeyError, RecursionError):
        return  # reported as damage
    if newer:
        raise StoreError(
            f"{location} has store format {found}, and this Strewn reads up to {FORMAT}: upgrade it"
        )
