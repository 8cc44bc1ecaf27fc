"""A user's source files, carried as text and importable on a worker that has never seen them.

Each model runs in a process of its own, so its modules keep their real names, and two sweeps' files
called `model.py` never meet.
"""

import importlib.abc
import importlib.util
import linecache
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec
from pathlib import Path, PurePosixPath
from types import ModuleType

from strewn.tasks.errors import StudyError
from strewn.tasks.models.python.imports import digest, read_source

# Replacing one of these would break the process itself.
PROTECTED = sys.stdlib_module_names | {"cloudpickle", "numpy"}


@dataclass(frozen=True)
class Bundle:
    root: str  # where the files were, for `__file__`
    sources: dict[str, str]  # text, by path from the root
    binaries: dict[str, str] = field(default_factory=dict)  # compiled modules, by digest alone

    @classmethod
    def of(cls, root: Path, files: Iterable[Path]) -> "Bundle":
        sources, binaries = {}, {}
        for path in files:
            name = path.relative_to(root).as_posix()
            if _module_name(name).partition(".")[0] in PROTECTED:
                raise StudyError(f"{path} hides the Python module of the same name: rename it")
            if path.suffix == ".py":
                sources[name] = read_source(path)
            else:
                binaries[name] = digest(path.read_bytes())
        return cls(str(root), sources, binaries)

    @property
    def modules(self) -> list[str]:
        return list(map(_module_name, self.sources))

    @property
    def tops(self) -> set[str]:
        files = *self.sources, *self.binaries
        return {_module_name(file).partition(".")[0] for file in files} - PROTECTED

    def filename(self, name: str) -> str:
        """A file's full path, with its text registered so that tracebacks can quote it."""
        path = str(Path(self.root, name))
        text = self.sources[name]
        linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
        return path

    def install(self) -> None:
        """Let this process import the files."""
        importer = _Importer(self)
        for name in [name for name in sys.modules if name.partition(".")[0] in importer.tops]:
            del sys.modules[name]
        sys.meta_path.insert(0, importer)


def _module_name(file: str) -> str:
    path = PurePosixPath(file)
    stem = path.name.partition(".")[0]
    return ".".join(path.parent.parts if stem == "__init__" else (*path.parent.parts, stem))


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self.files = {_module_name(file): file for file in (*bundle.sources, *bundle.binaries)}
        self.tops = bundle.tops

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.partition(".")[0] not in self.tops:
            return None
        if name not in self.files:
            folder = any(other.startswith(name + ".") for other in self.files)
            return ModuleSpec(name, None, is_package=True) if folder else None
        file = self.files[name]
        location = Path(self.bundle.root, file)
        if file in self.bundle.binaries:
            if (
                not location.is_file()
                or digest(location.read_bytes()) != self.bundle.binaries[file]
            ):
                raise ImportError(f"the compiled module {location} is missing here, or has changed")
            return importlib.util.spec_from_file_location(name, location)
        spec = ModuleSpec(name, self, origin=str(location), is_package=location.stem == "__init__")
        spec.has_location = True
        return spec

    def exec_module(self, module: ModuleType) -> None:
        run_source(self.bundle, self.files[module.__name__], module)


def run_source(bundle: Bundle, file: str, module: ModuleType) -> None:
    module.__file__ = bundle.filename(file)
    exec(compile(bundle.sources[file], module.__file__, "exec", dont_inherit=True), vars(module))
