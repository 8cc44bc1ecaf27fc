"""Which random inputs each output may depend on."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from strewn.study.schema import Tables
from strewn.tasks.formula import Formula


class Dependence(NamedTuple):
    columns: frozenset[int]  # among the random inputs
    tested: bool = False  # through a comparison, which may never have come out the other way


def dependences(
    tables: Tables, random_names: Sequence[str], outputs: Sequence[str]
) -> dict[str, Dependence]:
    """A formula says which it uses. A model may use them all."""
    known = {name: Dependence(frozenset([i])) for i, name in enumerate(random_names)}
    everything = Dependence(frozenset(range(len(random_names))))
    for name in outputs:
        if (text := tables.outputs.get(name)) is None:
            known[name] = everything
            continue
        used = [known[each] for each in Formula(text).names if each in known]
        columns = frozenset(column for each in used for column in each.columns)
        tested = bool(re.search(r"[<>=]", text)) or any(each.tested for each in used)
        known[name] = Dependence(columns, tested and bool(columns))
    return {name: known[name] for name in outputs}
