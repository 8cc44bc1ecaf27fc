"""The one place that reads a user's text file, however it was saved."""

import codecs
import logging
from pathlib import Path

from strewn.tasks.errors import StudyError

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def beside(folder: Path, name: str) -> Path:
    """A path in a study, which may have been written on Windows."""
    return folder / Path(name.replace("\\", "/")).expanduser()


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except FileNotFoundError:
        raise StudyError("there is no such file") from None
    except OSError as error:
        raise StudyError(f"cannot read the file: {error.strerror}") from None
    if len(content) > limit:
        raise StudyError(f"the file is larger than the limit of {limit:,} bytes")
    return content


def decode(content: bytes, encoding: str | None = None) -> str:
    """With plain line ends. No legacy code page is guessed, since that can change names."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    even, odd = content[0:200:2].count(0), content[1:200:2].count(0)
    unicode = "utf-8" if max(even, odd) < 2 else "utf-16-be" if even > odd else "utf-16-le"
    chosen = marked or encoding or unicode
    try:
        text = content.decode(chosen)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise StudyError(
            f"line {line} is not {chosen.upper()} text (byte 0x{content[error.start]:02X}); "
            + ('correct "encoding", or ' if chosen == encoding else "")
            + "save the file as UTF-8"
        ) from None
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def decode_table(content: bytes, encoding: str | None, path: Path) -> str:
    """Numbers are the same in every code page, so only a name can come out wrong."""
    try:
        text = decode(content, encoding)
    except StudyError:
        if encoding or content.startswith(tuple(mark for mark, _ in _MARKS[1:])):
            raise
        text = decode(content.decode("cp1252", errors="replace").encode())
        if "\0" not in text:
            log.warning(
                "%s is not UTF-8, and was read as Windows-1252, which may garble names. Give its "
                'code page beside its name in the study: encoding = "cp1252", or "cp1251", '
                '"cp932", "cp949", "gbk" and so on.',
                path,
            )
    if (at := text.find("\0")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise StudyError(f"this is not a text or .xlsx file: line {line} has a NUL character")
    return text


def known_encoding(name: str) -> str:
    try:
        b"0000".decode(name, errors="replace")
    except (LookupError, ValueError):
        raise StudyError(
            f'unknown encoding "{name}"; expected one such as utf-8, cp1252, cp1251, cp932, cp949'
        ) from None
    return name
