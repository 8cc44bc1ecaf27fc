"""Stratified and two-stage Latin hypercubes (Im, Kwon and Lee).

Both are Latin hypercubes with n runs in each of M^Q strata. In the two-stage form those n are a
Latin hypercube of their stratum too. The paper draws the points in turn; here each of its draws
without replacement is a keyed permutation, so any run can be made alone.
"""

import numpy as np

from strewn.tasks.arrays import Ints, Keys
from strewn.tasks.compiled import kernel
from strewn.tasks.designs.base import Settings
from strewn.tasks.designs.latin_hypercube import LatinHypercube
from strewn.tasks.designs.randomness.counter import Purpose, draw, stream_keys
from strewn.tasks.designs.randomness.permutation import permutations, permute
from strewn.tasks.designs.strata import Strata, choose_strata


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
