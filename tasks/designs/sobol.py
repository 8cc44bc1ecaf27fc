"""The Sobol sequence, with a random linear scramble and digital shift (Matoušek 1998)."""

from functools import cache
from importlib import resources

import numpy as np

from strewn.tasks.arrays import Floats, Keys
from strewn.tasks.compiled import kernel, step
from strewn.tasks.designs.base import Settings
from strewn.tasks.designs.cube import Cube
from strewn.tasks.designs.randomness.counter import U64, Purpose, draw, fraction, stream_keys

_DIGITS = 52


@cache
def _table() -> list[str]:
    text = resources.files(__package__).joinpath("sobol_directions.txt").read_text("utf-8")
    return [line for line in text.splitlines() if not line.startswith("#")]


@cache
def direction_numbers(column: int) -> Keys:
    """One dimension's direction numbers as 64-bit binary fractions (Bratley and Fox 1988)."""
    polynomial, *numbers = map(int, _table()[column].split())
    degree = polynomial.bit_length() - 1
    while len(numbers) < _DIGITS:
        following = numbers[-degree] if degree else 1
        for back in range(1, degree + 1):
            if polynomial >> (degree - back) & 1:
                following ^= numbers[-back] << back
        numbers.append(following)
    return np.array([number << (63 - i) for i, number in enumerate(numbers)], dtype=np.uint64)


@step
def _scrambled(direction: np.uint64, key: np.uint64) -> np.uint64:
    """Multiply by a random unit triangular matrix: each digit flips some of those after it."""
    result = U64(0)
    for digit in range(_DIGITS):
        bit = U64(1) << U64(63 - digit)
        if direction & bit:
            result ^= bit | (draw(key, digit) & (bit - U64(1)))
    return result


@kernel
def _points(directions: Keys, keys: Keys, first: int, count: int) -> Floats:
    points = np.empty((len(keys), count))
    scrambled = np.zeros(_DIGITS, np.uint64)
    for row in range(len(keys)):
        word = draw(keys[row], _DIGITS)
        # In Gray-code order, point i is the sum of the directions at the bits of i ^ (i >> 1).
        gray, digit = first ^ (first >> 1), 0
        while (first + count) >> digit:
            scrambled[digit] = _scrambled(directions[digit], keys[row])
            if gray >> digit & 1:
                word ^= scrambled[digit]
            digit += 1
        for i in range(count):
            points[row, i] = fraction(word, _DIGITS)
            digit = 0
            while (first + i) >> digit & 1:
                digit += 1
            word ^= scrambled[digit]
    return points


class Sobol(Cube):
    """Each replicate has its own scramble. A run does not depend on how many others there are."""

    extendable = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if self.runs.bit_count() > 1:
            above = 1 << self.runs.bit_length()
            self.remarks.append(
                f"Sobol points are balanced at a power of two: {above // 2:,} or {above:,} runs "
                f"may give smaller errors than {self.runs:,}."
            )

    def unit(self, column: int, replicates: range, runs: range) -> Floats:
        keys = stream_keys(self.seed, Purpose.SCRAMBLE, column, replicates)
        return _points(direction_numbers(column), keys, runs.start, len(runs))
