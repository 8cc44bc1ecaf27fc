"""Stratified and two-stage Latin hypercubes (Im, Kwon and Lee).

Both are Latin hypercubes with n runs in each of M^Q strata. In the two-stage form those n are a
Latin hypercube of their stratum too. The paper draws the points in turn; here each of its draws
without replacement is a keyed permutation, so any run can be made alone.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from strewn.tasks.arrays import Ints, Keys
from strewn.tasks.compiled import kernel
from strewn.tasks.designs.base import Settings
from strewn.tasks.designs.latin_hypercube import LatinHypercube
from strewn.tasks.designs.randomness.counter import Purpose, draw, stream_keys
from strewn.tasks.designs.randomness.permutation import permutations, permute
from strewn.tasks.errors import StudyError, suggestion


@dataclass(frozen=True)
class Strata:
    """N = n · M^Q: Q inputs cut into M divisions each, and n runs a stratum."""

    columns: tuple[int, ...]  # the stratified inputs; none means a plain hypercube
    divisions: int
    per_stratum: int


def _fit(runs: int, count: int, settings: Settings) -> int | None:
    """The most divisions with which `count` inputs fit."""
    most = settings.divisions or round(runs ** (1 / count))
    for divisions in range(most, (settings.divisions or 2) - 1, -1):
        each, rest = divmod(runs, divisions**count)
        if not rest and settings.per_stratum in (None, each):
            return divisions
        if count == 1 and not settings.divisions:  # only M = N / n can be left to try
            each = settings.per_stratum or 1
            return runs // each if runs % each == 0 and runs > each else None
    return None


def nearest_runs(runs: int, count: int, settings: Settings) -> int:
    """The closest N with which `count` inputs fit; the larger of two equally close."""
    root = round((runs / (settings.per_stratum or 1)) ** (1 / count))
    sizes: set[int] = set()
    for divisions in itertools.chain(
        range(2, min(root, 100) + 2), range(max(root - 1, 2), root + 2)
    ):
        strata = (settings.divisions or divisions) ** count
        below = max(runs // strata, 1)
        sizes.update(strata * (settings.per_stratum or each) for each in (below, below + 1))
    return min(sizes, key=lambda size: (abs(size - runs), -size))


def _named_columns(settings: Settings) -> tuple[int, ...]:
    for name in settings.stratify or ():
        if name not in settings.names:
            hint = suggestion(name, settings.names)
            raise StudyError(f'design.stratify: "{name}" is not a random input{hint}')
    return tuple(sorted({settings.names.index(name) for name in settings.stratify or ()}))


def choose_strata(runs: int, settings: Settings) -> tuple[Strata, str | None]:
    """The strata, with a remark if they are not the full form."""
    wanted = _named_columns(settings) or tuple(range(len(settings.names)))
    if not wanted:
        return Strata((), 1, runs), None
    least = len(wanted) if settings.stratify else min(2, len(wanted))
    for count in range(len(wanted), least - 1, -1):
        if 1 << count <= runs and (divisions := _fit(runs, count, settings)):
            strata = Strata(wanted[:count], divisions, runs // divisions**count)
            break
    else:
        strata = Strata((), 1, runs)
    if strata.columns == wanted:
        return strata, None
    nearest = nearest_runs(runs, len(wanted), settings)
    form = f"{settings.per_stratum or 'n'} × {settings.divisions or 'M'}^{len(wanted)}"
    misfit = f"{runs:,} runs are not {form}"
    advice = f"The nearest number that fits is {nearest:,}." if nearest <= 10**12 else ""
    advice = advice or "Name fewer inputs in design.stratify."
    if strata.columns:
        names = ", ".join(settings.names[column] for column in strata.columns)
        done = f"only {names} are stratified, and the rest have a plain Latin hypercube"
    elif settings.stratify or settings.divisions or settings.per_stratum:
        raise StudyError(f"design: {misfit}. {advice}")
    else:
        done = "nothing is stratified: this is a plain Latin hypercube"
    return strata, f"{misfit}, so {done}. {advice}"


@kernel
def _cells(
    slots: Ints, keys: Keys, divisions: int, each: int, digit: int, rooms: int, blocks: bool
) -> Ints:
    """`digit` is this input's place value in a stratum's number, and `rooms` is M^(Q−1)."""
    cells = np.empty_like(slots)
    for row in range(len(keys)):
        block_key, room_key = draw(keys[row], 0), draw(keys[row], 1)
        for i in range(slots.shape[1]):
            stratum, place = divmod(slots[row, i], each)
            # The stratum's division u of this input, and its number among those that share u.
            higher, lower = divmod(stratum, digit)
            division, rest = higher % divisions, higher // divisions * digit + lower
            if blocks:
                # cell = (u n + v) M^(Q−1) + w
                block = division * each + permute(place, each, draw(block_key, stratum))
                cells[row, i] = block * rooms + permute(rest, rooms, draw(room_key, block))
            else:
                within = permute(rest * each + place, rooms * each, draw(room_key, division))
                cells[row, i] = division * rooms * each + within
    return cells


class StratifiedHypercube(LatinHypercube):
    blocks = survives_reordering = False

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.strata, remark = choose_strata(self.runs, settings)
        if "stratify" in (resolved := settings.record.resolved):
            columns = tuple(map(settings.names.index, resolved["stratify"]))
            self.strata = Strata(columns, resolved["divisions"], resolved["per_stratum"])
        self.remarks += [remark] if remark else []
        self.choices |= {
            "divisions": self.strata.divisions,
            "per_stratum": self.strata.per_stratum,
            "stratify": [settings.names[column] for column in self.strata.columns],
        }

    def cells(self, column: int, replicates: range, runs: range) -> Ints:
        columns, divisions = self.strata.columns, self.strata.divisions
        if column not in columns:
            return super().cells(column, replicates, runs)
        # The strata are visited in random order, so that half a sweep is still a fair sample.
        order = stream_keys(self.seed, Purpose.SLOT, 0, replicates)
        slots = permutations(order, self.runs, runs.start, len(runs))
        keys = stream_keys(self.seed, Purpose.STRATUM, column, replicates)
        digit, rooms = divisions ** columns.index(column), divisions ** (len(columns) - 1)
        return _cells(slots, keys, divisions, self.strata.per_stratum, digit, rooms, self.blocks)


class TwoStageHypercube(StratifiedHypercube):
    blocks = True
