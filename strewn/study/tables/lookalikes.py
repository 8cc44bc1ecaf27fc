"""Columns of a user's table that match nothing. One that looks meant to is never just ignored."""

import difflib
import re
from collections.abc import Collection

from strewn.study.tables.sheet import folded


def words_of(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(title))


def lookalike(title: str, names: Collection[str]) -> str | None:
    """The name that a title may be a misspelling of, or that with a word more or less."""
    head, dot, _ = title.partition(".")
    if dot and (meant := lookalike(head, names)):
        return meant
    by_fold = {folded(name): name for name in names}
    text, words = folded(title), words_of(title)
    candidates = [
        text,
        "".join(words),
        *("_".join(words[:count]) for count in range(len(words), 0, -1)),
    ]
    plain = {name.replace("_", ""): original for name, original in by_fold.items()} | by_fold
    for candidate in (*candidates, *words[-1:]):
        if candidate in plain:
            return plain[candidate]
    close = difflib.get_close_matches(text, by_fold, n=10, cutoff=0.66)
    for name in close:
        # Such as "altitude" for start_altitude, though start_latitude has the same letters.
        if words and words[0] in name.split("_") and not {*words[1:]} & {*name.split("_")}:
            return by_fold[name]
    for name, original in plain.items():
        if one_slip(text, name):
            return original
    for name in close:
        likeness = difflib.SequenceMatcher(None, name, text).ratio()
        if likeness >= 0.75 or name.startswith(text) or text.startswith(name):
            return by_fold[name]
    return None


def one_slip(text: str, name: str) -> bool:
    """One letter changed or two neighbours swapped, which score low in a short name."""
    if len(text) != len(name) or len(name) < 2:
        return False
    wrong = [i for i, (a, b) in enumerate(zip(text, name, strict=True)) if a != b]
    swapped = len(wrong) == 2 and wrong[1] - wrong[0] == 1 and sorted(text) == sorted(name)
    return len(wrong) == 1 or swapped
