"""The error for a study that cannot be run as written, and what is wrong with a name."""

import difflib
import unicodedata
from collections.abc import Iterable, Sequence

MAX_LENGTH = 64
RESERVED = ("case", "replicate", "run", "run_status", "run_weight", "rng")


class StudyError(ValueError):
    """The study, or an option given with it, is wrong. The message says where and how."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    if close := difflib.get_close_matches(word.casefold(), folded, n=5, cutoff=0.6):
        # "altitude" is start_altitude, though start_latitude scores as well.
        whole = (name for name in close if word.casefold() in (name, *name.split("_")))
        return f'; did you mean "{folded[next(whole, close[0])]}"?'
    return f"; expected one of: {', '.join(names)}" if 0 < len(names) <= 30 else ""


def listed(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def name_problem(name: object) -> str | None:
    """Why this cannot name an input or output, or None if it can."""
    if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
        return f'"{name}" is not a valid name: start with a letter, then use letters, digits or "_"'
    if len(name.encode()) > MAX_LENGTH:
        return f'"{name}" is too long for a name: the limit is {MAX_LENGTH} bytes'
    if name in RESERVED:
        return f'"{name}" is reserved ({", ".join(RESERVED)}): choose another name'
    if (normal := unicodedata.normalize("NFKC", name)) != name:
        # Python folds these, so a formula or a parameter could never match the name.
        return f'"{name}" has a look-alike character: write it as "{normal}" ({normal!a})'
    return None
