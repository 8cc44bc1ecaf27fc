"""Where a model's function comes from: source files, an installed package, or a live object."""

import importlib
import importlib.util
import io
import pickle
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from strewn.tasks.arrays import Json
from strewn.tasks.errors import StudyError, suggestion
from strewn.tasks.models.python.bundle import PROTECTED, Bundle, run_source
from strewn.tasks.models.python.fingerprint import is_users_file
from strewn.tasks.models.python.imports import (
    digest,
    follow_imports,
    imported_names,
    module_file,
    read_source,
)
from strewn.tasks.models.python.messages import Loaded, Parameters

Function = Callable[..., Any]
ALIAS = "strewn_model"


class FunctionSource(ABC):
    @property
    def bundle(self) -> Bundle | None:
        return None

    @property
    def root(self) -> str:
        return self.bundle.root if self.bundle else ""

    @abstractmethod
    def load(self) -> Function:
        """Once, in the model's own process, with its bundle installed."""

    @abstractmethod
    def identity(self) -> Json: ...

    def outside(self) -> dict[str, str]:
        """Once loaded: digests of the user's own modules that it imports but does not carry."""
        return {}

    def described(self) -> Loaded | None:
        """What loading would tell, if that is known without."""
        return None


def _member(module: ModuleType, name: str, where: str) -> Function:
    try:
        function: Function = reduce(getattr, name.split("."), module)  # type: ignore[assignment]
    except AttributeError:
        known = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise StudyError(f'{where} has no function "{name}"{suggestion(name, known)}') from None
    if not callable(function):
        raise StudyError(f'"{name}" in {where} is a {type(function).__name__}, not a function')
    return function


@dataclass(frozen=True)
class SourceFiles(FunctionSource):
    """A function in a file, with the modules beside it that it imports."""

    files: Bundle
    entry: str
    function: str

    @classmethod
    def from_file(cls, path: Path, function: str) -> "SourceFiles":
        if not path.is_file():
            raise StudyError(f"there is no file {path}")
        source = read_source(path)
        beside = Bundle.of(path.parent, follow_imports(path.parent, imported_names(source, "")))
        files = Bundle(beside.root, {path.name: source} | beside.sources, beside.binaries)
        return cls(files, path.name, function)

    @classmethod
    def from_module(cls, root: Path, module: str, function: str) -> "SourceFiles | None":
        if (entry := module_file(root, module)) is None or entry.suffix != ".py":
            return None
        files = Bundle.of(root, follow_imports(root, [module]))
        return cls(files, entry.relative_to(root).as_posix(), function)

    @classmethod
    def from_identity(cls, identity: Json) -> "SourceFiles":
        files = Bundle(identity["root"], identity["sources"], identity["digests"])
        return cls(files, identity["entry"], identity["function"])

    @property
    def bundle(self) -> Bundle:
        return self.files

    def load(self) -> Function:
        name = self.entry.removesuffix(".py").removesuffix("/__init__")
        if all(part.isidentifier() for part in name.split("/")) and name not in PROTECTED:
            module = importlib.import_module(name.replace("/", "."))
        else:
            module = self._load_under_alias()
        return _member(module, self.function, self.entry)

    def outside(self) -> dict[str, str]:
        carried = {name.partition(".")[0] for name in self.files.modules}
        names = {name for text in self.files.sources.values() for name in imported_names(text, "")}
        wanted = {name for name in names if name.partition(".")[0] not in carried}
        return {
            name: each
            for root in users_roots(wanted)
            for name, each in _digests(root, wanted).items()
        }

    def _load_under_alias(self) -> ModuleType:
        """For a file such as `my-model.py` or `code.py`, whose own name cannot be used."""
        module = sys.modules[ALIAS] = ModuleType(ALIAS)
        run_source(self.files, self.entry, module)
        return module

    def identity(self) -> Json:
        return {
            "entry": self.entry,
            "function": self.function,
            "root": self.files.root,
            "sources": self.files.sources,
            "digests": self.files.binaries,
        }


def users_roots(modules: set[str]) -> list[Path]:
    """The folders from which any of these would be imported as the user's own code."""
    roots = set()
    for top in {module.partition(".")[0] for module in modules} - {"", "__main__", "strewn"}:
        with suppress(ValueError):  # a loaded module that has no spec
            spec = importlib.util.find_spec(top)
            if spec and spec.origin and is_users_file(spec.origin):
                roots.add(Path(spec.origin).parents[1 if spec.submodule_search_locations else 0])
    return sorted(roots)


def _digests(root: Path, modules: Iterable[str], only: str | None = None) -> dict[str, str]:
    return {
        path.relative_to(root).as_posix(): digest(
            read_source(path).encode() if path.suffix == ".py" else path.read_bytes()
        )
        for path in follow_imports(root, modules, only)
    }


def _package_digests(module: str) -> dict[str, str]:
    """Of the files in a module's own package that it imports."""
    top = module.partition(".")[0]
    spec = importlib.util.find_spec(top)
    if spec is None:
        raise StudyError(f'there is no module "{top}" beside the study or installed')
    if spec.submodule_search_locations:
        roots = [Path(folder).parent for folder in spec.submodule_search_locations]
    else:
        roots = [Path(spec.origin).parent] if spec.origin and spec.has_location else []
    return {name: each for root in roots for name, each in _digests(root, [module], top).items()}


@dataclass(frozen=True)
class Installed(FunctionSource):
    """A function in a package that every worker has. Each checks that its copy is the same."""

    module: str
    function: str
    digests: dict[str, str]

    @classmethod
    def find(cls, module: str, function: str) -> "Installed":
        return cls(module, function, _package_digests(module))

    def load(self) -> Function:
        if _package_digests(self.module) != self.digests:
            raise StudyError(
                f"a worker has another version of {self.module} than the study uses: install the "
                "same one everywhere"
            )
        return _member(importlib.import_module(self.module), self.function, self.module)

    def identity(self) -> Json:
        return {"module": self.module, "function": self.function, "digests": self.digests}


@dataclass(frozen=True)
class Live(FunctionSource):
    """A callable from a script or notebook. Stores keep only its fingerprint."""

    pickled: bytes
    fingerprint: str
    parameters: Parameters
    late_imports: Bundle | None  # the user's modules that it imports while running
    folder: str  # of its script

    @property
    def bundle(self) -> Bundle | None:
        return self.late_imports

    @cached_property
    def unpickled(self) -> tuple[Function, list[Any]]:
        """The callable, and the functions and classes that came with it."""
        unpickler = pickle.Unpickler(io.BytesIO(self.pickled))
        function, modules = unpickler.load()
        sys.modules.update(modules)
        return function, unpickler.load()

    def load(self) -> Function:
        return self.unpickled[0]

    def described(self) -> Loaded:
        return Loaded(self.parameters, {})

    def identity(self) -> Json:
        sources = self.late_imports.sources if self.late_imports else {}
        return {"fingerprint": self.fingerprint, "sources": sources}
