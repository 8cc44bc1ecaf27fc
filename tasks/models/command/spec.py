"""A command with its files, gathered from a study's folder."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path, PurePath

from strewn.tasks.arrays import Json
from strewn.tasks.errors import StudyError
from strewn.tasks.models.command.kit import KitFile
from strewn.tasks.models.python.imports import follow_imports, imported_names, read_source


def stays_inside(name: str) -> bool:
    return (
        bool(PurePath(name).parts)
        and not PurePath(name).is_absolute()
        and ".." not in PurePath(name).parts
    )


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):  # such as a script that is too long for a file's name
        return False


@dataclass(frozen=True)
class Command:
    arguments: tuple[str, ...]
    program: KitFile | None  # None for one that is found on the PATH
    files: dict[str, KitFile]  # by name in the scratch folder
    templates: dict[str, KitFile]
    elsewhere: dict[str, KitFile]  # arguments that name a file outside the study's folder
    output: str | None

    @classmethod
    def gather(
        cls,
        folder: Path,
        arguments: Sequence[str],
        files: Sequence[str],
        templates: Mapping[str, str],
        output: str | None,
    ) -> "Command":
        for name in (*files, *templates, *([output] if output is not None else [])):
            if not stays_inside(name):
                raise StudyError(f'"{name}" must be a path within the run\'s own folder')
        program = (
            KitFile.of(folder / Path(arguments[0]).expanduser()) if "/" in arguments[0] else None
        )
        if program and not program.executable:
            raise StudyError(
                f"{program.path} is not executable; use chmod +x, or name its interpreter"
            )
        made = {PurePath(name) for name in (*templates, output or ".")}
        named = [
            each for each in arguments[1:] if PurePath(each) not in made and _is_file(folder / each)
        ]
        paths = [folder / name for name in (*files, *filter(stays_inside, named))]
        for script in [path for path in paths if path.suffix == ".py" and path.is_file()]:
            paths += follow_imports(script.parent, imported_names(read_source(script), ""))
        members = [
            m for path in paths for m in (sorted(path.rglob("*")) if path.is_dir() else [path])
        ]
        return cls(
            tuple(arguments),
            program,
            {
                path.relative_to(folder).as_posix(): KitFile.of(path)
                for path in members
                if not path.is_dir()
            },
            {name: KitFile.of(folder / source) for name, source in templates.items()},
            {
                name: KitFile.of(folder / name, carry=False)
                for name in named
                if not stays_inside(name)
            },
            output,
        )

    def identity(self) -> Json:
        program = {self.arguments[0]: self.program} if self.program else {}
        everything = program | self.files | self.templates | self.elsewhere
        return {
            "command": asdict(self),
            "digests": {k: file.digest for k, file in everything.items()},
        }

    @classmethod
    def from_identity(cls, identity: Json) -> "Command":
        data = identity["command"]
        kits = [
            {k: KitFile(**v) for k, v in data[key].items()}
            for key in ("files", "templates", "elsewhere")
        ]
        program = data["program"] and KitFile(**data["program"])
        return cls(tuple(data["arguments"]), program, kits[0], kits[1], kits[2], data["output"])
