"""Keyed permutations of 0..size-1 that can be evaluated at any index.

An index is split into two digits of base about √size, and each Feistel round adds a hash of one
digit to the other (Black and Rogaway 2002). The few results beyond `size` go round again. A last
keyed rotation makes every single value uniform, which keeps estimators unbiased.
"""

import math

import numpy as np

from strewn.tasks.arrays import Ints, Keys
from strewn.tasks.compiled import kernel, step
from strewn.tasks.designs.randomness.counter import U64, draw

_LOW = U64(0xFFFFFFFF)
_HALF = U64(32)
_SHUFFLED_UP_TO = 16  # a Feistel network over so few values is visibly not uniform
_ROTATION = 1000  # the counter of the rotation, beyond those of the rounds
_STRIP = 1024  # digits in flight, sized for the first-level cache


@step
def _below(word: np.uint64, bound: int) -> int:
    """A uniform integer below `bound`."""
    return int(np.int64(word % U64(bound)))


@step
def _bases(size: int) -> tuple[int, int]:
    low = int(math.sqrt(size))
    return (size + low - 1) // low, low


@step
def _round_pairs(size: int) -> int:
    return 8 if size <= 4096 else 3


@step
def _add_hash(digit: np.uint64, other: np.uint64, key: np.uint64, base: np.uint64) -> np.uint64:
    # Only 32 × 32 bit products, which every vector unit has.
    word = ((other ^ key) & _LOW) * U64(0x9E3779B1)
    word = ((word ^ (word >> _HALF) ^ (key >> _HALF)) & _LOW) * U64(0x85EBCA6B)
    total = digit + ((((word ^ (word >> _HALF)) & _LOW) * (base & _LOW)) >> _HALF)
    return total - base if total >= base else total


@step
def _feistel(index: int, size: int, key: np.uint64) -> int:
    high_base, low_base = _bases(size)
    high, low = U64(index // low_base), U64(index % low_base)
    for pair in range(_round_pairs(size)):
        high = _add_hash(high, low, draw(key, 2 * pair), U64(high_base))
        low = _add_hash(low, high, draw(key, 2 * pair + 1), U64(low_base))
    return int(np.int64(high)) * low_base + int(np.int64(low))


@step
def _shuffled(index: int, size: int, key: np.uint64) -> int:
    """Follow one item through a Fisher-Yates shuffle."""
    for last in range(size - 1, 0, -1):
        other = _below(draw(key, last), last + 1)
        if index == other:
            return last
        if index == last:
            index = other
    return index


@step
def permute(index: int, size: int, key: np.uint64) -> int:
    """Where the permutation sends one index."""
    if size <= _SHUFFLED_UP_TO:
        return _shuffled(index, size, key)
    index = _feistel(index, size, key)
    while index >= size:
        index = _feistel(index, size, key)
    return (index + _below(draw(key, _ROTATION), size)) % size


@step
def _permute_strip(first: int, size: int, key: np.uint64, digits: Keys, out: Ints) -> None:
    """`permute` at consecutive indices, a round at a time so that each loop is vectorised."""
    high_base, low_base = _bases(size)
    high, low = digits[0], digits[1]
    next_high, next_low = first // low_base, first % low_base
    for i in range(len(out)):
        high[i], low[i] = next_high, next_low
        next_low += 1
        if next_low == low_base:
            next_high, next_low = next_high + 1, 0
    for pair in range(_round_pairs(size)):
        high_key, low_key = draw(key, 2 * pair), draw(key, 2 * pair + 1)
        for i in range(len(out)):
            high[i] = _add_hash(high[i], low[i], high_key, U64(high_base))
            low[i] = _add_hash(low[i], high[i], low_key, U64(low_base))
    rotation = _below(draw(key, _ROTATION), size)
    for i in range(len(out)):
        index = int(np.int64(high[i])) * low_base + int(np.int64(low[i]))
        while index >= size:
            index = _feistel(index, size, key)
        index += rotation
        out[i] = index - size if index >= size else index


@kernel
def permutations(keys: Keys, size: int, first: int, count: int) -> Ints:
    """Each key's permutation at `count` indices from `first`, one row for each key."""
    values = np.empty((len(keys), count), np.int64)
    digits = np.empty((2, _STRIP), np.uint64)
    for row in range(len(keys)):
        if size <= _SHUFFLED_UP_TO:
            for i in range(count):
                values[row, i] = _shuffled(first + i, size, keys[row])
            continue
        for start in range(0, count, _STRIP):
            strip = values[row, start : start + _STRIP]
            _permute_strip(first + start, size, keys[row], digits, strip)
    return values
