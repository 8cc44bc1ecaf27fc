"""The error for a study that cannot be run as written."""

import difflib
from collections.abc import Iterable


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
